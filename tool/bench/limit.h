/* The limit: SQLite in memory plus one durable 4 KiB write a commit. Its bytes add each changed
 * page, as if it were written once a run. */
#ifndef BENCH_LIMIT_H
#define BENCH_LIMIT_H

#include "tool/bench/db.h"

struct limit {
    int fd;
    int next_block;
    int64_t pages;
    uint64_t *hashes; /* of the pages at the start */
};

/* From now on each commit of `db`, which is open and loaded, writes to a new file at `path`. */
void limit_start(struct limit *limit, struct db *db, const char *path);
/* Ends that, and returns the size of the pages that have changed, in bytes. */
double limit_stop(struct limit *limit, struct db *db);

#endif
