/* The sets of blocks that generations and transactions have, and their union. */
#include "journal/space/inner.h"

#include <stdlib.h>

enum {
    CHUNK_WORDS = OW_CHUNK_BYTES / 8,
    CHUNK_BITS = OW_CHUNK_BYTES * 8,
    DISCARD_LEAST_BYTES = 1 << 20,
};

void ow_set_add(const struct ow_store *store, const struct ow_region *set, uint32_t start,
                uint32_t count)
{
    for (uint32_t block = start; block - start < count; block++)
        *ow_set_word(store, set, block) |= (uint64_t)1 << block % 64;
}

int ow_set_cover(struct ow_store *store, struct ow_region *set, uint32_t blocks)
{
    OW_TRY(ow_state_lock(store));
    int rc = ow_region_ensure_items(&store->segment, set, 0, (uint32_t)ow_div_up(blocks, 64), 8);
    ow_state_unlock(store);
    return rc;
}

static int empty(struct ow_store *store, struct ow_region *set)
{
    if (memcmp(set, &(struct ow_region){0}, sizeof *set) == 0)
        return OW_OK;
    OW_TRY(ow_state_lock(store));
    ow_region_free(&store->segment, set);
    ow_state_unlock(store);
    return OW_OK;
}

/* ---- A transaction's set ---- */

static struct ow_reserved *reserved_at(const struct ow_store *store, uint32_t slot)
{
    return OW_ITEM(store, store->space->reserved, struct ow_reserved, slot);
}

/* With the state lock. */
static int make_room_to_reserve(const struct ow_handle *handle, uint32_t block)
{
    struct ow_store *store = handle->store;
    struct ow_space_state *space = own_state(store);
    OW_TRY(ow_region_ensure_items(&store->segment, &space->reserved, space->reserved_count,
                                  handle->slot_index + 1, sizeof(struct ow_reserved)));
    space->reserved_count = OW_MAX(space->reserved_count, handle->slot_index + 1);
    struct ow_reserved *reserved = reserved_at(store, handle->slot_index);
    reserved->member = store->segment.member;
    return ow_region_ensure(&store->segment, &reserved->blocks, block / CHUNK_BITS);
}

int ow_set_reserve(const struct ow_handle *handle, uint32_t block)
{
    struct ow_store *store = handle->store;
    OW_TRY(ow_state_lock(store));
    int rc = make_room_to_reserve(handle, block);
    ow_state_unlock(store);
    if (rc == OW_OK)
        ow_set_add(store, &reserved_at(store, handle->slot_index)->blocks, block, 1);
    return rc;
}

static int release(struct ow_store *store, uint32_t slot)
{
    OW_TRY(empty(store, &reserved_at(store, slot)->blocks));
    reserved_at(store, slot)->member = 0;
    return OW_OK;
}

int ow_space_release(struct ow_handle *handle, bool all_in_use)
{
    struct ow_store *store = handle->store;
    if (!all_in_use)
        ow_space_doubt(store);
    return handle->slot_index < store->space->reserved_count ? release(store, handle->slot_index)
                                                             : OW_OK;
}

/* ---- A generation's set ---- */

int ow_space_read_map(struct ow_store *store, const struct ow_super *super, struct ow_buffer *out)
{
    /* A map may be longer than the container, which has shrunk since; the rest is zeros. */
    uint32_t pages = ow_blocks_for(store, ow_div_up(OW_LOAD(store->media->block_count), 8));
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
    struct ow_region *set;
};

static int mark_visited(void *context, struct ow_ref ref, uint32_t level, uint64_t first_page)
{
    (void)level;
    (void)first_page;
    struct loader *loader = context;
    if (!ow_block_is_usable(loader->store, ref.block))
        return ow_fail(OW_CORRUPT, "the space map lies outside the container");
    ow_set_add(loader->store, loader->set, ref.block, 1);
    return OW_OK;
}

static int add_checkpoint(struct ow_store *store, const struct ow_super *super,
                          struct ow_region *set)
{
    uint32_t block_count = store->media->block_count;
    struct ow_buffer map = {0};
    int rc = ow_space_read_map(store, super, &map);
    for (uint32_t at = 0; rc == OW_OK && at < map.length && at * 8 < block_count; at += 8)
        *ow_set_word(store, set, at * 8) |= ow_get64(map.data + at);
    ow_buffer_free(&map);
    OW_TRY(rc);
    ow_set_add(store, set, 0, ow_places_first_block(store->places, store->block_bytes));
    for (uint32_t copy = 0; copy < 2; copy++)
        ow_set_add(store, set, store->places.at[copy] / store->block_bytes, 1);
    struct loader loader = {store, set};
    return ow_map_walk(store, &super->space, &(struct ow_map_walk){mark_visited, NULL, &loader});
}

