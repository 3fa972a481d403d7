#include "journal/space.h"

#include "journal/generation.h"
#include "journal/io.h"
#include "journal/map.h"

#include <stdlib.h>

enum {
    CHUNK_WORDS = OW_CHUNK_BYTES / 8,
    CHUNK_BITS = OW_CHUNK_BYTES * 8,
    GROWTH_MOST_BYTES = 16 << 20,
    DISCARD_LEAST_BYTES = 1 << 20,
};

static uint32_t chunks_for(uint32_t blocks)
{
    return (uint32_t)ow_div_up(blocks, CHUNK_BITS);
}

static uint64_t *word_of(const struct ow_store *store, const struct ow_region *set, uint32_t block)
{
    return OW_ITEM(store, *set, uint64_t, block / 64);
}

int ow_space_mark(struct ow_store *store, struct ow_region *set, uint32_t start, uint32_t count)
{
    for (uint32_t block = start; block - start < count; block++) {
        OW_TRY(ow_region_ensure(&store->segment, set, block / CHUNK_BITS));
        *word_of(store, set, block) |= (uint64_t)1 << block % 64;
    }
    return OW_OK;
}

static int mark_locked(struct ow_store *store, struct ow_region *set, uint32_t start,
                       uint32_t count)
{
    OW_TRY(ow_state_lock(store));
    int rc = ow_space_mark(store, set, start, count);
    ow_state_unlock(store);
    return rc;
}

static int cover(struct ow_store *store, struct ow_region *set, uint32_t blocks)
{
    OW_TRY(ow_state_lock(store));
    int rc = ow_region_ensure_items(&store->segment, set, 0, (uint32_t)ow_div_up(blocks, 64), 8);
    ow_state_unlock(store);
    return rc;
}

/* ---- Loading a generation's set ---- */

int ow_space_read_map(struct ow_store *store, const struct ow_super *super, struct ow_buffer *out)
{
    /* A map may be longer than the container, which has shrunk since; the rest is zeros. */
    uint32_t pages = ow_blocks_for(store, ow_div_up(OW_LOAD(store->shared->block_count), 8));
    pages = OW_MIN(pages, super->space_pages);
    OW_TRY(ow_buffer_reserve(out, (size_t)pages * store->block_bytes));
    for (uint32_t page = 0; page < pages; page++) {
        int rc = ow_map_read(store, &super->space, page, out->data + out->length);
        if (rc != OW_OK)
            return ow_fail_within(rc, "space map");
        out->length += store->block_bytes;
    }
    return OW_OK;
}

struct loader {
    struct ow_store *store;
    struct ow_generation *gen;
};

static int mark_visited(void *context, struct ow_ref ref, uint32_t level, uint64_t first_page)
{
    (void)level;
    (void)first_page;
    struct loader *loader = context;
    if (!ow_block_is_usable(loader->store, ref.block))
        return ow_fail(OW_CORRUPT, "the space map lies outside the container");
    return ow_space_mark(loader->store, &loader->gen->taken, ref.block, 1);
}

static int mark_log(struct ow_store *store, struct ow_generation *gen)
{
    const struct ow_extents *log = &gen->super.log;
    for (uint32_t i = 0; !(gen->super.flags & OW_SUPER_LOG_ON_SECOND) && i < log->count; i++)
        OW_TRY(mark_locked(store, &gen->taken, log->at[i].start, log->at[i].blocks));
    return OW_OK;
}

int ow_space_mark_log(struct ow_store *store)
{
    return mark_log(store, ow_current(store));
}

static int load(struct ow_store *store, struct ow_generation *gen)
{
    uint32_t block_count = store->shared->block_count;
    OW_TRY(cover(store, &gen->taken, block_count));
    struct ow_buffer map = {0};
    int rc = ow_space_read_map(store, &gen->super, &map);
    for (uint32_t at = 0; rc == OW_OK && at < map.length && at * 8 < block_count; at += 8)
        *word_of(store, &gen->taken, at * 8) |= ow_get64(map.data + at);
    ow_buffer_free(&map);
    OW_TRY(rc);

    struct loader loader = {store, gen};
    OW_TRY(
        ow_map_walk(store, &gen->super.space, &(struct ow_map_walk){mark_visited, NULL, &loader}));
    OW_TRY(ow_space_mark(store, &gen->taken, 0, 1));
    OW_TRY(ow_space_mark(store, &gen->taken, OW_PROBE_OFFSET / store->block_bytes, 1));
    OW_TRY(mark_log(store, gen));
    for (uint32_t id = 1; id <= gen->entry_count; id++) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        if (entry->kind == OW_OP_BLOCK && entry->where < block_count)
            OW_TRY(ow_space_mark(store, &gen->taken, entry->where, 1));
    }
    gen->space_loaded = 1;
    return OW_OK;
}

