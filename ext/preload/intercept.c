/* Stands in for the functions that open a database, to serve a SQLite that watch.c missed: one
 * under another name such as SQLCipher, one without mutexes, or one that the program gave its own.
 */
#include "ext/preload/serve.h"

#include <dlfcn.h>
#include <stddef.h>

/* The function that the caller would have reached without us. Use it in the entry points only. */
#define REAL(name) ((__typeof__(&(name)))find_real(#name, __builtin_return_address(0)))

static void *find_in(const char *file, const char *name)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
    if (!library)
        return NULL;
    void *function = dlsym(library, name);
    dlclose(library);
    Dl_info found;
    Dl_info self;
    bool is_ours = function && dladdr(function, &found) && dladdr((const void *)find_in, &self) &&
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

/* `function` is any one of the SQLite that is about to open a database. */
static void prepare(const void *function)
{
    Dl_info info;
    struct ow_sqlite sqlite;
    if (!ow_serve_is_done() && dladdr(function, &info) && ow_sqlite_find(info.dli_fname, &sqlite))
        ow_serve(&sqlite);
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

int sqlite3_shutdown(void)
{
    __typeof__(&sqlite3_shutdown) real = REAL(sqlite3_shutdown);
    ow_serve_again(real);
    return real ? real() : SQLITE_OK;
}
