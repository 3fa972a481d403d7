/* A connection that caches its statements and hashes every row that it is given, so that two
 * contenders can be shown to have given the same answers. Any SQLite error ends the process. */
#ifndef BENCH_DB_H
#define BENCH_DB_H

#include <sqlite3.h>
#include <stdint.h>

enum {
    DB_STATEMENTS = 64,
    DB_COLUMNS = 4,
    DB_TEXT_BYTES = 32
};

struct db {
    /* Set by the caller before db_open; all else starts as zero. */
    const char *path;
    const char *vfs;
    const char *journal_mode;
    const char *synchronous;
    void (*on_commit)(void *context); /* may be NULL */
    void *context;

    sqlite3 *handle;
    struct {
        const char *sql;
        sqlite3_stmt *prepared;
    } statements[DB_STATEMENTS];

    /* These two run on across db_close and db_open. */
    uint64_t answers;
    int commits;

    int64_t row[DB_COLUMNS];  /* the integers among the first columns of the last row */
    char text[DB_TEXT_BYTES]; /* the start of its first column, if that is text */
};

/* Fails unless the journal mode took effect and, on onewrite, the database is in a container.
 * The struct must stay where it is until db_close. */
void db_open(struct db *db);
void db_close(struct db *db);

/* Runs statements whose rows, if any, are not answers. */
void db_script(struct db *db, const char *sql);

/* Runs one statement and returns the number of rows it gave. `sql` is cached by its address, so it
 * must be a constant. Each letter of `types` is a parameter: 'i' an int, 't' a string. */
int db_run(struct db *db, const char *sql, const char *types, ...);

/* The first column of a query that must give one row, and that is not an answer. */
int64_t db_number(struct db *db, const char *sql);

/* Adds every row of every table to the answers. */
void db_read_all(struct db *db);

/* Hashes each page. Returns their number; the caller frees *hashes. */
int64_t db_hash_pages(struct db *db, uint64_t **hashes);

#endif
