/* Which blocks are free, and new versions of trees in free blocks.
 *
 * Invariant: a block is free only if no live generation and no open transaction has it. Nothing
 * frees a single block. Each generation and each open transaction has a set of blocks that only
 * grows, and `busy` caches their union. So a death at any point can only leave `busy` too large,
 * and the next refresh corrects it.
 *
 * Owns struct ow_space_state, and everything here needs the writer lock. */
#ifndef OW_SPACE_H
#define OW_SPACE_H

#include "journal/view/view.h"

/* A bit for each block that a generation has. */
struct ow_taken {
    ow_wide salt;         /* of its generation */
    uint32_t is_loaded;   /* from that generation's space map */
    uint32_t entry_count; /* the blocks of this many entries of its index are in */
    struct ow_region blocks;
};

/* A bit for each block of a slot's open transaction. */
struct ow_reserved {
    uint32_t member;
    struct ow_region blocks;
};

struct ow_space_state {
    uint32_t free_blocks;
    uint32_t written_blocks; /* a file's blocks from here on may never have been written */
    uint32_t cursor;
    uint32_t may_discard;
    uint32_t is_exact;            /* `busy` is no more than the union, as of the next two */
    uint32_t current, departures; /* of the view */
    uint32_t reserved_count;
    struct ow_region busy;
    struct ow_region reserved; /* one for each slot */
    struct ow_taken taken[OW_GENERATIONS_MAX];
};

/* ---- The union (sets.c) ---- */

/* Brings `busy` and the count of free blocks up to date if a set has gone. Blocks that were taken
 * without an owner become free again, so a checkpoint must not call this half-way. */
int ow_space_refresh(struct ow_store *store);
/* The same, after looking for generations and, with `reap`, processes that are gone. */
int ow_space_reclaim(struct ow_store *store, bool reap);

/* Blocks were taken that have found no owner, or given one without being taken. */
void ow_space_doubt(struct ow_store *store);
/* Whether what is free is so on the medium too, and may be discarded. */
void ow_space_allow_discards(struct ow_store *store, bool allowed);
/* The handle's transaction is over. `all_in_use` if the current generation has all its blocks. */
int ow_space_release(struct ow_handle *handle, bool all_in_use);
/* Reads a checkpoint's space map into an empty buffer. Needs no lock. */
int ow_space_read_map(struct ow_store *store, const struct ow_super *super, struct ow_buffer *out);

/* ---- Allocation (space.c) ---- */

/* Takes over the hints of a superblock. */
void ow_space_begin(struct ow_store *store, uint32_t written_blocks, uint32_t cursor);
/* All blocks before this one have been written. */
void ow_space_written(struct ow_store *store, uint32_t end);
/* Gives up the free blocks from here on. The caller shortens the file. */
void ow_space_cut(struct ow_store *store, uint32_t block_count);
/* Grows a file until this many blocks are free. OW_FULL if it cannot. */
int ow_space_need(struct ow_store *store, uint64_t blocks);
/* Takes one free block for a handle's transaction, or for no owner. */
int ow_space_take_block(struct ow_store *store, const struct ow_handle *owner, uint32_t *block);
/* Adds up to `blocks` free blocks to a log, in runs of `least_run` or more where it can. They have
 * no owner yet. */
int ow_space_take_log(struct ow_store *store, uint32_t blocks, uint32_t least_run,
                      struct ow_extents *log);

/* The blocks that the next checkpoint may need, beside the log. */
uint32_t ow_space_reserve(const struct ow_store *store);
/* The blocks that only a transaction that does not grow may use: a way out of a full container. */
uint32_t ow_space_headroom(uint32_t block_count);

/* The first block from `from` on that is busy, or that is free; else the block count. */
uint32_t ow_space_next(const struct ow_store *store, uint32_t from, bool busy);
/* The block after the last busy one. */
uint32_t ow_space_end(const struct ow_store *store);

/* ---- Making a new version of a tree (rewrite.c) ---- */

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

/* Changes to a tree, in the order of their pages. */
struct ow_changes {
    uint32_t page_count; /* of the new version; no change lies beyond it */
    uint32_t cut_from;   /* old pages from here on are dropped */
    ow_wide next;        /* the page of the next change, or OW_NO_PAGE */
    /* Replaces *ref, the old one, by that of page `next`, and advances `next`. */
    int (*take)(struct ow_changes *changes, struct ow_sink *sink, struct ow_ref *ref);
    void *source;
};

/* Writes the nodes that change and updates the sink's space map. Leaves the sink drained. */
int ow_map_rewrite(struct ow_sink *sink, struct ow_tree *tree, struct ow_changes *changes);
/* The same, to make the tree hold `content`, which is whole blocks. */
int ow_map_store(struct ow_sink *sink, struct ow_tree *tree, const struct ow_buffer *content);

#endif
