/* A simulated computer: its disks, and what the oracle knows of the databases on them.
 *
 * A machine changes only through events. A run records them once; replaying a prefix onto a copy
 * of the starting machine then gives the state at any moment, without running SQL again. */
#ifndef SIM_MACHINE_H
#define SIM_MACHINE_H

#include "test/sim/disk.h"
#include "test/sim/ledger.h"

enum {
    MAIN_DISK,
    LOG_DISK,
    OTHER_DISK,
    DISKS
};

struct machine {
    struct disk disks[DISKS];
    struct ledger ledgers[DATABASES];
};

enum event_kind {
    /* To a disk. */
    EVENT_CHANGE,
    EVENT_FLUSH,
    EVENT_FLUSH_RANGE,
    EVENT_FUA_DONE,
    EVENT_FLUSH_FAILED,
    EVENT_INVALIDATE,
    EVENT_NAMED,
    /* To a ledger. */
    EVENT_ATTEMPT,
    EVENT_CONFIRM,
    EVENT_SYNC,
    EVENT_REACHED,
    EVENT_BUILT_ON,
    EVENT_DURABLE,
    EVENT_DOUBT, /* to all of them */
};

struct event {
    enum event_kind kind;
    unsigned target; /* the disk or database */
    bool boundary;   /* ends an operation, so that a crash can follow it */
    bool is_suspect; /* rare in a sound run, and what a missing barrier would look like */
    union {
        struct change change; /* also the range to flush or invalidate */
        struct version version;
        uint64_t number; /* a seed or a digest */
    };
};

struct trace {
    size_t count;
    struct event events[];
};

/* The machine that the simulated devices belong to, and the record of what happened to it. */
extern struct machine *machine;
extern struct trace *trace;

/* Both are in the arena. A new machine has no disks and empty databases. */
struct machine *machine_new(void);
struct machine *machine_clone(const struct machine *from);
void machine_apply(struct machine *target, const struct event *event);
void machine_cut_power(struct machine *target, uint64_t seed);
/* True if a power cut now could have more than one outcome. */
bool machine_is_unsettled(const struct machine *target);

bool event_writes_superblock(const struct event *event);

/* Makes `target` the machine, with an empty trace. */
void machine_boot(struct machine *target);
/* Applies an event to the machine and adds it to the trace. */
void machine_record(struct event event);

#endif
