/* The commits in the WAL of an ordinary database, read by SQLite's documented file format. That
 * needs no key and no write permission. */
#ifndef TOOL_WAL_H
#define TOOL_WAL_H

#include "tool/place.h"
#include "tool/sink.h"

struct wal {
    int fd;       /* -1 without a WAL */
    int index_fd; /* -1 without a wal-index */
    uint32_t page_bytes;
    uint32_t frames;         /* up to the last commit */
    uint32_t database_pages; /* as of that commit */
};

/* The caller holds a shared lock on the database. Until wal_close, which follows a failure too,
 * others can commit, but can neither checkpoint nor start the WAL over. */
int wal_open(const struct place *database, struct wal *wal);
/* False if there was no wal-index to lock, and a program has made one since. It then stays for as
 * long as the caller's lock, so the next wal_open holds. */
bool wal_has_held(const struct place *database, const struct wal *wal);
/* Writes the commits over a copy of the database file. */
int wal_apply(const struct wal *wal, struct sink *sink);
void wal_close(struct wal *wal);

#endif
