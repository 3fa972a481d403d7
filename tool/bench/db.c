#include "tool/bench/db.h"

#include "tool/bench/support.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    BUSY_TIMEOUT_MS = 600000
};

static _Noreturn void fail(struct db *db, const char *doing)
{
    die("%s: %s, in: %s", db->path, sqlite3_errmsg(db->handle), doing);
}

static sqlite3_stmt *prepare(struct db *db, const char *sql)
{
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(db->handle, sql, -1, &statement, NULL) != SQLITE_OK)
        fail(db, sql);
    return statement;
}

static sqlite3_stmt *cached(struct db *db, const char *sql)
{
    for (int i = 0; i < DB_STATEMENTS; i++) {
        if (!db->statements[i].sql) {
            db->statements[i].prepared = prepare(db, sql);
            db->statements[i].sql = sql;
        }
        if (db->statements[i].sql == sql)
            return db->statements[i].prepared;
    }
    die("a workload has more than %d statements", DB_STATEMENTS);
}

static void take_column(struct db *db, int column, sqlite3_value *value)
{
    int type = sqlite3_value_type(value);
    uint64_t seed = db->answers + (uint64_t)type;
    if (type == SQLITE_INTEGER) {
        int64_t number = sqlite3_value_int64(value);
        db->answers = XXH3_64bits_withSeed(&number, sizeof(number), seed);
        if (column < DB_COLUMNS)
            db->row[column] = number;
        return;
    }
    const void *bytes = sqlite3_value_blob(value);
    size_t length = (size_t)sqlite3_value_bytes(value);
    uint64_t hash = XXH3_64bits(bytes ? bytes : "", length);
    db->answers = XXH3_64bits_withSeed(&hash, sizeof(hash), seed);
    if (column == 0 && bytes) {
        size_t kept = length < DB_TEXT_BYTES ? length : DB_TEXT_BYTES - 1;
        memcpy(db->text, bytes, kept);
        db->text[kept] = '\0';
    }
}

static int take_rows(struct db *db, sqlite3_stmt *statement)
{
    int rows = 0;
    for (; sqlite3_step(statement) == SQLITE_ROW; rows++) {
        int columns = sqlite3_column_count(statement);
        for (int i = 0; i < columns; i++)
            take_column(db, i, sqlite3_column_value(statement, i));
    }
    if (sqlite3_reset(statement) != SQLITE_OK)
        fail(db, sqlite3_sql(statement));
    return rows;
}

/* Runs a statement without caching it. */
static int run_once(struct db *db, const char *sql)
{
    sqlite3_stmt *statement = prepare(db, sql);
    int rows = take_rows(db, statement);
    sqlite3_finalize(statement);
    return rows;
}

int db_run(struct db *db, const char *sql, const char *types, ...)
{
    sqlite3_stmt *statement = cached(db, sql);
    int rc = SQLITE_OK;
    va_list values;
    va_start(values, types);
    for (int i = 0; types[i] && rc == SQLITE_OK; i++) {
        if (types[i] == 'i')
            rc = sqlite3_bind_int(statement, i + 1, va_arg(values, int));
        else
            rc = sqlite3_bind_text(statement, i + 1, va_arg(values, char *), -1, SQLITE_STATIC);
    }
    va_end(values);
    if (rc != SQLITE_OK)
        fail(db, sql);
    return take_rows(db, statement);
}

void db_script(struct db *db, const char *sql)
{
    if (sqlite3_exec(db->handle, sql, NULL, NULL, NULL) != SQLITE_OK)
        fail(db, sql);
}

int64_t db_number(struct db *db, const char *sql)
{
    uint64_t answers = db->answers;
    db->row[0] = 0;
    db->text[0] = '\0';
    if (run_once(db, sql) != 1)
        die("%s: expected one row from: %s", db->path, sql);
    db->answers = answers;
    return db->row[0];
}

static void expect_text(struct db *db, const char *sql, const char *expected)
{
    db_number(db, sql);
    if (strcmp(db->text, expected) != 0)
        die("%s: %s gave '%s', not '%s'", db->path, sql, db->text, expected);
}

static int count_commit(void *context)
{
    struct db *db = context;
    db->commits++;
    if (db->on_commit)
        db->on_commit(db->context);
    return 0;
}

void db_open(struct db *db)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    if (sqlite3_open_v2(db->path, &db->handle, flags, db->vfs) != SQLITE_OK)
        fail(db, "open");
    sqlite3_busy_timeout(db->handle, BUSY_TIMEOUT_MS);

    char sql[64];
    db_script(db, sqlite3_snprintf(sizeof(sql), sql, "PRAGMA synchronous=%s", db->synchronous));
    sqlite3_snprintf(sizeof(sql), sql, "PRAGMA journal_mode=%s", db->journal_mode);
    expect_text(db, sql, db->journal_mode);
    if (strcmp(db->vfs, "onewrite") == 0)
        expect_text(db, "PRAGMA onewrite_status", "container");
    sqlite3_commit_hook(db->handle, count_commit, db);
}

void db_close(struct db *db)
{
    for (int i = 0; i < DB_STATEMENTS; i++)
        sqlite3_finalize(db->statements[i].prepared);
    memset(db->statements, 0, sizeof(db->statements));
    if (sqlite3_close(db->handle) != SQLITE_OK)
        fail(db, "close");
    db->handle = NULL;
}

void db_read_all(struct db *db)
{
    sqlite3_stmt *queries = prepare(db, "SELECT format('SELECT * FROM \"%w\" NOT INDEXED', name) "
                                        "FROM sqlite_schema WHERE type = 'table' ORDER BY name");
    while (sqlite3_step(queries) == SQLITE_ROW)
        run_once(db, (const char *)sqlite3_column_text(queries, 0));
    if (sqlite3_finalize(queries) != SQLITE_OK)
        fail(db, "listing the tables");
}

int64_t db_hash_pages(struct db *db, uint64_t **hashes)
{
    int64_t page_bytes = db_number(db, "PRAGMA page_size");
    sqlite3_int64 size_bytes = 0;
    unsigned char *image = sqlite3_serialize(db->handle, "main", &size_bytes, 0);
    if (page_bytes == 0 || (!image && size_bytes != 0))
        fail(db, "copying the pages");
    int64_t pages = size_bytes / page_bytes;
    *hashes = allocate((size_t)pages, sizeof(**hashes));
    for (int64_t i = 0; image && i < pages; i++)
        (*hashes)[i] = XXH3_64bits(image + i * page_bytes, (size_t)page_bytes);
    sqlite3_free(image);
    return pages;
}
