/* One workload, run once by one contender in one place. Loading, the measured run and the check
 * each have a process of their own, so that none inherits another's memory or caches. */
#ifndef BENCH_TRIAL_H
#define BENCH_TRIAL_H

#include "tool/bench/contender.h"
#include "tool/bench/figures.h"
#include "tool/bench/place.h"
#include "tool/bench/workload.h"

struct trial {
    const struct job *job;
    const struct contender *contender;
    const struct place *place;
    const char *log_folder;  /* for a second log; NULL: the place itself */
    const char *copy_folder; /* for backups and exports */
    bool print_counters;     /* onewrite's own, before it closes */
};

/* False if the contender has no way to run this workload in this place. */
bool trial_is_possible(const struct trial *trial);

/* Ends the process on any failure or fatal signal, after removing the scratch space. */
struct outcome trial_run(const struct trial *trial);

#endif
