/* Changes to a container that are not commits: shrinking it, and closing it. */
#include "journal/upkeep.h"

#include "base/clock.h"

enum {
    TIDY_LEAST_BLOCKS = 64,
    TIDY_MOST_SKIPS = 32768,
    MOVES_A_STEP = 4096, /* others may commit between two steps */
    STEP_PAUSE_US = 200,
    CLOSING_STEPS = 3, /* each moves the blocks that the one before had to put high up */
    /* A closing checkpoint carries this much, unless more than so many pages have deltas. */
    IDLE_CARRY_BYTES = 96 << 10,
    IDLE_HOME_PAGES = 4096,
    IDLE_ORDERED_PAGES = 1024,  /* they take little log, but opening has to enter each */
    IDLE_SLACK_BYTES = 3 << 20, /* a closed file has at most twice its data, and this much */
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
    uint32_t size_blocks;   /* if not 0, there is no need to get smaller than this */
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
    uint32_t wanted = OW_MAX(blocks_wanted(store), shrink->size_blocks);
    bool is_exact = shrink->thorough || shrink->size_blocks;
    uint32_t tolerated = wanted + (is_exact ? 0 : wanted / 16 + TIDY_LEAST_BLOCKS / 4);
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

static bool can_go_home(const struct ow_store *store)
{
    return ow_head(ow_current(store))->carry_pages <= IDLE_HOME_PAGES;
}

static uint32_t idle_log_blocks(const struct ow_store *store)
{
    uint32_t blocks = OW_MAX(OW_IDLE_LOG_BYTES / store->block_bytes, 2U * OW_LOG_MIN_BLOCKS);
    uint32_t carry_bytes = ow_head(ow_current(store))->carry_bytes;
    return blocks + (can_go_home(store) ? 0 : 2 * ow_carry_blocks(store, carry_bytes));
}

/* Gives up the log's unused end if that is enough, and otherwise makes a checkpoint. Sets
 * *is_checkpointed then. A failure costs only time, unless it stops the container. */
static void shorten_log(struct ow_store *store, bool *is_checkpointed)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    bool on_second = gen->super.flags & OW_SUPER_LOG_ON_SECOND;
    uint32_t idle = idle_log_blocks(store);
    uint32_t needed =
        ow_blocks_for(store, head->position) + ow_carry_blocks(store, head->carry_bytes);
    bool is_light = needed <= idle && head->ordered <= IDLE_ORDERED_PAGES;
    if (is_light && (on_second || gen->log_bytes / store->block_bytes <= idle))
        return;
    if (is_light) {
        struct ow_extents log = {0};
        ow_extents_copy(&log, &gen->super.log, 0, OW_MIN(idle, needed + OW_LOG_MIN_BLOCKS));
        (void)ow_super_update(store, &log);
        return;
    }
    struct ow_checkpoint request = {.short_log = true,
                                    .carry_bytes = can_go_home(store) ? IDLE_CARRY_BYTES : 0};
    *is_checkpointed = ow_checkpoint(store, &request) == OW_OK;
}

/* The most blocks that a closed file is to have. */
static uint32_t idle_blocks(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    uint64_t data = 0;
    for (uint32_t file = 0; file < gen->file_count; file++)
        data += ow_blocks_for(store, ow_index_size(store, gen, file, ow_head(gen)->number));
    uint64_t blocks = 2 * data + ow_blocks_for(store, IDLE_SLACK_BYTES);
    return (uint32_t)OW_MIN(OW_MAX(blocks, (uint64_t)2 * OW_INITIAL_BLOCKS), OW_BLOCKS_MAX);
}

/* Cuts off what costs nothing to cut, and says how far the rest is to be moved. */
static int plan_shrinking(struct ow_store *store, bool is_shortened, struct shrink *shrink)
{
    OW_TRY(ow_space_reclaim(store, false));
    if (is_shortened)
        OW_TRY(cut_tail(store));
    uint32_t count = store->media->block_count;
    uint32_t unused = store->space->free_blocks;
    uint32_t idle = idle_blocks(store);
    if (is_shortened &&
        unused > (count - unused) / 5 + store->limits.log_bytes / store->block_bytes)
        *shrink = (struct shrink){.stage = DRAIN};
    else if (count > idle && !ow_places_have_guard(store->places))
        *shrink = (struct shrink){.stage = DRAIN, .size_blocks = idle};
    return OW_OK;
}

/* Sets *shrink if the file holds much more than its data and a log. */
static int wind_down(struct ow_store *store, struct shrink *shrink)
{
    bool may_change = ow_maintenance_begin(store, NULL);
    ow_writer_owe_seal(store, !may_change);
    if (!may_change)
        return ow_log_sync(store);
    bool is_last = !store->has_heir && !ow_party_has_company(store->dev);
    bool is_shortened = false;
    if (is_last)
        shorten_log(store, &is_shortened);
    OW_TRY(ow_io_failure(store));
    OW_TRY(ow_super_seal(store));
    if (is_last && store->dev->info.is_file)
        (void)plan_shrinking(store, is_shortened, shrink);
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
    struct shrink state = {.stage = DONE};
    rc = wind_down(store, &state);
    ow_writer_unlock(store);
    if (state.stage != DONE)
        (void)shrink(store, NULL, &state);
    return rc;
}
