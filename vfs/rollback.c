/* The rollback journal of a database in a container. */
#include "vfs/stored.h"

#include <stdio.h>

/* A journal that names a super-journal ends with the name, its length, its sum and the magic. */
enum {
    TRAILER_BYTES = 16,
    STUB_PATH_BYTES = OW_PATH_BYTES + sizeof "-journal" + 1
};

const uint8_t ow_journal_magic[8] = {0xd9, 0xd5, 0x05, 0xf9, 0x20, 0xa1, 0x63, 0xd7};

struct journal_file {
    sqlite3_file base;
    struct ow_db *db;
};

static int append_pointer(struct ow_buffer *out, const char *name)
{
    size_t length = strlen(name);
    if (ow_buffer_reserve(out, length + TRAILER_BYTES) != OW_OK)
        return SQLITE_IOERR_NOMEM;
    uint8_t *at = out->data + out->length;
    int sum = 0;
    for (size_t i = 0; i < length; i++) {
        at[i] = (uint8_t)name[i];
        sum += name[i]; /* as plain chars, like SQLite on this machine */
    }
    ow_put32(at + length, __builtin_bswap32((uint32_t)length));
    ow_put32(at + length + 4, __builtin_bswap32((uint32_t)sum));
    memcpy(at + length + 8, ow_journal_magic, sizeof ow_journal_magic);
    out->length += length + TRAILER_BYTES;
    return SQLITE_OK;
}

/* Sets *offset to where the super-journal's name starts, or to the size if there is none. */
static int find_pointer(struct ow_spool *spool, char *name, uint64_t *offset)
{
    uint8_t trailer[TRAILER_BYTES];
    *offset = spool->size_bytes;
    name[0] = 0;
    if (spool->size_bytes < TRAILER_BYTES)
        return SQLITE_OK;
    int rc = ow_spool_read(spool, trailer, sizeof trailer, spool->size_bytes - TRAILER_BYTES);
    uint32_t length = __builtin_bswap32(ow_get32(trailer));
    if (rc != SQLITE_OK || memcmp(trailer + 8, ow_journal_magic, sizeof ow_journal_magic) != 0 ||
        length >= OW_PATH_BYTES || length > spool->size_bytes - TRAILER_BYTES)
        return rc;
    *offset = spool->size_bytes - TRAILER_BYTES - length;
    name[length] = 0;
    return ow_spool_read(spool, name, length, *offset);
}

int ow_journal_load(const struct ow_side *side, struct ow_spool *spool)
{
    char stored[OW_PATH_BYTES];
    char name[OW_PATH_BYTES];
    uint64_t offset;
    int rc = ow_side_load(side, spool);
    if (rc == SQLITE_OK)
        rc = find_pointer(spool, stored, &offset);
    if (rc != SQLITE_OK || !stored[0])
        return rc;
    struct ow_buffer pointer = {0};
    ow_side_expand(side->container, stored, name);
    rc = append_pointer(&pointer, name);
    if (rc == SQLITE_OK)
        rc = ow_spool_truncate(spool, offset);
    if (rc == SQLITE_OK)
        rc = ow_spool_append(spool, pointer.data, pointer.length);
    ow_buffer_free(&pointer);
    return rc;
}

/* ---- The stub. A program without onewrite that recovers an ordinary database deletes the
 * super-journal once no other journal points to it. It cannot see ours, so a real file stands in.
 * The stub starts with a zero, which keeps anyone from taking it for hot. ---- */

static bool os_has(const char *path)
{
    int exists = 0;
    return ow_os->xAccess(ow_os, path, SQLITE_ACCESS_EXISTS, &exists) == SQLITE_OK && exists;
}

/* SQLite's name for the journal, with the second zero that its VFS expects. */
static void name_stub(const struct ow_side *side, char path[STUB_PATH_BYTES])
{
    int length = (int)(side->short_length ? side->short_length : strlen(side->container));
    (void)snprintf(path, STUB_PATH_BYTES, "%.*s%s%c", length, side->container,
                   side->short_length ? "nal" : "-journal", 0);
}

static int write_stub(const struct ow_side *side, const char *super_journal)
{
    char path[STUB_PATH_BYTES];
    name_stub(side, path);
    struct ow_buffer stub = {0};
    if (ow_buffer_reserve(&stub, 1) != OW_OK)
        return SQLITE_IOERR_NOMEM;
    stub.data[stub.length++] = 0;
    int rc = append_pointer(&stub, super_journal);
    if (rc == SQLITE_OK)
        rc = ow_os_put(path, SQLITE_OPEN_MAIN_JOURNAL, stub.data, stub.length);
    ow_buffer_free(&stub);
    return rc;
}

int ow_journal_delete(const struct ow_side *side)
{
    char path[STUB_PATH_BYTES];
    name_stub(side, path);
    if (side->has_folder && !ow_store_is_inherited(side->store) && os_has(path))
        (void)ow_os->xDelete(ow_os, path, 1);
    return ow_side_delete(side, false);
}

