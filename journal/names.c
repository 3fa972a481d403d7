/* The container as a folder: finding, creating, listing and deleting files by name. */
#include "journal/txn/txn.h"
#include "journal/upkeep.h"

/* So that a container full of databases can still commit across them. */
enum {
    SIDE_FILES_KEPT = 96
};

int ow_store_stat(struct ow_store *store, const char *name, uint64_t *size_bytes)
{
    OW_TRY(ow_state_lock(store));
    const struct ow_generation *gen = ow_current(store);
    /* SQLite asks for a journal before every transaction. */
    bool possible = gen->side_files > 0 || !ow_name_is_side_file(name);
    uint32_t file = possible ? ow_index_name(store, gen, name) : OW_FILES_MAX;
    if (file != OW_FILES_MAX)
        *size_bytes = ow_index_size(store, gen, file, ow_head(gen)->number);
    ow_state_unlock(store);
    return file == OW_FILES_MAX ? OW_MISSING : OW_OK;
}

bool ow_store_lacks(struct ow_store *store, const char *name)
{
    uint64_t size_bytes;
    return ow_store_stat(store, name, &size_bytes) == OW_MISSING;
}

bool ow_store_has_side_files(struct ow_store *store)
{
    if (ow_state_lock(store) != OW_OK)
        return false;
    bool any = ow_current(store)->side_files > 0;
    ow_state_unlock(store);
    return any;
}

int ow_store_list(struct ow_store *store, ow_list_fn *visit, void *context)
{
    for (uint32_t file = 0;; file++) {
        OW_TRY(ow_state_lock(store));
        const struct ow_generation *gen = ow_current(store);
        bool more = file < gen->file_count;
        struct ow_dirent dirent = {0};
        if (more) {
            dirent = *ow_dirent(store, gen, file);
            dirent.size_bytes = ow_index_size(store, gen, file, ow_head(gen)->number);
        }
        ow_state_unlock(store);
        if (!more)
            return OW_OK;
        if (dirent.used)
            OW_TRY(visit(context, dirent.name, dirent.size_bytes));
    }
}

static int fail_missing(const char *name)
{
    return ow_fail(OW_MISSING, "the container has no database named '%s'", name);
}

/* With the writer lock. */
static int create_file(struct ow_store *store, const char *name, struct ow_handle **out)
{
    const struct ow_generation *gen = ow_current(store);
    bool is_side_file = ow_name_is_side_file(name);
    uint32_t file = 1;
    while (file < gen->file_count && ow_dirent(store, gen, file)->used)
        file++;
    if (file >= OW_FILES_MAX - (is_side_file ? 0 : SIDE_FILES_KEPT))
        return ow_fail(OW_FULL, "a container holds at most %d databases",
                       OW_FILES_MAX - SIDE_FILES_KEPT);
    OW_TRY(ow_index_prepare(store, file, 0));
    OW_TRY(ow_handle_new(store, file, out));
    int rc = ow_commit_name(*out, name, false);
    if (rc != OW_OK) {
        ow_handle_close(*out);
        *out = NULL;
    }
    return rc;
}

int ow_handle_open(struct ow_store *store, const char *name, bool create, struct ow_handle **out)
{
    if (!name[0])
        return ow_handle_new(store, 0, out);
    if (!ow_name_is_side_file(name) || strlen(name) > OW_STORED_NAME_MAX)
        OW_TRY(ow_name_check(name));
    create = create && ow_store_lacks(store, name);
    /* The writer lock keeps the file from being deleted before our slot shows that it is open. */
    OW_TRY(create ? ow_writer_enter(store) : ow_writer_lock(store));
    uint32_t file = ow_index_name(store, ow_current(store), name);
    int rc;
    if (file != OW_FILES_MAX)
        rc = ow_handle_new(store, file, out);
    else
        rc = create ? create_file(store, name, out) : fail_missing(name);
    ow_writer_unlock(store);
    return rc;
}

/* With the writer lock. */
static int find_closed(struct ow_store *store, const char *name, uint32_t *file)
{
    *file = ow_index_name(store, ow_current(store), name);
    if (*file == OW_FILES_MAX)
        return fail_missing(name);
    OW_TRY(ow_slots_reap(store));
    OW_TRY(ow_state_lock(store));
    bool is_open = false;
    for (uint32_t i = 0; i < store->view->slot_count; i++)
        is_open |= OW_LOAD(ow_slot(store, i)->member) && ow_slot(store, i)->file == *file;
    ow_state_unlock(store);
    return is_open ? ow_fail(OW_BUSY, "the database '%s' is open", name) : OW_OK;
}

bool ow_store_is_open(struct ow_store *store, const char *name)
{
    uint32_t file;
    if (ow_writer_lock(store) != OW_OK)
        return true;
    int rc = find_closed(store, name, &file);
    ow_writer_unlock(store);
    return rc != OW_OK && rc != OW_MISSING;
}

/* With the writer lock. */
static int open_for_deletion(struct ow_store *store, const char *name, struct ow_handle **out)
{
    uint32_t file;
    OW_TRY(find_closed(store, name, &file));
    OW_TRY(ow_handle_new(store, file, out));
    ow_hold_release(*out);
    return OW_OK;
}

int ow_store_delete(struct ow_store *store, const char *name, bool durable)
{
    if (!name[0])
        return ow_fail(OW_INVALID, "the default database cannot be deleted");
    if (ow_store_lacks(store, name))
        return fail_missing(name);
    OW_TRY(ow_writer_enter(store));
    struct ow_handle *handle = NULL;
    int rc = open_for_deletion(store, name, &handle);
    if (rc == OW_OK)
        rc = ow_commit_name(handle, NULL, durable);
    uint32_t freed_blocks = handle ? handle->freed_blocks : 0;
    ow_handle_close(handle);
    ow_writer_unlock(store);
    if (rc == OW_OK && !ow_name_is_side_file(name))
        ow_store_tidy(store, freed_blocks);
    return rc;
}
