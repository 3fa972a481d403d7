/* A database being copied: the bytes of a single commit, whatever other programs do meanwhile.
 * Nothing in them is parsed or changed, so encrypted and checksummed databases come through. */
#ifndef TOOL_SOURCE_H
#define TOOL_SOURCE_H

#include "tool/content.h"
#include "tool/wal.h"

struct source {
    const struct place *place;
    struct ow_store *store; /* for a container, with a snapshot in the handle */
    struct ow_handle *handle;
    int fd; /* for an ordinary file, with SQLite's shared lock */
    struct wal wal;
    uint64_t size_bytes; /* without the WAL */
    uint8_t start[CONTENT_PROBE_BYTES];
};

/* Rolls a hot journal back first. source_close follows a failure too. */
int source_open(const struct place *place, struct source *source);
/* Takes a file of a container as it is, be it a journal or a database that has one. */
int source_open_stored(const struct place *container, const char *name, struct source *source);
/* The sink must be empty. Writes in order unless there is a WAL. */
int source_copy(struct source *source, struct sink *sink);
/* Returns `rc` with its reason. */
int source_close(struct source *source, int rc);

/* Rolls back a commit across databases that was cut short, if CONTAINER/name has its journal. */
int source_settle_stored(const struct place *place, struct ow_store *store);

#endif
