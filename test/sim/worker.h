/* One thread of a crowd. Others commit to its database at any moment, so it knows the rows only
 * while it holds the write lock, and tells the ledger no more than it knows. */
#ifndef SIM_WORKER_H
#define SIM_WORKER_H

#include "test/sim/session.h"

/* What all workers share. */
struct crowd {
    unsigned writers, commits, deaths;
};

struct worker {
    struct session *session;
    struct crowd *crowd;
    unsigned database;
    unsigned steps;
    bool is_alone;        /* in its process */
    bool is_connected;    /* and able to write */
    uint64_t last_digest; /* of its last commit, or 0 */
};

/* Takes the steps, and may leave the connection open. */
void worker_run(struct worker *worker);
void worker_close(struct worker *worker);
/* Its process has closed the container, or exited in good order. */
void worker_vouch(struct worker *worker);

#endif
