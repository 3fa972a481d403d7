/* SQL functions for the parts of SQLite's C interface that its Tcl package lacks. Each acts on the
 * main database, and returns SQLite's code.
 *
 *     reserve_bytes(N)    SQLITE_FCNTL_RESERVE_BYTES
 *     fail_next_sync()    makes its next xSync fail, as a shim might
 *     snapshot_keep()     remembers the state that the open transaction reads
 *     snapshot_reopen()   makes the open transaction read that state */
#include <sqlite3.h>
#include <stddef.h>

/* Extensions are not handed these, and the system's SQLite may lack them. */
#pragma weak sqlite3_snapshot_get
#pragma weak sqlite3_snapshot_open
#pragma weak sqlite3_snapshot_free

static sqlite3_snapshot *kept;

static void reserve_bytes(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    int bytes = sqlite3_value_int(values[0]);
    sqlite3_result_int(context, sqlite3_file_control(sqlite3_context_db_handle(context), "main",
                                                     SQLITE_FCNTL_RESERVE_BYTES, &bytes));
}

static const sqlite3_io_methods *sound_methods;
static sqlite3_io_methods failing_methods;

static int fail_once(sqlite3_file *file, int flags)
{
    (void)flags;
    file->pMethods = sound_methods;
    return SQLITE_IOERR_FSYNC;
}

static void fail_next_sync(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3_file *file;
    int rc = sqlite3_file_control(sqlite3_context_db_handle(context), "main",
                                  SQLITE_FCNTL_FILE_POINTER, &file);
    if (rc == SQLITE_OK) {
        sound_methods = file->pMethods;
        failing_methods = *sound_methods;
        failing_methods.xSync = fail_once;
        file->pMethods = &failing_methods;
    }
    sqlite3_result_int(context, rc);
}

static void snapshot_keep(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3_snapshot_free(kept);
    kept = NULL;
    sqlite3_result_int(context,
                       sqlite3_snapshot_get(sqlite3_context_db_handle(context), "main", &kept));
}

static void snapshot_reopen(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3_result_int(context,
                       sqlite3_snapshot_open(sqlite3_context_db_handle(context), "main", kept));
}

static int add(sqlite3 *db, const char *name, int argument_count,
               void (*function)(sqlite3_context *, int, sqlite3_value **))
{
    return sqlite3_create_function(db, name, argument_count, SQLITE_UTF8, NULL, function, NULL,
                                   NULL);
}

static int add_functions(sqlite3 *db, char **error, const void *api)
{
    (void)error;
    (void)api;
    int rc = add(db, "reserve_bytes", 1, reserve_bytes);
    if (rc == SQLITE_OK)
        rc = add(db, "fail_next_sync", 0, fail_next_sync);
    if (rc != SQLITE_OK || !sqlite3_snapshot_get)
        return rc;
    rc = add(db, "snapshot_keep", 0, snapshot_keep);
    return rc == SQLITE_OK ? add(db, "snapshot_reopen", 0, snapshot_reopen) : rc;
}

int sqlite3_probe_init(sqlite3 *db, char **error, const void *api)
{
    (void)db;
    (void)error;
    (void)api;
    int rc = sqlite3_auto_extension((void (*)(void))add_functions);
    return rc == SQLITE_OK ? SQLITE_OK_LOAD_PERMANENTLY : rc;
}
