/* Handing out free blocks, and growing a file when there are too few. */
#include "journal/space/inner.h"

enum {
    GROWTH_MOST_BYTES = 16 << 20
};

void ow_space_begin(struct ow_store *store, uint32_t written_blocks, uint32_t cursor)
{
    own_state(store)->written_blocks = OW_MIN(written_blocks, store->media->block_count);
    own_state(store)->cursor = cursor;
    ow_space_doubt(store);
}

void ow_space_written(struct ow_store *store, uint32_t end)
{
    own_state(store)->written_blocks = end;
}

void ow_space_cut(struct ow_store *store, uint32_t block_count)
{
    ow_io_resized(store, block_count);
    ow_space_begin(store, store->space->written_blocks, store->space->cursor);
}

static uint32_t next_before(const struct ow_store *store, uint32_t from, uint32_t end, bool busy)
{
    while (from < end) {
        uint64_t word = *ow_set_word(store, &store->space->busy, from);
        word = (busy ? word : ~word) >> from % 64;
        if (word)
            return OW_MIN(end, from + (uint32_t)__builtin_ctzll(word));
        from = (from | 63) + 1;
    }
    return end;
}

uint32_t ow_space_next(const struct ow_store *store, uint32_t from, bool busy)
{
    return next_before(store, from, store->media->block_count, busy);
}

uint32_t ow_space_end(const struct ow_store *store)
{
    for (uint32_t words = (uint32_t)ow_div_up(store->media->block_count, 64); words > 0; words--) {
        uint64_t word = *ow_set_word(store, &store->space->busy, (words - 1) * 64);
        if (word)
            return words * 64 - (uint32_t)__builtin_clzll(word);
    }
    return 0;
}

/* The first free run of `least` to `most` blocks from `from` on, or else before it. */
static struct ow_extent find_run(const struct ow_store *store, uint32_t from, uint32_t least,
                                 uint32_t most)
{
    uint32_t count = store->media->block_count;
    for (int pass = 0; pass < 2; pass++) {
        uint32_t limit = pass == 0 ? count : from;
        uint32_t start = next_before(store, pass == 0 ? from : 0, limit, false);
        while (start < limit) {
            uint32_t end = next_before(store, start, start + OW_MIN(most, count - start), true);
            if (end - start >= least)
                return (struct ow_extent){start, end - start};
            start = next_before(store, end, limit, false);
        }
    }
    return (struct ow_extent){0};
}

static void take(struct ow_store *store, struct ow_extent run)
{
    own_state(store)->free_blocks -= run.blocks;
    ow_set_add(store, &store->space->busy, run.start, run.blocks);
}

int ow_space_take_block(struct ow_store *store, const struct ow_handle *owner, uint32_t *block)
{
    struct ow_extent run = find_run(store, store->space->cursor, 1, 1);
    if (run.blocks == 0)
        return ow_fail(OW_FULL, "the container is full");
    if (owner)
        OW_TRY(ow_set_reserve(owner, run.start));
    own_state(store)->cursor = run.start + 1;
    own_state(store)->written_blocks += run.start == store->space->written_blocks;
    *block = run.start;
    take(store, run);
    return OW_OK;
}

int ow_space_take_log(struct ow_store *store, uint32_t blocks, uint32_t least_run,
                      struct ow_extents *log)
{
    struct ow_space_state *space = own_state(store);
    bool is_file = store->dev->info.is_file;
    uint32_t from = is_file ? 0 : space->cursor;
    while (blocks > 0 && least_run > 0 && log->count < OW_EXTENTS_MAX) {
        struct ow_extent run = find_run(store, from, OW_MIN(least_run, blocks), blocks);
        if (run.blocks == 0) {
            least_run /= 4;
            continue;
        }
        from = run.start + run.blocks;
        if (!is_file)
            space->cursor = from;
        take(store, run);
        ow_extents_add(log, run.start, run.blocks);
        blocks -= run.blocks;
    }
    return OW_OK;
}

static int grow(struct ow_store *store, uint64_t extra_blocks)
{
    struct ow_space_state *space = own_state(store);
    uint64_t count = store->media->block_count + extra_blocks;
    if (count > OW_BLOCKS_MAX)
        return ow_fail(OW_FULL, "the container has reached its largest size");
    OW_TRY(ow_set_cover(store, &space->busy, (uint32_t)count));
    OW_TRY(store->dev->ops->grow(store->dev, count * store->block_bytes));
    /* Another party may have cut off blocks that we knew as busy. */
    for (uint32_t block = store->media->block_count; block < count; block++)
        *ow_set_word(store, &space->busy, block) &= ~((uint64_t)1 << block % 64);
    ow_io_resized(store, count);
    space->free_blocks += (uint32_t)extra_blocks;
    return OW_OK;
}

int ow_space_need(struct ow_store *store, uint64_t blocks)
{
    struct ow_space_state *space = own_state(store);
    if (space->free_blocks >= blocks)
        return OW_OK;
    if (!store->dev->info.is_file)
        return ow_fail(OW_FULL, "the container is full");
    /* Each growth costs a commit of the file system's journal, so take more than is missing. */
    uint64_t missing = blocks - space->free_blocks;
    uint32_t extra = OW_MIN(store->media->block_count / 32, GROWTH_MOST_BYTES / store->block_bytes);
    int rc = grow(store, missing + OW_MAX(extra, (uint32_t)OW_LOG_MIN_BLOCKS));
    return rc == OW_FULL ? grow(store, missing) : rc;
}

uint32_t ow_space_reserve(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t space_pages = ow_blocks_for(store, store->media->block_count / 8) + 1;
    uint32_t upper_nodes = space_pages / store->fanout + 4;
    return ow_head(gen)->homebound + gen->node_count + space_pages + upper_nodes;
}

uint32_t ow_space_headroom(uint32_t block_count)
{
    return OW_MAX(16U, OW_MIN(block_count / 32, 1024U));
}
