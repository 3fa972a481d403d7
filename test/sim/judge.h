/* The oracle: what must be true of the machine's databases whenever they are opened. */
#ifndef SIM_JUDGE_H
#define SIM_JUDGE_H

#include "test/sim/session.h"

/* Opens the session and fails the run unless every database holds a version that its ledger
 * allows, joint commits are whole, integrity_check passes, every block has one owner or is free,
 * and finding all that out wrote nothing. Leaves the session open. */
void judge_recovery(struct session *session);
/* After a commit: what judge_recovery let pass, as the next write would repair it, is gone. */
void judge_repair(const struct session *session);
/* Opens the session, judges only its rows, and closes it. */
void judge_rows(struct session *session);
/* ow_store_check on one disk. Its code, with the first finding sent to sqlite3_log. */
int judge_store(const struct session *session, unsigned disk);

#endif
