/* Catches the moment when a SQLite is initialised, however the program reaches it. Standing in for
 * its functions would not: PHP binds its modules with RTLD_DEEPBIND, and ctypes and its like use
 * dlsym.
 *
 * As a SQLite is loaded we wrap its mutex methods, which sqlite3_config allows. xMutexInit is the
 * first thing that sqlite3_initialize calls, with no lock held. There we initialise SQLite
 * ourselves and register, and the program's call goes on to find the work done. */
#include "ext/preload/serve.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>

enum {
    COPIES_MAX = 4
};

static struct copy {
    struct ow_sqlite sqlite;
    sqlite3_mutex_methods real;
} copies[COPIES_MAX];
static size_t copy_count;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER; /* for adding a copy */

static int on_init(const struct copy *copy)
{
    int rc = copy->real.xMutexInit();
    if (rc == SQLITE_OK)
        ow_serve(&copy->sqlite);
    return rc;
}

static int on_end(const struct copy *copy)
{
    ow_serve_again(copy->sqlite.shutdown);
    return copy->real.xMutexEnd();
}

/* A second thread may find SQLite initialised before we have registered. It asks for this mutex on
 * its way to the default VFS. */
static sqlite3_mutex *on_alloc(const struct copy *copy, int kind)
{
    if (kind == SQLITE_MUTEX_STATIC_MAIN)
        ow_serve_wait();
    return copy->real.xMutexAlloc(kind);
}

/* The methods get no context, so each copy has its own. */
#define DEFINE_METHODS(n)                                                                          \
    static int init##n(void)                                                                       \
    {                                                                                              \
        return on_init(&copies[n]);                                                                \
    }                                                                                              \
    static int end##n(void)                                                                        \
    {                                                                                              \
        return on_end(&copies[n]);                                                                 \
    }                                                                                              \
    static sqlite3_mutex *alloc##n(int kind)                                                       \
    {                                                                                              \
        return on_alloc(&copies[n], kind);                                                         \
    }
DEFINE_METHODS(0)
DEFINE_METHODS(1)
DEFINE_METHODS(2)
DEFINE_METHODS(3)

static const sqlite3_mutex_methods wrappers[COPIES_MAX] = {
    {.xMutexInit = init0, .xMutexEnd = end0, .xMutexAlloc = alloc0},
    {.xMutexInit = init1, .xMutexEnd = end1, .xMutexAlloc = alloc1},
    {.xMutexInit = init2, .xMutexEnd = end2, .xMutexAlloc = alloc2},
    {.xMutexInit = init3, .xMutexEnd = end3, .xMutexAlloc = alloc3},
};

/* Does nothing to a SQLite that is initialised already, or was built without mutexes. */
static void wrap_methods(struct copy *copy, const sqlite3_mutex_methods *wrapper)
{
    const struct ow_sqlite *sqlite = &copy->sqlite;
    if (sqlite->config(SQLITE_CONFIG_GETMUTEX, &copy->real) != SQLITE_OK)
        return;
    /* SQLite shows its own methods only once it has used them. */
    if (!copy->real.xMutexAlloc &&
        (sqlite->initialize() != SQLITE_OK || sqlite->shutdown() != SQLITE_OK ||
         sqlite->config(SQLITE_CONFIG_GETMUTEX, &copy->real) != SQLITE_OK))
        return;
    sqlite3_mutex_methods methods = copy->real;
    methods.xMutexInit = wrapper->xMutexInit;
    methods.xMutexEnd = wrapper->xMutexEnd;
    methods.xMutexAlloc = wrapper->xMutexAlloc;
    sqlite->config(SQLITE_CONFIG_MUTEX, &methods);
}

static void watch(const char *file)
{
    struct ow_sqlite sqlite;
    if (!ow_sqlite_find(file, &sqlite))
        return;
    pthread_mutex_lock(&mutex);
    size_t i = 0;
    while (i < copy_count && copies[i].sqlite.open != sqlite.open)
        i++;
    if (i == copy_count && i < COPIES_MAX) {
        copies[copy_count++].sqlite = sqlite;
        wrap_methods(&copies[i], &wrappers[i]);
    }
    pthread_mutex_unlock(&mutex);
}

struct search {
    uintptr_t address; /* that the library must contain, or 0 */
    size_t skip;       /* matches to pass over */
    const char *file;
};

static bool contains(const struct dl_phdr_info *library, uintptr_t address)
{
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD &&
            address - library->dlpi_addr - segment->p_vaddr < segment->p_memsz)
            return true;
    }
    return false;
}

/* Going by the name spares every other library a call of dlopen. */
static int match(struct dl_phdr_info *library, size_t size, void *context)
{
    (void)size;
    struct search *search = context;
    if (search->address && !contains(library, search->address))
        return 0;
    const char *name = library->dlpi_name ? strrchr(library->dlpi_name, '/') : NULL;
    if (!name || !strstr(name, "sqlite") || search->skip-- > 0)
        return 0;
    search->file = library->dlpi_name;
    return 1;
}

__attribute__((constructor)) static void watch_all(void)
{
    for (size_t seen = 0;; seen++) {
        struct search search = {.skip = seen};
        if (!dl_iterate_phdr(match, &search))
            return;
        watch(search.file);
    }
}

#ifdef __GLIBC__

/* Each library calls this hook of the profiler as it starts, if anyone defines it. Standing in for
 * dlopen would tell us as much, but glibc's dlopen searches the paths of whoever calls it. */
void __gmon_start__(void); // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
void __gmon_start__(void)  // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
{
    struct search search = {.address = (uintptr_t)__builtin_return_address(0)};
    if (dl_iterate_phdr(match, &search))
        watch(search.file);
}

#else

/* musl has no such hook, and its dlopen does not care who calls it. */
void *dlopen(const char *file, int mode)
{
    void *library = ((__typeof__(&dlopen))dlsym(RTLD_NEXT, "dlopen"))(file, mode);
    if (library && !(mode & RTLD_NOLOAD))
        watch_all();
    return library;
}

#endif
