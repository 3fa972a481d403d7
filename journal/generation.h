/* The life of generations: made from a superblock, published, and freed when nothing uses them.
 * Everything here needs the writer lock, or the gate of a segment that nobody else has joined. */
#ifndef OW_GENERATION_H
#define OW_GENERATION_H

#include "journal/state.h"

/* Makes an unpublished generation with the checkpoint's directory and an empty index. The next
 * collection frees it, and whatever a failure left of it, unless it is published first. */
int ow_generation_new(struct ow_store *store, const struct ow_super *super, uint32_t *chunk);
/* Makes it the current one, and moves to it every snapshot that would see no difference. */
int ow_generation_publish(struct ow_store *store, uint32_t chunk);
/* Frees the generations, other than the current one, that no snapshot or read uses. */
int ow_generations_collect(struct ow_store *store);
/* The same, after giving reads in progress a moment to end. Sets *alone if none is left. */
int ow_generations_drain(struct ow_store *store, bool *alone);

/* ---- Recovery (recover.c) ---- */

/* Loads a checkpoint that was just written: its log is exactly the sealed records. */
int ow_recover_checkpoint(struct ow_store *store, const struct ow_super *super, uint32_t *chunk);
/* Loads a checkpoint and whatever of its log has survived, and publishes that. */
int ow_recover(struct ow_store *store, const struct ow_super *super);
/* Enters what a dead process appended to the current log. */
int ow_recover_tail(struct ow_store *store);
/* Makes the records that are not known to be durable so, and verifies them on the medium. */
int ow_recover_confirm(struct ow_store *store);

#endif
