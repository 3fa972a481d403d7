/* Crashes a recorded run, and judges what is left. */
#ifndef SIM_CRASH_H
#define SIM_CRASH_H

#include "test/sim/machine.h"

struct crash_plan {
    size_t first_event; /* no crash comes before this */
    unsigned cuts;      /* about this many, at random; 0 for every operation */
    unsigned depth;     /* how many crashes came before */
    bool moved;         /* the run used the disks' other paths */
    uint64_t seed;
};

/* Replays the current trace onto `start`, a copy of the machine as it booted. Recovery and the work
 * after it are recorded and crashed in their turn. The machine must be booted again afterwards. */
void crash_explore(struct machine *start, struct crash_plan plan);
/* The whole test for the current scenario. */
void crash_test(unsigned cuts);

#endif
