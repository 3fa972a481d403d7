#include "vfs/stored.h"

#include "vfs/options.h"
#include "vfs/path.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    COPY_BYTES = 65536
};

void ow_side_of_journal(const struct ow_db *db, struct ow_side *side)
{
    side->store = db->store;
    side->has_folder = !db->is_named && ow_store_device(db->store)->is_file;
    side->short_length = db->opened.short_length;
    (void)snprintf(side->container, sizeof side->container, "%s", db->container);
    memcpy(side->name, db->journal_name, sizeof side->name);
}

static void take_from_db(void *context, const struct ow_db *db)
{
    ow_store_retain(db->store);
    ow_side_of_journal(db, context);
}

/* The database is not open here, and its path is in side->container. */
static int open_container(struct ow_side *side)
{
    side->container[ow_path_split(side->container)] = 0;
    bool is_container;
    int code = ow_path_probe(side->container, &is_container);
    if (code != SQLITE_OK || !is_container)
        return code;
    struct ow_settings settings;
    int rc = ow_settings_resolve(NULL, &settings);
    if (rc == OW_OK)
        rc = ow_store_open(side->container, &settings.options, &side->store);
    /* To call the file absent when we merely cannot look might keep half of a commit. */
    return rc == OW_FOREIGN ? SQLITE_OK : ow_report(rc, SQLITE_IOERR_ACCESS, side->container);
}

static int find_store(const char *path, struct ow_side *side)
{
    const char *suffix = ow_name_super_journal(path);
    size_t length = suffix ? (size_t)(suffix - path) : ow_path_stem(path, "-journal");
    side->store = NULL;
    side->short_length = 0;
    if (!suffix && ow_registry_find_side(path, "-journal", take_from_db, side) != OW_KIND_UNKNOWN)
        return SQLITE_OK;
    if (length == 0 || length >= sizeof side->container)
        return SQLITE_OK;
    memcpy(side->container, path, length);
    side->container[length] = 0;
    if (!suffix || ow_registry_find(path, length, take_from_db, side) == OW_KIND_UNKNOWN) {
        int rc = open_container(side);
        if (rc != SQLITE_OK)
            return rc;
    }
    if (!side->store)
        return SQLITE_OK;
    const char *rest = path + strlen(side->container);
    side->has_folder = rest[0] != '/' && ow_store_device(side->store)->is_file;
    (void)snprintf(side->name, sizeof side->name, "%s", suffix ? suffix : rest + (rest[0] == '/'));
    return SQLITE_OK;
}

/* The connection from which we took the store may have been idle for long. */
static int bring_up_to_date(struct ow_side *side)
{
    uint64_t size_bytes;
    if (ow_store_stat(side->store, "", &size_bytes) != OW_STALE)
        return SQLITE_OK;
    struct ow_store *stale = side->store;
    side->store = NULL;
    int rc = ow_store_renew(stale, &side->store);
    ow_store_close(stale);
    return rc == OW_FOREIGN ? SQLITE_OK : ow_report(rc, SQLITE_IOERR_ACCESS, side->container);
}

int ow_side_open(const char *path, struct ow_side *side)
{
    int rc = find_store(path, side);
    return rc == SQLITE_OK && side->store ? bring_up_to_date(side) : rc;
}

void ow_side_close(struct ow_side *side)
{
    ow_store_close(side->store);
    side->store = NULL;
}

int ow_side_exists(const struct ow_side *side, bool *exists)
{
    uint64_t size_bytes = 0;
    /* Another container will act on the answer for good, so no power cut may change it. */
    int rc =
        side->store && ow_name_super_journal(side->name) ? ow_store_settle(side->store) : OW_OK;
    if (rc == OW_OK && side->store)
        rc = ow_store_stat(side->store, side->name, &size_bytes);
    *exists = size_bytes > 0;
    return rc == OW_MISSING ? SQLITE_OK : ow_report(rc, SQLITE_IOERR_ACCESS, side->container);
}