/* ---- The union ---- */

static void add_set(const struct ow_store *store, const struct ow_region *set, uint32_t chunk,
                    uint64_t *sum, uint32_t word_count)
{
    const uint64_t *words = ow_region_get(&store->segment, set, chunk);
    for (uint32_t i = 0; words && i < word_count; i++)
        sum[i] |= words[i];
}

/* Discards the long runs that were busy and no longer are. */
static void discard_freed(struct ow_store *store, uint32_t chunk, const uint64_t *before,
                          const uint64_t *after, uint32_t word_count)
{
    const uint64_t word_bytes = (uint64_t)64 * store->block_bytes;
    uint32_t start = 0;
    bool any_freed = false;
    for (uint32_t i = 0; i <= word_count; i++) {
        if (i < word_count && after[i] == 0) {
            if (!any_freed)
                start = i;
            any_freed |= before[i] != 0;
            if (before[i] != 0)
                continue;
        }
        uint64_t bytes = (i - start) * word_bytes;
        if (any_freed && bytes >= DISCARD_LEAST_BYTES) {
            store->dev->ops->discard(store->dev,
                                     ((uint64_t)chunk * CHUNK_WORDS + start) * word_bytes, bytes);
            OW_ADD(store->shared->counters.discarded_bytes, bytes);
        }
        any_freed = false;
    }
}

/* Returns the free blocks of the chunk. */
static uint32_t rebuild_chunk(struct ow_store *store, uint32_t chunk, uint32_t slot_count,
                              uint64_t *sum)
{
    struct ow_shared *shared = store->shared;
    uint32_t bits = OW_MIN((uint32_t)CHUNK_BITS, shared->block_count - chunk * CHUNK_BITS);
    uint32_t word_count = (uint32_t)ow_div_up(bits, 64);
    memset(sum, 0, word_count * sizeof *sum);
    for (uint32_t i = 0; i < shared->generation_end; i++) {
        if (shared->generations[i])
            add_set(store, &ow_generation(store, shared->generations[i])->taken, chunk, sum,
                    word_count);
    }
    for (uint32_t i = 0; i < slot_count; i++)
        add_set(store, &ow_slot(store, i)->reserved, chunk, sum, word_count);
    if (bits % 64)
        sum[word_count - 1] &= ((uint64_t)1 << bits % 64) - 1;

    uint64_t *busy = ow_region_get(&store->segment, &shared->busy, chunk);
    if (!store->dev->info.is_file && shared->settled && !OW_LOAD(shared->failed) &&
        !OW_LOAD(store->read_only))
        discard_freed(store, chunk, busy, sum, bits / 64);
    memcpy(busy, sum, word_count * sizeof *sum);
    for (uint32_t i = 0; i < word_count; i++)
        bits -= (uint32_t)__builtin_popcountll(sum[i]);
    return bits;
}

int ow_space_refresh(struct ow_store *store)
{
    struct ow_shared *shared = store->shared;
    if (shared->busy_is_exact)
        return OW_OK;
    for (uint32_t i = 0; i < shared->generation_end; i++) {
        uint32_t chunk = shared->generations[i];
        if (chunk && !ow_generation(store, chunk)->space_loaded)
            OW_TRY(load(store, ow_generation(store, chunk)));
    }
    uint32_t slot_count = OW_LOAD(shared->slot_count); /* before `cover` maps what is new */
    OW_TRY(cover(store, &shared->busy, shared->block_count));
    uint64_t *sum = malloc(OW_CHUNK_BYTES);
    if (!sum)
        return ow_fail_memory();
    shared->free_blocks = 0;
    for (uint32_t chunk = 0; chunk < chunks_for(shared->block_count); chunk++)
        shared->free_blocks += rebuild_chunk(store, chunk, slot_count, sum);
    free(sum);
    /* A file fills from its start, so that it can shrink. A device is worn all round. */
    if (store->dev->info.is_file || shared->cursor >= shared->block_count)
        shared->cursor = 0;
    shared->busy_is_exact = 1;
    return OW_OK;
}

int ow_space_reclaim(struct ow_store *store, bool reap)
{
    if (reap)
        OW_TRY(ow_slots_reap(store));
    OW_TRY(ow_generations_collect(store));
    return ow_space_refresh(store);
}

