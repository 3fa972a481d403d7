/* Compacting: shrinking a container as far as it goes, and overwriting all that is free. */
#include "journal/upkeep.h"

#include <stdlib.h>

enum {
    SCRUB_BLOCKS = 64
};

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
        ow_segment_progress(&store->segment, false);
        if (!ow_is_zero(scrubber->blocks, bytes))
            OW_TRY(ow_io_zero(store, dev, start, count));
        if (scrubber->progress && dev == store->dev)
            scrubber->progress(scrubber->context, start + count, store->media->block_count);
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
    OW_TRY(ow_reclaim_all(store, true));
    OW_TRY(scrub_log(scrubber));
    for (uint32_t start = ow_space_next(store, 0, false); start < store->media->block_count;) {
        uint32_t end = ow_space_next(store, start, true);
        OW_TRY(scrub(scrubber, store->dev, start, end));
        start = ow_space_next(store, end, false);
    }
    return ow_io_flush(store, store->dev);
}

int ow_store_compact(struct ow_store *store, ow_progress_fn *progress, void *context)
{
    OW_TRY(ow_store_shrink(store));
    struct scrubber scrubber = {store, malloc((size_t)SCRUB_BLOCKS * store->block_bytes), progress,
                                context};
    int rc = scrubber.blocks ? ow_writer_enter(store, OW_TURN_WAIT_MS) : ow_fail_memory();
    if (rc == OW_OK) {
        rc = scrub_all(&scrubber);
        if (ow_writer_secede(store, rc))
            rc = scrub_all(&scrubber);
        ow_writer_unlock(store);
    }
    free(scrubber.blocks);
    return rc;
}
