/* The shell's .recover reads pages through the table sqlite_dbpage, which Debian's SQLite lacks.
 * This is as much of that table as .recover needs, as a loadable extension. */
#include <sqlite3ext.h>
#include <stdlib.h>
SQLITE_EXTENSION_INIT1

enum {
    PGNO,
    DATA,
    PAGE_BYTES_MAX = 65536
};

struct table {
    sqlite3_vtab base;
    sqlite3 *db;
};

struct cursor {
    sqlite3_vtab_cursor base;
    sqlite3_file *file;
    int page_bytes;
    sqlite3_int64 page;
    sqlite3_int64 last;
};

static int connect_table(sqlite3 *db, void *context, int count, const char *const *arguments,
                         sqlite3_vtab **out, char **error)
{
    (void)context, (void)count, (void)arguments, (void)error;
    struct table *table = calloc(1, sizeof *table);
    if (!table)
        return SQLITE_NOMEM;
    table->db = db;
    *out = &table->base;
    return sqlite3_declare_vtab(db, "CREATE TABLE x(pgno INTEGER, data BLOB, schema HIDDEN)");
}

static int disconnect_table(sqlite3_vtab *table)
{
    free(table);
    return SQLITE_OK;
}

static int best_index(sqlite3_vtab *table, sqlite3_index_info *info)
{
    (void)table;
    for (int i = 0, used = 0; i < info->nConstraint; i++) {
        const struct sqlite3_index_constraint *term = &info->aConstraint[i];
        info->aConstraintUsage[i].omit = term->iColumn > DATA;
        if (term->usable && term->op == SQLITE_INDEX_CONSTRAINT_EQ && term->iColumn == PGNO &&
            !used) {
            info->aConstraintUsage[i].argvIndex = used = 1;
            info->estimatedCost = 1;
        }
    }
    return SQLITE_OK;
}

static int open_cursor(sqlite3_vtab *table, sqlite3_vtab_cursor **out)
{
    (void)table;
    struct cursor *cursor = calloc(1, sizeof *cursor);
    *out = (sqlite3_vtab_cursor *)cursor;
    return cursor ? SQLITE_OK : SQLITE_NOMEM;
}

static int close_cursor(sqlite3_vtab_cursor *cursor)
{
    free(cursor);
    return SQLITE_OK;
}

static int filter(sqlite3_vtab_cursor *base, int plan, const char *text, int count,
                  sqlite3_value **values)
{
    (void)plan, (void)text;
    struct cursor *cursor = (struct cursor *)base;
    sqlite3 *db = ((struct table *)base->pVtab)->db;
    sqlite3_stmt *query;
    sqlite3_int64 size = 0;
    int rc = sqlite3_prepare_v2(db, "PRAGMA page_size", -1, &query, NULL);
    if (rc != SQLITE_OK)
        return rc;
    cursor->page_bytes = sqlite3_step(query) == SQLITE_ROW ? sqlite3_column_int(query, 0) : 0;
    rc = sqlite3_finalize(query);
    if (rc != SQLITE_OK || cursor->page_bytes == 0)
        return SQLITE_ERROR;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, (void *)&cursor->file);
    rc = cursor->file->pMethods->xFileSize(cursor->file, &size);
    cursor->page = count ? sqlite3_value_int64(values[0]) : 1;
    cursor->last = size / cursor->page_bytes;
    if (count && cursor->page < cursor->last)
        cursor->last = cursor->page;
    return rc;
}

static int next(sqlite3_vtab_cursor *base)
{
    ((struct cursor *)base)->page++;
    return SQLITE_OK;
}

static int is_at_end(sqlite3_vtab_cursor *base)
{
    const struct cursor *cursor = (struct cursor *)base;
    return cursor->page < 1 || cursor->page > cursor->last;
}

static int column(sqlite3_vtab_cursor *base, sqlite3_context *context, int index)
{
    const struct cursor *cursor = (struct cursor *)base;
    unsigned char bytes[PAGE_BYTES_MAX];
    if (index == PGNO)
        sqlite3_result_int64(context, cursor->page);
    else if (index != DATA)
        sqlite3_result_text(context, "main", -1, SQLITE_STATIC);
    else if (cursor->file->pMethods->xRead(cursor->file, bytes, cursor->page_bytes,
                                           (cursor->page - 1) * cursor->page_bytes) == SQLITE_OK)
        sqlite3_result_blob(context, bytes, cursor->page_bytes, SQLITE_TRANSIENT);
    return SQLITE_OK;
}

static int rowid(sqlite3_vtab_cursor *base, sqlite3_int64 *out)
{
    *out = ((struct cursor *)base)->page;
    return SQLITE_OK;
}

int sqlite3_extension_init(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    static const sqlite3_module module = {
        .xConnect = connect_table,
        .xBestIndex = best_index,
        .xDisconnect = disconnect_table,
        .xOpen = open_cursor,
        .xClose = close_cursor,
        .xFilter = filter,
        .xNext = next,
        .xEof = is_at_end,
        .xColumn = column,
        .xRowid = rowid,
    };
    (void)error;
    SQLITE_EXTENSION_INIT2(api)
    return sqlite3_create_module(db, "sqlite_dbpage", &module, NULL);
}
