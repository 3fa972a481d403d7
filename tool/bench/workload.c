#include "tool/bench/workload.h"

#include "tool/bench/figures.h"
#include "tool/bench/tpcc.h"

#include <string.h>

#define TAIL (SHOW(P50_US) | SHOW(P99_US) | SHOW(P999_US))
#define WEAR (SHOW(COMMIT_KIB) | SHOW(COMMIT_FLUSHES))
#define READING (SHOW(PER_SECOND) | TAIL | SHOW(CPU_US) | SHOW(PEAK_MIB))
#define COMMITTING (READING | WEAR | SHOW(COMMIT_PAGE_KIB) | SHOW(MODEL_US))
#define LOADING                                                                                    \
    (SHOW(PER_SECOND) | SHOW(SECONDS) | SHOW(MODEL_US) | SHOW(WRITTEN_MIB) | SHOW(WRITTEN_RATIO) | \
     SHOW(PEAK_MIB))
#define WAITING (SHOW(COMMITS) | SHOW(MEAN_US) | TAIL | SHOW(MAX_US) | SHOW(NEIGHBOUR_SECONDS))
#define VYING                                                                                      \
    (SHOW(PER_SECOND) | SHOW(P50_US) | SHOW(P99_US) | SHOW(MAX_US) | SHOW(FAIRNESS) | WEAR)
#define SCALING                                                                                    \
    (SHOW(PER_SECOND) | SHOW(CPU_US) | SHOW(OPEN_US) | SHOW(COMMIT_KIB) | SHOW(PEAK_MIB) |         \
     SHOW(DATA_MIB))
#define CHURNING                                                                                   \
    (SHOW(PER_SECOND) | SHOW(COMMIT_KIB) | SHOW(PEAK_MIB) | SHOW(DATA_MIB) | SHOW(FILES_MIB) |     \
     SHOW(LOG_MIB) | SHOW(FILES_RATIO) | SHOW(CLOSED_MIB))

#define PACED(seconds, commits)                                                                    \
    {                                                                                              \
        .name = "sensor-" #seconds "s",                                                            \
        .about = "the sensor log, with a commit every " #seconds " s", .load = sensor_load,        \
        .transact = sensor_transact, .count = (commits), .pace_ms = (seconds)*1000,                \
        .flags = WORKLOAD_NEEDS_FILE,                                                              \
        .shown = SHOW(COMMITS) | WEAR | SHOW(COMMIT_PAGE_KIB) | SHOW(BACKUP_BYTES),                \
    }

#define MATRIX(verb, prepare, operations)                                                          \
    {                                                                                              \
        .name = #verb "-" #operations,                                                             \
        .about = #verb " 10,000 rows in random order, " #operations " a transaction",              \
        .load = (prepare), .transact = rows_##verb##_shuffled, .count = 10000 / (operations),      \
        .batch = (operations), .row_bytes = 100, .shown = COMMITTING,                              \
    }

#define BIG(ending)                                                                                \
    {                                                                                              \
        .name = "big-" #ending, .about = "a transaction of 1 GiB, and its " #ending,               \
        .load = rows_create, .transact = rows_bulk_##ending, .count = 1, .size_mib = 1024,         \
        .row_bytes = 1000, .flags = WORKLOAD_NEEDS_FILE, .shown = LOADING,                         \
    }

#define SCALE(suffix, size_text, mib)                                                              \
    {                                                                                              \
        .name = "scale-" suffix, .about = "random one-row updates in a table of " size_text,       \
        .load = rows_load, .transact = rows_update, .count = 20000, .size_mib = (mib),             \
        .row_bytes = 1000, .flags = WORKLOAD_NEEDS_FILE, .shown = SCALING,                         \
    }

