/* xFileControl of a database in a container: it is how SQLite tells us where a commit stands. */
#include "vfs/database.h"
#include "vfs/path.h"
#include "vfs/stored.h"

#include <stdlib.h>

/* Phase one is complete: SQLite has written all of a commit, or all of a rollback. */
static int on_sync(struct ow_db *db, const char *super_journal)
{
    if (db->wal.is_open)
        return SQLITE_OK;
    if (!super_journal && (db->committed || db->journal_is_stored))
        ow_use_headroom(db->handle); /* SQLite is undoing a commit */
    int rc = ow_journal_secure(db, super_journal);
    return rc == SQLITE_OK ? ow_db_commit(db) : rc;
}

static int on_phase_two(struct ow_db *db)
{
    int rc = SQLITE_OK;
    if (db->wal.is_open) {
        rc = ow_wal_commit_deferred(db);
        ow_wal_confirm(db);
    } else {
        /* What is left is the truncation after a shrinking commit. The database's header has the
         * size already, so that commit stands even if this one fails. */
        rc = ow_db_report(db, ow_commit(db->handle, false), SQLITE_IOERR_TRUNCATE);
        rc = db->committed ? SQLITE_OK : rc;
    }
    if (rc == SQLITE_OK && db->awaits_flush && db->synced)
        rc = ow_db_report(db, ow_commit_await(db->handle), SQLITE_IOERR_FSYNC);
    if (db->committed)
        db->expects_sync[db->wal.is_open] = db->synced;
    db->committed = db->awaits_flush = false;
    db->hears_phase_two = true;
    ow_db_tidy(db);
    return rc;
}

static void expect(struct ow_db *db, const char *level)
{
    bool is_number = level[0] >= '0' && level[0] <= '9';
    long number = is_number ? strtol(level, NULL, 10) : 1;
    if (!sqlite3_stricmp(level, "off") || !sqlite3_stricmp(level, "no") ||
        !sqlite3_stricmp(level, "false"))
        number = 0;
    if (!sqlite3_stricmp(level, "full") || !sqlite3_stricmp(level, "extra"))
        number = 2;
    db->expects_sync[0] = number >= 1;
    db->expects_sync[1] = number >= 2;
}

static int on_pragma(struct ow_db *db, char **arguments)
{
    db->lets_go = false;
    if (arguments[2] && sqlite3_stricmp(arguments[1], "synchronous") == 0)
        expect(db, arguments[2]);
    return ow_status_pragma(arguments, "container");
}

/* A negative argument asks for the value; any other sets it. */
static int on_flag(bool *flag, int *argument)
{
    if (*argument < 0)
        *argument = *flag;
    else
        *flag = *argument != 0;
    return SQLITE_OK;
}

static int on_mmap_size(struct ow_db *db, sqlite3_int64 *argument)
{
    /* The limit of SQLite's usual builds; the real one is not told to a VFS. */
    const sqlite3_int64 most = 0x7fff0000;
    sqlite3_int64 wanted = *argument;
    *argument = db->mmap_bytes;
    if (wanted >= 0)
        db->mmap_bytes = OW_MIN(wanted, most);
    return SQLITE_OK;
}

static int on_query(struct ow_db *db, int op, void *argument)
{
    switch (op) {
    case OW_FCNTL_DATABASE:
        *(struct ow_db **)argument = db;
        return SQLITE_OK;
    case SQLITE_FCNTL_LOCKSTATE:
        *(int *)argument = db->lock;
        return SQLITE_OK;
    case SQLITE_FCNTL_LAST_ERRNO:
        *(int *)argument = db->last_errno;
        return SQLITE_OK;
    case SQLITE_FCNTL_HAS_MOVED:
        *(int *)argument = ow_path_has_moved(db->container, ow_store_device(db->store));
        return SQLITE_OK;
    case SQLITE_FCNTL_EXTERNAL_READER:
        *(int *)argument = ow_is_locked_elsewhere(db->handle, OW_BITS_WAL_READ);
        return SQLITE_OK;
    case SQLITE_FCNTL_VFSNAME:
        *(char **)argument = sqlite3_mprintf("onewrite");
        return SQLITE_OK;
    case SQLITE_FCNTL_TEMPFILENAME:
        return ow_os_temporary_name(argument);
    default:
        return SQLITE_NOTFOUND;
    }
}

int ow_db_control(sqlite3_file *file, int op, void *argument)
{
    struct ow_db *db = (struct ow_db *)file;
    switch (op) {
    case SQLITE_FCNTL_SYNC:
        return on_sync(db, argument);
    case SQLITE_FCNTL_COMMIT_PHASETWO:
        return on_phase_two(db);
    case SQLITE_FCNTL_CKPT_START:
        db->wal.checkpointing = db->wal.is_open;
        ow_frames_forget(db);
        return SQLITE_OK;
    case SQLITE_FCNTL_CKPT_DONE:
        db->wal.checkpointing = false;
        return SQLITE_OK;
    case SQLITE_FCNTL_OVERWRITE: /* VACUUM */
        ow_want_tidy(db->handle);
        return SQLITE_OK;
    case SQLITE_FCNTL_PDB:
        db->connection = argument;
        return SQLITE_OK;
    case SQLITE_FCNTL_BUSYHANDLER:
        memcpy(&db->busy_handler, argument, sizeof db->busy_handler);
        db->busy_argument = ((void **)argument)[1];
        return SQLITE_OK;
    case SQLITE_FCNTL_SIZE_HINT:
    case SQLITE_FCNTL_CHUNK_SIZE:
        return SQLITE_OK;
    case SQLITE_FCNTL_PRAGMA:
        return on_pragma(db, argument);
    case SQLITE_FCNTL_PERSIST_WAL:
        return on_flag(&db->persist_wal, argument);
    case SQLITE_FCNTL_POWERSAFE_OVERWRITE:
        return on_flag(&db->powersafe, argument);
    case SQLITE_FCNTL_MMAP_SIZE:
        return on_mmap_size(db, argument);
    default:
        return on_query(db, op, argument);
    }
}
