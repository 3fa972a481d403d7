#include "vfs/registry.h"

#include "base/checksum.h"
#include "vfs/path.h"

#include <pthread.h>
#include <string.h>

enum {
    BUCKETS = 256
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct ow_opened *buckets[BUCKETS];
/* Its address stands for the thread. */
static _Thread_local uint64_t moments;

/* Another thread may have held the mutex. The lists change by single stores, so they are whole. */
static void after_fork(void)
{
    pthread_mutex_init(&mutex, NULL);
}

static void watch_forks(void)
{
    pthread_atfork(NULL, NULL, after_fork);
}

/* The length of a path up to and with the dot before its extension; all of it if it has none. */
static size_t without_extension(const char *path, size_t length)
{
    size_t end = length;
    while (end > 0 && path[end - 1] != '.' && path[end - 1] != '/')
        end--;
    return end > 0 && path[end - 1] == '.' ? end : length;
}

static struct ow_opened **bucket_of(const char *path, size_t length)
{
    return &buckets[ow_checksum(path, without_extension(path, length), 0) % BUCKETS];
}

void ow_registry_add(struct ow_opened *opened)
{
    static pthread_once_t watching = PTHREAD_ONCE_INIT;
    pthread_once(&watching, watch_forks);
    size_t stem = ow_path_stem(sqlite3_filename_journal(opened->path), ".nal");
    opened->short_length = stem ? stem + 1 : 0;
    struct ow_opened **bucket = bucket_of(opened->path, strlen(opened->path));
    pthread_mutex_lock(&mutex);
    opened->next = *bucket;
    __atomic_store_n(bucket, opened, __ATOMIC_RELEASE);
    pthread_mutex_unlock(&mutex);
}

void ow_registry_remove(struct ow_opened *opened)
{
    struct ow_opened **link = bucket_of(opened->path, strlen(opened->path));
    pthread_mutex_lock(&mutex);
    while (*link && *link != opened)
        link = &(*link)->next;
    if (*link)
        *link = opened->next;
    pthread_mutex_unlock(&mutex);
}

void ow_registry_note_lock(struct ow_opened *opened, int level)
{
    __atomic_store_n(&opened->lock, level, __ATOMIC_RELAXED);
    __atomic_store_n(&opened->moment, ++moments, __ATOMIC_RELAXED);
    __atomic_store_n(&opened->thread, &moments, __ATOMIC_RELAXED);
}

/* What a database's path must be: `length` bytes of `path`, or with 8.3 names just as far as the
 * dot before the last three letters of `suffix`. */
struct query {
    const char *path;
    size_t length;      /* 0 if only 8.3 names can match */
    const char *suffix; /* NULL if they cannot */
};

static struct query side_query(const char *path, const char *suffix)
{
    return (struct query){path, ow_path_stem(path, suffix), suffix};
}

static bool matches(const struct ow_opened *opened, struct query query)
{
    size_t shared = opened->short_length;
    if (shared && query.suffix && !query.length)
        return strncmp(opened->path, query.path, shared) == 0 &&
               strcmp(query.path + shared, query.suffix + strlen(query.suffix) - 3) == 0;
    return strncmp(opened->path, query.path, query.length) == 0 && opened->path[query.length] == 0;
}

static const struct ow_opened *first_for(struct query query)
{
    return *bucket_of(query.path, query.length ? query.length : strlen(query.path));
}

/* SQLite keeps the names of a database, its journal and its WAL one after the other. */
static bool has_very_name(const struct ow_opened *opened, const char *path, bool is_wal)
{
    size_t journal_bytes = strlen(path) + (opened->short_length ? 1 : sizeof "-journal" - 4);
    return (uintptr_t)path ==
           (uintptr_t)sqlite3_filename_journal(opened->path) + (is_wal ? journal_bytes : 0);
}

/* When this thread locked it, or 0 if that is not so. */
static uint64_t moment_of(const struct ow_opened *opened)
{
    bool is_ours = __atomic_load_n(&opened->thread, __ATOMIC_RELAXED) == &moments;
    return is_ours && ow_registry_lock(opened) ? __atomic_load_n(&opened->moment, __ATOMIC_RELAXED)
                                               : 0;
}

/* How surely a side file is opened for this one of the connections to a database. A shim may have
 * copied the name. Then it is the one whose lock leaves no other, or else the one that this thread
 * has just locked. */
static uint64_t claim_of(const struct ow_opened *opened, const char *path, int flags)
{
    bool is_wal = flags & SQLITE_OPEN_WAL;
    int lock = ow_registry_lock(opened);
    if (has_very_name(opened, path, is_wal))
        return UINT64_MAX;
    if ((flags & SQLITE_OPEN_CREATE) &&
        lock >= (is_wal ? SQLITE_LOCK_EXCLUSIVE : SQLITE_LOCK_RESERVED))
        return UINT64_MAX - 1;
    return moment_of(opened);
}

struct ow_db *ow_registry_owner(const char *path, int flags)
{
    struct query query = side_query(path, flags & SQLITE_OPEN_WAL ? "-wal" : "-journal");
    const struct ow_opened *owner = NULL;
    uint64_t best = 0;
    pthread_mutex_lock(&mutex);
    for (const struct ow_opened *at = first_for(query); at && best < UINT64_MAX; at = at->next) {
        if (!matches(at, query))
            continue;
        uint64_t claim = claim_of(at, path, flags);
        if (!owner || claim > best) {
            owner = at;
            best = claim;
        }
    }
    struct ow_db *db = owner ? owner->db : NULL;
    pthread_mutex_unlock(&mutex);
    return db;
}

/* Of several with an equal path, the last one opened tells what kind the path names now. Among
 * those in a container, the one that this thread locked last is the one that asks. */
static enum ow_kind find(struct query query, ow_registry_fn *visit, void *context)
{
    pthread_mutex_lock(&mutex);
    const struct ow_opened *opened = first_for(query);
    while (opened && !matches(opened, query))
        opened = opened->next;
    for (const struct ow_opened *at = opened; visit && at && opened->db; at = at->next) {
        if (at->db && moment_of(at) > moment_of(opened) && matches(at, query))
            opened = at;
    }
    enum ow_kind kind = OW_KIND_UNKNOWN;
    if (opened)
        kind = opened->db ? OW_KIND_CONTAINER : OW_KIND_ORDINARY;
    if (kind == OW_KIND_CONTAINER && visit)
        visit(context, opened->db);
    pthread_mutex_unlock(&mutex);
    return kind;
}

enum ow_kind ow_registry_find(const char *path, size_t length, ow_registry_fn *visit, void *context)
{
    return find((struct query){path, length, NULL}, visit, context);
}

enum ow_kind ow_registry_find_side(const char *path, const char *suffix, ow_registry_fn *visit,
                                   void *context)
{
    return find(side_query(path, suffix), visit, context);
}
