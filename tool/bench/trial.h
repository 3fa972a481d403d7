/* One workload, run once by one contender in one place. Loading, the measured run and the check
 * each have a process of their own, so that none inherits another's memory or caches. */
#ifndef BENCH_TRIAL_H
#define BENCH_TRIAL_H

#include "tool/bench/contender.h"
#include "tool/bench/figures.h"
#include "tool/bench/place.h"
#include "tool/bench/workload.h"

#include <stdatomic.h>

struct trial {
    const struct job *job;
    const struct contender *contender;
    const struct place *place;
    const char *log_folder; /* for a second log; NULL: the place itself */
    bool print_counters;    /* onewrite's own, before it closes */
};

/* False if the contender has no way to run this workload in this place. */
bool trial_is_possible(const struct trial *trial);

/* Ends the process on any failure or fatal signal, after removing the scratch space. */
struct outcome trial_run(const struct trial *trial);

/* ---- stages.c: what the processes of a trial do ---- */

/* In memory that they all share. */
struct stage {
    struct trial trial;
    struct scratch scratch;
    struct outcome outcome;
    int transactions;
    atomic_bool neighbour_busy;
};

void stage_load(struct stage *stage);
void stage_measure(struct stage *stage);
void stage_load_neighbour(struct stage *stage);
void stage_check(struct stage *stage);
/* All of it for the limit, whose database lives no longer than its process. */
void stage_limit(struct stage *stage);

#endif
