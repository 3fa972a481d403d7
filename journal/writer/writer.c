#include "journal/writer/writer.h"

#include <unistd.h>

enum {
    CLAIM_ATTEMPTS = 40,
    CLAIM_WAIT_US = 5000
};

static struct ow_writer_state *own_state(const struct ow_store *store)
{
    return (struct ow_writer_state *)store->writer;
}

static int catch_up(struct ow_store *store, const struct ow_supers *found)
{
    if (store->dev->info.is_file)
        ow_io_resized(store, found->device_bytes / store->block_bytes);
    ow_supers_take(store, found);
    if (found->newest.checkpoint > ow_current(store)->super.checkpoint) {
        uint32_t chunk;
        OW_TRY(ow_recover_checkpoint(store, &found->newest, &chunk));
        return ow_generation_publish(store, chunk);
    }
    ow_generation_adopt(store, ow_current(store), &found->newest);
    return ow_recover_tail(store);
}

static void set_settled(struct ow_store *store, bool settled)
{
    own_state(store)->settled = settled;
    ow_space_allow_discards(store, settled);
}

/* A holder of the writer lock died. Whatever it got onto the device counts. */
static int repair(struct ow_store *store)
{
    set_settled(store, false);
    ow_io_doubt(store);
    ow_space_doubt(store);
    OW_TRY(ow_generations_collect(store));
    struct ow_supers found;
    OW_TRY(ow_supers_read(store->dev, &found));
    if (!found.blank)
        OW_TRY(catch_up(store, &found));
    ow_files_unannounce(store);
    own_state(store)->needs_repair = 0;
    return OW_OK;
}

int ow_writer_lock(struct ow_store *store)
{
    struct ow_writer_state *writer = own_state(store);
    OW_TRY(ow_segment_check(&store->segment));
    if (ow_mutex_lock(&store->segment, &writer->mutex))
        writer->needs_repair = 1;
    int rc = ow_segment_refresh(&store->segment);
    if (rc == OW_OK && writer->needs_repair && !OW_LOAD(store->media->failed))
        rc = repair(store);
    if (rc != OW_OK)
        ow_writer_unlock(store);
    return rc;
}

void ow_writer_unlock(struct ow_store *store)
{
    ow_maintenance_end(store);
    ow_mutex_unlock(&own_state(store)->mutex);
}

int ow_writer_claim(struct ow_store *store)
{
    struct ow_writer_state *writer = own_state(store);
    if (store->dev->info.is_file ||
        (writer->claimer && ow_segment_is_alive(&store->segment, writer->claimer)))
        return OW_OK;
    /* A member that is leaving may hold the claim a moment longer than its locks. */
    int rc = store->dev->ops->claim(store->dev);
    for (int i = 0; rc == OW_BUSY && i < CLAIM_ATTEMPTS; i++) {
        usleep(CLAIM_WAIT_US);
        rc = store->dev->ops->claim(store->dev);
    }
    if (rc == OW_BUSY)
        return ow_fail(OW_REFUSED, "the device is mounted, or in use through another device node, "
                                   "so its state cannot be shared");
    OW_TRY(rc);
    writer->claimer = store->segment.member;
    return OW_OK;
}

void ow_writer_owe_seal(struct ow_store *store, bool owed)
{
    OW_STORE(own_state(store)->seal_owed, owed);
}

/* Seals an empty record before a session's first commit, so that no earlier copy of the second log
 * can pass for this one, even if the session ends in a crash. */
static int begin_second_log(struct ow_store *store)
{
    struct ow_record record = {0};
    int rc = ow_record_start(&record);
    if (rc == OW_OK)
        rc = ow_admit(store, &(struct ow_demand){.record_bytes = OW_RECORD_HEADER_BYTES});
    if (rc == OW_OK)
        rc = ow_log_append(store, &record, false, true);
    ow_buffer_free(&record.bytes);
    return rc == OW_OK ? ow_super_seal(store) : rc;
}

static int settle(struct ow_store *store)
{
    if (store->log->blank)
        OW_TRY(ow_super_create(store));
    OW_TRY(ow_recover_confirm(store));
    if (store->log->supers_differ)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    /* A new salt, or the rejected record would come back if its blocks were written again. */
    if (ow_log_has_rejected(store))
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){0}));
    if (store->second)
        OW_TRY(begin_second_log(store));
    set_settled(store, true);
    return OW_OK;
}

int ow_writer_enter(struct ow_store *store)
{
    if (OW_LOAD(store->read_only))
        return ow_fail(OW_READONLY, "the container is read-only");
    OW_TRY(ow_writer_lock(store));
    int rc = ow_io_failure(store);
    if (rc == OW_OK)
        rc = ow_writer_claim(store);
    if (rc == OW_OK && !store->writer->settled)
        rc = settle(store);
    if (rc == OW_OK)
        store->wrote = true;
    else
        ow_writer_unlock(store);
    return rc;
}

int ow_store_settle(struct ow_store *store)
{
    OW_TRY(ow_writer_lock(store));
    bool is_settled = store->writer->settled || store->log->blank;
    ow_writer_unlock(store);
    OW_TRY(ow_io_failure(store)); /* the write that failed may yet turn up */
    if (is_settled || OW_LOAD(store->read_only))
        return OW_OK;
    OW_TRY(ow_writer_enter(store));
    ow_writer_unlock(store);
    return OW_OK;
}

int ow_handle_enter(struct ow_handle *handle)
{
    if (handle->writer_depth == 0)
        OW_TRY(ow_writer_enter(handle->store));
    handle->writer_depth++;
    return OW_OK;
}

void ow_handle_leave(struct ow_handle *handle)
{
    if (--handle->writer_depth == 0)
        ow_writer_unlock(handle->store);
}
