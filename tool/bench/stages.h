/* What the processes of a trial do. */
#ifndef BENCH_STAGES_H
#define BENCH_STAGES_H

#include "tool/bench/scratch.h"
#include "tool/bench/trial.h"

#include <stdatomic.h>

/* What one terminal did. */
struct tally {
    int transactions, new_orders, commits;
    double operations;
    double cpu_seconds; /* of its process, unless that is the measuring one */
};

/* In memory that they all share. */
struct stage {
    struct trial trial;
    struct scratch scratch;
    struct outcome outcome;
    struct tally tallies[TERMINALS_MAX];
    double *latencies_us; /* shared too, and in no order */
    int latency_capacity;
    atomic_int latency_count;
    atomic_int tickets;
    atomic_int opened, finished; /* so many processes */
    atomic_bool neighbour_busy, measured;
    int writer_commits;
    double first_backup_bytes;
};

/* `number` is the terminal's, for the stages that several processes run. */
typedef void stage_fn(struct stage *stage, int number);

/* stages.c */
stage_fn stage_load, stage_measure, stage_check;
/* All of it for the limit, whose database lives no longer than its process. */
stage_fn stage_limit;

/* company.c: those who work beside the measured process. */
stage_fn stage_join, stage_load_neighbour, stage_write;

/* copies.c: the tool's commands. The process of stage_follow becomes the tool, until SIGTERM. */
stage_fn stage_time_copies, stage_back_up, stage_follow, stage_check_backup;

#endif
