/* What only the files of this folder may do. All of it needs the writer lock. */
#ifndef OW_WRITER_INNER_H
#define OW_WRITER_INNER_H

#include "journal/writer/writer.h"

static inline struct ow_writer_state *own_state(const struct ow_store *store)
{
    return (struct ow_writer_state *)store->writer;
}

/* ---- catch_up.c ---- */

/* Takes in what is new on the device, if anything is. With `to_write` it looks at the size too. */
int ow_catch_up(struct ow_store *store, bool to_write);
/* The same after a holder of the lock died, or a write failed. */
int ow_repair(struct ow_store *store);
/* Loads the retired generations that foreign readers use. */
int ow_survey_readers(struct ow_store *store);

/* ---- secede.c ---- */

/* Before a guest's first write: changes the superblocks if members watch only those. */
int ow_knock(struct ow_store *store);

/* Needs no lock: makes the kernel's pins those that this process needs now. */
static inline int ow_repin(struct ow_store *store)
{
    uint64_t checkpoints[OW_GENERATIONS_MAX];
    return ow_party_pin(&store->party, checkpoints, ow_pins_in_use(store, checkpoints), true);
}

#endif
