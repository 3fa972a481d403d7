/* The table that the workloads change, and a model of it that is kept without SQLite. Every int is
 * an SQLite result code. */
#ifndef SIM_ROWS_H
#define SIM_ROWS_H

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    ROWS_MAX = 2048
};

struct rows {
    bool has_table;
    struct {
        bool present;
        uint32_t tag;
        uint64_t body_hash;
    } row[ROWS_MAX];
};

enum edit_kind {
    EDIT_TINY,  /* one indexed field */
    EDIT_SMALL, /* a few short rows */
    EDIT_WIDE,  /* a few bytes in every page */
    EDIT_LARGE, /* some 100 KiB: more than SQLite's cache */
    EDIT_HUGE,  /* more than the store's memory and its log */
    EDIT_PURGE, /* deletes most rows */
    EDIT_KINDS
};

/* A stamp names a transaction and decides all that it does. */
uint64_t rows_stamp(enum edit_kind kind, uint64_t random);
enum edit_kind rows_kind(uint64_t stamp);
/* Changes the table and the model alike, inside the caller's transaction. */
int rows_edit(sqlite3 *db, const char *schema, struct rows *rows, uint64_t stamp);
/* Replaces the model by what the table holds. */
int rows_load(sqlite3 *db, const char *schema, struct rows *rows);
/* 0 for a database without the table. */
uint64_t rows_digest(const struct rows *rows);

#endif
