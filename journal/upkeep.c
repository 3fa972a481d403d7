/* Changes to a container that are not commits: shrinking it, and closing it. */
#include "journal/upkeep.h"

#include "base/clock.h"

enum {
    TIDY_LEAST_BLOCKS = 64,
    TIDY_MOST_SKIPS = 32768,
    MOVES_A_STEP = 4096, /* others may commit between two steps */
    STEP_PAUSE_US = 200,
    CLOSING_STEPS = 3, /* each moves the blocks that the one before had to put high up */
    IDLE_LOG_BYTES = 512 << 10,
};

/* Shrinking goes through these stages, a step at a time:
 *
 *   Stage   A step                                         Then
 *   TRIM    cuts off the free blocks at the end            DONE if that was enough, or else DRAIN
 *   DRAIN   writes all pages home, and shortens the log    MOVE
 *   MOVE    moves some blocks from the end to lower ones   MOVE until the end is clear, then DONE,
 *                                                          having cut that off */
enum stage {
    TRIM,
    DRAIN,
    MOVE,
    DONE
};

struct shrink {
    enum stage stage;
    bool thorough; /* asked for: shrink even for a small gain, and wait a little for others */
    uint32_t enough_blocks; /* for TRIM */
    uint32_t closing_steps;
};

/* The size at which the container has all that it needs, and no more. */
static uint32_t blocks_wanted(const struct ow_store *store)
{
    uint32_t used = store->media->block_count - store->space->free_blocks;
    return OW_MAX(used + ow_space_reserve(store) + ow_space_headroom(used) + OW_LOG_MIN_BLOCKS,
                  (uint32_t)OW_INITIAL_BLOCKS);
}

static int cut_tail(struct ow_store *store)
{
    uint32_t count = OW_MAX(blocks_wanted(store), ow_space_end(store));
    if (!store->dev->info.is_file || count >= store->media->block_count)
        return OW_OK;
    ow_space_cut(store, count);
    /* No flush if it can be helped: it would write the pages of a rolled-back transaction. */
    if (count < ow_current(store)->super.block_count)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    return store->dev->ops->truncate(store->dev, ow_block_offset(store, count));
}

int ow_reclaim_all(struct ow_store *store, bool patient)
{
    bool alone;
    OW_TRY(ow_generations_drain(store, patient, &alone));
    return alone ? ow_space_refresh(store)
                 : ow_fail(OW_BUSY, "a reader still uses an earlier state of the container");
}

static int trim(struct ow_store *store, struct shrink *shrink)
{
    uint32_t before = store->media->block_count;
    OW_TRY(cut_tail(store));
    shrink->stage = before - store->media->block_count >= shrink->enough_blocks ? DONE : DRAIN;
    return OW_OK;
}

static int drain(struct ow_store *store, struct shrink *shrink)
{
    shrink->stage = MOVE;
    return ow_checkpoint(store, &(struct ow_checkpoint){.drain = true, .short_log = true});
}

static int move(struct ow_store *store, struct shrink *shrink)
{
    uint32_t wanted = blocks_wanted(store);
    uint32_t tolerated = wanted + (shrink->thorough ? 0 : wanted / 16 + TIDY_LEAST_BLOCKS / 4);
    if (!store->dev->info.is_file || ow_space_end(store) <= tolerated ||
        shrink->closing_steps == CLOSING_STEPS) {
        shrink->stage = DONE;
        return cut_tail(store);
    }
    struct ow_checkpoint request = {
        .drain = true,
        .short_log = true,
        .move_from = wanted,
        .moves_left = OW_MIN((uint32_t)MOVES_A_STEP, store->space->free_blocks / 2 + 1),
    };
    OW_TRY(ow_checkpoint(store, &request));
    shrink->closing_steps += request.moves_left > 0;
    return OW_OK;
}

static int shrink_step(struct ow_store *store, struct shrink *shrink)
{
    OW_TRY(ow_reclaim_all(store, shrink->thorough));
    if (shrink->stage == TRIM)
        OW_TRY(trim(store, shrink));
    if (shrink->stage == DRAIN)
        return drain(store, shrink);
    return shrink->stage == MOVE ? move(store, shrink) : OW_OK;
}

