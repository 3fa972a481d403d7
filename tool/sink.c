#include "tool/sink.h"

#include "base/bytes.h"
#include "blockdev/fd.h"
#include "tool/progress.h"
#include "vfs/host.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    COMPARE_BYTES = 4096,
    STALL_MS = 1000,
};

static sqlite3_vfs *os_vfs;
static struct sink *connected;

int sink_status(const struct sink *sink)
{
    return sink->failure.rc == OW_OK ? OW_OK : ow_error_restore(&sink->failure);
}

/* A failure ends the store's transaction, so a later write would start a new, partial one. */
static int remember(struct sink *sink, int rc)
{
    if (rc != OW_OK)
        sink->failure = ow_error_save(ow_fail_within(rc, "%s", sink->label));
    return rc;
}

int sink_resize(struct sink *sink, uint64_t size_bytes)
{
    OW_TRY(sink_status(sink));
    if (sink->handle)
        return remember(sink, ow_resize(sink->handle, size_bytes));
    if (ftruncate(sink->fd, (off_t)size_bytes) != 0)
        return remember(sink, ow_fail_errno(errno, "cannot set the size"));
    return OW_OK;
}

int sink_size(struct sink *sink, uint64_t *size_bytes)
{
    *size_bytes = 0;
    OW_TRY(sink_status(sink));
    if (sink->handle)
        return remember(sink, ow_size(sink->handle, OW_VIEW_PENDING, size_bytes));
    struct stat status;
    if (fstat(sink->fd, &status) != 0)
        return remember(sink, ow_fail_errno(errno, "cannot read the size"));
    *size_bytes = (uint64_t)status.st_size;
    return OW_OK;
}

static int sink_read(struct sink *sink, void *data, size_t length, uint64_t offset, bool *is_short)
{
    uint64_t size;
    OW_TRY(sink_size(sink, &size));
    if (sink->handle)
        return remember(sink,
                        ow_read(sink->handle, OW_VIEW_PENDING, data, length, offset, is_short));
    *is_short = offset + length > size;
    if (*is_short) {
        memset(data, 0, length);
        length = offset < size ? (size_t)(size - offset) : 0;
    }
    return remember(sink, ow_fd_read(sink->fd, data, length, offset));
}

int sink_content(struct sink *sink, uint8_t *start, enum content *content)
{
    uint64_t size;
    bool is_short;
    OW_TRY(sink_size(sink, &size));
    OW_TRY(sink_read(sink, start, CONTENT_PROBE_BYTES, 0, &is_short));
    *content = content_of(start, size);
    return OW_OK;
}

static int compare(struct sink *sink, const uint8_t *data, size_t length, uint64_t offset)
{
    uint8_t found[COMPARE_BYTES];
    for (size_t at = 0; at < length; at += sizeof found) {
        size_t piece = OW_MIN(length - at, sizeof found);
        bool is_short;
        OW_TRY(sink_read(sink, found, piece, offset + at, &is_short));
        if (is_short || memcmp(found, data + at, piece) != 0)
            return remember(sink, ow_fail(OW_CORRUPT, "the copy differs from the original"));
    }
    return OW_OK;
}

/* Waiting in poll lets a signal end us while the reader stalls. */
static int stream(struct sink *sink, const uint8_t *data, size_t length)
{
    while (length > 0) {
        OW_TRY(remember(sink, progress_check()));
        if (poll(&(struct pollfd){.fd = sink->fd, .events = POLLOUT}, 1, STALL_MS) <= 0)
            continue;
        ssize_t written = write(sink->fd, data, length);
        if (written < 0 && errno != EAGAIN)
            return remember(sink, ow_fail_errno(errno, "cannot write"));
        data += OW_MAX(written, 0);
        length -= (size_t)OW_MAX(written, 0);
    }
    return OW_OK;
}

int sink_write(struct sink *sink, const void *data, size_t length, uint64_t offset)
{
    OW_TRY(sink_status(sink));
    if (sink->mode == SINK_COMPARES)
        return compare(sink, data, length, offset);
    if (sink->mode == SINK_STREAMS)
        return stream(sink, data, length);
    if (!sink->handle)
        return remember(sink,
                        ow_fd_write(sink->fd, &(struct iovec){(void *)data, length}, 1, offset, 0));
    ow_count_asked(sink->handle, length);
    return remember(sink, ow_write(sink->handle, data, length, offset));
}

static int file_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    (void)file;
    bool is_short = false;
    if (sink_read(connected, data, (size_t)length, (uint64_t)offset, &is_short) != OW_OK)
        return SQLITE_IOERR_READ;
    return is_short ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

static int file_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    (void)file;
    int rc = sink_write(connected, data, (size_t)length, (uint64_t)offset);
    return rc == OW_OK ? SQLITE_OK : SQLITE_IOERR_WRITE;
}

static int file_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    (void)file;
    return sink_resize(connected, (uint64_t)size) == OW_OK ? SQLITE_OK : SQLITE_IOERR_TRUNCATE;
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    (void)file;
    uint64_t bytes;
    int rc = sink_size(connected, &bytes);
    *size = (sqlite3_int64)bytes;
    return rc == OW_OK ? SQLITE_OK : SQLITE_IOERR_FSTAT;
}

static int file_close(sqlite3_file *file)
{
    (void)file;
    return SQLITE_OK;
}

static int vfs_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *out)
{
    static const sqlite3_io_methods methods = {
        .iVersion = 1,
        .xClose = file_close,
        .xRead = file_read,
        .xWrite = file_write,
        .xTruncate = file_truncate,
        .xSync = ow_no_lock,
        .xFileSize = file_size,
        .xLock = ow_no_lock,
        .xUnlock = ow_no_lock,
        .xCheckReservedLock = ow_not_reserved,
        .xFileControl = ow_no_control,
        .xSectorSize = ow_sector_size,
        .xDeviceCharacteristics = ow_no_characteristics,
    };
    (void)vfs;
    if (!name) /* scratch space, for sorting */
        return os_vfs->xOpen(os_vfs, name, file, flags, out);
    file->pMethods = flags & SQLITE_OPEN_MAIN_DB ? &methods : NULL;
    if (out)
        *out = flags;
    return file->pMethods ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int vfs_access(sqlite3_vfs *vfs, const char *name, int flags, int *exists)
{
    (void)vfs, (void)name, (void)flags;
    *exists = 0;
    return SQLITE_OK;
}

int sink_connect(struct sink *sink, sqlite3 **db)
{
    static sqlite3_vfs vfs;
    *db = NULL;
    if (!os_vfs) {
        os_vfs = sqlite3_vfs_find("unix");
        if (!os_vfs)
            return ow_fail(OW_IO, "SQLite has no VFS for this system");
        vfs = *os_vfs;
        vfs.zName = "onewrite-sink";
        vfs.xOpen = vfs_open;
        vfs.xAccess = vfs_access;
        sqlite3_vfs_register(&vfs, 0);
    }
    connected = sink;
    if (sqlite3_open_v2("/sink", db, SQLITE_OPEN_READWRITE, vfs.zName) == SQLITE_OK &&
        sqlite3_exec(*db, "PRAGMA journal_mode = MEMORY", NULL, NULL, NULL) == SQLITE_OK)
        return OW_OK;
    OW_TRY(sink_status(sink));
    return ow_fail(OW_IO, "%s: %s", sink->label, sqlite3_errmsg(*db));
}
