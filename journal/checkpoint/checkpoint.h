/* Making room: by growing the file, extending the log, or a checkpoint, which folds the log into a
 * new generation by copy-on-write.
 *
 * A page whose deltas have grown large is written home. One that has barely changed keeps its home,
 * and its deltas are carried: packed into the start of the next log, at a fraction of the cost.
 *
 * Invariant: every commit leaves enough space, and enough log, for a checkpoint.
 *
 * Owns struct ow_checkpoint_state, and everything here needs the writer lock. */
#ifndef OW_CHECKPOINT_H
#define OW_CHECKPOINT_H

#include "journal/log/log.h"

enum {
    OW_IDLE_LOG_BYTES = 400 << 10 /* opening reads the whole log, so closing leaves no more */
};

struct ow_checkpoint_state {
    ow_wide spent_bytes; /* what this party's checkpoints have cost */
    /* The search for pages to write home ahead of a checkpoint. */
    ow_wide checkpoint;     /* the one whose index the next two are about */
    uint32_t cleaned_entry; /* where the search goes on */
    uint32_t clean_again;   /* and how many entries there must be before it does */
};

struct ow_demand {
    uint32_t record_bytes; /* 0 if no record follows */
    uint32_t ops;
    uint32_t blocks;  /* to be taken now, or by the next checkpoint */
    uint32_t nodes;   /* more map nodes for the next checkpoint to write */
    bool is_deferred; /* it would rather not touch the device now */
    bool grows;       /* must leave the headroom alone */
};

/* After OW_OK the demand can be met, and a checkpoint is still possible afterwards. */
int ow_admit(struct ow_store *store, const struct ow_demand *demand);
/* The same for records that are yet to come: gives up sooner, with OW_FULL. */
int ow_admit_ahead(struct ow_store *store, const struct ow_demand *demand);

/* True if the demand can be met without touching the device. */
bool ow_has_room(struct ow_store *store, const struct ow_demand *demand);

/* The log blocks that carrying pages of this weight takes. */
uint32_t ow_carry_blocks(const struct ow_store *store, uint32_t weight);

/* A transaction that a checkpoint commits. All its pages are in blocks. */
struct ow_merge {
    uint32_t file;
    uint32_t cut_from; /* committed pages from here on were truncated away */
    uint32_t nodes;    /* it changes at most this many map nodes */
    ow_wide size_bytes;
    bool drop; /* it deletes the file */
    /* Moves *page on to the first page from there on that it changes, or to OW_NO_PAGE. */
    int (*next)(void *source, uint64_t *page, struct ow_ref *ref);
    void *source;
};

struct ow_checkpoint {
    bool drain;                    /* write home as many pages as there is space for */
    uint32_t carry_bytes;          /* if not 0, carry no more than this if there is space */
    bool short_log;                /* start the next log as short as it can be */
    uint32_t move_from;            /* if not 0, move blocks from here on to lower ones... */
    uint32_t moves_left;           /* ...at most this many; counts down */
    const struct ow_merge *merge;  /* commit this transaction too */
    const struct ow_super *second; /* take over this one's binding to a second log, or to none */
};

/* On failure the old generation stays current. */
int ow_checkpoint(struct ow_store *store, struct ow_checkpoint *request);

#endif
