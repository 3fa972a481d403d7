/* A transaction in every journal mode: its snapshot, its commit, its sync, and tidying up. */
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

int ow_db_keep_snapshot(struct ow_db *db)
{
    if (db->lock == SQLITE_LOCK_NONE || db->wal.is_open || !ow_needs_snapshot(db->handle))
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

int ow_db_begin(struct ow_db *db)
{
    if (ow_in_transaction(db->handle))
        return OW_OK;
    int rc = ow_begin(db->handle);
    while (rc == OW_BUSY && db->busy_handler && db->busy_handler(db->busy_argument))
        rc = ow_begin(db->handle);
    return rc;
}

/* One log keeps its commits in order, but two timers would not. So what the connection has deferred
 * elsewhere goes first, and no part of a transaction waits in memory once another is written. */
static int commit_deferred(struct ow_db *db, bool durable)
{
    struct ow_attached attached = ow_attached_survey(db);
    OW_TRY(ow_attached_flush(db));
    OW_TRY(ow_commit(db->handle, durable));
    bool is_split = attached.written_before > 0 &&
                    ow_store_deferred_commits(db->store) <= attached.written_before;
    return attached.is_written_elsewhere || is_split ? ow_store_flush(db->store) : OW_OK;
}

/* SQLite ignores what phase two says of a transaction that has a super-journal. */
static bool may_await_in_phase_two(const struct ow_db *db)
{
    if (!db->wal.writing || !ow_store_groups_commits(db->store) || !db->hears_phase_two ||
        !db->connection)
        return false;
    struct ow_attached attached = ow_attached_survey(db);
    return attached.written_before + attached.written_after == 0;
}

static int commit(struct ow_db *db, bool durable)
{
    db->awaits_flush = false;
    if (ow_store_defers(db->store))
        return commit_deferred(db, durable);
    if (!durable || !may_await_in_phase_two(db))
        return ow_commit(db->handle, durable);
    OW_TRY(ow_commit_begin(db->handle));
    db->awaits_flush = true;
    return OW_OK;
}

int ow_db_commit(struct ow_db *db)
{
    bool durable = db->expects_sync[db->wal.is_open];
    ow_set_joint(db->handle, db->journal_is_stored);
    int rc = commit(db, durable);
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
    ow_set_joint(db->handle, db->journal_is_stored);
    int rc = db->wal.is_open ? ow_sync(db->handle) : ow_commit(db->handle, true);
    return ow_db_report(db, rc, SQLITE_IOERR_FSYNC);
}
