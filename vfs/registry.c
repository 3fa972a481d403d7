#include "vfs/registry.h"

#include "base/checksum.h"

#include <pthread.h>
#include <string.h>

enum {
    BUCKETS = 256
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct ow_opened *buckets[BUCKETS];

/* A forked child cannot use what it inherits, and another thread may have held the mutex. */
static void forget_all(void)
{
    pthread_mutex_init(&mutex, NULL);
    memset(buckets, 0, sizeof buckets);
}

static void watch_forks(void)
{
    pthread_atfork(NULL, NULL, forget_all);
}

static struct ow_opened **bucket_of(const char *path, size_t length)
{
    return &buckets[ow_checksum(path, length, 0) % BUCKETS];
}

void ow_registry_add(struct ow_opened *opened)
{
    static pthread_once_t watching = PTHREAD_ONCE_INIT;
    pthread_once(&watching, watch_forks);
    struct ow_opened **bucket = bucket_of(opened->path, strlen(opened->path));
    pthread_mutex_lock(&mutex);
    opened->next = *bucket;
    *bucket = opened;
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

/* With the mutex. Of several with an equal path, the last one opened is what the path names now. */
static const struct ow_opened *find(const char *path, size_t length)
{
    const struct ow_opened *found = NULL;
    for (const struct ow_opened *at = *bucket_of(path, length); at; at = at->next) {
        if (at->path == path)
            return at;
        if (!found && strncmp(at->path, path, length) == 0 && at->path[length] == 0)
            found = at;
    }
    return found;
}

struct ow_db *ow_registry_owner(const char *path)
{
    pthread_mutex_lock(&mutex);
    const struct ow_opened *opened = find(path, strlen(path));
    struct ow_db *db = opened ? opened->db : NULL;
    pthread_mutex_unlock(&mutex);
    return db;
}

enum ow_kind ow_registry_find(const char *path, size_t length, ow_registry_fn *visit, void *context)
{
    pthread_mutex_lock(&mutex);
    const struct ow_opened *opened = find(path, length);
    enum ow_kind kind = OW_KIND_UNKNOWN;
    if (opened)
        kind = opened->db ? OW_KIND_CONTAINER : OW_KIND_ORDINARY;
    if (kind == OW_KIND_CONTAINER && visit)
        visit(context, opened->db);
    pthread_mutex_unlock(&mutex);
    return kind;
}
