/* Which blocks are free. Everything here needs the writer lock.
 *
 * Nothing frees a single block. Each generation and each open transaction has a set of blocks that
 * only grows, and a block is free when it is in no set; `busy` caches their union. So a death at
 * any point can only leave `busy` too large, and the next refresh corrects it. */
#ifndef OW_SPACE_H
#define OW_SPACE_H

#include "journal/state.h"

/* Brings `busy` and the count of free blocks up to date if a set has gone. Blocks that were taken
 * without an owner become free again, so a checkpoint must not call this half-way. */
int ow_space_refresh(struct ow_store *store);
/* The same, after looking for generations and, with `reap`, processes that are gone. */
int ow_space_reclaim(struct ow_store *store, bool reap);

/* Grows a file until this many blocks are free. OW_FULL if it cannot. */
int ow_space_need(struct ow_store *store, uint64_t blocks);
/* Takes one free block for a set, or for no owner. */
int ow_space_take_block(struct ow_store *store, struct ow_region *owner, uint32_t *block);
/* Adds up to `blocks` free blocks to a log, in runs of `least_run` or more where it can. They have
 * no owner yet. */
int ow_space_take_log(struct ow_store *store, uint32_t blocks, uint32_t least_run,
                      struct ow_extents *log);

/* Adds blocks to a set. With the state lock, unless the set already reaches that far. */
int ow_space_mark(struct ow_store *store, struct ow_region *set, uint32_t start, uint32_t count);
/* Adds the current log's extents to its generation's set. */
int ow_space_mark_log(struct ow_store *store);

/* The blocks that the next checkpoint may need, beside the log. */
uint32_t ow_space_reserve(const struct ow_store *store);
/* The blocks that only a transaction that does not grow may use: a way out of a full container. */
uint32_t ow_space_headroom(uint32_t block_count);

/* The first block from `from` on that is busy, or that is free; else the block count. */
uint32_t ow_space_next(const struct ow_store *store, uint32_t from, bool busy);
/* The block after the last busy one. */
uint32_t ow_space_end(const struct ow_store *store);

/* Reads a checkpoint's space map into an empty buffer. Needs no lock. */
int ow_space_read_map(struct ow_store *store, const struct ow_super *super, struct ow_buffer *out);

#endif
