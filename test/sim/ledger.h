/* The oracle's memory: the versions of one database that it would be right to find. */
#ifndef SIM_LEDGER_H
#define SIM_LEDGER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    DATABASES = 3
};

struct version {
    uint64_t digest; /* of all rows */
    uint64_t stamp;  /* the seed of the transaction that made it */
    unsigned joint;  /* a mask of the databases that must have this stamp if this one does */
    uint32_t order;  /* later transactions have higher ones */
    uint32_t needs[DATABASES]; /* the order of each database's version when it was made */
    bool is_synced;
    bool current; /* may be found even though power was never lost */
};

enum {
    VERSIONS_MAX = 1024
};

struct ledger {
    size_t count;
    struct version versions[VERSIONS_MAX]; /* oldest first */
};

/* Starts with the empty database, whose digest is 0. */
void ledger_init(struct ledger *ledger);
void ledger_copy(struct ledger *to, const struct ledger *from);
/* NULL if it would be wrong to find these rows now. */
const struct version *ledger_find(const struct ledger *ledger, uint64_t digest);

/* A commit begins: from now on its version may be found. */
void ledger_attempt(struct ledger *ledger, const struct version *version);
/* This version was acknowledged or read back: only a loss of cached writes can take it away. */
void ledger_confirm(struct ledger *ledger, uint64_t digest);
/* What is current is durable: nothing else may ever be found again. */
void ledger_sync(struct ledger *ledger);
/* For writers that overlap, which know only of their own version. It was acknowledged; it is what a
 * writer found, so later attempts have failed; it is durable. */
void ledger_reach(struct ledger *ledger, uint64_t digest);
void ledger_build_on(struct ledger *ledger, uint64_t digest);
void ledger_forget_before(struct ledger *ledger, uint64_t digest);
/* Cached writes were lost: any version since the last sync may be found. */
void ledger_doubt(struct ledger *ledger);

#endif
