#include "test/sim/rows.h"

#include "test/sim/report.h"
#include "test/sim/rng.h"
#include "test/sim/sql.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    BODY_MAX = 200000,
    STAMP_KINDS = 256
};

struct editor {
    sqlite3 *db;
    const char *schema;
    struct rows *rows;
    struct rng rng;
};

uint64_t rows_stamp(enum edit_kind kind, uint64_t random)
{
    return random / STAMP_KINDS * STAMP_KINDS + kind;
}

enum edit_kind rows_kind(uint64_t stamp)
{
    return (enum edit_kind)(stamp % STAMP_KINDS);
}

/* Noise, zeros or text, so that every encoding of a page is reached. */
static void make_body(struct rng *rng, uint8_t *body, size_t length)
{
    unsigned texture = rng_below(rng, 8);
    if (texture == 0)
        memset(body, 0, length);
    else
        rng_fill(rng, body, length);
    for (size_t i = 24; texture == 1 && i < length; i++)
        body[i] = body[i - 24];
}

static int put(struct editor *editor, uint32_t id, size_t length)
{
    static _Thread_local uint8_t body[BODY_MAX];
    make_body(&editor->rng, body, length);
    uint32_t tag = (uint32_t)rng_next(&editor->rng);
    editor->rows->row[id].present = true;
    editor->rows->row[id].tag = tag;
    editor->rows->row[id].body_hash = XXH3_64bits(body, length);

    sqlite3_stmt *statement = NULL;
    SQL_TRY(sql_prepare(editor->db, &statement, "REPLACE INTO %s.t VALUES(%u, %u, ?)",
                        editor->schema, id, tag));
    sqlite3_bind_blob(statement, 1, body, (int)length, SQLITE_STATIC);
    sqlite3_step(statement);
    return sqlite3_finalize(statement);
}

static int put_many(struct editor *editor, uint32_t count, uint32_t ids, size_t longest)
{
    for (uint32_t i = 0; i < count; i++)
        SQL_TRY(put(editor, 1 + rng_below(&editor->rng, ids - 1),
                    longest / 2 + rng_below(&editor->rng, longest / 2)));
    return SQLITE_OK;
}

/* Gives new tags to the rows whose id is a multiple of `stride`. */
static int retag(struct editor *editor, uint32_t stride)
{
    uint32_t step = (uint32_t)rng_next(&editor->rng);
    for (uint32_t id = 0; id < ROWS_MAX; id += stride)
        editor->rows->row[id].tag += step;
    return sql_run(editor->db, "UPDATE %s.t SET tag = (tag + %u) & 0xffffffff WHERE id %% %u = 0",
                   editor->schema, step, stride);
}

static int purge(struct editor *editor)
{
    uint32_t stride = 3 + rng_below(&editor->rng, 60);
    for (uint32_t id = 0; id < ROWS_MAX; id++)
        editor->rows->row[id].present &= id % stride == 0;
    return sql_run(editor->db, "DELETE FROM %s.t WHERE id %% %u != 0", editor->schema, stride);
}

static int create(struct editor *editor)
{
    editor->rows->has_table = true;
    SQL_TRY(sql_run(editor->db,
                    "CREATE TABLE %s.t(id INTEGER PRIMARY KEY, tag INTEGER, body BLOB);"
                    "CREATE INDEX %s.by_tag ON t(tag)",
                    editor->schema, editor->schema));
    return put(editor, 0, 8);
}

int rows_edit(sqlite3 *db, const char *schema, struct rows *rows, uint64_t stamp)
{
    struct editor editor = {db, schema, rows, {rng_mix(stamp, (uint64_t)schema[0])}};
    if (!rows->has_table)
        SQL_TRY(create(&editor));
    /* Row 0 changes every time, so that no two versions have the same digest. */
    SQL_TRY(retag(&editor, ROWS_MAX));
    if (rng_mix(stamp, 1) % 8 == 0) /* which the container's label repeats */
        SQL_TRY(sql_run(db, "PRAGMA %s.user_version = %u", schema, (unsigned)(stamp >> 40)));
    switch (rows_kind(stamp)) {
    case EDIT_SMALL:
        return put_many(&editor, 1 + rng_below(&editor.rng, 4), ROWS_MAX,
                        rng_mix(stamp, 0) % 4 == 0 ? 6000 : 600);
    case EDIT_WIDE:
        return retag(&editor, 1 + rng_below(&editor.rng, 3));
    case EDIT_LARGE:
        return put_many(&editor, 10 + rng_below(&editor.rng, 60), 256, 6000);
    case EDIT_HUGE:
        return put_many(&editor, 20 + rng_below(&editor.rng, 60), 64, BODY_MAX);
    case EDIT_PURGE:
        return purge(&editor);
    default:
        return SQLITE_OK;
    }
}

int rows_load(sqlite3 *db, const char *schema, struct rows *rows)
{
    memset(rows, 0, sizeof *rows);
    struct sql_value count;
    SQL_TRY(sql_query(db, &count, "SELECT count(*) FROM %s.sqlite_schema", schema));
    if (strcmp(count.text, "0") == 0)
        return SQLITE_OK;
    REQUIRE(strcmp(count.text, "2") == 0, "%s has %s schema entries", schema, count.text);
    rows->has_table = true;

    sqlite3_stmt *statement = NULL;
    SQL_TRY(sql_prepare(db, &statement, "SELECT id, tag, body FROM %s.t", schema));
    while (sqlite3_step(statement) == SQLITE_ROW) {
        sqlite3_int64 id = sqlite3_column_int64(statement, 0);
        REQUIRE(id >= 0 && id < ROWS_MAX && !rows->row[id].present,
                "%s has a row %lld that nobody wrote", schema, id);
        const void *body = sqlite3_column_blob(statement, 2);
        size_t length = (size_t)sqlite3_column_bytes(statement, 2);
        rows->row[id].present = true;
        rows->row[id].tag = (uint32_t)sqlite3_column_int64(statement, 1);
        rows->row[id].body_hash = body == NULL ? 0 : XXH3_64bits(body, length);
    }
    return sqlite3_finalize(statement);
}

uint64_t rows_digest(const struct rows *rows)
{
    uint64_t digest = rows->has_table;
    for (uint64_t id = 0; id < ROWS_MAX; id++)
        if (rows->row[id].present)
            digest = rng_mix(digest ^ rows->row[id].body_hash, id << 32 | rows->row[id].tag);
    return digest;
}
