/* Runs the current scenario again and again, with a fault at one site after another. */
#ifndef SIM_INJECT_H
#define SIM_INJECT_H

#include "test/sim/fault.h"

/* Tries about `sites` sites, evenly spread; or every one, if that is 0. */
void inject_test(enum fault_kind kind, unsigned sites);

#endif
