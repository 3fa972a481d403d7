/* The super-journal of a commit whose main database is in a container: the list of its journals.
 * SQLite also opens those journals as this kind of file, to see which of them are still hot. */
#include "vfs/path.h"
#include "vfs/stored.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LIST_MOST_BYTES = 1 << 20,
    SWEPT_MOST = 8,
    SUFFIX_BYTES = 16
};

struct super_journal {
    const char *path;
    struct ow_side side;
    struct ow_spool spool;
    struct ow_handle *handle; /* open once it is stored, which keeps it from being swept */
};

struct super_file {
    sqlite3_file base;
    struct super_journal *super;
};

static _Thread_local bool hidden;

bool ow_super_journal_is_hidden(void)
{
    return hidden;
}

static struct super_journal *super_of(sqlite3_file *file)
{
    return ((struct super_file *)file)->super;
}

/* The list is paths, each ending in a zero byte. Returns the next, or NULL. */
static const char *next_path(const struct ow_buffer *list, size_t *offset)
{
    if (*offset >= list->length || !memchr(list->data + *offset, 0, list->length - *offset))
        return NULL;
    const char *path = (const char *)list->data + *offset;
    *offset += strlen(path) + 1;
    return path;
}

static int convert(const struct ow_buffer *list, const char *container,
                   void (*change)(const char *container, const char *from, char *to),
                   struct ow_spool *out)
{
    int rc = SQLITE_OK;
    size_t offset = 0;
    for (const char *path; rc == SQLITE_OK && (path = next_path(list, &offset));) {
        char changed[OW_PATH_BYTES];
        change(container, path, changed);
        rc = ow_spool_append(out, changed, strlen(changed) + 1);
    }
    return rc;
}

/* ---- A crash before the first journal was stored leaves a super-journal that nothing points to,
 * and that SQLite therefore never deletes. ---- */

struct leftovers {
    int count;
    char names[SWEPT_MOST][SUFFIX_BYTES];
};

static int note_leftover(void *context, const char *name, uint64_t size_bytes)
{
    (void)size_bytes;
    struct leftovers *found = context;
    if (ow_name_super_journal(name) == name && found->count < SWEPT_MOST)
        (void)snprintf(found->names[found->count++], SUFFIX_BYTES, "%s", name);
    return OW_OK;
}

/* Only of journals in the same container can we be sure that they are gone. */
static bool is_orphan(const struct ow_side *side)
{
    struct ow_spool list = {.budget_bytes = LIST_MOST_BYTES};
    bool orphan = ow_side_load(side, &list) == SQLITE_OK;
    size_t offset = 0;
    for (const char *path; orphan && (path = next_path(&list.memory, &offset));)
        orphan = path[0] == ':' && ow_store_lacks(side->store, path + 1 + (path[1] == '/'));
    ow_spool_free(&list);
    return orphan;
}

static void sweep(const struct ow_side *own)
{
    struct leftovers found = {0};
    if (!ow_store_has_side_files(own->store) ||
        ow_store_list(own->store, note_leftover, &found) != OW_OK)
        return;
    struct ow_side side = *own;
    for (int i = 0; i < found.count; i++) {
        memcpy(side.name, found.names[i], SUFFIX_BYTES);
        /* In this order: its writer keeps it open until the journals are stored. */
        if (!ow_store_is_open(side.store, side.name) && is_orphan(&side))
            (void)ow_store_delete(side.store, side.name, false);
    }
}

/* ---- The file ---- */

/* SQLite syncs the list once, when it is complete. */
static int super_sync(sqlite3_file *file, int flags)
{
    (void)flags;
    struct super_journal *super = super_of(file);
    const struct ow_buffer *list = &super->spool.memory;
    bool all_here = true;
    bool any_ordinary = false;
    size_t offset = 0;
    for (const char *path; (path = next_path(list, &offset));) {
        all_here &= ow_path_within(path, super->side.container) != NULL;
        any_ordinary |=
            ow_registry_find(path, ow_path_stem(path, "-journal"), NULL, NULL) != OW_KIND_CONTAINER;
    }
    if (any_ordinary && super->side.has_folder)
        return ow_os_put(super->path, SQLITE_OPEN_SUPER_JOURNAL | SQLITE_OPEN_EXCLUSIVE, list->data,
                         list->length);
    sweep(&super->side);
    hidden = any_ordinary;
    struct ow_spool stored = {.budget_bytes = LIST_MOST_BYTES};
    ow_handle_close(super->handle);
    super->handle = NULL;
    int rc = convert(list, super->side.container, ow_side_contract, &stored);
    /* Within one log, the first commit's flush covers it. */
    if (rc == SQLITE_OK)
        rc = ow_side_save(&super->side, NULL, 0, &stored.memory, !all_here, &super->handle);
    ow_spool_free(&stored);
    return rc;
}

static void destroy(struct super_journal *super)
{
    ow_handle_close(super->handle);
    ow_spool_free(&super->spool);
    ow_side_close(&super->side);
    free(super);
}

static int super_close(sqlite3_file *file)
{
    hidden = false;
    destroy(super_of(file));
    return SQLITE_OK;
}

static int super_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    return ow_spool_read(&super_of(file)->spool, data, (size_t)length, (uint64_t)offset);
}

static int super_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    if (offset + length > LIST_MOST_BYTES)
        return SQLITE_FULL;
    return ow_spool_write(&super_of(file)->spool, data, (size_t)length, (uint64_t)offset);
}

static int super_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    return ow_spool_truncate(&super_of(file)->spool, (uint64_t)size);
}

static int super_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)super_of(file)->spool.size_bytes;
    return SQLITE_OK;
}

static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = super_close,
    .xRead = super_read,
    .xWrite = super_write,
    .xTruncate = super_truncate,
    .xSync = super_sync,
    .xFileSize = super_size,
    OW_SIDE_FILE_METHODS,
};

static int load(struct super_journal *super)
{
    if (!ow_name_super_journal(super->path))
        return ow_journal_load_pointer(&super->side, &super->spool);
    struct ow_spool stored = {.budget_bytes = LIST_MOST_BYTES};
    int rc = ow_side_load(&super->side, &stored);
    if (rc == SQLITE_OK)
        rc = convert(&stored.memory, super->side.container, ow_side_expand, &super->spool);
    ow_spool_free(&stored);
    return rc;
}

int ow_super_journal_open(const char *path, struct ow_side *side, sqlite3_file *file, int flags,
                          int *out_flags)
{
    struct super_journal *super = malloc(sizeof *super);
    if (!super) {
        ow_side_close(side);
        return SQLITE_NOMEM;
    }
    *super = (struct super_journal){path, *side, {.budget_bytes = LIST_MOST_BYTES}, NULL};
    int rc = flags & SQLITE_OPEN_CREATE ? SQLITE_OK : load(super);
    if (rc != SQLITE_OK) {
        destroy(super);
        return rc;
    }
    *(struct super_file *)file = (struct super_file){{&methods}, super};
    if (out_flags)
        *out_flags = flags;
    return SQLITE_OK;
}
