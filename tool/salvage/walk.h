/* Walks a b-tree in key order: hands over each row that is there, and notes each gap. */
#ifndef SALVAGE_WALK_H
#define SALVAGE_WALK_H

#include "tool/salvage/node.h"

/* A cell next to a gap. Page 0 if the gap reaches the end of the tree. */
struct neighbour {
    uint32_t page;
    uint32_t cell;
};

struct key_range {
    int64_t first_rowid;
    int64_t last_rowid;
    struct neighbour before; /* these two serve trees without rowids */
    struct neighbour after;
};

enum gap_level {
    GAP_UNKNOWN, /* the walk found no leaf to tell the tree's depth */
    GAP_LEAF,
    GAP_INTERIOR, /* the pages below it may still be there */
};

/* A page that cannot be read, or a run of its cells. */
struct gap {
    struct key_range range;
    uint32_t page;
    uint32_t depth;
    enum gap_level level;
    bool has_strays; /* rows that may belong here could not be put into the table */
};

struct gaps {
    struct ow_buffer buffer; /* its owner frees it */
    struct gap *at;
    size_t count;
};

#define ALL_KEYS ((struct key_range){.first_rowid = INT64_MIN, .last_rowid = INT64_MAX})

typedef int walk_row_fn(void *context, const struct row *row);

struct walk {
    struct image *image;
    struct row *row;        /* scratch */
    struct key_range range; /* what the tree covers */
    walk_row_fn *visit;
    void *context;
    struct gaps *gaps; /* added to */
    /* Otherwise an interior page that fails its checksum is a gap, and its children are orphans:
     * a wrong pointer would take a page from another tree. */
    bool trusts_pointers;
};

/* Claims the pages that it reaches. One that was claimed before counts as a gap. */
int walk_tree(const struct walk *walk, uint32_t root);
/* Reads some row at or below `root`, to tell what kind of tree this is. */
int walk_sample(struct image *image, uint32_t root, struct row *row, bool *found);

#endif
