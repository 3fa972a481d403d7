/* What this process can have of /dev/shm. Each run of the simulator has a folder of its own in
 * place of that, so that runs do not meet. */
#ifndef SIM_STANDING_H
#define SIM_STANDING_H

#include "test/sim/rng.h"

enum standing {
    MEMBER,
    GUEST,   /* cannot open or create a segment */
    SECEDER, /* finds /dev/shm full after a few chunks */
    STANDINGS
};

extern const char *const standing_names[STANDINGS];

/* Makes the folder, inside this one. */
void standing_setup(const char *parent);
/* Removes the segments that dead processes have left. */
void standing_sweep(void);
void standing_cleanup(void);
/* For the containers that the process opens from now on. */
void standing_take(enum standing taken, uint64_t seed);
/* True if this process has been refused shared memory. */
bool standing_is_exhausted(void);

#endif
