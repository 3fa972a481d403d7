/* The workloads. Each is a function of its job and a fixed seed, and knows no contender. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "tool/bench/db.h"
#include "tool/bench/support.h"

/* A workload at a chosen size. */
struct job {
    const struct workload *workload;
    int count; /* transactions, over all terminals */
    int size_mib;
    int warehouses;
    int terminals;
};

/* One user of the database. */
struct terminal {
    const struct job *job;
    struct db *db;
    struct rng rng;
    int number; /* from 0 */
    int done;   /* transactions so far */
    int ticket; /* from 0, over all processes; otherwise as `done` */
    int new_orders;
    int *keys; /* the workload's own; freed with the terminal */
};

enum {
    WORKLOAD_DEFAULT = 1,    /* runs when none is named */
    WORKLOAD_NEEDS_FILE = 2, /* means nothing for a database in memory */
    WORKLOAD_TERMINALS = 4,  /* can have several, as threads */
    WORKLOAD_RESTS = 8,      /* for a moment between transactions */
    WORKLOAD_NEIGHBOUR = 16, /* lasts as long as another process takes to load another database */
    WORKLOAD_WRITER = 32,    /* another process commits to the same database meanwhile */
    WORKLOAD_APART = 64,     /* each of its processes has a database of its own */
    WORKLOAD_COPIES = 128,   /* times the tool's commands on the loaded database */
};

enum {
    PROCESSES_MAX = 8,
    TERMINALS_MAX = 256
};

#define REST_SECONDS 0.002

struct workload {
    const char *name;
    const char *about;
    /* Prepares the database, unmeasured. NULL if creating it is part of the work. */
    void (*load)(struct terminal *terminal);
    /* Runs one transaction, and returns the number of operations in it. */
    int (*transact)(struct terminal *terminal);
    /* Ends the process if the database is wrong after so many transactions, and adds to the
     * answers what must be the same for all contenders. NULL: every row. */
    void (*check)(struct terminal *terminal, int transactions);
    int count;
    int size_mib;
    int batch; /* operations a transaction */
    int row_bytes;
    int pace_ms; /* from the start of one transaction to the next; 0: back to back */
    /* If set, so many terminals, each a process, vie for the transactions. What a transaction does
     * then follows from its ticket, whoever runs it. */
    int processes;
    unsigned flags;
    uint64_t shown; /* the figures that its table has */
};

extern const struct workload workloads[];
extern const size_t workload_count;

/* NULL if there is none of that name. */
const struct workload *workload_find(const char *name);

int job_databases(const struct job *job);

/* rows.c: one table of an integer key and text. */
void rows_create(struct terminal *terminal);
void rows_load(struct terminal *terminal);
void rows_load_used(struct terminal *terminal);
void rows_load_matrix(struct terminal *terminal);
int rows_append(struct terminal *terminal);
int rows_append_beyond(struct terminal *terminal);
int rows_cycle(struct terminal *terminal);
int rows_look_up(struct terminal *terminal);
int rows_insert_shuffled(struct terminal *terminal);
int rows_update_shuffled(struct terminal *terminal);
int rows_delete_shuffled(struct terminal *terminal);
int rows_update(struct terminal *terminal);
int rows_churn(struct terminal *terminal);
int rows_read(struct terminal *terminal);
int rows_scan(struct terminal *terminal);
int rows_bulk_commit(struct terminal *terminal);
int rows_bulk_rollback(struct terminal *terminal);
void rows_check_appended(struct terminal *terminal, int transactions);
void rows_check_counted(struct terminal *terminal, int transactions);
void rows_check_loaded(struct terminal *terminal, int transactions);

/* search.c */
void search_load(struct terminal *terminal);
int search_transact(struct terminal *terminal);

/* sensor.c */
void sensor_load(struct terminal *terminal);
int sensor_transact(struct terminal *terminal);

#endif
