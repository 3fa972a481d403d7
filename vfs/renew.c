/* A connection whose store has gone stale carries on with a new one, where SQLite's own VFS would.
 *
 *   Stale because of   SQLite holds                      So
 *   lost commits       any lock or none                  refuse: others have their counters now
 *   anything else      no lock                           its change counter tells what is new
 *   a fork             a shared wal-index, and no read   the child is a guest with an empty WAL
 *   a fork             another lock, and no change       go on if the file is as at the fork
 *   a replacement      a shared lock on an empty file    read on; write if it is still empty
 *   a replacement      any other lock                    refuse: its cache cannot be dropped
 */
#include "base/clock.h"
#include "vfs/database.h"

enum {
    LOCK_WAIT_MS = 2000 /* for a parent that is on its way out */
};

static int refuse_replacement(void)
{
    return ow_fail(OW_STALE, "the file's content was replaced while it was in use; open it anew");
}

/* Another party needs no lock on this database to create the container for another. */
static bool reads_empty_file(const struct ow_db *db)
{
    return db->lock == SQLITE_LOCK_SHARED && ow_store_is_blank(db->store);
}

/* The lock may have gone with the stale store, and the database may have been written since. */
bool ow_db_reads_nothing(const struct ow_db *db)
{
    return reads_empty_file(db) && !ow_store_is_inherited(db->store);
}

static int check_idle(struct ow_db *db)
{
    const struct ow_wal *wal = &db->wal;
    bool is_inherited = ow_store_is_inherited(db->store);
    OW_TRY(ow_store_check_kept(db->store));
    if (!is_inherited && (wal->is_open || (db->lock > SQLITE_LOCK_NONE && !reads_empty_file(db))))
        return refuse_replacement();
    if (ow_in_transaction(db->handle) || ow_undo_has_references(&db->journal) ||
        db->journal_is_stored || wal->reading || wal->writing || wal->has_checkpoint_lock ||
        wal->doubted_first)
        return ow_fail(OW_STALE, "a transaction that was open at a fork cannot go on in the child");
    if (wal->is_open && !wal->index && !ow_wal_is_private(wal))
        return ow_fail(OW_STALE, "a wal-index that a shim keeps cannot go on in a forked child");
    return OW_OK;
}

static int try_to_relock(const struct ow_db *db, struct ow_handle *handle)
{
    if (db->lock >= SQLITE_LOCK_SHARED)
        OW_TRY(ow_lock(handle, OW_BIT_SHARED, false));
    if (db->lock >= SQLITE_LOCK_RESERVED)
        OW_TRY(ow_lock(handle, OW_BIT_RESERVED, true));
    if (db->lock >= SQLITE_LOCK_PENDING)
        OW_TRY(ow_lock(handle,
                       db->lock == SQLITE_LOCK_PENDING ? OW_BIT_PENDING
                                                       : OW_BIT_PENDING | OW_BIT_SHARED,
                       true));
    return OW_OK;
}

static int relock(const struct ow_db *db, struct ow_handle *handle)
{
    int rc = try_to_relock(db, handle);
    for (int waited_ms = 0; rc == OW_BUSY && waited_ms < LOCK_WAIT_MS; waited_ms++) {
        ow_unlock(handle, OW_BIT_SHARED | OW_BIT_RESERVED | OW_BIT_PENDING);
        ow_sleep_us(1000);
        rc = try_to_relock(db, handle);
    }
    return rc == OW_BUSY
               ? ow_fail(OW_BUSY, "the lock that was inherited through a fork is another process's")
               : rc;
}

/* Between the fork and now, nothing has kept the database in WAL mode. A cipher hides the answer.
 */
static int check_wal_mode(struct ow_handle *handle)
{
    static const char magic[] = "SQLite format 3";
    uint8_t header[20];
    bool short_read;
    OW_TRY(ow_read(handle, OW_VIEW_COMMITTED, header, sizeof header, 0, &short_read));
    if (memcmp(header, magic, sizeof magic) == 0 && header[19] != 2)
        return ow_fail(OW_STALE, "the database has left WAL mode since the fork; open it anew");
    return OW_OK;
}

static int check_still_empty(struct ow_handle *handle)
{
    uint64_t size_bytes;
    OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &size_bytes));
    return size_bytes > 0 ? refuse_replacement() : OW_OK;
}

/* Only against its snapshot can it tell, before it writes, that a commit was deferred elsewhere. */
static bool is_rollback_reader(const struct ow_db *db)
{
    return db->lock == SQLITE_LOCK_SHARED && !db->wal.is_open;
}

static int resume(const struct ow_db *db, struct ow_handle *handle)
{
    OW_TRY(relock(db, handle));
    if (is_rollback_reader(db))
        OW_TRY(ow_snapshot_take(handle, NULL));
    if (db->wal.index)
        OW_TRY(check_wal_mode(handle));
    else if (reads_empty_file(db))
        OW_TRY(check_still_empty(handle));
    else if (db->lock > SQLITE_LOCK_NONE && !ow_is_as_at_fork(handle, db->store))
        return ow_fail(
            OW_STALE,
            "the database has changed since its lock was inherited through a fork; open it anew");
    return db->wal.is_open ? ow_boards_attach(handle) : OW_OK;
}

static void adopt(struct ow_db *db, struct ow_store *store, struct ow_handle *handle)
{
    struct ow_store *stale = db->store;
    ow_registry_remove(&db->opened); /* other threads find the store there */
    ow_handle_close(db->handle);
    db->store = store;
    db->handle = handle;
    db->has_snapshot = is_rollback_reader(db);
    db->is_shared_nearby = db->committed = db->awaits_flush = false;
    db->journal.database = handle;
    db->wal.words = NULL;
    db->wal.lingering = db->wal.retrying = false;
    ow_registry_add(&db->opened);
    ow_store_close(stale);
}

int ow_db_renew(struct ow_db *db)
{
    struct ow_store *store;
    struct ow_handle *handle = NULL;
    OW_TRY(check_idle(db));
    OW_TRY(ow_store_renew(db->store, &store));
    int rc = ow_handle_open(store, ow_db_name(db), db->flags & SQLITE_OPEN_CREATE, &handle);
    if (rc == OW_OK)
        rc = resume(db, handle);
    if (rc == OW_OK) {
        adopt(db, store, handle);
        return OW_OK;
    }
    ow_handle_close(handle);
    ow_store_close(store);
    return rc;
}
