/* Failure injection. Every device operation, allocation and shared-memory call of the product is a
 * site; the nth site of the armed kind fails. The state is shared with forked processes. */
#ifndef SIM_FAULT_H
#define SIM_FAULT_H

#include "test/sim/rng.h"

enum fault_kind {
    FAULT_NONE,
    FAULT_READ,        /* EIO from a read, or from asking for the size */
    FAULT_WRITE,       /* EIO from a write or a change of size, with nothing written */
    FAULT_SHORT_WRITE, /* EIO after part of a write */
    FAULT_NO_SPACE,    /* ENOSPC from growing, or after part of a write */
    FAULT_FLUSH,       /* EIO from a flush or a FUA write */
    FAULT_MEMORY,      /* malloc and its relatives */
    FAULT_HOST_MEMORY, /* SQLite's own allocations, which make it give up at odd moments */
    FAULT_SYSTEM,      /* opening or locking a device; opening, growing or mapping shared memory */
    FAULT_KINDS
};

/* The exit status of a process that fault_doom ended. */
enum {
    FAULT_DEATH_STATUS = 77
};

struct faults {
    enum fault_kind kind;
    uint64_t countdown;
    bool lasting;       /* once it has struck, every later site of the kind fails too */
    uint64_t strikes;   /* since it was armed */
    size_t first_event; /* the length of the trace at the first strike */
    struct rng rng;     /* for the product's salts, and the device's whims */
};

extern struct faults *faults;
extern const char *const fault_names[FAULT_KINDS];

/* Call once, before forking and before SQLite starts. */
void fault_init(void);
/* `site` counts from 0. */
void fault_arm(enum fault_kind kind, uint64_t site, bool lasting);
void fault_disarm(void);
/* Makes this process end: at a superblock, at a write or a flush, or at any site. If the product
 * was compiled with -fsanitize-coverage=trace-pc, at any basic block instead. */
void fault_doom(uint64_t seed);
/* Called before a superblock is written. Ends the process, if that is its doom. */
void fault_at_superblock(void);
/* Called at each site: true if it must fail. */
bool fault_strikes(enum fault_kind kind);
/* The same, and then sets errno. */
bool fault_refuses(enum fault_kind kind, int number);
/* The heap blocks and mappings that the product holds in this process. */
long fault_resources_held(void);

#endif