const struct workload workloads[] = {
    {
        .name = "one-row",
        .about = "create a database, and add one row of 100 characters a commit",
        .transact = rows_append,
        .count = 5000,
        .row_bytes = 100,
        .flags = WORKLOAD_DEFAULT,
        .shown = COMMITTING,
    },
    {
        .name = "sensor",
        .about = "four readings a commit, three indexes, a purge every 100 commits",
        .load = sensor_load,
        .transact = sensor_transact,
        .count = 5000,
        .flags = WORKLOAD_DEFAULT,
        .shown = COMMITTING,
    },
    {
        .name = "tpcc",
        .about = "order entry in the style of TPC-C",
        .load = tpcc_load,
        .transact = tpcc_transact,
        .check = tpcc_check,
        .count = 5500,
        .flags = WORKLOAD_DEFAULT | WORKLOAD_TERMINALS,
        .shown = COMMITTING | SHOW(NEW_ORDERS),
    },
    {
        .name = "bulk",
        .about = "create a database, and load 100 MiB in one transaction",
        .transact = rows_bulk_commit,
        .count = 1,
        .size_mib = 100,
        .row_bytes = 100,
        .flags = WORKLOAD_DEFAULT,
        .shown = LOADING,
    },
    {
        .name = "reads",
        .about = "random point reads in a table of 32 MiB",
        .load = rows_load,
        .transact = rows_read,
        .count = 100000,
        .size_mib = 32,
        .row_bytes = 100,
        .flags = WORKLOAD_DEFAULT,
        .shown = READING,
    },
    {
        .name = "scans",
        .about = "scans of a table of 32 MiB",
        .load = rows_load,
        .transact = rows_scan,
        .count = 15,
        .size_mib = 32,
        .row_bytes = 100,
        .flags = WORKLOAD_DEFAULT,
        .shown = READING,
    },
    {
        .name = "cycles",
        .about = "open, commit one row, close",
        .load = rows_create,
        .transact = rows_cycle,
        .count = 300,
        .row_bytes = 100,
        .flags = WORKLOAD_DEFAULT | WORKLOAD_NEEDS_FILE,
        .shown = COMMITTING,
    },
    {
        .name = "look-ups",
        .about = "open a database of 10 MiB, read one row, close",
        .load = rows_load_used,
        .transact = rows_look_up,
        .count = 300,
        .size_mib = 10,
        .row_bytes = 100,
        .flags = WORKLOAD_NEEDS_FILE,
        .shown = SHOW(P50_US) | SHOW(P99_US) | SHOW(CPU_US) | SHOW(READ_KIB),
    },
    PACED(1, 300),
    PACED(5, 60),
    {
        .name = "writers-8",
        .about = "eight processes add one row a commit to one database",
        .load = rows_create,
        .transact = rows_append,
        .check = rows_check_appended,
        .count = 3000,
        .row_bytes = 100,
        .processes = 8,
        .flags = WORKLOAD_NEEDS_FILE,
        .shown = VYING,
    },
    {
        .name = "databases-8",
        .about = "the same, each to its own: eight files, or one container",
        .load = rows_create,
        .transact = rows_append,
        .check = rows_check_counted,
        .count = 3000,
        .row_bytes = 100,
        .processes = 8,
        .flags = WORKLOAD_NEEDS_FILE | WORKLOAD_APART,
        .shown = VYING,
    },
    {
        .name = "tpcc-8",
        .about = "order entry with eight terminals, each a process",
        .load = tpcc_load,
        .transact = tpcc_transact,
        .check = tpcc_check,
        .count = 2000,
        .processes = 8,
        .flags = WORKLOAD_NEEDS_FILE,
        .shown = VYING | SHOW(NEW_ORDERS),
    },
    {
        .name = "live-reads",
        .about = "random point reads in a table of 32 MiB, beside a writer",
        .load = rows_load,
        .transact = rows_read,
        .check = rows_check_loaded,
        .count = 200000,
        .size_mib = 32,
        .row_bytes = 100,
        .flags = WORKLOAD_NEEDS_FILE | WORKLOAD_WRITER,
        .shown = READING | SHOW(SECONDS) | SHOW(COMMITS),
    },
    MATRIX(insert, rows_create, 1),
    MATRIX(update, rows_load_matrix, 1),
    MATRIX(delete, rows_load_matrix, 1),
    MATRIX(insert, rows_create, 1000),
    MATRIX(update, rows_load_matrix, 1000),
    MATRIX(delete, rows_load_matrix, 1000),
    {
        .name = "alone",
        .about = "one-row commits, 2 ms apart",
        .load = rows_create,
        .transact = rows_append,
        .check = rows_check_appended,
        .count = 1500,
        .row_bytes = 100,
        .flags = WORKLOAD_NEEDS_FILE | WORKLOAD_RESTS,
        .shown = WAITING,
    },
    {
        .name = "beside",
        .about = "the same, while another process loads 1 GiB into a neighbour",
        .load = rows_create,
        .transact = rows_append,
        .check = rows_check_appended,
        .count = 1,
        .size_mib = 1024,
        .row_bytes = 100,
        .flags = WORKLOAD_NEEDS_FILE | WORKLOAD_RESTS | WORKLOAD_NEIGHBOUR,
        .shown = WAITING,
    },
    BIG(commit),
    BIG(rollback),
    {
        .name = "churn",
        .about = "replace a table of 32 MiB ten times over, 16 random rows a commit",
        .load = rows_load,
        .transact = rows_churn,
        .count = 20000,
        .size_mib = 32,
        .batch = 16,
        .row_bytes = 1000,
        .flags = WORKLOAD_NEEDS_FILE,
        .shown = CHURNING,
    },
    {
        .name = "search",
        .about = "replace one document a commit in a small full-text index",
        .load = search_load,
        .transact = search_transact,
        .count = 5000,
        .flags = WORKLOAD_NEEDS_FILE,
        .shown = CHURNING,
    },
    {
        .name = "copies",
        .about = "export, back up and restore a database of 1 GiB",
        .load = rows_load,
        .count = 1,
        .size_mib = 1024,
        .row_bytes = 1000,
        .flags = WORKLOAD_NEEDS_FILE | WORKLOAD_COPIES,
        .shown =
            SHOW(EXPORT_SECONDS) | SHOW(BACKUP_SECONDS) | SHOW(RESTORE_SECONDS) | SHOW(BACKUP_MIB),
    },
    SCALE("100m", "100 MiB", 100),
    SCALE("1g", "1 GiB", 1024),
    SCALE("10g", "10 GiB", 10240),
};

const size_t workload_count = COUNT_OF(workloads);

const struct workload *workload_find(const char *name)
{
    for (size_t i = 0; i < workload_count; i++) {
        if (strcmp(workloads[i].name, name) == 0)
            return &workloads[i];
    }
    return NULL;
}

int job_databases(const struct job *job)
{
    return job->workload->flags & WORKLOAD_APART ? job->terminals : 1;
}
