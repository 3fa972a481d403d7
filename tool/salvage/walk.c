#include "tool/salvage/walk.h"

#include <stdlib.h>

enum {
    DEPTH_MAX = 24,     /* SQLite itself stops at 20 */
    SAMPLE_PAGES = 256, /* the most that the search for a sample reads */
};

struct cursor {
    const struct walk *walk;
    struct key_range next; /* of a gap that would start here */
    size_t first_open;     /* the gaps from this one on have not met the key behind them */
    uint32_t leaf_depth;   /* 0 until a leaf is reached; the root is at 1 */
    bool has_rowids;
};

static int open_gap(struct cursor *cursor, uint32_t page, uint32_t depth)
{
    struct gaps *gaps = cursor->walk->gaps;
    if (gaps->count > cursor->first_open && gaps->at[gaps->count - 1].page == page)
        return OW_OK;
    OW_TRY(ow_buffer_reserve(&gaps->buffer, sizeof(struct gap)));
    gaps->buffer.length += sizeof(struct gap);
    gaps->at = (struct gap *)(void *)gaps->buffer.data;
    gaps->at[gaps->count++] = (struct gap){.range = cursor->next, .page = page, .depth = depth};
    return OW_OK;
}

/* An interior page's rowid is the last that its child may have; a leaf's is that of a row. */
static void pass_key(struct cursor *cursor, const struct node *node, uint32_t index, int64_t rowid)
{
    struct gaps *gaps = cursor->walk->gaps;
    struct neighbour here = {node->page.number, index};
    for (; cursor->first_open < gaps->count; cursor->first_open++) {
        struct key_range *range = &gaps->at[cursor->first_open].range;
        range->after = here;
        if (node->has_rowids)
            range->last_rowid = node->is_leaf && rowid > INT64_MIN ? rowid - 1 : rowid;
    }
    cursor->next.before = here;
    if (node->has_rowids)
        cursor->next.first_rowid = rowid < INT64_MAX ? rowid + 1 : rowid;
}

static int descend(struct cursor *cursor, uint32_t number, uint32_t depth, int64_t last_rowid);

static bool doubts_cell(const struct node *node, const struct cell *cell)
{
    return page_doubts(&node->page, 0, 1) ||
           page_doubts(&node->page, cell->start, cell->end - cell->start);
}

/* A row with a wrong rowid must not say where a gap ends. */
static bool is_in_order(const struct cursor *cursor, const struct node *node,
                        const struct cell *cell, int64_t last_rowid)
{
    return !node->has_rowids ||
           (cell->rowid >= cursor->next.first_rowid && cell->rowid <= last_rowid);
}

static int visit_cells(struct cursor *cursor, const struct node *node, uint32_t depth,
                       int64_t last_rowid)
{
    const struct walk *walk = cursor->walk;
    for (uint32_t i = 0; i < node->cell_count; i++) {
        struct cell cell;
        if (!node_cell(walk->image, node, i, &cell)) {
            OW_TRY(open_gap(cursor, node->page.number, depth));
            continue;
        }
        if (!node->is_leaf)
            OW_TRY(descend(cursor, cell.child, depth + 1, cell.rowid));
        bool has_row = node->is_leaf || !node->has_rowids;
        if (has_row)
            OW_TRY(node_row(walk->image, node, &cell, walk->row));
        bool is_doubtful = has_row && doubts_cell(node, &cell);
        if (is_doubtful && walk->row->value_count == 0) {
            OW_TRY(open_gap(cursor, node->page.number, depth));
            continue;
        }
        if (!is_doubtful || is_in_order(cursor, node, &cell, last_rowid))
            pass_key(cursor, node, i, cell.rowid);
        else
            walk->row->is_misplaced = ow_rescue_state(walk->image->reader)->has_checksums;
        if (has_row)
            OW_TRY(walk->visit(walk->context, walk->row));
    }
    return node->is_leaf ? OW_OK : descend(cursor, node->right_child, depth + 1, last_rowid);
}

/* Without rowids, its cells are rows too. */
static int visit_doubtful_interior(struct cursor *cursor, const struct node *node, uint32_t depth)
{
    const struct walk *walk = cursor->walk;
    struct cell cell;
    for (uint32_t i = 0; !node->has_rowids && i < node->cell_count; i++) {
        if (!node_cell(walk->image, node, i, &cell))
            continue;
        OW_TRY(node_row(walk->image, node, &cell, walk->row));
        if (walk->row->value_count > 0)
            OW_TRY(walk->visit(walk->context, walk->row));
    }
    return open_gap(cursor, node->page.number, depth);
}

static int visit_page(struct cursor *cursor, struct node *node, uint32_t number, uint32_t depth,
                      int64_t last_rowid)
{
    struct image *image = cursor->walk->image;
    OW_TRY(node_read(image, number, node));
    if (depth == 1)
        cursor->has_rowids = node->has_rowids;
    if (node->is_valid && node->has_rowids != cursor->has_rowids)
        return open_gap(cursor, number, depth); /* it is part of another tree */
    image_claim(image, number);
    if (!node->is_valid)
        return open_gap(cursor, number, depth);
    if (node->is_leaf)
        cursor->leaf_depth = depth;
    else if (node->page.doubts && !cursor->walk->trusts_pointers)
        return visit_doubtful_interior(cursor, node, depth);
    return visit_cells(cursor, node, depth, last_rowid);
}

static int descend(struct cursor *cursor, uint32_t number, uint32_t depth, int64_t last_rowid)
{
    if (depth > DEPTH_MAX || image_is_claimed(cursor->walk->image, number))
        return open_gap(cursor, number, depth);
    struct node *node = malloc(sizeof *node);
    int rc = node ? visit_page(cursor, node, number, depth, last_rowid) : ow_fail_memory();
    free(node);
    return rc;
}

int walk_tree(const struct walk *walk, uint32_t root)
{
    size_t first = walk->gaps->count;
    struct cursor cursor = {.walk = walk, .next = walk->range, .first_open = first};
    OW_TRY(descend(&cursor, root, 1, walk->range.last_rowid));
    for (size_t i = first; cursor.leaf_depth > 0 && i < walk->gaps->count; i++) {
        struct gap *gap = &walk->gaps->at[i];
        gap->level = gap->depth < cursor.leaf_depth ? GAP_INTERIOR : GAP_LEAF;
    }
    return OW_OK;
}

/* Breadth first, so that a few unreadable leaves do not end the search. */
int walk_sample(struct image *image, uint32_t root, struct row *row, bool *found)
{
    struct node node;
    uint32_t queue[SAMPLE_PAGES] = {root};
    *found = false;
    for (size_t head = 0, tail = 1; head < tail && !*found; head++) {
        if (image_is_claimed(image, queue[head]))
            continue;
        OW_TRY(node_read(image, queue[head], &node));
        size_t share = tail + 4; /* leaves room in the queue for the deeper levels */
        for (uint32_t i = 0; node.is_valid && i < node.cell_count && !*found; i++) {
            struct cell cell;
            if (!node_cell(image, &node, i, &cell))
                continue;
            if (node.is_leaf || !node.has_rowids) {
                OW_TRY(node_row(image, &node, &cell, row));
                *found = row->value_count > 0;
            } else if (tail < OW_MIN(share, SAMPLE_PAGES)) {
                queue[tail++] = cell.child;
            }
        }
    }
    return OW_OK;
}
