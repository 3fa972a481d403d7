/* Random work for a session, in the proportions of the scenario's family. */
#ifndef SIM_WORKLOAD_H
#define SIM_WORKLOAD_H

#include "test/sim/session.h"

/* Takes steps, starting the session if need be. An error fails the run unless an injected fault or
 * a full device explains it; then the work goes on, as an application's would. */
void workload_run(struct session *session, unsigned steps);
/* Commits once more, by preference the very transaction that a crash took away. */
void workload_resume(struct session *session);
/* A whole run from first use: any second log is attached, the steps are taken, and all is closed.
 */
void workload_from_scratch(unsigned steps);

#endif
