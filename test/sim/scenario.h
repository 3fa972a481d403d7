/* What one seed tests. A family fixes the kind of work; the seed picks the rest. */
#ifndef SIM_SCENARIO_H
#define SIM_SCENARIO_H

#include "journal/store.h"
#include "test/sim/machine.h"
#include "test/sim/rows.h"
#include "test/sim/standing.h"

/* The steps of a workload. The first EDIT_KINDS commit an edit of that kind. */
enum step {
    STEP_ROLLBACK = EDIT_KINDS,
    STEP_VACUUM,
    STEP_CHECKPOINT,
    STEP_READER,  /* a second connection takes a snapshot, or checks and drops it */
    STEP_SCRATCH, /* makes and deletes another database in the container */
    STEP_REOPEN,
    STEP_FLUSH,  /* onewrite_flush */
    STEP_IDLE,   /* for up to the flush_interval */
    STEP_SWITCH, /* to another journal mode, sync level or page size */
    STEP_BULK,   /* a neighbour begins a large transaction, or ends it */
    STEP_COMPACT,
    STEP_MOVE_LOG, /* attaches or detaches the second log */
    STEP_VISITOR,  /* another process works for a while, and dies inside the store */
    STEPS
};

enum journal {
    JOURNAL_DELETE,
    JOURNAL_WAL,
    JOURNAL_TRUNCATE,
    JOURNAL_PERSIST,
    JOURNAL_MEMORY,
    JOURNAL_OFF,
    JOURNALS
};

enum sync_level {
    SYNC_OFF,
    SYNC_NORMAL,
    SYNC_FULL,
    SYNC_EXTRA,
    SYNC_LEVELS
};

struct family {
    const char *name;
    unsigned seeds; /* in one round: more of the quick ones */
    unsigned steps;
    unsigned cuts;         /* about this many, at random; 0 for every operation */
    unsigned databases;    /* in the main container, if more than one */
    unsigned capacity_kib; /* if it is meant to fill up */
    bool wal;              /* only WAL mode */
    bool unsynced;         /* only synchronous=OFF */
    bool raw;              /* only raw devices */
    bool second_log;
    bool second_container;  /* holds the second database */
    bool defers;            /* flush_interval */
    bool groups;            /* group_commit */
    bool is_crowd;          /* see crowd.h */
    bool secedes;           /* all of the crowd have two threads, and are short of shared memory */
    unsigned guest_eighths; /* of its seeds have guests in the crowd */
    uint8_t weights[STEPS];
};

struct settings {
    enum journal journal;
    enum sync_level sync;
    unsigned page_bytes;
};

struct scenario {
    const struct family *family;
    uint64_t seed;
    struct settings settings;
    unsigned databases;
    unsigned auto_vacuum;
    unsigned cache_pages;
    bool exclusive;
    bool cramped;           /* the store's limits are lowered, so that small work meets them all */
    bool main_is_named;     /* the first database is not the container's default one */
    enum standing standing; /* of the first process */
    bool has_guests, has_deaths; /* in a crowd */
    const struct hardware *hardware[DISKS];
    struct ow_options options;
};

extern struct scenario scenario;
extern const struct family families[];
extern const size_t family_count;
extern const char *const journal_names[JOURNALS];

/* Sets `scenario`, seeds every source of randomness, and boots a machine ready for first use. */
void scenario_begin(const struct family *family, uint64_t seed);
/* Consecutive numbers run through journal modes, then sync levels, then page sizes. */
struct settings scenario_settings(uint64_t number);
/* One of the first `choices` steps, by the family's weights. */
unsigned scenario_choose_step(struct rng *rng, unsigned choices);
unsigned scenario_disk_of(unsigned database);

#endif
