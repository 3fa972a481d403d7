/* The paths of one trial: all that the benchmark makes, and so all that it removes. */
#ifndef BENCH_SCRATCH_H
#define BENCH_SCRATCH_H

#include "tool/bench/place.h"
#include "tool/bench/workload.h"

struct scratch {
    const struct place *place;
    char *folder; /* NULL in a container */
    char *databases[PROCESSES_MAX];
    char *second_log; /* NULL without one */
    char *copies;     /* a folder; NULL without one */
};

/* In a folder, `one_container` puts the later databases inside the container of the first. */
void scratch_make(struct scratch *scratch, const struct place *place, bool one_container);
/* These make an empty file, and an empty folder, in `folder`. */
void scratch_add_log(struct scratch *scratch, const char *folder);
void scratch_add_copies(struct scratch *scratch, const char *folder);

/* Removes as much as was made, and empties *scratch. False, with a message, if something stays. */
bool scratch_remove(struct scratch *scratch);

/* The size of all files in and below a folder; NAN for NULL. */
double folder_bytes(const char *path);

#endif
