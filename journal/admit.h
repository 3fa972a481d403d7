/* Making room, by growing the file, extending the log or checkpointing: the store's policy on
 * space. Needs the writer lock. */
#ifndef OW_ADMIT_H
#define OW_ADMIT_H

#include "journal/state.h"

struct ow_demand {
    uint32_t record_bytes; /* 0 if no record follows */
    uint32_t ops;
    uint32_t blocks; /* to be taken now, or by the next checkpoint */
    uint32_t nodes;  /* more map nodes for the next checkpoint to write */
    bool grows;      /* must leave the headroom alone */
};

/* After OW_OK the demand can be met, and a checkpoint is still possible afterwards. */
int ow_admit(struct ow_store *store, const struct ow_demand *demand);

#endif
