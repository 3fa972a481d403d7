/* An application at work: one connection with all the scenario's databases attached. It tells the
 * ledgers what it attempts and what is acknowledged. Every int is an SQLite result code. */
#ifndef SIM_SESSION_H
#define SIM_SESSION_H

#include "test/sim/rng.h"
#include "test/sim/scenario.h"

struct session {
    sqlite3 *db;
    struct rng rng;
    struct settings settings;
    bool moved;      /* uses the disks' other paths */
    bool is_visitor; /* shares the container with another process */
    bool doubtful;   /* a commit failed, and may yet appear when the container is reopened */
    bool is_modest;  /* its commits include no large edit that is taken back */
    bool only_reads;
    bool fresh_boot; /* power has just come back, so what is read now is durable */
    unsigned wrote;  /* a mask of the databases whose latest commit this connection made */
    struct owed {
        uint64_t digest; /* of the oldest deferred commit that may not be durable, or 0 */
        uint64_t due_ms;
    } owed[DATABASES];
    struct rows rows[DATABASES];
    struct version found[DATABASES]; /* by the latest session_read */
    uint64_t lost_stamp[DATABASES];  /* of the transaction after that version, or 0 */
    sqlite3 *reader;                 /* holds a snapshot of the first database, if not NULL */
    uint64_t reader_digest;
    sqlite3 *bulk; /* is in a large transaction on a neighbouring database, if not NULL */
};

const char *schema_of(unsigned database);

/* In the arena. */
struct session *session_new(uint64_t seed, bool moved);
/* A connection to one database alone. The caller closes *db even on failure. */
int session_connect(const struct session *session, unsigned database, sqlite3 **db);
/* Connects and attaches. Writes nothing. */
int session_open(struct session *session);
/* Reads one database, and fails the run unless its rows are a version that the ledger allows. */
int session_read_one(struct session *session, sqlite3 *db, const char *schema, unsigned database);
int session_read(struct session *session);
/* Puts the session's settings into effect. */
int session_configure_one(struct session *session, const char *schema);
int session_configure(struct session *session);
/* All of open, read and configure. */
int session_start(struct session *session);
bool session_commits_are_synced(const struct session *session);
/* Tells the ledgers of the deferred commits whose time is up. */
void session_note_time(struct session *session);
/* One transaction over the databases in `mask`. */
int session_commit(struct session *session, unsigned mask, uint64_t stamp);
/* Runs an edit and takes it back, inside a transaction or as one. */
int session_undo(struct session *session, unsigned database, uint64_t stamp);
int session_begin_reader(struct session *session);
/* Fails the run if the snapshot has changed. */
int session_end_reader(struct session *session);
void session_close(struct session *session);

/* The store on a disk, as the tool would open it. Returns a code from base/error.h. */
int session_open_store(const struct session *session, unsigned disk, struct ow_store **store);

#endif
