/* The ordinary database that salvage builds with SQL. */
#ifndef SALVAGE_OUTPUT_H
#define SALVAGE_OUTPUT_H

#include "tool/salvage/node.h"
#include "tool/sink.h"

enum {
    OWN_TABLE_NAME_BYTES = 32
};

/* How a table's records map to its columns. */
struct table {
    bool has_rowids;
    uint32_t value_count; /* in a record; one written before an ADD COLUMN has fewer */
    uint32_t key_count;   /* without rowids: the leading values that are its primary key */
    int rowid_value;      /* the value that is NULL because it is the rowid, or -1 */
    char **columns;       /* for each value; NULL for one that SQLite computes */
    char *rowid_name;     /* NULL if there is no name left for it */
    const char *name;
    sqlite3_stmt *insert;
    uint32_t insert_count; /* the values that `insert` takes */
};

struct output {
    struct sink *sink;
    const struct image *image;
    sqlite3 *db;
    char refusal[256]; /* why SQLite last answered OW_REFUSED here */
    char stray_table[OWN_TABLE_NAME_BYTES];
    char doubt_table[OWN_TABLE_NAME_BYTES];
    sqlite3_stmt *stray_insert;
    uint32_t stray_columns;
    uint64_t stray_count;
    sqlite3_stmt *doubt_insert;
    uint32_t foreign_collations;
};

/* With the settings of the image. Call output_close whatever it returns. */
int output_open(struct output *output, struct sink *sink, const struct image *image);
/* Commits if `rc` is OW_OK. Returns the outcome. */
int output_close(struct output *output, int rc);

/* These return OW_REFUSED, with `refusal` set, where SQLite objects and the output can go on. */
int output_create(struct output *output, const char *sql);
int output_create_virtual(struct output *output, const char *name, const char *sql);
int output_insert(struct output *output, struct table *table, const struct row *row);
/* Into the table for rows that have no place. `table_name` may be NULL, and `root` negative. */
int output_insert_stray(struct output *output, const char *table_name, int64_t root,
                        const struct row *row);
/* Lists the row that was just inserted as unverified. `table` is NULL for a stray. */
int output_mark(struct output *output, const struct table *table, const struct row *row);

/* OW_MISSING if there is no such table. Call table_free whatever it returns. */
int output_describe(struct output *output, const char *name, struct table *table);
void table_free(struct table *table);

/* The value in UTF-8, as it is or as an SQL literal, for sqlite3_free. NULL without memory. */
char *output_text(struct output *output, const struct value *value, bool as_literal);

#endif
