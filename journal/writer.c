#include "journal/checkpoint.h"
#include "journal/generation.h"
#include "journal/io.h"
#include "journal/second.h"
#include "journal/super.h"

#include <unistd.h>

enum {
    CLAIM_ATTEMPTS = 40,
    CLAIM_WAIT_US = 5000
};

static int fail_abandoned(void)
{
    return ow_fail(OW_IO, "a connection cannot be used in a forked child; open a new one");
}

int ow_state_lock(struct ow_store *store)
{
    if (store->abandoned)
        return fail_abandoned();
    (void)ow_mutex_lock(&store->segment, &store->shared->state_mutex);
    int rc = ow_segment_refresh(&store->segment);
    if (rc != OW_OK)
        ow_state_unlock(store);
    return rc;
}

void ow_state_unlock(struct ow_store *store)
{
    ow_mutex_unlock(&store->shared->state_mutex);
}

static int catch_up(struct ow_store *store, const struct ow_supers *found)
{
    struct ow_shared *shared = store->shared;
    shared->newest_super = found->newest_copy;
    shared->supers_differ = found->differ;
    if (store->dev->info.is_file)
        OW_STORE(shared->block_count,
                 (uint32_t)OW_MIN(found->device_bytes / store->block_bytes, OW_BLOCKS_MAX));
    OW_STORE(shared->blank, 0);
    if (found->newest.checkpoint > ow_current(store)->super.checkpoint) {
        uint32_t chunk;
        OW_TRY(ow_recover_checkpoint(store, &found->newest, &chunk));
        return ow_generation_publish(store, chunk);
    }
    ow_super_adopt(store, &found->newest);
    ow_current(store)->space_loaded = 0; /* it may lack new extents of the log */
    return ow_recover_tail(store);
}

/* A holder of the writer lock died. Whatever it got onto the device counts. */
static int repair(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    shared->settled = 0;
    shared->flushed = 0;
    shared->busy_is_exact = 0;
    OW_TRY(ow_generations_collect(store));
    struct ow_supers found;
    OW_TRY(ow_supers_read(store->dev, &found));
    if (!found.blank)
        OW_TRY(catch_up(store, &found));

    /* It may have announced a commit by checkpoint that never came. */
    uint64_t latest = ow_pin_sequence(store, ow_pin_latest(store));
    for (uint32_t file = 0; file < ow_current(store)->file_count; file++) {
        if (OW_LOAD(ow_live(store, file)->changed) > latest)
            OW_STORE(ow_live(store, file)->changed, latest);
    }
    shared->needs_repair = 0;
    return OW_OK;
}

int ow_writer_lock(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    if (store->abandoned)
        return fail_abandoned();
    if (ow_mutex_lock(&store->segment, &shared->writer_mutex))
        shared->needs_repair = 1;
    int rc = ow_segment_refresh(&store->segment);
    if (rc == OW_OK && shared->needs_repair && !OW_LOAD(shared->failed))
        rc = repair(store);
    if (rc != OW_OK)
        ow_writer_unlock(store);
    return rc;
}

void ow_writer_unlock(struct ow_store *store)
{
    OW_STORE(store->shared->maintaining, 0);
    ow_mutex_unlock(&store->shared->writer_mutex);
}

int ow_writer_claim(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    if (store->dev->info.is_file ||
        (shared->claimer && ow_segment_is_alive(&store->segment, shared->claimer)))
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
    shared->claimer = store->segment.member;
    return OW_OK;
}

static int settle(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    if (shared->blank)
        OW_TRY(ow_super_create(store));
    OW_TRY(ow_recover_confirm(store));
    if (shared->supers_differ)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    /* A new salt, or the rejected record would come back if its blocks were written again. */
    if (shared->rejected)
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){0}));
    shared->rejected = 0;
    if (store->second)
        OW_TRY(ow_second_begin(store));
    shared->settled = 1;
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
    if (rc == OW_OK && !store->shared->settled)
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
    bool is_settled = store->shared->settled || store->shared->blank;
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
