/* A rollback journal that must survive a power cut, because it names a super-journal. */
#include "vfs/stored.h"

#include <stdio.h>

/* A journal that names a super-journal ends with the name, its length, its sum and the magic. */
enum {
    TRAILER_BYTES = 16,
    STUB_PATH_BYTES = OW_PATH_BYTES + sizeof "-journal" + 1
};

const uint8_t ow_journal_magic[8] = {0xd9, 0xd5, 0x05, 0xf9, 0x20, 0xa1, 0x63, 0xd7};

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
static int find_pointer(struct ow_undo *undo, char *name, uint64_t *offset)
{
    uint8_t trailer[TRAILER_BYTES];
    *offset = undo->size_bytes;
    name[0] = 0;
    if (undo->size_bytes < TRAILER_BYTES)
        return SQLITE_OK;
    int rc = ow_undo_read(undo, trailer, sizeof trailer, undo->size_bytes - TRAILER_BYTES);
    uint32_t length = __builtin_bswap32(ow_get32(trailer));
    if (rc != SQLITE_OK || memcmp(trailer + 8, ow_journal_magic, sizeof ow_journal_magic) != 0 ||
        length >= OW_PATH_BYTES || length > undo->size_bytes - TRAILER_BYTES)
        return rc;
    *offset = undo->size_bytes - TRAILER_BYTES - length;
    name[length] = 0;
    return ow_undo_read(undo, name, length, *offset);
}

static int point_at(struct ow_undo *undo, const char *super_journal)
{
    struct ow_buffer pointer = {0};
    int rc = append_pointer(&pointer, super_journal);
    if (rc == SQLITE_OK)
        rc = ow_undo_write(undo, pointer.data, pointer.length, undo->size_bytes);
    ow_buffer_free(&pointer);
    return rc;
}

/* Sets `name` to that of the super-journal as it is now, or to "". */
static int load(const struct ow_side *side, struct ow_undo *undo, char *name)
{
    struct ow_handle *handle;
    uint64_t size_bytes;
    int rc = ow_side_look(side, &handle, &size_bytes);
    if (rc != SQLITE_OK)
        return rc;
    ow_undo_adopt(undo, handle, size_bytes);
    char stored[OW_PATH_BYTES];
    uint64_t offset;
    rc = find_pointer(undo, stored, &offset);
    /* Whoever plays it back has the lock that keeps it as it is, and needs the space. */
    ow_snapshot_drop(handle);
    if (rc != SQLITE_OK)
        return rc;
    ow_side_expand(side->container, stored, name);
    return ow_undo_truncate(undo, offset);
}

int ow_journal_load(const struct ow_side *side, struct ow_undo *undo)
{
    char name[OW_PATH_BYTES];
    int rc = load(side, undo, name);
    return rc == SQLITE_OK && name[0] ? point_at(undo, name) : rc;
}

int ow_journal_load_pointer(const struct ow_side *side, struct ow_spool *spool)
{
    char name[OW_PATH_BYTES];
    struct ow_undo undo = {.path = side->container};
    struct ow_buffer pointer = {0};
    int rc = load(side, &undo, name);
    ow_undo_free(&undo);
    if (rc == SQLITE_OK && name[0])
        rc = append_pointer(&pointer, name);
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
    ow_buffer_free(&pointer);
    db->journal_is_stored = rc == SQLITE_OK;
    /* The old pages must not stay pinned as well: undoing the commit needs their space. */
    if (rc == SQLITE_OK && ow_undo_has_references(&db->journal)) {
        ow_undo_adopt(&db->journal, handle, offset);
        rc = name[0] ? point_at(&db->journal, name) : SQLITE_OK;
    } else {
        ow_handle_close(handle);
    }
    if (rc == SQLITE_OK && needs_stub)
        rc = write_stub(&side, super_journal);
    db->journal_is_visible = rc == SQLITE_OK && (needs_stub || !is_real);
    return rc;
}
