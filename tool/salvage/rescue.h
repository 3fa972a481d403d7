/* Rebuilds a database that has unreadable pages, row by row. The steps, in their order:
 *   schema.c   reads the schema, and makes the tables
 *   rows.c     walks each tree from its root, then finds homes for the pages that none reached
 *   carve.c    searches the rest of a damaged log, and the blocks that no map leads to
 *   schema.c   makes the indexes, views and triggers
 *   losses.c   turns the gaps into sentences
 * Findings go to standard output: "lost: " starts each one that makes the copy incomplete, and
 * "unverified: " each one that may make it wrong. */
#ifndef SALVAGE_RESCUE_H
#define SALVAGE_RESCUE_H

#include "tool/salvage/output.h"
#include "tool/salvage/seen.h"
#include "tool/salvage/walk.h"
#include "tool/text.h"

struct span {
    int64_t first_rowid;
    int64_t last_rowid;
};

/* A row of the schema, and what became of it. */
struct object {
    char *type;
    char *name;
    char *sql; /* "" for an index that a constraint implies */
    uint32_t root;
    bool is_index;
    bool is_made; /* a table that exists in the output, as `table` describes it */
    struct table table;
    uint32_t index_values; /* in an index's entries, or 0 if none was seen */
    struct gaps gaps;
    struct ow_buffer found; /* a struct span for each tree of its pages that had rows */
    uint64_t row_count;
    uint64_t refused_count;
    uint64_t doubtful_count;
    uint64_t guessed_count; /* rows that are in it only because they fit no other */
};

struct rescue {
    const struct ow_rescue_state *state;
    struct image image;
    struct image raw; /* the container itself */
    struct output output;
    struct seen seen;
    struct row row; /* scratch */
    struct object *objects;
    size_t object_count;
    bool knows_schema;       /* all of it */
    bool borrows_schema;     /* from unmapped blocks or logs, so it may be an earlier one */
    uint64_t homeless_count; /* rows whose table is not known */
    uint64_t carved_count;
    uint64_t loss_count;
    uint64_t later_count;
    uint64_t doubt_count;
};

#define rescue_lose(rescue, ...) ((rescue)->loss_count++, text_line(stdout, "lost: " __VA_ARGS__))
#define rescue_doubt(rescue, ...)                                                                  \
    ((rescue)->doubt_count++, text_line(stdout, "unverified: " __VA_ARGS__))

/* Opens the output too: the schema may be needed to tell its encoding. */
int schema_read(struct rescue *rescue, struct sink *sink);
int schema_make_tables(struct rescue *rescue);
int schema_make_rest(struct rescue *rescue);
void schema_free(struct rescue *rescue);

int rows_walk_trees(struct rescue *rescue);
int rows_adopt_orphans(struct rescue *rescue);
/* The only table that has as many columns as the row, or NULL. */
const struct object *rows_find_table(const struct rescue *rescue, const struct row *row);
/* Where the map is lost: puts a row into the only table that it may be missing from, if there is
 * one, and marks it. */
int rows_guess_table(struct rescue *rescue, const struct row *row, bool *is_placed);

/* For an image without a header: takes its settings from any header in the container. */
int carve_borrow_settings(struct rescue *rescue, bool has_geometry);
/* Reads the next valid node from *number on that lies in an unmapped block of the container, and
 * moves *number behind it. The node is not valid if there is none. */
int carve_next_node(struct rescue *rescue, uint32_t *number, struct node *node);
int carve_rows(struct rescue *rescue);
/* The rows that only the latest view has. */
int carve_later_rows(struct rescue *rescue);

int losses_report(struct rescue *rescue);

#endif
