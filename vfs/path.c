#include "vfs/path.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

size_t ow_path_split(const char *path)
{
    size_t whole = strlen(path);
    struct stat status;
    if (stat(path, &status) == 0 || errno != ENOTDIR)
        return whole;
    char prefix[OW_PATH_BYTES];
    for (size_t length = 1; length < whole && length < sizeof prefix; length++) {
        if (path[length] != '/')
            continue;
        memcpy(prefix, path, length);
        prefix[length] = 0;
        if (stat(prefix, &status) == 0 && !S_ISDIR(status.st_mode))
            return length;
    }
    return whole;
}

bool ow_path_is_device(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISBLK(status.st_mode);
}

int ow_path_check_kind(const char *path)
{
    struct statx status; /* not stat, for the reason below */
    if (statx(AT_FDCWD, path, 0, STATX_TYPE, &status) != 0)
        return OW_OK;
    if (S_ISCHR(status.stx_mode))
        return ow_fail(OW_REFUSED, "a character device cannot hold a database; raw flash (MTD) "
                                   "needs a file system on it, such as UBIFS");
    if (S_ISFIFO(status.stx_mode) || S_ISSOCK(status.stx_mode))
        return ow_fail(OW_REFUSED, "this is neither a file nor a block device");
    return OW_OK;
}

bool ow_path_has_moved(const char *path, const struct ow_dev_info *info)
{
    /* Not stat: once a file's times have been looked at, Linux gives its next write a new one, and
     * every commit would dirty the inode. */
    struct statx status;
    if (statx(AT_FDCWD, path, 0, STATX_TYPE | STATX_INO, &status) != 0)
        return info->is_file && (errno == ENOENT || errno == ENOTDIR);
    return info->is_file && S_ISREG(status.stx_mode) && status.stx_ino != info->id[1];
}

static int read_probe(sqlite3_file *file, uint8_t *bytes, sqlite3_int64 offset)
{
    int rc = file->pMethods->xRead(file, bytes, OW_PROBE_BYTES, offset);
    return rc == SQLITE_IOERR_SHORT_READ ? SQLITE_OK : rc;
}

int ow_path_probe_file(const char *path, sqlite3_file *file, bool *is_container)
{
    static const char sqlite_magic[] = "SQLite format 3";
    struct stat status;
    *is_container = false;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return SQLITE_OK;
    /* SQLite's own VFS takes a file of one byte for empty, and would overwrite it. */
    if (status.st_size <= 1) {
        int being_written = 0;
        int rc = file->pMethods->xCheckReservedLock(file, &being_written);
        *is_container = !being_written;
        return rc;
    }
    uint8_t first[OW_PROBE_BYTES];
    uint8_t second[OW_PROBE_BYTES];
    int rc = read_probe(file, first, 0);
    if (rc == SQLITE_OK)
        rc = read_probe(file, second, OW_PROBE_OFFSET);
    if (rc != SQLITE_OK)
        return rc;
    /* A misplaced block may have put a database's first page over a container's superblock. */
    if (memcmp(first, sqlite_magic, sizeof sqlite_magic) == 0) {
        *is_container = ow_store_probe_label(first) || ow_store_probe(second);
        return SQLITE_OK;
    }
    *is_container = ow_store_resembles(first, second, (uint64_t)status.st_size);
    /* It passes through: a hot journal may yet restore its header, or SQLite refuses it. */
    if (!*is_container)
        sqlite3_log(SQLITE_NOTADB, "onewrite: neither a container nor an SQLite database (%s)",
                    path);
    return SQLITE_OK;
}

int ow_path_probe(const char *path, bool *is_container)
{
    struct stat status;
    bool exists = stat(path, &status) == 0;
    *is_container = exists && S_ISBLK(status.st_mode);
    if (!exists || !S_ISREG(status.st_mode))
        return SQLITE_OK;
    const char *name = sqlite3_create_filename(path, "", "", 0, NULL);
    if (!name)
        return SQLITE_IOERR_NOMEM;
    sqlite3_file *file;
    int rc = ow_os_open(name, SQLITE_OPEN_READONLY | SQLITE_OPEN_MAIN_DB, &file);
    if (rc == SQLITE_OK)
        rc = ow_path_probe_file(path, file, is_container);
    ow_os_close(file);
    sqlite3_free_filename((char *)name);
    return rc;
}

size_t ow_path_stem(const char *path, const char *suffix)
{
    size_t length = strlen(path);
    size_t suffix_length = strlen(suffix);
    bool matches = length > suffix_length && strcmp(path + length - suffix_length, suffix) == 0;
    return matches ? length - suffix_length : 0;
}

const char *ow_path_within(const char *path, const char *container)
{
    size_t length = strlen(container);
    if (strncmp(path, container, length) != 0)
        return NULL;
    const char *rest = path + length;
    bool within =
        rest[0] == '/' || strcmp(rest, "-journal") == 0 || ow_name_super_journal(path) == rest;
    return within ? rest : NULL;
}
