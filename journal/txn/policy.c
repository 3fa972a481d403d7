/* The choices of a commit. Only here do the benchmark's switches have a say. */
#include "journal/tuning.h"
#include "journal/txn/inner.h"

struct ow_tuning ow_tuning;

static bool flushes_ahead(const struct ow_store *store)
{
    if (ow_tuning.flush_order != OW_FLUSH_AUTO)
        return ow_tuning.flush_order == OW_FLUSH_AHEAD;
    return store->dev->info.native_fua || store->second;
}

struct ow_policy ow_policy_of(const struct ow_store *store)
{
    bool logs_all = ow_tuning.no_policy || ow_tuning.no_deltas;
    return (struct ow_policy){
        .encodes = !ow_tuning.no_deltas,
        .orders_new_pages = !ow_tuning.no_policy,
        .flushes_ahead = flushes_ahead(store),
        .payload_most_bytes = logs_all ? store->block_bytes : store->block_bytes / 2,
    };
}

/* What a commit would cost if its metadata were not coalesced with its data. */
static int append_metadata_block(struct ow_store *store, struct ow_record *record)
{
    OW_TRY(ow_record_start(record));
    OW_TRY(ow_buffer_reserve(&record->bytes, store->block_bytes));
    for (; record->bytes.length < store->block_bytes; record->bytes.length += 2)
        memcpy(record->bytes.data + record->bytes.length, (uint8_t[]){OW_OP_FILE, 0}, 2);
    OW_TRY(ow_admit(store, &(struct ow_demand){.record_bytes = store->block_bytes}));
    return ow_log_append(store, record, false, false);
}

int ow_policy_before_record(struct ow_store *store)
{
    if (!ow_tuning.no_coalition)
        return OW_OK;
    struct ow_record record = {0};
    int rc = append_metadata_block(store, &record);
    ow_buffer_free(&record.bytes);
    return rc;
}
