/* The container as a folder: finding, creating, listing and deleting files by name. Only creating
 * and deleting take a lock. */
#include "base/clock.h"
#include "journal/txn/txn.h"
#include "journal/upkeep.h"

enum {
    SIDE_FILES_KEPT = 96, /* so that a container full of databases can still commit across them */
    OPEN_ATTEMPTS = 400,
    OPEN_WAIT_US = 5000,
};

/* The latest state, held by a handle of its own. */
struct listing {
    struct ow_handle *handle;
    const struct ow_generation *gen;
    uint32_t number, file_count;
};

static int new_handle(struct ow_store *store, uint32_t file, struct ow_handle **out)
{
    int rc = ow_handle_new(store, file, out);
    return ow_store_secede(store, rc) ? ow_handle_new(store, file, out) : rc;
}

static int look(struct listing *listing)
{
    struct ow_store *store = listing->handle->store;
    ow_pin pin;
    OW_TRY(ow_look(listing->handle, OW_LOOK_FOR_REPLACEMENT));
    OW_TRY(ow_page_pin(listing->handle, true, &pin));
    listing->gen = ow_pin_generation(store, pin);
    listing->number = (uint32_t)pin;
    listing->file_count = OW_LOAD(listing->gen->file_count);
    return ow_segment_refresh(&store->segment);
}

/* Whatever the result, close the listing's handle. */
static int begin_listing(struct ow_store *store, uint32_t file, struct listing *listing)
{
    listing->handle = NULL;
    OW_TRY(new_handle(store, file, &listing->handle));
    return look(listing);
}

static int size_of(const struct listing *listing, uint32_t file, uint64_t *size_bytes)
{
    struct ow_version version;
    OW_TRY(ow_version_seek(listing->handle->store, listing->gen, listing->number, file,
                           OW_BLOCKS_MAX, &version));
    *size_bytes = version.file_bytes;
    return OW_OK;
}

static int find(struct ow_store *store, const char *name, uint32_t *file, uint64_t *size_bytes)
{
    struct listing listing;
    int rc = begin_listing(store, 0, &listing);
    if (rc == OW_OK) {
        *file = ow_index_name(store, listing.gen, listing.file_count, name);
        rc = *file == OW_FILES_MAX ? OW_MISSING : size_of(&listing, *file, size_bytes);
    }
    ow_handle_close(listing.handle);
    return rc;
}

int ow_store_stat(struct ow_store *store, const char *name, uint64_t *size_bytes)
{
    uint32_t file;
    return find(store, name, &file, size_bytes);
}

bool ow_store_has_side_files(struct ow_store *store)
{
    return OW_LOAD(store->view->side_files) > 0;
}

bool ow_store_lacks(struct ow_store *store, const char *name)
{
    uint64_t size_bytes;
    /* SQLite asks for a journal before every transaction, just after its own look. */
    if (!ow_store_has_side_files(store) && ow_name_is_side_file(name))
        return ow_segment_check(&store->segment) == OW_OK;
    return ow_store_stat(store, name, &size_bytes) == OW_MISSING;
}

bool ow_store_is_open(struct ow_store *store, const char *name)
{
    uint32_t file;
    uint64_t size_bytes;
    int rc = find(store, name, &file, &size_bytes);
    return rc == OW_OK ? ow_party_is_open(&store->party, file) : rc != OW_MISSING;
}

int ow_store_list(struct ow_store *store, ow_list_fn *visit, void *context)
{
    struct listing listing;
    int rc = begin_listing(store, 0, &listing);
    for (uint32_t file = 0; rc == OW_OK && file < listing.file_count; file++) {
        char name[OW_STORED_NAME_MAX + 1];
        uint64_t size_bytes = 0;
        rc = size_of(&listing, file, &size_bytes);
        if (rc == OW_OK && ow_index_name_of(store, listing.gen, file, name))
            rc = visit(context, name, size_bytes);
    }
    ow_handle_close(listing.handle);
    return rc;
}

static int fail_missing(const char *name)
{
    return ow_fail(OW_MISSING, "the container has no database named '%s'", name);
}

/* With the writer lock. */
static uint32_t number_of(const struct ow_store *store, const char *name)
{
    return ow_index_name(store, ow_current(store), ow_current(store)->file_count, name);
}

