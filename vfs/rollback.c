/* The rollback journal of a database in a container, as the file that SQLite sees. */
#include "vfs/stored.h"

#include "journal/tuning.h"

struct journal_file {
    sqlite3_file base;
    struct ow_db *db;
};

static struct ow_db *db_of(sqlite3_file *file)
{
    return ((struct journal_file *)file)->db;
}

/* SQLite ends a journal by deleting it, emptying it or writing over its header. */
static int end_journal(struct ow_db *db)
{
    (void)ow_undo_truncate(&db->journal, 0);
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
    return ow_undo_truncate(&db_of(file)->journal, 0);
}

static int journal_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    struct ow_db *db = db_of(file);
    int rc = ow_undo_read(&db->journal, data, (size_t)length, (uint64_t)offset);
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
    int refreshed = ow_db_refresh(db);
    if (refreshed != OW_OK)
        return ow_db_report(db, refreshed, SQLITE_IOERR_WRITE);
    ow_count_asked(db->handle, (size_t)length);
    db->plays_back = false;
    bool ends = offset == 0 && (db->journal_is_stored || ow_is_zero(data, (size_t)length));
    int rc = ends ? end_journal(db) : SQLITE_OK;
    return rc == SQLITE_OK ? ow_undo_write(&db->journal, data, (size_t)length, (uint64_t)offset)
                           : rc;
}

static int journal_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    struct ow_db *db = db_of(file);
    return size == 0 ? end_journal(db) : ow_undo_truncate(&db->journal, (uint64_t)size);
}

static int journal_sync(sqlite3_file *file, int flags)
{
    (void)file;
    (void)flags;
    return SQLITE_OK;
}

/* Unless there is a super-journal, SQLite asks within a transaction only to roll it back. */
static int journal_size(sqlite3_file *file, sqlite3_int64 *size)
{
    db_of(file)->plays_back = true;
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
    (void)ow_undo_truncate(&db->journal, 0);
    int refreshed = ow_db_refresh(db);
    if (refreshed != OW_OK)
        return ow_db_report(db, refreshed, SQLITE_IOERR_WRITE);
    ow_undo_start(&db->journal, db->opened.path, db->handle, ow_store_journal_budget(db->store));
    db->journal_is_stored = !ow_store_lacks(db->store, db->journal_name);
    db->journal_is_visible = true;
    int rc = SQLITE_OK;
    if (flags & SQLITE_OPEN_CREATE) {
        rc = end_journal(db);
    } else {
        struct ow_side side;
        ow_side_of_journal(db, &side);
        rc = ow_journal_load(&side, &db->journal);
    }
    if (rc != SQLITE_OK) {
        db->journal_is_stored = false;
        (void)ow_undo_truncate(&db->journal, 0);
        return rc;
    }
    *(struct journal_file *)file = (struct journal_file){{&methods}, db};
    if (out_flags)
        *out_flags = flags;
    return SQLITE_OK;
}

/* ---- Before a commit, which ends the pages that the journal refers to ---- */

/* The other file may well fail for lack of space, and pinned pages would keep the very blocks that
 * the undoing needs. So they are copied now, while the commit can still be refused, into a
 * transaction that never commits. */
static int copy_aside(struct ow_db *db, const char *name)
{
    struct ow_handle *handle = NULL;
    uint64_t size_bytes = db->journal.size_bytes;
    int rc = ow_db_report(db, ow_handle_open(db->store, name, false, &handle), SQLITE_IOERR_WRITE);
    if (rc == SQLITE_OK)
        rc = ow_undo_copy_to(&db->journal, handle, size_bytes);
    if (rc == SQLITE_OK)
        ow_undo_adopt(&db->journal, handle, size_bytes);
    else
        ow_handle_close(handle);
    return rc;
}

int ow_journal_secure(struct ow_db *db, const char *super_journal)
{
    if ((super_journal || ow_tuning.no_policy) && db->journal.size_bytes > 0) {
        int rc = ow_journal_store(db, super_journal);
        if (rc != SQLITE_OK)
            return rc;
    }
    if (!ow_undo_has_references(&db->journal))
        return SQLITE_OK;
    /* SQLite may go on to commit another file, and undo our commit should that one fail. */
    if (!db->plays_back && ow_attached_survey(db).written_after)
        return copy_aside(db, ow_db_name(db));
    return ow_undo_pin(&db->journal, db->store, ow_db_name(db));
}
