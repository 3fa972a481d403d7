/* A database being copied: one read transaction of SQLite, which sees a single commit whatever
 * other programs do meanwhile, and which has dealt with any WAL or hot journal. */
#ifndef TOOL_SOURCE_H
#define TOOL_SOURCE_H

#include "tool/place.h"
#include "tool/sink.h"

/* The caller closes *db, also after a failure. */
int source_open(const struct place *source, sqlite3 **db);
/* Copies every page, so that all settings of the database come along. */
int source_copy(const struct place *source, sqlite3 *db, struct sink *sink);

/* Sleeps before another try at a lock. False once it is time to give up. */
bool source_wait_for_lock(int tries);

#endif
