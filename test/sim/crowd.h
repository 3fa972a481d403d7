/* Several processes, some with two threads, at work on one container at the same time. Each thread
 * has a connection to one database. Processes die, and others take their place. */
#ifndef SIM_CROWD_H
#define SIM_CROWD_H

/* Returns when all have ended. Each thread takes this many steps. */
void crowd_run(unsigned steps);

#endif
