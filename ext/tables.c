/* onewrite_stats and onewrite_databases: tables of a name and a value, taken when a scan starts. */
#include "ext/sql.h"
#include "journal/admin.h"

#include <stdio.h>

enum {
    NAME_COLUMN,
    VALUE_COLUMN,
    SCHEMA_COLUMN
};

struct row {
    char name[OW_NAME_MAX + 1];
    bool is_text;
    const char *text; /* static, or NULL */
    uint64_t number;
};

struct kind {
    const char *name;
    const char *declaration;
    int (*fill)(struct ow_store *store, struct ow_buffer *rows);
};

struct table {
    sqlite3_vtab base;
    sqlite3 *connection;
    const struct kind *kind;
};

struct cursor {
    sqlite3_vtab_cursor base;
    struct ow_buffer rows;
    size_t offset;
};

static int add_row(struct ow_buffer *rows, const char *name, struct row row)
{
    OW_TRY(ow_buffer_reserve(rows, sizeof row));
    (void)snprintf(row.name, sizeof row.name, "%s", name);
    memcpy(rows->data + rows->length, &row, sizeof row);
    rows->length += sizeof row;
    return OW_OK;
}

static int fill_stats(struct ow_store *store, struct ow_buffer *rows)
{
    struct ow_status status;
    ow_store_status(store, &status);
    const struct ow_counters *counters = &status.counters;
    const struct {
        const char *name;
        uint64_t value;
    } numbers[] = {
        {"commits", counters->commits},
        {"asked_bytes", counters->asked_bytes},
        {"device_bytes", counters->device_bytes},
        {"device_writes", counters->device_writes},
        {"device_flushes", counters->device_flushes},
        {"log_device_bytes", counters->log_device_bytes},
        {"log_device_writes", counters->log_device_writes},
        {"log_device_flushes", counters->log_device_flushes},
        {"delta_pages", counters->delta_pages},
        {"whole_pages", counters->whole_pages},
        {"ordered_pages", counters->ordered_pages},
        {"flush_aheads", counters->flush_aheads},
        {"checkpoints", counters->checkpoints},
        {"checkpoint_pages", counters->checkpoint_pages},
        {"discarded_bytes", counters->discarded_bytes},
        {"log_used_bytes", status.log_used_bytes},
        {"log_size_bytes", status.log_size_bytes},
        {"size_bytes", status.size_bytes},
        {"block_bytes", status.block_bytes},
        {"commit_unit", status.commit_unit},
        {"format_version", status.format_version},
        {"lifetime_asked_bytes", status.lifetime_asked_bytes},
        {"lifetime_device_bytes", status.lifetime_device_bytes},
        {"guest", status.is_guest},
    };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        OW_TRY(add_row(rows, numbers[i].name, (struct row){.number = numbers[i].value}));
    OW_TRY(add_row(rows, "backend", (struct row){.is_text = true, .text = status.backend}));
    return add_row(rows, "log_backend", (struct row){.is_text = true, .text = status.log_backend});
}

static int add_database(void *rows, const char *name, uint64_t size_bytes)
{
    return ow_name_is_side_file(name) ? OW_OK
                                      : add_row(rows, name, (struct row){.number = size_bytes});
}

static int fill_databases(struct ow_store *store, struct ow_buffer *rows)
{
    return ow_store_list(store, add_database, rows);
}

static int table_connect(sqlite3 *connection, void *kind, int count, const char *const *arguments,
                         sqlite3_vtab **out, char **error)
{
    (void)count;
    (void)arguments;
    (void)error;
    int rc = sqlite3_declare_vtab(connection, ((const struct kind *)kind)->declaration);
    if (rc != SQLITE_OK)
        return rc;
    struct table *table = sqlite3_malloc(sizeof *table);
    if (!table)
        return SQLITE_NOMEM;
    *table = (struct table){.connection = connection, .kind = kind};
    *out = &table->base;
    return SQLITE_OK;
}

static int table_disconnect(sqlite3_vtab *table)
{
    sqlite3_free(table);
    return SQLITE_OK;
}

