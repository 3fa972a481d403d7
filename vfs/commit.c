/* What ends a transaction in every journal mode: the commit, its sync, and tidying up. */
#include "vfs/database.h"

int ow_db_report(struct ow_db *db, int rc, int io_code)
{
    if (rc != OW_OK)
        db->last_errno = ow_error_errno();
    return ow_report(rc, io_code, db->opened.path);
}

void ow_db_tidy(struct ow_db *db)
{
    (void)ow_db_report(db, ow_tidy(db->handle), SQLITE_IOERR_TRUNCATE);
}

int ow_db_commit(struct ow_db *db)
{
    bool durable = db->expects_sync[db->wal.is_open];
    int rc = ow_commit(db->handle, durable);
    db->committed = rc == OW_OK;
    db->durable = db->committed && durable;
    db->synced = false;
    return ow_db_report(db, rc, SQLITE_IOERR_WRITE);
}

int ow_db_sync(struct ow_db *db)
{
    bool done = db->committed && db->durable && !db->synced;
    db->synced = true;
    if (done)
        return SQLITE_OK;
    int rc = db->wal.is_open ? ow_sync(db->handle) : ow_commit(db->handle, true);
    return ow_db_report(db, rc, SQLITE_IOERR_FSYNC);
}
