#include "journal/media/media.h"

#include <stdlib.h>

uint64_t ow_map_span(const struct ow_store *store, uint32_t level)
{
    uint64_t span = 1;
    while (level-- > 0)
        span *= store->fanout;
    return span;
}

int ow_map_find(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *scratch,
                struct ow_ref *ref)
{
    uint32_t places[OW_HEIGHT_MAX];
    for (uint32_t level = 0; level < tree->height; level++) {
        places[level] = page % store->fanout;
        page /= store->fanout;
    }
    *ref = page == 0 ? tree->root : (struct ow_ref){0};
    for (uint32_t level = tree->height; level > 0 && ref->block; level--) {
        uint32_t offset = places[level - 1] * OW_REF_BYTES;
        if (!ow_cache_get(store->nodes, ref->block, ref->checksum, scratch + offset, offset,
                          OW_REF_BYTES)) {
            int rc = ow_block_read(store, *ref, scratch);
            if (rc != OW_OK)
                return ow_fail_within(rc, "map node");
            ow_cache_put(store->nodes, ref->block, ref->checksum, scratch, 1);
        }
        *ref = ow_ref_decode(scratch + offset);
    }
    return OW_OK;
}

int ow_map_read(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *out)
{
    struct ow_ref ref;
    OW_TRY(ow_map_find(store, tree, page, out, &ref));
    return ow_block_read(store, ref, out);
}

struct walker {
    struct ow_store *store;
    const struct ow_map_walk *walk;
    uint8_t *nodes;       /* one for each level */
    uint32_t visits_left; /* nodes that share children could otherwise multiply without end */
};

/* NOLINTNEXTLINE(misc-no-recursion): at most OW_HEIGHT_MAX deep. */
static int walk_ref(struct walker *walker, struct ow_ref ref, uint32_t level, uint64_t first_page)
{
    struct ow_store *store = walker->store;
    const struct ow_map_walk *walk = walker->walk;
    if (!ref.block)
        return OW_OK;
    if (walker->visits_left-- == 0)
        return ow_fail(OW_CORRUPT, "a map names more blocks than the container has");
    OW_TRY(walk->visit(walk->context, ref, level, first_page));
    if (level == 0)
        return OW_OK;
    uint8_t *node = walker->nodes + (size_t)(level - 1) * store->block_bytes;
    uint64_t span = ow_map_span(store, level - 1);
    int rc = ow_block_read(store, ref, node);
    if (rc != OW_OK) {
        ow_error_prefix("map node");
        return walk->unreadable
                   ? walk->unreadable(walk->context, rc, first_page, span * store->fanout)
                   : rc;
    }
    for (size_t i = 0; i < store->fanout; i++)
        OW_TRY(walk_ref(walker, ow_ref_decode(node + i * OW_REF_BYTES), level - 1,
                        first_page + i * span));
    return OW_OK;
}

int ow_map_walk(struct ow_store *store, const struct ow_tree *tree, const struct ow_map_walk *walk)
{
    struct walker walker = {store, walk, malloc((size_t)OW_HEIGHT_MAX * store->block_bytes),
                            OW_LOAD(store->media->block_count)};
    if (!walker.nodes)
        return ow_fail_memory();
    int rc = walk_ref(&walker, tree->root, tree->height, 0);
    free(walker.nodes);
    return rc;
}
