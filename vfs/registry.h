/* The databases that this process has open through the VFS, by path. SQLite names a side file only
 * by its path, and this is how we know whose it is. Thread-safe. */
#ifndef OW_REGISTRY_H
#define OW_REGISTRY_H

#include "vfs/host.h"

struct ow_db;

struct ow_opened {
    struct ow_opened *next;
    const char *path;
    struct ow_db *db; /* NULL for an ordinary database */
    /* With SQLite's 8.3 names, the length up to and with the dot that side files share; else 0. */
    size_t short_length;
    /* The level of its lock, and which thread changed that last, and when. */
    int lock;
    const uint64_t *thread;
    uint64_t moment;
};

enum ow_kind {
    OW_KIND_UNKNOWN,
    OW_KIND_ORDINARY,
    OW_KIND_CONTAINER
};

void ow_registry_add(struct ow_opened *opened);
void ow_registry_remove(struct ow_opened *opened);

void ow_registry_note_lock(struct ow_opened *opened, int level);

static inline int ow_registry_lock(const struct ow_opened *opened)
{
    return __atomic_load_n(&opened->lock, __ATOMIC_RELAXED);
}

/* The container database for which SQLite opens a journal or a WAL, with these flags; or NULL. */
struct ow_db *ow_registry_owner(const char *path, int flags);

/* Looks up the first `length` bytes of a path. For a database in a container it calls `visit`,
 * unless that is NULL, while the database cannot be closed. */
typedef void ow_registry_fn(void *context, const struct ow_db *db);
enum ow_kind ow_registry_find(const char *path, size_t length, ow_registry_fn *visit,
                              void *context);
/* The same for the database whose side file has this path, if it is the one for `suffix`. */
enum ow_kind ow_registry_find_side(const char *path, const char *suffix, ow_registry_fn *visit,
                                   void *context);

#endif