/* OW_BUSY if a writer or a reader is in the way. */
static int shrink(struct ow_store *store, const struct ow_handle *handle, struct shrink *state)
{
    /* Each step but the closing ones moves a block; the bound is for writers who undo our work. */
    for (uint32_t steps = OW_LOAD(store->media->block_count) / 16 + 16; steps > 0; steps--) {
        OW_TRY(ow_writer_enter(store, state->thorough ? OW_TURN_WAIT_MS : 0));
        int rc = ow_maintenance_begin(store, handle) ? shrink_step(store, state)
                                                     : ow_fail(OW_BUSY, "a writer is at work");
        if (ow_writer_secede(store, rc))
            rc = shrink_step(store, state);
        ow_writer_unlock(store);
        if (rc != OW_OK || state->stage == DONE)
            return rc;
        ow_sleep_us(STEP_PAUSE_US);
    }
    return OW_OK;
}

int ow_store_shrink(struct ow_store *store)
{
    return shrink(store, NULL, &(struct shrink){.stage = DRAIN, .thorough = true});
}

static bool is_worth_tidying(const struct ow_store *store, uint32_t freed_blocks)
{
    uint32_t share = store->dev->info.is_file ? OW_LOAD(store->media->block_count) / 8 : 1024;
    return freed_blocks >= OW_MAX(share, (uint32_t)TIDY_LEAST_BLOCKS);
}

void ow_store_tidy(struct ow_store *store, uint32_t freed_blocks)
{
    if (is_worth_tidying(store, freed_blocks))
        (void)shrink(store, NULL, &(struct shrink){.stage = DRAIN});
}

void ow_want_tidy(struct ow_handle *handle)
{
    handle->wants_tidy = OW_LOAD(handle->store->media->block_count) > OW_INITIAL_BLOCKS;
}

int ow_tidy(struct ow_handle *handle)
{
    if (!handle->wants_tidy && !is_worth_tidying(handle->store, handle->freed_blocks))
        return OW_OK;
    if (handle->tidy_skips > 0) {
        handle->tidy_skips--;
        return OW_OK;
    }
    struct shrink state = {.stage = handle->wants_tidy ? DRAIN : TRIM,
                           .enough_blocks = handle->freed_blocks / 4 * 3};
    int rc = shrink(handle->store, handle, &state);
    if (rc != OW_BUSY) {
        handle->wants_tidy = false;
        handle->freed_blocks = handle->tidy_backoff = 0;
    } else if (state.stage == MOVE) {
        /* That cost a checkpoint, and with a steady stream of readers so would every attempt. */
        handle->tidy_skips = handle->tidy_backoff;
        handle->tidy_backoff = OW_MIN(handle->tidy_backoff * 8 + 8, (uint32_t)TIDY_MOST_SKIPS);
    }
    return rc == OW_BUSY || rc == OW_FULL || rc == OW_STALE ? OW_OK : rc;
}

/* Opening reads all of the log's extents. */
static bool log_is_long(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    if (gen->super.flags & OW_SUPER_LOG_ON_SECOND)
        return head->position > head->carry_bytes + IDLE_LOG_BYTES;
    return gen->log_bytes > 2 * head->carry_bytes + IDLE_LOG_BYTES;
}

/* Sets *oversized if the file holds much more than its data and a log. */
static int wind_down(struct ow_store *store, bool *oversized)
{
    bool may_change = ow_maintenance_begin(store, NULL);
    ow_writer_owe_seal(store, !may_change);
    if (!may_change)
        return ow_log_sync(store);
    bool shortened = log_is_long(store) && !store->has_heir && !ow_party_has_company(store->dev) &&
                     ow_checkpoint(store, &(struct ow_checkpoint){.short_log = true}) == OW_OK;
    OW_TRY(ow_io_failure(store));
    OW_TRY(ow_super_seal(store));
    *oversized =
        shortened && ow_space_reclaim(store, false) == OW_OK && store->dev->info.is_file &&
        store->space->free_blocks > (store->media->block_count - store->space->free_blocks) / 5 +
                                        store->limits.log_bytes / store->block_bytes;
    return OW_OK;
}

int ow_store_wind_down(struct ow_store *store)
{
    if (ow_segment_check(&store->segment) != OW_OK || OW_LOAD(store->read_only) ||
        (!store->wrote && !OW_LOAD(store->writer->seal_owed) && !ow_flush_is_owed(store)))
        return OW_OK;
    int rc = ow_writer_enter(store, 0);
    /* A flush needs no turn. What we wrote to a content that has been replaced is of no account. */
    if (rc == OW_BUSY)
        return ow_writer_await(store, OW_LOAD(store->view->sequence));
    if (rc != OW_OK)
        return rc == OW_STALE ? OW_OK : rc;
    bool oversized = false;
    rc = wind_down(store, &oversized);
    ow_writer_unlock(store);
    if (oversized)
        (void)shrink(store, NULL, &(struct shrink){.stage = DRAIN});
    return rc;
}
