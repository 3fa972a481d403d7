#include "ext/preload/serve.h"

#include "ext/onewrite.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

/* Nothing calls the dynamic loader with this held: its lock is held by whoever comes here from a
 * library's constructor. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
/* SQLite calls back while we register, and the program's own extensions may open databases. */
static _Thread_local bool is_serving_here;
static _Atomic(__typeof__(&sqlite3_shutdown)) served;
static _Atomic bool is_done;

#define FIND(name) (out->name = (__typeof__(out->name))dlsym(library, "sqlite3_" #name))

bool ow_sqlite_find(const char *file, struct ow_sqlite *out)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
    Dl_info home;
    /* dlsym also searches the libraries that this one needs. */
    bool is_sqlite = library && FIND(open) && dladdr((const void *)out->open, &home) &&
                     strcmp(home.dli_fname, file) == 0 && FIND(initialize) && FIND(shutdown) &&
                     FIND(config) && FIND(vfs_find) && FIND(vfs_register) && FIND(auto_extension) &&
                     FIND(cancel_auto_extension) && FIND(close);
    if (library && !is_sqlite)
        dlclose(library);
    (void)dlerror();
    return is_sqlite;
}

/* SQLite hands its table of functions to extensions only, so we pose as an automatic one. */
static int on_connection(sqlite3 *db, char **error, const sqlite3_api_routines *api)
{
    int rc = api ? sqlite3_onewrite_init(db, error, api) : SQLITE_OK;
    return rc == SQLITE_OK_LOAD_PERMANENTLY ? SQLITE_OK : rc;
}

static void make_default(const struct ow_sqlite *sqlite)
{
    if (sqlite->initialize() != SQLITE_OK)
        return;
    sqlite3 *db = NULL;
    sqlite->auto_extension((void (*)(void))on_connection);
    sqlite->open(":memory:", &db);
    sqlite->cancel_auto_extension((void (*)(void))on_connection);
    sqlite->close(db);

    /* A default that the program chose stays: it may be what encrypts the data. */
    sqlite3_vfs *ours = sqlite->vfs_find("onewrite");
    if (ours && sqlite->vfs_find(NULL) == sqlite->vfs_find("unix"))
        sqlite->vfs_register(ours, 1);
}

bool ow_serve_is_done(void)
{
    return is_done || is_serving_here;
}

void ow_serve(const struct ow_sqlite *sqlite)
{
    if (ow_serve_is_done())
        return;
    pthread_mutex_lock(&mutex);
    if (!is_done && (!served || served == sqlite->shutdown)) {
        is_serving_here = true;
        make_default(sqlite);
        is_serving_here = false;
        served = sqlite->shutdown;
        is_done = true;
    }
    pthread_mutex_unlock(&mutex);
}

void ow_serve_wait(void)
{
    if (ow_serve_is_done())
        return;
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
}

void ow_serve_again(__typeof__(&sqlite3_shutdown) shutdown)
{
    if (shutdown == served)
        is_done = false;
}