/* With the writer lock. */
static int handle_for(struct ow_store *store, uint32_t file, struct ow_handle **out)
{
    OW_TRY(ow_index_prepare(store, file, 0));
    return ow_handle_new(store, file, out);
}

/* With the writer lock. */
static int create_file(struct ow_store *store, const char *name, struct ow_handle **out)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t file = number_of(store, name);
    bool exists = file != OW_FILES_MAX;
    for (file = exists ? file : 1;
         !exists && file < gen->file_count && ow_dirent(store, gen, file)->used;)
        file++;
    if (!exists && file >= OW_FILES_MAX - (ow_name_is_side_file(name) ? 0 : SIDE_FILES_KEPT))
        return ow_fail(OW_FULL, "a container holds at most %d databases",
                       OW_FILES_MAX - SIDE_FILES_KEPT);
    int rc = handle_for(store, file, out);
    OW_TRY(ow_writer_secede(store, rc) ? handle_for(store, file, out) : rc);
    (*out)->is_joint = ow_name_is_side_file(name);
    rc = exists ? OW_OK : ow_commit_name(*out, name, false);
    if (rc != OW_OK) {
        ow_handle_close(*out);
        *out = NULL;
    }
    return rc;
}

/* Once its handle says that it is open, a file cannot be deleted. Before, it can: OW_BUSY. */
static int open_existing(struct ow_store *store, const char *name, struct ow_handle **out)
{
    uint32_t file;
    uint64_t size_bytes;
    OW_TRY(find(store, name, &file, &size_bytes));
    struct listing listing;
    char found[OW_STORED_NAME_MAX + 1];
    int rc = begin_listing(store, file, &listing);
    if (rc == OW_OK &&
        (file >= listing.file_count || !ow_index_name_of(store, listing.gen, file, found) ||
         strcmp(found, name) != 0))
        rc = OW_BUSY;
    if (rc != OW_OK) {
        ow_handle_close(listing.handle);
        return rc == OW_BUSY
                   ? ow_fail(OW_BUSY, "another process is changing or deleting '%s'", name)
                   : rc;
    }
    ow_page_done(listing.handle);
    *out = listing.handle;
    (*out)->is_joint = ow_name_is_side_file(name);
    return OW_OK;
}

int ow_handle_open(struct ow_store *store, const char *name, bool create, struct ow_handle **out)
{
    if (!name[0])
        return new_handle(store, 0, out);
    if (!ow_name_is_side_file(name) || strlen(name) > OW_STORED_NAME_MAX)
        OW_TRY(ow_name_check(name));
    int rc = open_existing(store, name, out);
    for (int i = 0; rc == OW_BUSY && i < OPEN_ATTEMPTS; i++) {
        ow_sleep_us(OPEN_WAIT_US);
        rc = open_existing(store, name, out);
    }
    if (rc != OW_MISSING)
        return rc;
    if (!create)
        return fail_missing(name);
    OW_TRY(ow_writer_enter(store, OW_TURN_WAIT_MS));
    rc = create_file(store, name, out);
    ow_writer_unlock(store);
    return rc;
}

/* With the writer lock. */
static int open_for_deletion(struct ow_store *store, const char *name, struct ow_handle **out)
{
    uint32_t file = number_of(store, name);
    if (file == OW_FILES_MAX)
        return fail_missing(name);
    OW_TRY(ow_slots_reap(store));
    OW_TRY(ow_handle_new(store, file, out));
    (*out)->is_joint = ow_name_is_side_file(name);
    int rc = ow_local_reserve(&store->party, (*out)->local);
    if (rc == OW_OK)
        ow_hold_release(*out);
    return rc == OW_BUSY ? ow_fail(OW_BUSY, "the database '%s' is open", name) : rc;
}

int ow_store_delete(struct ow_store *store, const char *name, bool durable)
{
    uint64_t size_bytes;
    if (!name[0])
        return ow_fail(OW_INVALID, "the default database cannot be deleted");
    if (ow_store_stat(store, name, &size_bytes) == OW_MISSING)
        return fail_missing(name);
    OW_TRY(ow_writer_enter(store, OW_TURN_WAIT_MS));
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
