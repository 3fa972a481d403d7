/* An ordinary database, or its journal, passed through to the OS VFS.
 *
 * The wrapper answers the status pragma, and guards against one trap. If the super-journal of a
 * commit lies inside a container, a program without onewrite cannot find it, would take the commit
 * for complete, and would keep a half-written database. So the journal's pointer to it is written
 * with another magic: such a program sees no pointer, and rolls back. We undo that when we read. */
#include "vfs/stored.h"

static const uint8_t hidden_magic[8] = {0xd9, 0xd5, 0x05, 0xf9, 'o', 'n', 'e', 'w'};

struct ordinary {
    sqlite3_file base;
    struct ow_opened opened; /* its path is NULL for a journal */
    sqlite3_int64 real[];    /* aligned as SQLite aligns any file */
};

size_t ow_ordinary_size(void)
{
    return sizeof(struct ordinary) + (size_t)ow_os->szOsFile;
}

sqlite3_file *ow_ordinary_real(sqlite3_file *file)
{
    return (sqlite3_file *)((struct ordinary *)file)->real;
}

#define REAL ow_ordinary_real(file)

static bool is_journal(const sqlite3_file *file)
{
    return !((const struct ordinary *)file)->opened.path;
}

static int pass_close(sqlite3_file *file)
{
    if (!is_journal(file))
        ow_registry_remove(&((struct ordinary *)file)->opened);
    return REAL->pMethods->xClose(REAL);
}

static int pass_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    int rc = REAL->pMethods->xRead(REAL, data, length, offset);
    if (rc == SQLITE_OK && length == sizeof hidden_magic && is_journal(file) &&
        memcmp(data, hidden_magic, sizeof hidden_magic) == 0)
        memcpy(data, ow_journal_magic, sizeof hidden_magic);
    return rc;
}

static int pass_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    if (length == sizeof hidden_magic && is_journal(file) && ow_super_journal_is_hidden() &&
        memcmp(data, ow_journal_magic, sizeof hidden_magic) == 0)
        data = hidden_magic;
    return REAL->pMethods->xWrite(REAL, data, length, offset);
}

static int pass_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    return REAL->pMethods->xTruncate(REAL, size);
}

static int pass_sync(sqlite3_file *file, int flags)
{
    return REAL->pMethods->xSync(REAL, flags);
}

static int pass_size(sqlite3_file *file, sqlite3_int64 *size)
{
    return REAL->pMethods->xFileSize(REAL, size);
}

static int pass_lock(sqlite3_file *file, int level)
{
    return REAL->pMethods->xLock(REAL, level);
}

static int pass_unlock(sqlite3_file *file, int level)
{
    return REAL->pMethods->xUnlock(REAL, level);
}

static int pass_is_reserved(sqlite3_file *file, int *reserved)
{
    return REAL->pMethods->xCheckReservedLock(REAL, reserved);
}

static int pass_control(sqlite3_file *file, int op, void *argument)
{
    int rc = op == SQLITE_FCNTL_PRAGMA ? ow_status_pragma(argument, "ordinary") : SQLITE_NOTFOUND;
    return rc == SQLITE_NOTFOUND ? REAL->pMethods->xFileControl(REAL, op, argument) : rc;
}

static int pass_sector_size(sqlite3_file *file)
{
    return REAL->pMethods->xSectorSize(REAL);
}

static int pass_characteristics(sqlite3_file *file)
{
    return REAL->pMethods->xDeviceCharacteristics(REAL);
}

static int pass_shm_map(sqlite3_file *file, int index, int size, int extend, void volatile **page)
{
    return REAL->pMethods->xShmMap(REAL, index, size, extend, page);
}

static int pass_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    return REAL->pMethods->xShmLock(REAL, first, count, flags);
}

static void pass_shm_barrier(sqlite3_file *file)
{
    REAL->pMethods->xShmBarrier(REAL);
}

static int pass_shm_unmap(sqlite3_file *file, int delete)
{
    return REAL->pMethods->xShmUnmap(REAL, delete);
}

static int pass_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **page)
{
    return REAL->pMethods->xFetch(REAL, offset, length, page);
}

static int pass_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *page)
{
    return REAL->pMethods->xUnfetch(REAL, offset, page);
}

#define FIRST_VERSION_METHODS                                                                      \
    .xClose = pass_close, .xRead = pass_read, .xWrite = pass_write, .xTruncate = pass_truncate,    \
    .xSync = pass_sync, .xFileSize = pass_size, .xLock = pass_lock, .xUnlock = pass_unlock,        \
    .xCheckReservedLock = pass_is_reserved, .xFileControl = pass_control,                          \
    .xSectorSize = pass_sector_size, .xDeviceCharacteristics = pass_characteristics

static const sqlite3_io_methods plain_methods = {.iVersion = 1, FIRST_VERSION_METHODS};

static const sqlite3_io_methods full_methods = {
    .iVersion = 3,
    FIRST_VERSION_METHODS,
    .xShmMap = pass_shm_map,
    .xShmLock = pass_shm_lock,
    .xShmBarrier = pass_shm_barrier,
    .xShmUnmap = pass_shm_unmap,
    .xFetch = pass_fetch,
    .xUnfetch = pass_unfetch,
};

int ow_ordinary_open(const char *path, sqlite3_file *file, int flags, int *out_flags)
{
    struct ordinary *ordinary = (struct ordinary *)file;
    memset(file, 0, ow_ordinary_size());
    int rc = ow_os->xOpen(ow_os, path, REAL, flags, out_flags);
    const sqlite3_io_methods *real = REAL->pMethods;
    if (rc != SQLITE_OK) {
        if (real)
            real->xClose(REAL);
        return rc;
    }
    file->pMethods = real->iVersion >= 3 && real->xShmMap ? &full_methods : &plain_methods;
    ordinary->opened.path = flags & SQLITE_OPEN_MAIN_DB ? path : NULL;
    return SQLITE_OK;
}

void ow_ordinary_keep(sqlite3_file *file)
{
    ow_registry_add(&((struct ordinary *)file)->opened);
}