/* ---- Allocation ---- */

static uint32_t next_before(const struct ow_store *store, uint32_t from, uint32_t end, bool busy)
{
    while (from < end) {
        uint64_t word = *word_of(store, &store->shared->busy, from);
        word = (busy ? word : ~word) >> from % 64;
        if (word)
            return OW_MIN(end, from + (uint32_t)__builtin_ctzll(word));
        from = (from | 63) + 1;
    }
    return end;
}

uint32_t ow_space_next(const struct ow_store *store, uint32_t from, bool busy)
{
    return next_before(store, from, store->shared->block_count, busy);
}

uint32_t ow_space_end(const struct ow_store *store)
{
    for (uint32_t words = (uint32_t)ow_div_up(store->shared->block_count, 64); words > 0; words--) {
        uint64_t word = *word_of(store, &store->shared->busy, (words - 1) * 64);
        if (word)
            return words * 64 - (uint32_t)__builtin_clzll(word);
    }
    return 0;
}

/* The first free run of `least` to `most` blocks from `from` on, or else before it. */
static struct ow_extent find_run(const struct ow_store *store, uint32_t from, uint32_t least,
                                 uint32_t most)
{
    uint32_t count = store->shared->block_count;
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

static int take(struct ow_store *store, struct ow_extent run)
{
    store->shared->free_blocks -= run.blocks;
    return ow_space_mark(store, &store->shared->busy, run.start, run.blocks);
}

int ow_space_take_block(struct ow_store *store, struct ow_region *owner, uint32_t *block)
{
    struct ow_extent run = find_run(store, store->shared->cursor, 1, 1);
    if (run.blocks == 0)
        return ow_fail(OW_FULL, "the container is full");
    if (owner)
        OW_TRY(mark_locked(store, owner, run.start, 1));
    store->shared->cursor = run.start + 1;
    store->shared->written_blocks += run.start == store->shared->written_blocks;
    *block = run.start;
    return take(store, run);
}

int ow_space_take_log(struct ow_store *store, uint32_t blocks, uint32_t least_run,
                      struct ow_extents *log)
{
    struct ow_shared *shared = store->shared;
    bool is_file = store->dev->info.is_file;
    uint32_t from = is_file ? 0 : shared->cursor;
    while (blocks > 0 && least_run > 0 && log->count < OW_EXTENTS_MAX) {
        struct ow_extent run = find_run(store, from, OW_MIN(least_run, blocks), blocks);
        if (run.blocks == 0) {
            least_run /= 4;
            continue;
        }
        from = run.start + run.blocks;
        if (!is_file)
            shared->cursor = from;
        OW_TRY(take(store, run));
        ow_extents_add(log, run.start, run.blocks);
        blocks -= run.blocks;
    }
    return OW_OK;
}

static int grow(struct ow_store *store, uint64_t extra_blocks)
{
    struct ow_shared *shared = store->shared;
    uint64_t count = shared->block_count + extra_blocks;
    if (count > OW_BLOCKS_MAX)
        return ow_fail(OW_FULL, "the container has reached its largest size");
    OW_TRY(cover(store, &shared->busy, (uint32_t)count));
    OW_TRY(store->dev->ops->grow(store->dev, count * store->block_bytes));
    OW_STORE(shared->block_count, (uint32_t)count);
    shared->free_blocks += (uint32_t)extra_blocks;
    return OW_OK;
}

int ow_space_need(struct ow_store *store, uint64_t blocks)
{
    struct ow_shared *shared = store->shared;
    if (shared->free_blocks >= blocks)
        return OW_OK;
    if (!store->dev->info.is_file)
        return ow_fail(OW_FULL, "the container is full");
    /* Each growth costs a commit of the file system's journal, so take more than is missing. */
    uint64_t missing = blocks - shared->free_blocks;
    uint32_t extra = OW_MIN(shared->block_count / 32, GROWTH_MOST_BYTES / store->block_bytes);
    int rc = grow(store, missing + OW_MAX(extra, (uint32_t)OW_LOG_MIN_BLOCKS));
    return rc == OW_FULL ? grow(store, missing) : rc;
}

uint32_t ow_space_reserve(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t space_pages = ow_blocks_for(store, store->shared->block_count / 8) + 1;
    uint32_t upper_nodes = space_pages / store->fanout + 4;
    return ow_head(gen)->homebound + gen->node_count + space_pages + upper_nodes;
}

uint32_t ow_space_headroom(uint32_t block_count)
{
    return OW_MAX(16U, OW_MIN(block_count / 32, 1024U));
}
