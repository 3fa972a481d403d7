/* Changes to a container that are not commits: shrinking it, scrubbing it, and closing it. */
#include "journal/checkpoint.h"
#include "journal/generation.h"
#include "journal/io.h"
#include "journal/log.h"
#include "journal/space.h"
#include "journal/super.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    TIDY_LEAST_BLOCKS = 64,
    TIDY_MOST_SKIPS = 32768,
    MOVES_A_STEP = 4096, /* others may commit between two steps */
    STEP_PAUSE_US = 200,
    CLOSING_STEPS = 3, /* each moves the blocks that the one before had to put high up */
    IDLE_LOG_BYTES = 512 << 10,
    SCRUB_BLOCKS = 64,
};

struct shrink {
    bool thorough;          /* shrink even for a small gain */
    uint32_t enough_blocks; /* if not 0, and this many are free at the end, only cut them off */
    bool drained;
    bool done;
    uint32_t closing_steps;
};

/* The size at which the container has all that it needs, and no more. */
static uint32_t blocks_wanted(const struct ow_store *store)
{
    const struct ow_shared *shared = store->shared;
    uint32_t used = shared->block_count - shared->free_blocks;
    return OW_MAX(used + ow_space_reserve(store) + ow_space_headroom(used) + OW_LOG_MIN_BLOCKS,
                  (uint32_t)OW_INITIAL_BLOCKS);
}

static int cut_tail(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    uint32_t count = OW_MAX(blocks_wanted(store), ow_space_end(store));
    if (count >= shared->block_count)
        return OW_OK;
    OW_STORE(shared->block_count, count);
    shared->written_blocks = OW_MIN(shared->written_blocks, count);
    shared->busy_is_exact = 0;
    /* No flush if it can be helped: it would write the pages of a rolled-back transaction. */
    if (count < ow_current(store)->super.block_count)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    return store->dev->ops->truncate(store->dev, ow_block_offset(store, count));
}

/* OW_BUSY while a snapshot keeps old blocks alive. */
static int reclaim_all(struct ow_store *store)
{
    bool alone;
    OW_TRY(ow_generations_drain(store, &alone));
    return alone ? ow_space_refresh(store)
                 : ow_fail(OW_BUSY, "a reader still uses an earlier state of the container");
}

static int shrink_step(struct ow_store *store, struct shrink *shrink)
{
    struct ow_checkpoint request = {.drain = true, .short_log = true};
    OW_TRY(reclaim_all(store));
    if (!shrink->drained) {
        uint32_t before = store->shared->block_count;
        if (shrink->enough_blocks && store->dev->info.is_file)
            OW_TRY(cut_tail(store));
        shrink->done =
            shrink->enough_blocks && before - store->shared->block_count >= shrink->enough_blocks;
        if (shrink->done)
            return OW_OK;
        shrink->drained = true;
        return ow_checkpoint(store, &request);
    }
    uint32_t wanted = blocks_wanted(store);
    uint32_t tolerated = wanted + (shrink->thorough ? 0 : wanted / 16 + TIDY_LEAST_BLOCKS / 4);
    shrink->done = !store->dev->info.is_file || ow_space_end(store) <= tolerated ||
                   shrink->closing_steps == CLOSING_STEPS;
    if (shrink->done)
        return store->dev->info.is_file ? cut_tail(store) : OW_OK;
    request.move_from = wanted;
    request.moves_left = OW_MIN((uint32_t)MOVES_A_STEP, store->shared->free_blocks / 2 + 1);
    OW_TRY(ow_checkpoint(store, &request));
    shrink->closing_steps += request.moves_left > 0;
    return OW_OK;
}

/* OW_BUSY if a writer or a reader is in the way. */
static int shrink(struct ow_store *store, const struct ow_handle *handle, struct shrink *state)
{
    /* Each step but the closing ones moves a block; the bound is for writers who undo our work. */
    for (uint32_t steps = OW_LOAD(store->shared->block_count) / 16 + 16; steps > 0; steps--) {
        OW_TRY(ow_writer_enter(store));
        int rc = ow_maintenance_begin(store, handle) ? shrink_step(store, state)
                                                     : ow_fail(OW_BUSY, "a writer is at work");
        ow_writer_unlock(store);
        if (rc != OW_OK || state->done)
            return rc;
        usleep(STEP_PAUSE_US);
    }
    return OW_OK;
}

static bool is_worth_tidying(const struct ow_store *store, uint32_t freed_blocks)
{
    uint32_t share = store->dev->info.is_file ? OW_LOAD(store->shared->block_count) / 8 : 1024;
    return freed_blocks >= OW_MAX(share, (uint32_t)TIDY_LEAST_BLOCKS);
}

void ow_store_tidy(struct ow_store *store, uint32_t freed_blocks)
{
    if (is_worth_tidying(store, freed_blocks))
        (void)shrink(store, NULL, &(struct shrink){0});
}

void ow_want_tidy(struct ow_handle *handle)
{
    handle->wants_tidy = OW_LOAD(handle->store->shared->block_count) > OW_INITIAL_BLOCKS;
}

