/* SQLite's five levels of lock on a database, as three of the store's lock bits. */
#include "vfs/database.h"

static int take(struct ow_db *db, uint32_t mask, bool exclusive)
{
    int rc = ow_lock(db->handle, mask, exclusive);
    return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_LOCK);
}

static int take_exclusive(struct ow_db *db)
{
    /* Only a writer stays pending, as from SQLite 3.41 on. A WAL connection that is refused here
     * never lets go of its lock, and would keep everyone out. */
    if (db->lock == SQLITE_LOCK_RESERVED) {
        int rc = take(db, OW_BIT_PENDING, true);
        if (rc != SQLITE_OK)
            return rc;
        db->lock = SQLITE_LOCK_PENDING;
    }
    int rc = take(db, OW_BIT_SHARED | OW_BIT_RESERVED | OW_BIT_PENDING, true);
    if (rc == SQLITE_OK)
        ow_shm_repair(db);
    return rc;
}

int ow_db_lock(sqlite3_file *file, int level)
{
    struct ow_db *db = (struct ow_db *)file;
    if (db->lock >= level)
        return SQLITE_OK;
    int rc;
    if (level == SQLITE_LOCK_SHARED) {
        /* A pending writer keeps new readers out. */
        rc = take(db, OW_BIT_SHARED | OW_BIT_PENDING, false);
        ow_unlock(db->handle, OW_BIT_PENDING);
    } else if (level == SQLITE_LOCK_RESERVED) {
        rc = take(db, OW_BIT_RESERVED, true);
    } else {
        rc = take_exclusive(db);
    }
    if (rc == SQLITE_OK)
        db->lock = level;
    ow_registry_note_lock(&db->opened, db->lock);
    return rc;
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
    if (level == SQLITE_LOCK_SHARED)
        ow_downgrade(db->handle, OW_BIT_SHARED);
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
