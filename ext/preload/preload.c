/* For LD_PRELOAD: makes onewrite the default VFS of a program that knows nothing of it.
 *
 * Nothing runs until the program opens its first database. Earlier would be too early: SQLite may
 * not be loaded yet, or ever, and initialising it would make the program's sqlite3_config fail. */
#include "ext/onewrite.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdbool.h>

/* The function that the caller would have reached without us. Use it in the entry points only. */
#define REAL(name) ((__typeof__(&(name)))find_real(#name, __builtin_return_address(0)))
#define FROM(library, name) ((__typeof__(&(name)))dlsym(library, #name))

/* Recursive, because the program's own extensions may open databases while we register. */
static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static const void *served; /* the one copy of SQLite that has onewrite: its load address */
static _Atomic bool is_done;

static void *find_in(const char *file, const char *name)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
    if (!library)
        return NULL;
    void *function = dlsym(library, name);
    dlclose(library);
    Dl_info found;
    Dl_info self;
    bool is_ours = function && dladdr(function, &found) && dladdr(&mutex, &self) &&
                   found.dli_fbase == self.dli_fbase;
    return is_ours ? NULL : function;
}

/* Python and Tcl load SQLite with RTLD_LOCAL, out of RTLD_NEXT's sight. */
static void *find_real(const char *name, const void *caller)
{
    void *function = dlsym(RTLD_NEXT, name);
    Dl_info info;
    if (!function && dladdr(caller, &info))
        function = find_in(info.dli_fname, name);
    return function ? function : find_in("libsqlite3.so.0", name);
}

/* SQLite hands its table of functions to extensions only, so we pose as an automatic one. */
static int on_connection(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    int rc = api ? sqlite3_onewrite_init(db, error, api) : SQLITE_OK;
    return rc == SQLITE_OK_LOAD_PERMANENTLY ? SQLITE_OK : rc;
}

static void make_default(void *sqlite)
{
    __typeof__(&sqlite3_vfs_find) find_vfs = FROM(sqlite, sqlite3_vfs_find);
    __typeof__(&sqlite3_vfs_register) register_vfs = FROM(sqlite, sqlite3_vfs_register);
    __typeof__(&sqlite3_auto_extension) add = FROM(sqlite, sqlite3_auto_extension);
    __typeof__(&sqlite3_cancel_auto_extension) cancel = FROM(sqlite, sqlite3_cancel_auto_extension);
    __typeof__(&sqlite3_open) open_db = FROM(sqlite, sqlite3_open);
    __typeof__(&sqlite3_close) close_db = FROM(sqlite, sqlite3_close);
    if (!find_vfs || !register_vfs || !add || !cancel || !open_db || !close_db)
        return;

    sqlite3 *db = NULL;
    add((void (*)(void))on_connection);
    open_db(":memory:", &db);
    cancel((void (*)(void))on_connection);
    close_db(db);

    /* A default that the program chose stays: it may be what encrypts the data. */
    sqlite3_vfs *ours = find_vfs("onewrite");
    if (ours && find_vfs(NULL) == find_vfs("unix"))
        register_vfs(ours, 1);
}

/* `function` is any one of the SQLite that is about to open a database. */
static void prepare(const void *function)
{
    static bool is_busy;
    Dl_info info;
    if (is_done || !dladdr(function, &info))
        return;
    pthread_mutex_lock(&mutex);
    if (!is_done && !is_busy && (!served || served == info.dli_fbase)) {
        is_busy = true;
        /* The handle is kept, so that SQLite stays loaded as long as the VFS does. */
        void *sqlite = dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
        if (sqlite)
            make_default(sqlite);
        served = info.dli_fbase;
        is_busy = false;
        is_done = true;
    }
    pthread_mutex_unlock(&mutex);
}

static int no_sqlite(sqlite3 **db)
{
    *db = NULL;
    return SQLITE_MISUSE;
}

int sqlite3_open(const char *filename, sqlite3 **ppDb)
{
    __typeof__(&sqlite3_open) real = REAL(sqlite3_open);
    prepare((const void *)real);
    return real ? real(filename, ppDb) : no_sqlite(ppDb);
}

int sqlite3_open16(const void *filename, sqlite3 **ppDb)
{
    __typeof__(&sqlite3_open16) real = REAL(sqlite3_open16);
    prepare((const void *)real);
    return real ? real(filename, ppDb) : no_sqlite(ppDb);
}

int sqlite3_open_v2(const char *filename, sqlite3 **ppDb, int flags, const char *zVfs)
{
    __typeof__(&sqlite3_open_v2) real = REAL(sqlite3_open_v2);
    prepare((const void *)real);
    return real ? real(filename, ppDb, flags, zVfs) : no_sqlite(ppDb);
}

/* SQLite starts afresh after this, with its own default. */
int sqlite3_shutdown(void)
{
    __typeof__(&sqlite3_shutdown) real = REAL(sqlite3_shutdown);
    is_done = false;
    return real ? real() : SQLITE_OK;
}