int ow_tidy(struct ow_handle *handle)
{
    if (!handle->wants_tidy && !is_worth_tidying(handle->store, handle->freed_blocks))
        return OW_OK;
    if (handle->tidy_skips > 0) {
        handle->tidy_skips--;
        return OW_OK;
    }
    struct shrink state = {.enough_blocks = handle->wants_tidy ? 0 : handle->freed_blocks / 4 * 3};
    int rc = shrink(handle->store, handle, &state);
    if (rc != OW_BUSY) {
        handle->wants_tidy = false;
        handle->freed_blocks = handle->tidy_backoff = 0;
    } else if (state.drained) {
        /* That cost a checkpoint, and with a steady stream of readers so would every attempt. */
        handle->tidy_skips = handle->tidy_backoff;
        handle->tidy_backoff = OW_MIN(handle->tidy_backoff * 8 + 8, (uint32_t)TIDY_MOST_SKIPS);
    }
    return rc == OW_BUSY || rc == OW_FULL ? OW_OK : rc;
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
    struct ow_shared *shared = store->shared;
    bool may_change = ow_maintenance_begin(store, NULL);
    OW_STORE(shared->seal_owed, !may_change);
    if (!may_change)
        return ow_log_sync(store);
    bool shortened = log_is_long(store) && !ow_segment_has_company(store->dev) &&
                     ow_checkpoint(store, &(struct ow_checkpoint){.short_log = true}) == OW_OK;
    OW_TRY(ow_io_failure(store));
    OW_TRY(ow_super_seal(store));
    *oversized = shortened && ow_space_reclaim(store, false) == OW_OK && store->dev->info.is_file &&
                 shared->free_blocks > (shared->block_count - shared->free_blocks) / 5 +
                                           store->limits.log_bytes / store->block_bytes;
    return OW_OK;
}

int ow_store_wind_down(struct ow_store *store)
{
    if (store->abandoned || OW_LOAD(store->read_only) ||
        (!store->wrote && !OW_LOAD(store->shared->seal_owed)))
        return OW_OK;
    OW_TRY(ow_writer_enter(store));
    bool oversized = false;
    int rc = wind_down(store, &oversized);
    ow_writer_unlock(store);
    if (oversized)
        (void)shrink(store, NULL, &(struct shrink){0});
    return rc;
}

struct scrubber {
    struct ow_store *store;
    uint8_t *blocks;
    ow_progress_fn *progress;
    void *context;
};

/* Reads first: most free blocks of a large device hold zeros already, and writing wears it. */
static int scrub(struct scrubber *scrubber, struct ow_dev *dev, uint32_t start, uint32_t end)
{
    struct ow_store *store = scrubber->store;
    for (; start < end; start += SCRUB_BLOCKS) {
        uint32_t count = OW_MIN((uint32_t)SCRUB_BLOCKS, end - start);
        size_t bytes = (size_t)count * store->block_bytes;
        OW_TRY(dev->ops->read(dev, scrubber->blocks, bytes, ow_block_offset(store, start)));
        if (!ow_is_zero(scrubber->blocks, bytes))
            OW_TRY(ow_io_zero(store, dev, start, count));
        if (scrubber->progress && dev == store->dev)
            scrubber->progress(scrubber->context, start + count, store->shared->block_count);
    }
    return OW_OK;
}

static int scrub_log(struct scrubber *scrubber)
{
    struct ow_store *store = scrubber->store;
    const struct ow_generation *gen = ow_current(store);
    uint32_t used = ow_blocks_for(store, ow_head(gen)->position);
    bool on_second = gen->super.flags & OW_SUPER_LOG_ON_SECOND;
    if (store->second) {
        uint32_t start = on_second ? gen->super.log.at[0].start : OW_LOG_HEADER_BLOCKS;
        OW_TRY(scrub(scrubber, store->second, OW_LOG_HEADER_BLOCKS, start));
        OW_TRY(scrub(scrubber, store->second, start + (on_second ? used : 0),
                     gen->super.second_blocks));
        OW_TRY(ow_io_flush(store, store->second));
    }
    struct ow_extents unused = {0};
    if (!on_second)
        ow_extents_copy(&unused, &gen->super.log, used, UINT32_MAX);
    for (uint32_t i = 0; i < unused.count; i++)
        OW_TRY(scrub(scrubber, store->dev, unused.at[i].start,
                     unused.at[i].start + unused.at[i].blocks));
    return OW_OK;
}

static int scrub_all(struct scrubber *scrubber)
{
    struct ow_store *store = scrubber->store;
    if (!ow_maintenance_begin(store, NULL))
        return ow_fail(OW_BUSY, "a writer is at work");
    for (uint32_t before = UINT32_MAX; ow_current(store)->entry_count > 0;) {
        if (ow_current(store)->entry_count >= before)
            return ow_fail(OW_FULL, "there is no space to empty the log into");
        before = ow_current(store)->entry_count;
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){.drain = true, .short_log = true}));
    }
    OW_TRY(reclaim_all(store));
    OW_TRY(scrub_log(scrubber));
    for (uint32_t start = ow_space_next(store, 0, false); start < store->shared->block_count;) {
        uint32_t end = ow_space_next(store, start, true);
        OW_TRY(scrub(scrubber, store->dev, start, end));
        start = ow_space_next(store, end, false);
    }
    return ow_io_flush(store, store->dev);
}

int ow_store_compact(struct ow_store *store, ow_progress_fn *progress, void *context)
{
    OW_TRY(shrink(store, NULL, &(struct shrink){.thorough = true}));
    struct scrubber scrubber = {store, malloc((size_t)SCRUB_BLOCKS * store->block_bytes), progress,
                                context};
    int rc = scrubber.blocks ? ow_writer_enter(store) : ow_fail_memory();
    if (rc == OW_OK) {
        rc = scrub_all(&scrubber);
        ow_writer_unlock(store);
    }
    free(scrubber.blocks);
    return rc;
}