static int table_best_index(sqlite3_vtab *table, sqlite3_index_info *info)
{
    (void)table;
    info->estimatedCost = 100;
    for (int i = 0; i < info->nConstraint; i++) {
        if (info->aConstraint[i].iColumn != SCHEMA_COLUMN ||
            info->aConstraint[i].op != SQLITE_INDEX_CONSTRAINT_EQ)
            continue;
        if (!info->aConstraint[i].usable)
            return SQLITE_CONSTRAINT;
        info->aConstraintUsage[i].argvIndex = 1;
        info->aConstraintUsage[i].omit = 1;
        break;
    }
    return SQLITE_OK;
}

static int cursor_open(sqlite3_vtab *table, sqlite3_vtab_cursor **out)
{
    (void)table;
    struct cursor *cursor = sqlite3_malloc(sizeof *cursor);
    if (!cursor)
        return SQLITE_NOMEM;
    *cursor = (struct cursor){0};
    *out = &cursor->base;
    return SQLITE_OK;
}

static int cursor_close(sqlite3_vtab_cursor *base)
{
    ow_buffer_free(&((struct cursor *)base)->rows);
    sqlite3_free(base);
    return SQLITE_OK;
}

static int cursor_filter(sqlite3_vtab_cursor *base, int plan, const char *plan_text, int count,
                         sqlite3_value **values)
{
    (void)plan;
    (void)plan_text;
    struct cursor *cursor = (struct cursor *)base;
    struct table *table = (struct table *)base->pVtab;
    cursor->rows.length = cursor->offset = 0;
    const char *schema = count ? (const char *)sqlite3_value_text(values[0]) : NULL;
    struct ow_db *db = ow_schema_database(table->connection, schema, &table->base.zErrMsg);
    if (!db)
        return SQLITE_ERROR;
    return ow_db_report(db, table->kind->fill(db->store, &cursor->rows), SQLITE_IOERR_READ);
}

static int cursor_next(sqlite3_vtab_cursor *base)
{
    ((struct cursor *)base)->offset += sizeof(struct row);
    return SQLITE_OK;
}

static int cursor_at_end(sqlite3_vtab_cursor *base)
{
    const struct cursor *cursor = (struct cursor *)base;
    return cursor->offset >= cursor->rows.length;
}

static int cursor_column(sqlite3_vtab_cursor *base, sqlite3_context *context, int column)
{
    const struct cursor *cursor = (struct cursor *)base;
    const struct row *row = (const void *)(cursor->rows.data + cursor->offset);
    if (column == NAME_COLUMN)
        sqlite3_result_text(context, row->name, -1, SQLITE_TRANSIENT);
    else if (column == VALUE_COLUMN && row->is_text)
        sqlite3_result_text(context, row->text, -1, SQLITE_STATIC);
    else if (column == VALUE_COLUMN)
        sqlite3_result_int64(context, (sqlite3_int64)row->number);
    return SQLITE_OK;
}

static int cursor_rowid(sqlite3_vtab_cursor *base, sqlite3_int64 *rowid)
{
    *rowid = (sqlite3_int64)(((struct cursor *)base)->offset / sizeof(struct row));
    return SQLITE_OK;
}

int ow_add_tables(sqlite3 *connection)
{
    static const sqlite3_module module = {
        .xConnect = table_connect,
        .xBestIndex = table_best_index,
        .xDisconnect = table_disconnect,
        .xOpen = cursor_open,
        .xClose = cursor_close,
        .xFilter = cursor_filter,
        .xNext = cursor_next,
        .xEof = cursor_at_end,
        .xColumn = cursor_column,
        .xRowid = cursor_rowid,
    };
    static const struct kind kinds[] = {
        {"onewrite_stats", "CREATE TABLE x(name, value, schema HIDDEN)", fill_stats},
        {"onewrite_databases", "CREATE TABLE x(name, size_bytes, schema HIDDEN)", fill_databases},
    };
    int rc = SQLITE_OK;
    for (size_t i = 0; rc == SQLITE_OK && i < sizeof kinds / sizeof *kinds; i++)
        rc = sqlite3_create_module(connection, kinds[i].name, &module, (void *)&kinds[i]);
    return rc;
}
