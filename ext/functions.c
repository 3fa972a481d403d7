#include "base/parse.h"
#include "ext/onewrite.h"
#include "ext/sql.h"
#include "vfs/options.h"
#include "vfs/vfs.h"

#include <stdio.h>

struct ow_db *ow_schema_database(sqlite3 *connection, const char *schema, char **error)
{
    struct ow_db *db = NULL;
    schema = schema ? schema : "main";
    int rc = sqlite3_file_control(connection, schema, OW_FCNTL_DATABASE, &db);
    if (rc == SQLITE_OK && db) {
        (void)ow_db_refresh(db); /* if it fails, so does what the caller asks of the store */
        return db;
    }
    *error = sqlite3_mprintf(rc == SQLITE_ERROR ? "onewrite: no database is attached as %Q"
                                                : "onewrite: database %Q is not in a container",
                             schema);
    return NULL;
}

static void fail(sqlite3_context *context, int code, char *message)
{
    if (!message) {
        sqlite3_result_error_nomem(context);
        return;
    }
    sqlite3_result_error(context, message, -1);
    sqlite3_result_error_code(context, code);
    sqlite3_free(message);
}

static void fail_with_reason(sqlite3_context *context, int code)
{
    fail(context, code, sqlite3_mprintf("onewrite: %s", ow_error_text()));
}

/* NULL for an SQL NULL, and for text that a zero byte would cut short. */
static const char *text_of(sqlite3_value *value)
{
    const char *text = (const char *)sqlite3_value_text(value);
    return text && strlen(text) == (size_t)sqlite3_value_bytes(value) ? text : NULL;
}

static int boolean_of(sqlite3_value *value, bool *out)
{
    if (sqlite3_value_numeric_type(value) == SQLITE_INTEGER) {
        *out = sqlite3_value_int64(value) != 0;
        return OW_OK;
    }
    const char *text = text_of(value);
    return ow_parse_boolean(text ? text : "", out);
}

static void version_function(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3_result_text(context, ONEWRITE_VERSION, -1, SQLITE_STATIC);
}

static void default_function(sqlite3_context *context, int count, sqlite3_value **values)
{
    int rc = SQLITE_OK;
    bool is_wanted;
    if (count == 1 && boolean_of(values[0], &is_wanted) != OW_OK) {
        ow_error_prefix("bad argument to onewrite_default");
        fail_with_reason(context, SQLITE_ERROR);
        return;
    }
    if (count == 1)
        rc = is_wanted ? ow_vfs_register(true) : ow_vfs_resign_default();
    if (rc == SQLITE_OK)
        sqlite3_result_int(context, ow_vfs_is_default());
    else
        sqlite3_result_error_code(context, rc);
}

static void configure_function(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    bool reset = sqlite3_value_type(values[1]) == SQLITE_NULL;
    const char *value = text_of(values[1]);
    if (ow_settings_configure(text_of(values[0]), reset || value ? value : "") != OW_OK)
        fail_with_reason(context, SQLITE_ERROR);
}

static int delete_database(struct ow_store *store, const char *name)
{
    if (!name)
        return ow_fail(OW_INVALID, "a database name must be text without a zero byte");
    if (name[0])
        OW_TRY(ow_name_check(name));
    return ow_store_delete(store, name, true);
}

static void delete_function(sqlite3_context *context, int count, sqlite3_value **values)
{
    char *error = NULL;
    sqlite3 *connection = sqlite3_context_db_handle(context);
    const char *schema = count == 2 ? (const char *)sqlite3_value_text(values[1]) : NULL;
    struct ow_db *db = ow_schema_database(connection, schema, &error);
    if (!db) {
        fail(context, SQLITE_ERROR, error);
        return;
    }
    int rc = sqlite3_db_readonly(connection, schema ? schema : "main")
                 ? ow_fail(OW_READONLY, "the container is read-only")
                 : delete_database(db->store, text_of(values[0]));
    if (rc == OW_BUSY || rc == OW_READONLY)
        fail_with_reason(context, rc == OW_BUSY ? SQLITE_BUSY : SQLITE_READONLY);
    else if (rc == OW_MISSING || rc == OW_INVALID)
        fail_with_reason(context, SQLITE_ERROR);
    else if (rc != OW_OK)
        fail_with_reason(context, ow_db_report(db, rc, SQLITE_IOERR_DELETE));
}

static void flush_function(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3 *connection = sqlite3_context_db_handle(context);
    const char *schema;
    for (int i = 0; (schema = sqlite3_db_name(connection, i)); i++) {
        struct ow_db *db = NULL;
        if (sqlite3_file_control(connection, schema, OW_FCNTL_DATABASE, &db) != SQLITE_OK || !db)
            continue;
        int rc = ow_db_refresh(db);
        if (rc == OW_OK)
            rc = ow_store_flush(db->store);
        if (rc != OW_OK) {
            fail_with_reason(context, rc == OW_BUSY ? SQLITE_BUSY
                                                    : ow_db_report(db, rc, SQLITE_IOERR_FSYNC));
            return;
        }
    }
}

int ow_add_functions(sqlite3 *connection)
{
    /* A view or trigger in somebody else's database must not be able to call any but the first. */
    static const struct {
        const char *name;
        int arguments, flags;
        void (*call)(sqlite3_context *context, int count, sqlite3_value **values);
    } functions[] = {
        {"onewrite_version", 0, SQLITE_INNOCUOUS, version_function},
        {"onewrite_default", 0, SQLITE_DIRECTONLY, default_function},
        {"onewrite_default", 1, SQLITE_DIRECTONLY, default_function},
        {"onewrite_configure", 2, SQLITE_DIRECTONLY, configure_function},
        {"onewrite_flush", 0, SQLITE_DIRECTONLY, flush_function},
        {"onewrite_delete", 1, SQLITE_DIRECTONLY, delete_function},
        {"onewrite_delete", 2, SQLITE_DIRECTONLY, delete_function},
    };
    int rc = SQLITE_OK;
    for (size_t i = 0; rc == SQLITE_OK && i < sizeof functions / sizeof *functions; i++) {
        rc = sqlite3_create_function(connection, functions[i].name, functions[i].arguments,
                                     SQLITE_UTF8 | functions[i].flags, NULL, functions[i].call,
                                     NULL, NULL);
        /* SELECT load_extension() cannot replace functions that the connection has already. */
        rc = rc == SQLITE_BUSY ? SQLITE_OK : rc;
    }
    return rc;
}
