/* The choices of a commit. Only here do the benchmark's switches have a say. */
#include "journal/tuning.h"
#include "journal/txn/inner.h"

/* A small commit can wait for a whole burst. With less, too few fit between two of them. */
enum {
    BURST_BYTES = 4 << 20
};

struct ow_tuning ow_tuning;

static bool flushes_ahead(const struct ow_store *store)
{
    if (ow_tuning.flush_order != OW_FLUSH_AUTO)
        return ow_tuning.flush_order == OW_FLUSH_AHEAD;
    /* It never pays for its second step, but here there are two in any case. */
    return store->second || store->dev->info.native_fua;
}

struct ow_policy ow_policy_of(const struct ow_handle *handle, bool durable)
{
    const struct ow_store *store = handle->store;
    bool defers = OW_LOAD(store->flush_interval_ms) && !(durable && handle->is_joint);
    bool logs_all = defers || ow_tuning.no_policy || ow_tuning.no_deltas;
    return (struct ow_policy){
        .encodes = !ow_tuning.no_deltas,
        .orders_new_pages = !ow_tuning.no_policy && !defers,
        .defers = defers,
        .flushes_ahead = flushes_ahead(store) && !defers,
        .payload_most_bytes = logs_all ? store->block_bytes : store->block_bytes / 2,
    };
}

/* A flush under the writer lock costs the same, and holds up nobody if nobody else has a use for
 * the lock. Some devices have a better way than a write and a flush, which is worth a newcomer's
 * wait. */
static bool shares_flush(struct ow_handle *handle)
{
    const struct ow_store *store = handle->store;
    const struct ow_dev_info *info = &ow_log_device(store, &ow_current(store)->super)->info;
    if (handle->writer_depth > 1 || !ow_has_neighbours(handle))
        return false;
    return (info->is_file && strcmp(info->backend, "sync") == 0) ||
           OW_LOAD(store->writer->leader) || ow_has_writers(store, handle, false);
}

enum ow_append ow_policy_append(struct ow_handle *handle, const struct ow_policy *policy,
                                uint32_t record_bytes, bool durable, bool later)
{
    const struct ow_store *store = handle->store;
    if (policy->defers) {
        bool has_room = store->media->tail.length + record_bytes <= store->limits.record_bytes;
        /* A guest's memory ends with it, and only the last process's death may lose commits. */
        bool may_keep = !store->party.is_guest || !ow_party_has_company(store->dev);
        return has_room && may_keep && !store->writer->is_late ? OW_APPEND_DEFERRED
                                                               : OW_APPEND_UNSYNCED;
    }
    if (!durable)
        return OW_APPEND_UNSYNCED;
    return later || shares_flush(handle) ? OW_APPEND_AWAITED : OW_APPEND_DURABLY;
}

uint32_t ow_policy_burst_bytes(void)
{
    return ow_tuning.burst_bytes ? ow_tuning.burst_bytes : BURST_BYTES;
}

/* What a commit would cost if its metadata were not coalesced with its data. */
static int append_metadata_block(struct ow_store *store, struct ow_record *record)
{
    OW_TRY(ow_record_start(record));
    OW_TRY(ow_buffer_reserve(&record->bytes, store->block_bytes));
    for (; record->bytes.length < store->block_bytes; record->bytes.length += 2)
        memcpy(record->bytes.data + record->bytes.length, (uint8_t[]){OW_OP_FILE, 0}, 2);
    OW_TRY(ow_admit(store, &(struct ow_demand){.record_bytes = store->block_bytes}));
    return ow_log_append(store, record, false, OW_APPEND_UNSYNCED);
}

int ow_policy_before_record(struct ow_store *store)
{
    if (!ow_tuning.no_coalition)
        return OW_OK;
    struct ow_record record = {0};
    int rc = append_metadata_block(store, &record);
    if (ow_writer_secede(store, rc))
        rc = append_metadata_block(store, &record);
    ow_buffer_free(&record.bytes);
    return rc;
}
