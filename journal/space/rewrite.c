#include "journal/space/space.h"

#include <stdlib.h>

int ow_sink_drain(struct ow_sink *sink)
{
    size_t span_count = sink->span_count;
    sink->span_count = 0;
    sink->block_count = 0;
    return ow_io_write(sink->store, sink->store->dev, sink->spans, span_count);
}

int ow_sink_put(struct ow_sink *sink, const uint8_t *data, struct ow_ref *ref)
{
    struct ow_store *store = sink->store;
    *ref = (struct ow_ref){0};
    if (ow_is_zero(data, store->block_bytes))
        return OW_OK;
    if (!sink->blocks)
        sink->blocks = malloc((size_t)OW_SINK_BLOCKS * store->block_bytes);
    if (!sink->blocks)
        return ow_fail_memory();
    if (sink->block_count == OW_SINK_BLOCKS)
        OW_TRY(ow_sink_drain(sink));
    OW_TRY(ow_space_need(store, 1));
    OW_TRY(ow_space_take_block(store, NULL, &ref->block));
    ref->checksum = ow_block_checksum(store, data);
    uint8_t *copy = sink->blocks + (size_t)sink->block_count++ * store->block_bytes;
    memcpy(copy, data, store->block_bytes);
    sink->span_count = ow_spans_add(store, sink->spans, sink->span_count, copy, ref->block);
    return OW_OK;
}

void ow_sink_free(struct ow_sink *sink)
{
    ow_buffer_free(&sink->used);
    free(sink->blocks);
}

static int set_used(struct ow_sink *sink, uint32_t block, bool used)
{
    struct ow_buffer *map = &sink->used;
    if (!block || sink->untracked)
        return OW_OK;
    if (!ow_block_is_usable(sink->store, block))
        return ow_fail(OW_CORRUPT, "a map names block %u, outside the container", block);
    if (block / 8 >= map->length) {
        size_t extra = ow_align_up(block / 8 + 1, sink->store->block_bytes) - map->length;
        OW_TRY(ow_buffer_reserve(map, extra));
        memset(map->data + map->length, 0, extra);
        map->length += extra;
    }
    uint8_t bit = (uint8_t)(1U << block % 8);
    if (((map->data[block / 8] & bit) != 0) == used)
        return ow_fail(OW_CORRUPT, "the space map is wrong about block %u", block);
    map->data[block / 8] ^= bit;
    return OW_OK;
}

struct rewriter {
    struct ow_sink *sink;
    struct ow_changes *changes;
    uint8_t *blocks;     /* one for each level */
    uint32_t reads_left; /* as in a walk */
};

static bool must_move(struct ow_sink *sink, uint32_t block)
{
    if (sink->move_from == 0 || block < sink->move_from || sink->moves_left == 0)
        return false;
    sink->moves_left--;
    return true;
}

static int rewrite_page(struct rewriter *rewriter, uint64_t page, struct ow_ref *ref)
{
    struct ow_changes *changes = rewriter->changes;
    struct ow_sink *sink = rewriter->sink;
    uint32_t old_block = ref->block;
    if (page >= changes->cut_from)
        *ref = (struct ow_ref){0};
    if (changes->next == page)
        OW_TRY(changes->take(changes, sink, ref));
    if (ref->block == old_block && must_move(sink, old_block)) {
        OW_TRY(ow_block_read(sink->store, *ref, rewriter->blocks));
        OW_TRY(ow_sink_put(sink, rewriter->blocks, ref));
    }
    return OW_OK;
}

static int rewrite_ref(struct rewriter *rewriter, uint32_t level, uint64_t first_page,
                       uint32_t old_level, struct ow_ref *ref);

/* When a tree grows, *ref is the old root, at a lower `old_level`, and becomes the first child. */
/* NOLINTNEXTLINE(misc-no-recursion): at most OW_HEIGHT_MAX deep. */
static int rewrite_node(struct rewriter *rewriter, uint32_t level, uint64_t first_page,
                        uint32_t old_level, struct ow_ref *ref)
{
    struct ow_store *store = rewriter->sink->store;
    uint8_t *node = rewriter->blocks + (size_t)level * store->block_bytes;
    bool is_new = old_level < level;
    if (!is_new && ref->block && rewriter->reads_left-- == 0)
        return ow_fail(OW_CORRUPT, "a map names more blocks than the container has");
    OW_TRY(ow_block_read(store, is_new ? (struct ow_ref){0} : *ref, node));
    if (is_new)
        ow_ref_encode(node, *ref);

    bool changed = is_new;
    uint64_t span = ow_map_span(store, level - 1);
    for (size_t i = 0; i < store->fanout; i++) {
        struct ow_ref child = ow_ref_decode(node + i * OW_REF_BYTES);
        uint32_t old_block = child.block;
        OW_TRY(rewrite_ref(rewriter, level - 1, first_page + i * span,
                           is_new && i == 0 ? old_level : level - 1, &child));
        changed |= child.block != old_block;
        ow_ref_encode(node + i * OW_REF_BYTES, child);
    }
    if (changed || must_move(rewriter->sink, ref->block))
        return ow_sink_put(rewriter->sink, node, ref);
    return OW_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): at most OW_HEIGHT_MAX deep. */
static int rewrite_ref(struct rewriter *rewriter, uint32_t level, uint64_t first_page,
                       uint32_t old_level, struct ow_ref *ref)
{
    struct ow_sink *sink = rewriter->sink;
    uint64_t end = first_page + ow_map_span(sink->store, level);
    bool old_is_affected = ref->block && (old_level < level || end > rewriter->changes->cut_from ||
                                          (sink->move_from && sink->moves_left));
    if (rewriter->changes->next >= end && !old_is_affected)
        return OW_OK;
    uint32_t old_block = old_level == level ? ref->block : 0;
    OW_TRY(level == 0 ? rewrite_page(rewriter, first_page, ref)
                      : rewrite_node(rewriter, level, first_page, old_level, ref));
    if (ref->block == old_block)
        return OW_OK;
    OW_TRY(set_used(sink, old_block, false));
    return set_used(sink, ref->block, true);
}

int ow_map_rewrite(struct ow_sink *sink, struct ow_tree *tree, struct ow_changes *changes)
{
    struct ow_store *store = sink->store;
    uint32_t height = tree->height;
    while (ow_map_span(store, height) < changes->page_count)
        height++;
    struct rewriter rewriter = {sink, changes, malloc((height + (size_t)1) * store->block_bytes),
                                store->media->block_count};
    if (!rewriter.blocks)
        return ow_fail_memory();
    int rc = rewrite_ref(&rewriter, height, 0, tree->height, &tree->root);
    free(rewriter.blocks);
    tree->height = tree->root.block ? height : 0;
    return rc == OW_OK ? ow_sink_drain(sink) : rc;
}

static int take_content(struct ow_changes *changes, struct ow_sink *sink, struct ow_ref *ref)
{
    const uint8_t *page = (uint8_t *)changes->source + changes->next * sink->store->block_bytes;
    if (++changes->next == changes->page_count)
        changes->next = OW_NO_PAGE;
    if (ref->block && ref->checksum == ow_block_checksum(sink->store, page))
        return OW_OK;
    return ow_sink_put(sink, page, ref);
}

int ow_map_store(struct ow_sink *sink, struct ow_tree *tree, const struct ow_buffer *content)
{
    uint32_t pages = ow_blocks_for(sink->store, content->length);
    struct ow_changes changes = {pages, pages, pages ? 0 : OW_NO_PAGE, take_content, content->data};
    return ow_map_rewrite(sink, tree, &changes);
}
