/* SQLite's five levels of lock on a database, as three of the store's lock bits. */
#include "vfs/database.h"

static int share(struct ow_db *db, int (*lock)(struct ow_handle *, uint32_t, bool))
{
    /* A pending writer keeps new readers out. */
    int rc = lock(db->handle, OW_BIT_SHARED | OW_BIT_PENDING, false);
    ow_unlock(db->handle, OW_BIT_PENDING);
    if (rc == OW_OK)
        rc = ow_snapshot_take(db->handle, NULL);
    db->has_snapshot = rc == OW_OK;
    if (rc != OW_OK) {
        ow_snapshot_drop(db->handle);
        ow_unlock(db->handle, OW_BIT_SHARED);
    }
    return rc;
}

/* The kernel's lock is half the cost of a short read, and only keeps out guests. A single statement
 * on a single database is safe in its snapshot without it, if SQLite is going to let go afterwards.
 */
static bool may_share_nearby(const struct ow_db *db)
{
    sqlite3 *connection = db->connection ? *db->connection : NULL;
    return db->lets_go && connection && sqlite3_get_autocommit(connection) &&
           !sqlite3_db_name(connection, 2) && ow_is_undisturbed(db->handle);
}

static int try_to_share(struct ow_db *db)
{
    OW_TRY(ow_db_refresh(db));
    db->is_shared_nearby = may_share_nearby(db);
    if (db->is_shared_nearby) {
        OW_TRY(share(db, ow_lock_nearby));
        db->is_shared_nearby = ow_is_undisturbed(db->handle);
    }
    return db->is_shared_nearby ? OW_OK : share(db, ow_lock);
}

/* It is the snapshot's look that finds the content replaced. */
static int take_shared(struct ow_db *db)
{
    int rc = try_to_share(db);
    return rc == OW_STALE ? try_to_share(db) : rc;
}

static int take_exclusive(struct ow_db *db)
{
    /* Only a writer stays pending, as from SQLite 3.41 on. A WAL connection that is refused here
     * never lets go of its lock, and would keep everyone out. */
    if (db->lock == SQLITE_LOCK_RESERVED) {
        OW_TRY(ow_lock(db->handle, OW_BIT_PENDING, true));
        db->lock = SQLITE_LOCK_PENDING;
    }
    OW_TRY(ow_lock(db->handle, OW_BIT_SHARED | OW_BIT_RESERVED | OW_BIT_PENDING, true));
    db->wal.closing = db->wal.index && !db->wal.reading;
    ow_shm_repair(db);
    return OW_OK;
}

static void keep_shared_only(struct ow_db *db)
{
    ow_downgrade(db->handle, OW_BIT_SHARED);
    ow_unlock(db->handle, OW_BIT_RESERVED | OW_BIT_PENDING);
}

static int read_counter(struct ow_handle *handle, uint8_t *counter)
{
    bool short_read;
    return ow_read(handle, OW_VIEW_COMMITTED, counter, OW_CHANGE_COUNTER_BYTES,
                   OW_CHANGE_COUNTER_OFFSET, &short_read);
}

/* A shared lock keeps writers out, but not deferred commits, nor a guest if it was only taken
 * nearby. */
static int check_snapshot(struct ow_db *db)
{
    if (!db->has_snapshot || !ow_snapshot_may_be_old(db->handle))
        return OW_OK;
    uint8_t ours[OW_CHANGE_COUNTER_BYTES];
    uint8_t latest[OW_CHANGE_COUNTER_BYTES];
    struct ow_handle *handle;
    OW_TRY(read_counter(db->handle, ours));
    OW_TRY(ow_handle_open(db->store, ow_db_name(db), false, &handle));
    int rc = read_counter(handle, latest);
    ow_handle_close(handle);
    return rc == OW_OK && memcmp(ours, latest, sizeof ours) != 0 ? OW_BUSY : rc;
}

int ow_db_share_for_good(struct ow_db *db)
{
    if (!db->is_shared_nearby || !db->has_snapshot)
        return SQLITE_OK;
    uint64_t size_bytes;
    int rc = ow_lock(db->handle, OW_BIT_SHARED, false);
    if (rc == OW_OK)
        rc = ow_store_stat(db->store, "", &size_bytes); /* for its look */
    if (rc == OW_OK)
        rc = check_snapshot(db);
    return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_LOCK);
}

static int try_to_take(struct ow_db *db, int level)
{
    OW_TRY(ow_db_refresh(db));
    return level == SQLITE_LOCK_RESERVED ? ow_lock(db->handle, OW_BIT_RESERVED, true)
                                         : take_exclusive(db);
}

/* If the content was replaced under the shared lock, and the read cannot go on in the new one,
 * SQLite's next try finds that. */
static int take_to_write(struct ow_db *db, int level)
{
    /* A forked child that only closes what it inherited has no checkpoint to make. */
    if (db->wal.index && ow_store_is_stale(db->store))
        return OW_BUSY;
    int rc = try_to_take(db, level);
    if (rc == OW_STALE)
        rc = try_to_take(db, level);
    if (rc == OW_OK && (rc = check_snapshot(db)) != OW_OK)
        keep_shared_only(db);
    if (rc == OW_OK)
        ow_db_drop_snapshot(db);
    return rc == OW_STALE && !ow_store_is_inherited(db->store) ? OW_BUSY : rc;
}

int ow_db_lock(sqlite3_file *file, int level)
{
    struct ow_db *db = (struct ow_db *)file;
    if (db->lock >= level)
        return SQLITE_OK;
    int rc = level == SQLITE_LOCK_SHARED ? take_shared(db) : take_to_write(db, level);
    if (rc == OW_FOREIGN && level == SQLITE_LOCK_SHARED)
        return SQLITE_NOTADB;
    if (rc == OW_OK)
        db->lock = level;
    ow_registry_note_lock(&db->opened, db->lock);
    return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_LOCK);
}

int ow_db_unlock(sqlite3_file *file, int level)
{
    struct ow_db *db = (struct ow_db *)file;
    if (db->lock <= level)
        return SQLITE_OK;
    if (db->lock > SQLITE_LOCK_SHARED && !db->wal.writing) {
        ow_wal_abort(db);
        db->committed = false;
        ow_db_tidy(db);
    }
    db->wal.closing = false;
    if (level == SQLITE_LOCK_SHARED) {
        keep_shared_only(db);
    } else {
        db->lets_go = true;
        ow_db_drop_snapshot(db);
        ow_unlock(db->handle, OW_BIT_SHARED | OW_BIT_RESERVED | OW_BIT_PENDING);
    }
    db->lock = level;
    ow_registry_note_lock(&db->opened, level);
    return SQLITE_OK;
}

int ow_db_is_reserved(sqlite3_file *file, int *reserved)
{
    *reserved = ow_is_locked(((struct ow_db *)file)->handle, OW_BIT_RESERVED);
    return SQLITE_OK;
}
