/* The page map: a copy-on-write radix tree whose every ref carries the checksum of its block. */
#ifndef OW_MAP_H
#define OW_MAP_H

#include "journal/state.h"

/* `scratch` is a block. A page that the tree does not have is a ref to block 0. */
int ow_map_find(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *scratch,
                struct ow_ref *ref);
/* Finds, reads and verifies a page. */
int ow_map_read(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *out);

struct ow_map_walk {
    /* For every block, a node before what is under it. Pages have level 0. */
    int (*visit)(void *context, struct ow_ref ref, uint32_t level, uint64_t first_page);
    /* For a node that cannot be read; OW_OK goes on behind it. If NULL, the walk fails. */
    int (*unreadable)(void *context, int code, uint64_t first_page, uint64_t page_count);
    void *context;
};

int ow_map_walk(struct ow_store *store, const struct ow_tree *tree, const struct ow_map_walk *walk);

/* ---- Making a new version of a tree (rewrite.c), with the writer lock ---- */

enum {
    OW_SINK_BLOCKS = 64
};

/* Where new blocks go. Start from zeros with `store` set, and end with ow_sink_free. */
struct ow_sink {
    struct ow_store *store;
    struct ow_buffer used; /* the space map of the checkpoint being made */
    bool untracked;        /* the space map's own blocks are not in it */
    uint32_t move_from;    /* if not 0, blocks from here on move to lower ones */
    uint32_t moves_left;
    uint8_t *blocks;
    uint32_t block_count;
    size_t span_count;
    struct ow_dev_span spans[OW_SINK_BLOCKS];
};

/* Allocates a block for `data`, which is written by a later call; zeros need none. */
int ow_sink_put(struct ow_sink *sink, const uint8_t *data, struct ow_ref *ref);
int ow_sink_drain(struct ow_sink *sink);
void ow_sink_free(struct ow_sink *sink);

#define OW_NO_PAGE UINT64_MAX

/* Changes to a tree, in the order of their pages. */
struct ow_changes {
    uint32_t page_count; /* of the new version; no change lies beyond it */
    uint32_t cut_from;   /* old pages from here on are dropped */
    uint64_t next;       /* the page of the next change, or OW_NO_PAGE */
    /* Replaces *ref, the old one, by that of page `next`, and advances `next`. */
    int (*take)(struct ow_changes *changes, struct ow_sink *sink, struct ow_ref *ref);
    void *source;
};

/* Writes the nodes that change and updates the sink's space map. Leaves the sink drained. */
int ow_map_rewrite(struct ow_sink *sink, struct ow_tree *tree, struct ow_changes *changes);
/* The same, to make the tree hold `content`, which is whole blocks. */
int ow_map_store(struct ow_sink *sink, struct ow_tree *tree, const struct ow_buffer *content);

/* The pages under one ref at this level. */
uint64_t ow_map_span(const struct ow_store *store, uint32_t level);

#endif
