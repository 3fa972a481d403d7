/* The writer lock, held by whoever commits, allocates or checkpoints, and what taking it entails.
 *
 * Invariants
 *  - The device is the truth. What a holder that died left half done in shared memory, the next one
 *    redoes from the device.
 *  - Nothing is written before the container is settled.
 *
 * Owns struct ow_writer_state, under that lock. */
#ifndef OW_WRITER_H
#define OW_WRITER_H

#include "journal/checkpoint/checkpoint.h"

struct ow_writer_state {
    uint32_t mutex;
    uint32_t needs_repair;
    uint32_t settled;
    uint32_t seal_owed; /* a process that wrote has left without sealing */
    uint32_t claimer;   /* the member that holds the kernel's claim on a device */
};

/* After a failure the lock is not held. */

/* Takes the writer lock and finishes what a dead holder left. Writes nothing. */
int ow_writer_lock(struct ow_store *store);
/* The same, and makes the container ready for writing. */
int ow_writer_enter(struct ow_store *store);
void ow_writer_unlock(struct ow_store *store);
/* ow_writer_enter and ow_writer_unlock, for callers that may nest. */
int ow_handle_enter(struct ow_handle *handle);
void ow_handle_leave(struct ow_handle *handle);
/* With the writer lock: makes sure that some member holds the kernel's claim on a device. */
int ow_writer_claim(struct ow_store *store);
/* With the writer lock: whether a process that leaves has left the seal to a later one. */
void ow_writer_owe_seal(struct ow_store *store, bool owed);

#endif
