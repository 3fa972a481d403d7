/* SQLite's five levels of lock on a database, as three of the store's lock bits. */
#include "vfs/database.h"

int ow_db_keep_snapshot(struct ow_db *db)
{
    if (db->has_snapshot || db->lock != SQLITE_LOCK_SHARED || db->wal.is_open)
        return OW_OK;
    OW_TRY(ow_snapshot_take(db->handle, NULL));
    db->has_snapshot = true;
    return OW_OK;
}

void ow_db_drop_snapshot(struct ow_db *db)
{
    if (db->has_snapshot)
        ow_snapshot_drop(db->handle);
    db->has_snapshot = false;
}

static int try_to_share(struct ow_db *db)
{
    OW_TRY(ow_db_refresh(db));
    /* A pending writer keeps new readers out. */
    OW_TRY(ow_lock(db->handle, OW_BIT_SHARED | OW_BIT_PENDING, false));
    ow_unlock(db->handle, OW_BIT_PENDING);
    int rc = ow_snapshot_take(db->handle, NULL);
    db->has_snapshot = rc == OW_OK;
    if (rc != OW_OK)
        ow_unlock(db->handle, OW_BIT_SHARED);
    return rc;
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

/* If the content was replaced under the shared lock, SQLite's next try finds the new one. */
static int take_to_write(struct ow_db *db, int level)
{
    /* A forked child that only closes what it inherited has no checkpoint to make. */
    if (db->wal.index && ow_store_is_stale(db->store))
        return OW_BUSY;
    int rc = ow_db_refresh(db);
    if (rc == OW_OK)
        rc = level == SQLITE_LOCK_RESERVED ? ow_lock(db->handle, OW_BIT_RESERVED, true)
                                           : take_exclusive(db);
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
    if (rc == OW_FOREIGN && level == SQLITE_LOCK_SHARED) {
        int code = ow_db_become_ordinary(db);
        return code == SQLITE_OK ? file->pMethods->xLock(file, level) : code;
    }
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
    if (level == SQLITE_LOCK_SHARED)
        ow_downgrade(db->handle, OW_BIT_SHARED);
    else
        ow_db_drop_snapshot(db);
    ow_unlock(db->handle, OW_BIT_RESERVED | OW_BIT_PENDING |
                              (level == SQLITE_LOCK_NONE ? (uint32_t)OW_BIT_SHARED : 0));
    db->lock = level;
    ow_registry_note_lock(&db->opened, level);
    return SQLITE_OK;
}

int ow_db_is_reserved(sqlite3_file *file, int *reserved)
{
    *reserved = ow_is_locked(((struct ow_db *)file)->handle, OW_BIT_RESERVED);
    return SQLITE_OK;
}