int ow_side_look(const struct ow_side *side, struct ow_handle **handle, uint64_t *size_bytes)
{
    *handle = NULL;
    *size_bytes = 0;
    int rc = ow_handle_open(side->store, side->name, false, handle);
    if (rc == OW_OK)
        rc = ow_snapshot_take(*handle, NULL);
    if (rc == OW_OK)
        rc = ow_size(*handle, OW_VIEW_COMMITTED, size_bytes);
    if (rc != OW_OK) {
        ow_handle_close(*handle);
        *handle = NULL;
    }
    return rc == OW_MISSING ? SQLITE_CANTOPEN : ow_report(rc, SQLITE_IOERR_READ, side->container);
}

static int copy_out(const struct ow_side *side, struct ow_handle *handle, uint64_t size_bytes,
                    struct ow_spool *spool, uint8_t *bytes)
{
    int rc = OW_OK;
    while (rc == OW_OK && spool->size_bytes < size_bytes) {
        size_t length = (size_t)OW_MIN(size_bytes - spool->size_bytes, COPY_BYTES);
        bool short_read;
        rc = ow_read(handle, OW_VIEW_COMMITTED, bytes, length, spool->size_bytes, &short_read);
        int code = rc == OW_OK ? ow_spool_append(spool, bytes, length) : SQLITE_OK;
        if (code != SQLITE_OK)
            return code;
    }
    return ow_report_read(rc, SQLITE_IOERR_READ, side->container);
}

int ow_side_load(const struct ow_side *side, struct ow_spool *spool)
{
    struct ow_handle *handle;
    uint64_t size_bytes;
    int rc = ow_side_look(side, &handle, &size_bytes);
    if (rc != SQLITE_OK)
        return rc;
    uint8_t *bytes = malloc(COPY_BYTES);
    int code = bytes ? copy_out(side, handle, size_bytes, spool, bytes) : SQLITE_IOERR_NOMEM;
    free(bytes);
    ow_handle_close(handle);
    return code;
}

int ow_side_save(const struct ow_side *side, struct ow_undo *undo, uint64_t length,
                 const struct ow_buffer *tail, bool durable, struct ow_handle **handle)
{
    *handle = NULL;
    int rc = ow_handle_open(side->store, side->name, true, handle);
    if (rc != OW_OK)
        return ow_report(rc, SQLITE_IOERR_WRITE, side->container);
    int code = undo ? ow_undo_copy_to(undo, *handle, length)
                    : ow_report(ow_resize(*handle, 0), SQLITE_IOERR_WRITE, side->container);
    if (code == SQLITE_OK) {
        rc = ow_write(*handle, tail->data, tail->length, length);
        if (rc == OW_OK)
            rc = ow_commit(*handle, durable);
        code = ow_report(rc, SQLITE_IOERR_WRITE, side->container);
    }
    if (code != SQLITE_OK) {
        ow_handle_close(*handle);
        *handle = NULL;
        (void)ow_store_delete(side->store, side->name, false);
    }
    return code;
}

int ow_side_delete(const struct ow_side *side, bool durable)
{
    int rc = ow_store_delete(side->store, side->name, durable);
    if (rc == OW_BUSY) {
        /* Another connection is reading it. Emptying it comes to the same. */
        struct ow_handle *handle = NULL;
        rc = ow_handle_open(side->store, side->name, false, &handle);
        if (rc == OW_OK)
            rc = ow_resize(handle, 0);
        if (rc == OW_OK)
            rc = ow_commit(handle, durable);
        ow_handle_close(handle);
    }
    return rc == OW_MISSING ? SQLITE_OK : ow_report(rc, SQLITE_IOERR_DELETE, side->container);
}

void ow_side_contract(const char *container, const char *path, char *out)
{
    const char *rest = ow_path_within(path, container);
    (void)snprintf(out, OW_PATH_BYTES, "%s%s", rest ? ":" : "", rest ? rest : path);
}

void ow_side_expand(const char *container, const char *stored, char *out)
{
    bool relative = stored[0] == ':';
    (void)snprintf(out, OW_PATH_BYTES, "%s%s", relative ? container : "", stored + relative);
}
