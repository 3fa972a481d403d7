/* The parts of a checkpoint. */
#ifndef OW_CHECKPOINT_INNER_H
#define OW_CHECKPOINT_INNER_H

#include "journal/checkpoint/checkpoint.h"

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
