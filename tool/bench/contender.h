/* Who runs a workload: an engine, a journal mode and a durability, and for onewrite any switches.
 * A name is ENGINE-MODE[+SWITCH]..., or "limit". */
#ifndef BENCH_CONTENDER_H
#define BENCH_CONTENDER_H

#include "journal/tuning.h"
#include "tool/bench/db.h"

#include <stddef.h>

enum engine {
    ENGINE_STOCK,
    ENGINE_ONEWRITE,
    ENGINE_LIMIT
};
enum {
    MODE_DELETE,
    MODE_WAL,
    MODE_NORMAL,
    MODE_COUNT
};
enum {
    CONTENDER_OPTIONS = 8
};

struct mode {
    const char *name;
    const char *heading;
    const char *journal_mode;
    const char *synchronous;
    const char *meaning;
};

extern const struct mode modes[MODE_COUNT];

struct contender {
    const char *name;
    enum engine engine;
    int mode;
    struct ow_tuning tuning;
    bool second_log;
    bool guest;  /* is measured without the shared memory of the others */
    bool backup; /* is followed by onewrite backup */
    size_t option_count;
    struct {
        char name[32];
        char value[32];
    } options[CONTENDER_OPTIONS];
};

/* A name that means nothing is a usage error. The contender keeps `name`. */
struct contender contender_parse(const char *name);

/* A line that explains it, which the caller frees. */
char *contender_describe(const struct contender *contender);

/* Sets this process up for the contender, for good. */
void contender_enter(const struct contender *contender);

/* Gives this process a /dev/shm of its own, as in another Docker container. It must have one
 * thread and no open database. */
void contender_become_guest(void);

/* A connection that is ready for db_open. */
struct db contender_db(const struct contender *contender, const char *path);

/* Makes a new container at `path` whose log is the file `log_path`. On volatile storage that is
 * mapped, and so stands in for persistent memory. */
void contender_attach_log(const char *path, const char *log_path);

#endif
