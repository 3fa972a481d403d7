#include "vfs/database.h"

#include "vfs/options.h"
#include "vfs/path.h"
#include "vfs/stored.h"

#include <stdio.h>
#include <stdlib.h>

/* Newer releases of SQLite read parts of pages only from a file that says this. */
enum {
    IOCAP_SUBPAGE_READ = 0x8000
};

static void release(struct ow_db *db)
{
    ow_undo_free(&db->journal);
    ow_handle_close(db->handle);
    (void)ow_report(ow_store_close(db->store), SQLITE_IOERR_CLOSE, db->opened.path);
    free(db->container);
}

static int db_close(sqlite3_file *file)
{
    struct ow_db *db = (struct ow_db *)file;
    ow_registry_remove(&db->opened);
    ow_db_unlock(file, SQLITE_LOCK_NONE);
    ow_db_tidy(db);
    release(db);
    return SQLITE_OK;
}

/* An ordinary database may be what has replaced the container. */
static int become_ordinary(struct ow_db *db)
{
    if (db->is_named || !ow_store_device(db->store)->is_file ||
        ow_path_has_moved(db->container, ow_store_device(db->store)))
        return ow_report_open(OW_FOREIGN, db->opened.path);
    ow_registry_remove(&db->opened);
    struct ow_db before = *db;
    int granted;
    int rc = ow_ordinary_open(before.opened.path, &db->base, before.flags, &granted);
    if (rc != SQLITE_OK) {
        *db = before;
        ow_registry_add(&db->opened);
        return rc;
    }
    ow_ordinary_keep(&db->base);
    release(&before);
    return SQLITE_OK;
}

static int db_lock(sqlite3_file *file, int level)
{
    int rc = ow_db_lock(file, level);
    if (rc != SQLITE_NOTADB)
        return rc;
    rc = become_ordinary((struct ow_db *)file);
    return rc == SQLITE_OK ? file->pMethods->xLock(file, level) : rc;
}

/* Without a lock it is the read itself that finds the content replaced, and so is tried twice. */
static int prepare_to_read(struct ow_db *db)
{
    OW_TRY(ow_db_refresh(db));
    return ow_db_keep_snapshot(db);
}

static enum ow_view view_of(const struct ow_db *db)
{
    return db->wal.is_open ? OW_VIEW_COMMITTED : OW_VIEW_PENDING;
}

static int read_bytes(struct ow_db *db, void *data, int length, sqlite3_int64 offset)
{
    /* The pager checks the change counter when it starts afresh. In exclusive locking mode with no
     * journal, that is the only sign that it has given up a transaction. */
    if (offset == OW_CHANGE_COUNTER_OFFSET && length == OW_CHANGE_COUNTER_BYTES && !db->wal.is_open)
        ow_rollback(db->handle);
    if (ow_frames_outdate_database(db, (uint64_t)offset, (uint32_t)length))
        return ow_frames_refuse(db);
    if (ow_db_reads_nothing(db)) {
        memset(data, 0, (size_t)length);
        return SQLITE_IOERR_SHORT_READ;
    }
    bool short_read;
    int rc = OW_STALE;
    for (int attempt = 0; rc == OW_STALE && attempt < 2; attempt++) {
        rc = prepare_to_read(db);
        if (rc == OW_OK)
            rc = ow_read(db->handle, view_of(db), data, (size_t)length, (uint64_t)offset,
                         &short_read);
    }
    if (rc != OW_OK) {
        db->last_errno = ow_error_errno();
        return ow_report_read(rc, SQLITE_IOERR_READ, db->opened.path);
    }
    if (offset == 0)
        ow_stamp_observe(db, data, (uint32_t)length);
    return short_read ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

static int db_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    return ow_blank_if_failed(read_bytes((struct ow_db *)file, data, length, offset), data, length);
}

static int prepare_to_write(struct ow_db *db)
{
    OW_TRY(ow_db_refresh(db));
    if (db->wal.is_open)
        return ow_fail(OW_IO, "in WAL mode only a checkpoint may write the database file");
    if (db->lock < SQLITE_LOCK_RESERVED && !db->is_lockless)
        return ow_fail(OW_IO,
                       "a write without a lock would never commit; is a shim splitting the file?");
    ow_db_drop_snapshot(db);
    return ow_db_begin(db);
}

static int db_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct ow_db *db = (struct ow_db *)file;
    ow_count_asked(db->handle, (size_t)length);
    if (db->wal.checkpointing)
        return SQLITE_OK;
    int rc = prepare_to_write(db);
    if (rc == OW_BUSY && !db->plays_back && !db->committed)
        return SQLITE_BUSY;
    if (rc == OW_OK)
        rc = ow_write(db->handle, data, (size_t)length, (uint64_t)offset);
    return ow_db_report(db, rc, SQLITE_IOERR_WRITE);
}

static int db_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    struct ow_db *db = (struct ow_db *)file;
    if (db->wal.is_open)
        return SQLITE_OK; /* by a checkpoint, to the size that the commit has set */
    ow_db_drop_snapshot(db);
    return ow_db_report(db, ow_resize(db->handle, (uint64_t)size), SQLITE_IOERR_TRUNCATE);
}