int ow_journal_store(struct ow_db *db, const char *super_journal)
{
    char name[OW_PATH_BYTES];
    char stored[OW_PATH_BYTES];
    uint64_t offset;
    int rc = find_pointer(&db->journal, name, &offset);
    /* Without the name, as in MEMORY mode after PERSIST, it would undo a complete commit. */
    if (rc != SQLITE_OK || (super_journal && strcmp(name, super_journal) != 0))
        return rc;
    struct ow_side side;
    ow_side_of_journal(db, &side);
    bool is_real = super_journal && os_has(super_journal);
    bool needs_stub = is_real && side.has_folder;
    /* An 8.3 name does not say whose journal it is, so after a crash only a stub can answer. */
    if (super_journal && side.short_length && !needs_stub)
        return ow_db_report(db,
                            ow_fail(OW_REFUSED, "with 8.3 names, a commit across databases needs "
                                                "each of them to be a file of its own"),
                            SQLITE_IOERR_WRITE);
    struct ow_buffer pointer = {0};
    struct ow_handle *handle = NULL;
    ow_side_contract(db->container, name, stored);
    rc = super_journal ? append_pointer(&pointer, stored) : SQLITE_OK;
    /* The log keeps its order, so the commit that follows makes the journal durable. */
    if (rc == SQLITE_OK)
        rc = ow_side_save(&side, &db->journal, offset, &pointer, needs_stub, &handle);
    ow_handle_close(handle);
    ow_buffer_free(&pointer);
    db->journal_is_stored = rc == SQLITE_OK;
    if (rc == SQLITE_OK && needs_stub)
        rc = write_stub(&side, super_journal);
    db->journal_is_visible = rc == SQLITE_OK && (needs_stub || !is_real);
    return rc;
}

/* ---- The file ---- */

static struct ow_db *db_of(sqlite3_file *file)
{
    return ((struct journal_file *)file)->db;
}

/* SQLite ends a journal by deleting it, emptying it or writing over its header. */
static int forget_stored(struct ow_db *db)
{
    if (!db->journal_is_stored)
        return SQLITE_OK;
    struct ow_side side;
    ow_side_of_journal(db, &side);
    int rc = ow_journal_delete(&side);
    db->journal_is_stored = rc != SQLITE_OK;
    return rc;
}

static int journal_close(sqlite3_file *file)
{
    db_of(file)->journal_is_stored = false;
    return ow_spool_truncate(&db_of(file)->journal, 0);
}

static int journal_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    struct ow_db *db = db_of(file);
    int rc = ow_spool_read(&db->journal, data, (size_t)length, (uint64_t)offset);
    /* A database that rolls back before us deletes the super-journal if it cannot see our journal.
     * SQLite would take that for a commit and skip our rollback, so it must not find the pointer.
     */
    if (!(db->journal_is_stored && db->journal_is_visible) && length == sizeof ow_journal_magic &&
        (uint64_t)offset + sizeof ow_journal_magic == db->journal.size_bytes)
        memset(data, 0, sizeof ow_journal_magic);
    return rc;
}

static int journal_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct ow_db *db = db_of(file);
    ow_count_asked(db->handle, (size_t)length);
    int rc = offset == 0 ? forget_stored(db) : SQLITE_OK;
    return rc == SQLITE_OK ? ow_spool_write(&db->journal, data, (size_t)length, (uint64_t)offset)
                           : rc;
}

static int journal_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    int rc = size == 0 ? forget_stored(db_of(file)) : SQLITE_OK;
    return rc == SQLITE_OK ? ow_spool_truncate(&db_of(file)->journal, (uint64_t)size) : rc;
}

static int journal_sync(sqlite3_file *file, int flags)
{
    (void)file;
    (void)flags;
    return SQLITE_OK;
}

static int journal_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)db_of(file)->journal.size_bytes;
    return SQLITE_OK;
}

static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = journal_close,
    .xRead = journal_read,
    .xWrite = journal_write,
    .xTruncate = journal_truncate,
    .xSync = journal_sync,
    .xFileSize = journal_size,
    OW_SIDE_FILE_METHODS,
};

int ow_journal_open(struct ow_db *db, sqlite3_file *file, int flags, int *out_flags)
{
    (void)ow_spool_truncate(&db->journal, 0);
    db->journal_is_stored = !ow_store_lacks(db->store, db->journal_name);
    db->journal_is_visible = true;
    int rc = SQLITE_OK;
    if (flags & SQLITE_OPEN_CREATE) {
        rc = forget_stored(db);
    } else {
        struct ow_side side;
        ow_side_of_journal(db, &side);
        rc = ow_journal_load(&side, &db->journal);
    }
    if (rc != SQLITE_OK) {
        db->journal_is_stored = false;
        (void)ow_spool_truncate(&db->journal, 0);
        return rc;
    }
    *(struct journal_file *)file = (struct journal_file){{&methods}, db};
    if (out_flags)
        *out_flags = flags;
    return SQLITE_OK;
}
