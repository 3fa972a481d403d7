/* The writer lock, held by whoever commits, allocates or checkpoints, and all that keeps this
 * party's state in step with the device: looking, catching up, settling, flushing.
 *
 * Invariants
 *  - The device is the truth. What another party wrote, and what a holder of the lock left half
 * done when it died or ran out of space, is taken in from the device.
 *  - Nothing is written without the turn, a look, and a settled container.
 *  - A commit that waits for a flush returns only after one that began behind its write.
 *
 * Owns struct ow_writer_state, under that lock; what readers and waiters use is atomic. */
#ifndef OW_WRITER_H
#define OW_WRITER_H

#include "journal/checkpoint/checkpoint.h"

enum {
    OW_TURN_WAIT_MS = 2000 /* for a writer that has no busy handler to turn to */
};

struct ow_writer_state {
    ow_wide owed; /* the last commit that was deferred */
    uint32_t mutex;
    uint32_t writing;  /* the member that holds it, has the turn and has looked */
    uint32_t entries;  /* counts the changes of that */
    uint32_t catching; /* odd while the holder takes in what it has found */
    uint32_t needs_repair;
    uint32_t settled;
    uint32_t surveyed;  /* the generations that foreign readers use are loaded */
    uint32_t seal_owed; /* a process that wrote has left without sealing */
    uint32_t leader;    /* the member that flushes for all who wait */
    uint32_t flushes, has_waiters;
    uint32_t alarm;    /* wakes the members' timers */
    uint32_t has_room; /* was made for the first deferred commits */
    uint32_t is_late;  /* deferred commits could not be written */
};

/* ---- The lock (writer.c). After a failure it is not held. OW_BUSY if its holder has stopped. ----
 */

/* Takes it, and finishes what a dead holder left. Writes nothing. */
int ow_writer_lock(struct ow_store *store);
/* Takes the turn too, waiting at most so long for it, and makes the container ready for writing. */
int ow_writer_enter(struct ow_store *store, uint32_t wait_ms);
void ow_writer_unlock(struct ow_store *store);
/* ow_writer_enter and ow_writer_unlock, for callers that may nest. */
int ow_handle_enter(struct ow_handle *handle);
void ow_handle_leave(struct ow_handle *handle);
/* With the lock: whether a process that leaves has left the seal to a later one. */
void ow_writer_owe_seal(struct ow_store *store, bool owed);
/* As ow_writer_secede, and takes the lock for that. */
bool ow_store_secede(struct ow_store *store, int rc);

/* With the lock (secede.c): if `rc` is a failure for want of shared memory, makes this process a
 * guest. True if the call that failed is then worth repeating. */
bool ow_writer_secede(struct ow_store *store, int rc);

/* ---- Looking (look.c), without the lock ---- */

enum ow_look {
    OW_LOOK_FOR_COMMITS,
    OW_LOOK_FOR_REPLACEMENT, /* of the file's content, too */
    OW_LOOK_TO_SETTLE,       /* and at both superblocks */
    OW_LOOK_TO_WRITE,        /* with the turn */
};

/* Takes in what other parties have done. OW_STALE if the content was replaced. */
int ow_look(struct ow_handle *handle, enum ow_look what);

/* ---- Flushing together (share.c), without the lock ---- */

/* Returns once the records up to this one, which are on the device, are durable. */
int ow_writer_await(struct ow_store *store, uint64_t sequence);

/* ---- Deferring (timer.c) ---- */

/* Without the lock. If there is no thread to be had, nothing is deferred. */
void ow_timer_start(struct ow_store *store);
void ow_timer_stop(struct ow_store *store);
/* With the lock, before room is made for a commit that stays in memory. */
int ow_timer_make_room(struct ow_store *store);
/* With the lock: before a commit that stays in memory, and after any whose flush is left to the
 * timer. */
int ow_timer_prepare(struct ow_store *store);
void ow_timer_owe(struct ow_store *store);

static inline bool ow_flush_is_owed(const struct ow_store *store)
{
    return OW_LOAD(store->writer->owed) > OW_LOAD(store->log->durable);
}

#endif
