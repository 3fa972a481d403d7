/* The checkpoint: folds the log into a new generation, by copy-on-write. Needs the writer lock.
 *
 * A page whose deltas have grown large is written home. One that has barely changed keeps its home,
 * and its deltas are *carried*: packed into the start of the next log, at a fraction of the cost.
 */
#ifndef OW_CHECKPOINT_H
#define OW_CHECKPOINT_H

#include "journal/state.h"

struct ow_checkpoint {
    bool drain;                    /* write home as many pages as there is space for */
    bool short_log;                /* start the next log as short as it can be */
    uint32_t move_from;            /* if not 0, move blocks from here on to lower ones... */
    uint32_t moves_left;           /* ...at most this many; counts down */
    struct ow_handle *merge;       /* commit this handle's transaction, which is all staged */
    const struct ow_super *second; /* take over this one's binding to a second log, or to none */
};

/* On failure the old generation stays current. */
int ow_checkpoint(struct ow_store *store, struct ow_checkpoint *request);

/* ---- Writing pages home ahead of the checkpoint (clean.c) ---- */

enum {
    OW_CLEAN_PAGES = 128
};

bool ow_clean_is_due(const struct ow_store *store);
/* Needs OW_CLEAN_PAGES free blocks, and room in the log for as many operations. */
int ow_clean(struct ow_store *store);

/* ---- What stays in the log, and where the next log lies (plan.c, carry.c) ---- */

/* Carried deltas fill at most a quarter of the log and a third of the index. */
static inline uint32_t ow_carry_most_bytes(const struct ow_store *store)
{
    return store->limits.log_bytes / 4;
}

static inline uint32_t ow_carry_most_entries(const struct ow_store *store)
{
    return store->limits.entries / 3;
}

/* The log blocks that carrying pages of this weight takes. */
uint32_t ow_carry_blocks(const struct ow_store *store, uint32_t weight);

/* A page that the log has changed. */
struct ow_item {
    uint32_t page;
    uint32_t entry; /* its newest */
    uint16_t file;
    bool carried;
};

struct ow_plan {
    struct ow_item *items; /* by file and page; the plan's owner frees them */
    uint32_t count;
    uint32_t carry_bytes;
    uint32_t home_pages;
    uint32_t spare_blocks; /* free, and not needed for pages or maps */
};

int ow_plan_make(struct ow_store *store, const struct ow_checkpoint *request, struct ow_plan *plan);
/* Sets the extents of the next log, and on which device they are. */
int ow_plan_place_log(struct ow_store *store, const struct ow_checkpoint *request,
                      const struct ow_plan *plan, struct ow_super *next);
/* Writes the carried operations to the next log, and seals them in `next`. */
int ow_plan_carry(struct ow_store *store, const struct ow_plan *plan, struct ow_super *next);

#endif