/* Adds the log's own blocks, and those that its records name. */
static void add_log(struct ow_store *store, const struct ow_generation *gen, struct ow_taken *taken)
{
    uint32_t block_count = store->media->block_count;
    const struct ow_extents *log = &gen->super.log;
    for (uint32_t i = 0; !(gen->super.flags & OW_SUPER_LOG_ON_SECOND) && i < log->count; i++) {
        uint32_t start = OW_MIN(log->at[i].start, block_count);
        ow_set_add(store, &taken->blocks, start, OW_MIN(log->at[i].blocks, block_count - start));
    }
    for (uint32_t id = taken->entry_count + 1; id <= gen->entry_count; id++) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        if (entry->kind == OW_OP_BLOCK && entry->where < block_count)
            ow_set_add(store, &taken->blocks, entry->where, 1);
    }
    taken->entry_count = gen->entry_count;
}

/* Makes the set at a place that of the generation which is listed there now. */
static int update_taken(struct ow_store *store, uint32_t place)
{
    struct ow_taken *taken = &own_state(store)->taken[place];
    uint32_t chunk = store->view->generations[place];
    const struct ow_generation *gen = chunk ? ow_generation(store, chunk) : NULL;
    if (!gen || !taken->is_loaded || taken->salt != gen->super.salt ||
        taken->entry_count > gen->entry_count) {
        OW_STORE(taken->is_loaded, 0);
        OW_TRY(empty(store, &taken->blocks));
        taken->entry_count = 0;
    }
    if (!gen)
        return OW_OK;
    OW_TRY(ow_set_cover(store, &taken->blocks, store->media->block_count));
    int rc = taken->is_loaded ? OW_OK : add_checkpoint(store, &gen->super, &taken->blocks);
    /* A pin can seem to cover a generation that its party has long since overwritten. */
    if (rc != OW_OK && (rc != OW_CORRUPT || chunk == store->view->current))
        return rc;
    taken->salt = gen->super.salt;
    OW_STORE(taken->is_loaded, 1);
    add_log(store, gen, taken);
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
        if (any_freed && bytes >= DISCARD_LEAST_BYTES &&
            store->dev->ops->discard(store->dev,
                                     ((uint64_t)chunk * CHUNK_WORDS + start) * word_bytes, bytes))
            OW_COUNT(store, discarded_bytes, bytes);
        any_freed = false;
    }
}

/* Returns the free blocks of the chunk. */
static uint32_t rebuild_chunk(struct ow_store *store, uint32_t chunk, uint64_t *sum)
{
    const struct ow_space_state *space = store->space;
    uint32_t bits = OW_MIN((uint32_t)CHUNK_BITS, store->media->block_count - chunk * CHUNK_BITS);
    uint32_t word_count = (uint32_t)ow_div_up(bits, 64);
    memset(sum, 0, word_count * sizeof *sum);
    for (uint32_t i = 0; i < store->view->generation_end; i++)
        add_set(store, &space->taken[i].blocks, chunk, sum, word_count);
    for (uint32_t i = 0; i < space->reserved_count; i++)
        add_set(store, &reserved_at(store, i)->blocks, chunk, sum, word_count);
    if (bits % 64)
        sum[word_count - 1] &= ((uint64_t)1 << bits % 64) - 1;

    uint64_t *busy = ow_region_get(&store->segment, &space->busy, chunk);
    if (!store->dev->info.is_file && space->may_discard && !OW_LOAD(store->media->failed) &&
        !OW_LOAD(store->read_only))
        discard_freed(store, chunk, busy, sum, bits / 64);
    memcpy(busy, sum, word_count * sizeof *sum);
    for (uint32_t i = 0; i < word_count; i++)
        bits -= (uint32_t)__builtin_popcountll(sum[i]);
    return bits;
}

void ow_space_doubt(struct ow_store *store)
{
    own_state(store)->is_exact = 0;
}

void ow_space_allow_discards(struct ow_store *store, bool allowed)
{
    own_state(store)->may_discard = allowed;
}

int ow_space_refresh(struct ow_store *store)
{
    struct ow_space_state *space = own_state(store);
    const struct ow_view_state *view = store->view;
    if (space->is_exact && space->current == view->current && space->departures == view->departures)
        return OW_OK;
    space->is_exact = 0;
    for (uint32_t place = 0; place < view->generation_end; place++)
        OW_TRY(update_taken(store, place));
    for (uint32_t slot = 0; slot < space->reserved_count; slot++) {
        uint32_t member = reserved_at(store, slot)->member;
        if (member && member != OW_LOAD(ow_slot(store, slot)->member))
            OW_TRY(release(store, slot));
    }
    uint32_t block_count = store->media->block_count;
    OW_TRY(ow_set_cover(store, &space->busy, block_count));
    uint64_t *sum = malloc(OW_CHUNK_BYTES);
    if (!sum)
        return ow_fail_memory();
    space->free_blocks = 0;
    for (uint32_t chunk = 0; chunk < ow_div_up(block_count, CHUNK_BITS); chunk++)
        space->free_blocks += rebuild_chunk(store, chunk, sum);
    free(sum);
    /* A file fills from its start, so that it can shrink. A device is worn all round. */
    if (store->dev->info.is_file || space->cursor >= block_count)
        space->cursor = 0;
    space->current = view->current;
    space->departures = view->departures;
    space->is_exact = 1;
    return OW_OK;
}

int ow_space_reclaim(struct ow_store *store, bool reap)
{
    if (reap)
        OW_TRY(ow_slots_reap(store));
    OW_TRY(ow_generations_collect(store));
    return ow_space_refresh(store);
}
