/* The ways in: loading the extension, and the functions of onewrite.h. */
#include "ext/onewrite.h"

#include "ext/sql.h"
#include "vfs/options.h"
#include "vfs/vfs.h"

#include <dlfcn.h>

enum {
    OLDEST_SQLITE = 3040000
};

typedef int init_fn(sqlite3 *connection, char **error, const sqlite3_api_routines *api);

static int add_sql(sqlite3 *connection, char **error, const sqlite3_api_routines *api)
{
    (void)error;
    (void)api;
    int rc = ow_add_functions(connection);
    return rc == SQLITE_OK ? ow_add_tables(connection) : rc;
}

/* SQLite declares automatic extensions without their parameters. */
static void (*as_automatic(init_fn *init))(void)
{
    return (void (*)(void))init;
}

static int refuse(char **error)
{
    sqlite3_log(SQLITE_ERROR, "onewrite: %s", ow_error_text());
    if (error)
        *error = sqlite3_mprintf("onewrite: %s", ow_error_text());
    return SQLITE_ERROR;
}

static int register_all(bool make_default, char **error)
{
    if (sqlite3_libversion_number() < OLDEST_SQLITE) {
        ow_error_set("it needs SQLite 3.40 or later, and this is %s", sqlite3_libversion());
        return refuse(error);
    }
    /* After a bad value the VFS is the default and refuses containers for that reason. A program
     * that overlooks our result would otherwise go on to make ordinary databases. */
    bool is_wanted;
    bool is_bad = ow_settings_want_default(&is_wanted) != OW_OK;
    int rc = ow_vfs_register(make_default || is_wanted || is_bad);
    if (rc == SQLITE_OK)
        rc = sqlite3_auto_extension(as_automatic(add_sql));
    if (rc != SQLITE_OK && error)
        *error = sqlite3_mprintf("onewrite cannot register: %s", sqlite3_errstr(rc));
    return rc == SQLITE_OK && is_bad ? refuse(error) : rc;
}

#ifdef OW_LOADABLE

#define LOADED SQLITE_OK_LOAD_PERMANENTLY

static bool has_host(void)
{
    return __atomic_load_n(&sqlite3_api, __ATOMIC_ACQUIRE) != NULL;
}

static int adopt_host(sqlite3 *connection, char **error, const sqlite3_api_routines *api)
{
    (void)connection;
    const sqlite3_api_routines *known = NULL;
    if (__atomic_compare_exchange_n(&sqlite3_api, &known, api, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE) ||
        known == api)
        return SQLITE_OK;
    if (error)
        *error = api->mprintf("onewrite is already loaded into another copy of SQLite");
    return SQLITE_ERROR;
}

static void *symbol(void *function, const char *name)
{
    void *address = dlsym(RTLD_DEFAULT, name);
    memcpy(function, &address, sizeof address);
    return address;
}

/* A program that links this library has handed us no table. Its SQLite hands one to every automatic
 * extension, so we become one for a moment. */
static int find_host(void)
{
    int (*add)(void (*)(void));
    int (*cancel)(void (*)(void));
    int (*open)(const char *, sqlite3 **);
    int (*close)(sqlite3 *);
    if (has_host())
        return SQLITE_OK;
    if (!symbol(&add, "sqlite3_auto_extension") ||
        !symbol(&cancel, "sqlite3_cancel_auto_extension") || !symbol(&open, "sqlite3_open") ||
        !symbol(&close, "sqlite3_close"))
        return SQLITE_ERROR;
    sqlite3 *connection = NULL;
    int rc = add(as_automatic(adopt_host));
    if (rc == SQLITE_OK)
        rc = open(":memory:", &connection);
    close(connection);
    cancel(as_automatic(adopt_host));
    return rc == SQLITE_OK && !has_host() ? SQLITE_ERROR : rc;
}

#else

/* Linked in, the entry point can serve as an automatic extension, which must return SQLITE_OK. */
#define LOADED SQLITE_OK

static bool has_host(void)
{
    return true;
}

static int adopt_host(sqlite3 *connection, char **error, const sqlite3_api_routines *api)
{
    (void)connection;
    (void)error;
    (void)api;
    return SQLITE_OK;
}

static int find_host(void)
{
    return SQLITE_OK;
}

#endif

int sqlite3_onewrite_init(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    int rc = adopt_host(db, error, api);
    if (rc != SQLITE_OK)
        return rc;
    rc = register_all(false, error);
    if (rc == SQLITE_OK && db)
        rc = add_sql(db, error, api);
    return rc == SQLITE_OK ? LOADED : rc;
}

int onewrite_register(int make_default)
{
    int rc = find_host();
    return rc == SQLITE_OK ? register_all(make_default != 0, NULL) : rc;
}

int onewrite_configure(const char *name, const char *value)
{
    if (ow_settings_configure(name, value) == OW_OK)
        return SQLITE_OK;
    if (has_host())
        sqlite3_log(SQLITE_MISUSE, "onewrite: %s", ow_error_text());
    return SQLITE_MISUSE;
}

const char *onewrite_version(void)
{
    return ONEWRITE_VERSION;
}
