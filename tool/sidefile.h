/* The files that SQLite keeps beside an ordinary database, and deletes when it sees fit. */
#ifndef TOOL_SIDEFILE_H
#define TOOL_SIDEFILE_H

#include "tool/place.h"

enum side {
    SIDE_JOURNAL,
    SIDE_WAL,
    SIDE_SHM,
    SIDE_COUNT,
};

enum {
    SIDE_PATH_BYTES = PATH_MAX + 16
};

/* Fills in the path, and tells whether a file with bytes in it is there. */
bool side_find(const struct place *database, enum side side, char path[SIDE_PATH_BYTES]);
/* The length of the database's path if `path` is named like one of its side files; otherwise 0. */
size_t side_stem(const char *path);
/* True if the journal holds a transaction: one that is going on, or one to roll back. */
bool side_journal_is_live(const struct place *database);

/* OW_REFUSED if something that has a side file's name is a database, a container or a second log.
 */
int side_check_expendable(const struct place *database);
/* Has SQLite open and close the database, which rolls a hot journal back and, if nobody else has it
 * open, folds its WAL in. That would ruin the side files of an encrypted one. It may be
 * CONTAINER/name. This process must not hold a lock on an ordinary one. */
int side_settle(const struct place *database);
int side_remove_all(const struct place *database);

#endif