static int db_sync(sqlite3_file *file, int flags)
{
    (void)flags;
    struct ow_db *db = (struct ow_db *)file;
    int rc = ow_db_sync(db);
    /* This ends a checkpoint. After the last, closing leaves a seal. */
    if (rc == SQLITE_OK && db->wal.is_open && !db->wal.closing)
        ow_witness(db->handle);
    return rc;
}

static int db_size(sqlite3_file *file, sqlite3_int64 *size)
{
    struct ow_db *db = (struct ow_db *)file;
    *size = 0;
    if (ow_db_reads_nothing(db))
        return SQLITE_OK;
    /* A checkpoint takes a file that is too small for corrupt, and a writer may just have shrunk
     * the database. */
    uint64_t size_bytes = (uint64_t)1 << 60;
    int rc = db->wal.checkpointing ? OW_OK : OW_STALE;
    for (int attempt = 0; rc == OW_STALE && attempt < 2; attempt++) {
        rc = prepare_to_read(db);
        if (rc == OW_OK)
            rc = ow_size(db->handle, view_of(db), &size_bytes);
    }
    *size = (sqlite3_int64)size_bytes;
    return ow_db_report(db, rc, SQLITE_IOERR_FSTAT);
}

/* Not SQLITE_IOCAP_BATCH_ATOMIC, true as it is: SQLite would then keep no journal with which to
 * undo a commit, and some builds would skip the change counter. */
static int db_characteristics(sqlite3_file *file)
{
    const struct ow_db *db = (struct ow_db *)file;
    return SQLITE_IOCAP_SEQUENTIAL | SQLITE_IOCAP_SAFE_APPEND | IOCAP_SUBPAGE_READ |
           (db->powersafe ? SQLITE_IOCAP_POWERSAFE_OVERWRITE : 0);
}

/* Every page is verified as it is read, so none is mapped. SQLite then falls back on xRead. */
static int db_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **page)
{
    (void)file;
    (void)offset;
    (void)length;
    *page = NULL;
    return SQLITE_OK;
}

static int db_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *page)
{
    (void)file;
    (void)offset;
    (void)page;
    return SQLITE_OK;
}

static const sqlite3_io_methods methods = {
    .iVersion = 3,
    .xClose = db_close,
    .xRead = db_read,
    .xWrite = db_write,
    .xTruncate = db_truncate,
    .xSync = db_sync,
    .xFileSize = db_size,
    .xLock = db_lock,
    .xUnlock = ow_db_unlock,
    .xCheckReservedLock = ow_db_is_reserved,
    .xFileControl = ow_db_control,
    .xSectorSize = ow_sector_size,
    .xDeviceCharacteristics = db_characteristics,
    .xShmMap = ow_shm_map,
    .xShmLock = ow_shm_lock,
    .xShmBarrier = ow_shm_barrier,
    .xShmUnmap = ow_shm_unmap,
    .xFetch = db_fetch,
    .xUnfetch = db_unfetch,
};

static int open_in_store(struct ow_db *db, size_t container_length, int *flags)
{
    const char *path = db->opened.path;
    const char *name = path + container_length + db->is_named;
    if (db->is_named)
        OW_TRY(ow_name_check(name));
    (void)snprintf(db->journal_name, sizeof db->journal_name, "%s-journal", name);
    db->container = malloc(container_length + 1);
    if (!db->container)
        return ow_fail_memory();
    memcpy(db->container, path, container_length);
    db->container[container_length] = 0;

    struct ow_settings settings;
    OW_TRY(ow_settings_resolve(path, &settings));
    settings.options.immutable = sqlite3_uri_boolean(path, "immutable", 0);
    settings.options.read_only = !(*flags & SQLITE_OPEN_READWRITE);
    OW_TRY(ow_store_open(db->container, &settings.options, &db->store));
    const char *warning = ow_store_warning(db->store);
    if (warning)
        sqlite3_log(SQLITE_WARNING, "onewrite: %s (%s)", warning, db->container);
    if (ow_store_read_only(db->store))
        *flags = (*flags & ~(SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE)) | SQLITE_OPEN_READONLY;
    int rc = ow_handle_open(db->store, name, *flags & SQLITE_OPEN_CREATE, &db->handle);
    if (rc != OW_STALE)
        return rc;
    /* Another connection's store, and we were the first to see that its content was replaced. */
    struct ow_store *stale = db->store;
    OW_TRY(ow_store_renew(stale, &db->store));
    ow_store_close(stale);
    return ow_handle_open(db->store, name, *flags & SQLITE_OPEN_CREATE, &db->handle);
}

int ow_db_open(const char *path, size_t container_length, sqlite3_file *file, int flags,
               int *out_flags)
{
    struct ow_db *db = (struct ow_db *)file;
    *db = (struct ow_db){
        .opened = {.path = path, .db = db},
        .is_named = path[container_length] != 0,
        .is_lockless = sqlite3_uri_boolean(path, "nolock", 0),
        .expects_sync = {true, true},
        .powersafe = sqlite3_uri_boolean(path, "psow", 1),
    };
    int rc = open_in_store(db, container_length, &flags);
    if (rc != OW_OK) {
        int code = ow_report_open(rc, path);
        release(db);
        return code;
    }
    if (out_flags)
        *out_flags = flags;
    db->flags = flags;
    db->base.pMethods = &methods;
    ow_registry_add(&db->opened);
    return SQLITE_OK;
}
