/* Changes to a container that are not commits. They leave undone what they cannot do. */
#ifndef OW_UPKEEP_H
#define OW_UPKEEP_H

#include "journal/writer/writer.h"

/* Gives space back if this many freed blocks are a good part of the container. */
void ow_store_tidy(struct ow_store *store, uint32_t freed_blocks);
/* For a process that leaves: makes the log durable, seals it, and shortens a long one. */
int ow_store_wind_down(struct ow_store *store);
/* Shrinks even for a small gain. OW_BUSY if a writer or a reader is in the way. */
int ow_store_shrink(struct ow_store *store);
/* With the writer lock: frees all old generations. OW_BUSY while a snapshot keeps one alive. */
int ow_reclaim_all(struct ow_store *store, bool patient);

#endif
