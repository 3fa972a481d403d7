/* The steps of a session that has flush_interval. Every int is an SQLite result code. */
#ifndef SIM_DEFERRAL_H
#define SIM_DEFERRAL_H

#include "test/sim/session.h"

/* Calls onewrite_flush, and fails the run if the small commits that follow touch a device. */
int deferral_flush(struct session *session, unsigned database);
/* Lets up to an interval pass, and fails the run if the timer does not come to rest after one. */
int deferral_idle(struct session *session);

#endif
