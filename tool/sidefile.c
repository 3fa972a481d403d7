#include "tool/sidefile.h"

#include "ext/onewrite.h"
#include "tool/progress.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static const char *const suffixes[SIDE_COUNT] = {"-journal", "-wal", "-shm"};

bool side_find(const struct place *database, enum side side, char path[SIDE_PATH_BYTES])
{
    struct stat status;
    snprintf(path, SIDE_PATH_BYTES, "%s%s", database->path, suffixes[side]);
    return lstat(path, &status) == 0 && status.st_size > 0;
}

/* FAT and some other file systems ignore case. */
size_t side_stem(const char *path)
{
    size_t length = strlen(path);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        size_t tail = strlen(suffixes[side]);
        if (length > tail && strcasecmp(path + length - tail, suffixes[side]) == 0)
            return length - tail;
    }
    const char *super_journal = ow_name_super_journal(path);
    return super_journal ? (size_t)(super_journal - path) : 0;
}

/* As for SQLite, one that cannot be read counts. */
bool side_journal_is_live(const struct place *database)
{
    char path[SIDE_PATH_BYTES];
    if (!side_find(database, SIDE_JOURNAL, path))
        return false;
    int fd = open(path, O_RDONLY | O_NONBLOCK);
    if (fd < 0)
        return errno != ENOENT;
    uint8_t first = 0;
    bool is_live = read(fd, &first, 1) < 0 || first != 0;
    close(fd);
    return is_live;
}

int side_check_expendable(const struct place *database)
{
    char path[SIDE_PATH_BYTES];
    struct place found;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (side_find(database, side, path) && place_find(path, &found) == OW_OK &&
            (found.kind == PLACE_CONTAINER || found.kind == PLACE_SECOND_LOG ||
             found.kind == PLACE_DATABASE))
            return ow_fail(OW_REFUSED,
                           "%s holds %s, which SQLite would delete as a side file of %s", path,
                           place_describe(&found), database->given);
    return OW_OK;
}

/* An error from the VFS reaches us as a bare code. Its reason goes to SQLite's log. */
static char vfs_reason[1024];

static void catch_reason(void *context, int code, const char *message)
{
    static const char prefix[] = "onewrite: ";
    (void)context, (void)code;
    if (vfs_reason[0] == '\0' && strncmp(message, prefix, strlen(prefix)) == 0)
        snprintf(vfs_reason, sizeof vfs_reason, "%s", message + strlen(prefix));
}

static int fail_settling(const struct place *database, sqlite3 *db, int code)
{
    OW_TRY(progress_check());
    const char *reason = vfs_reason[0] ? vfs_reason : sqlite3_errstr(code);
    if (code == SQLITE_READONLY_ROLLBACK)
        reason = "it has a hot journal, and rolling that back takes write permission";
    else if (!vfs_reason[0] && (code & 0xff) == SQLITE_IOERR && sqlite3_system_errno(db))
        reason = strerror(sqlite3_system_errno(db));
    return ow_fail(OW_IO, "cannot read %s: %s", database->given, reason);
}

static int on_busy(void *context, int tries)
{
    (void)context;
    return progress_wait_for_lock(tries);
}

int side_settle(const struct place *database)
{
    vfs_reason[0] = '\0';
    sqlite3_config(SQLITE_CONFIG_LOG, catch_reason, NULL);
    int code = onewrite_register(0);

    /* An absolute path is never taken for a URI. SQLite settles for reading where it must. */
    char path[PATH_MAX + OW_NAME_MAX + 1];
    snprintf(path, sizeof path, "%s%s%s", database->path, database->name[0] ? "/" : "",
             database->name);
    sqlite3 *db = NULL;
    if (code == SQLITE_OK)
        code =
            sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_EXRESCODE, "onewrite");
    if (code == SQLITE_OK)
        code = sqlite3_busy_handler(db, on_busy, NULL);
    /* This reads without parsing the schema, which a newer SQLite may have written. */
    if (code == SQLITE_OK)
        code = sqlite3_exec(db, "PRAGMA schema_version", NULL, NULL, NULL);
    struct ow_saved_error error =
        ow_error_save(code == SQLITE_OK ? OW_OK : fail_settling(database, db, code));
    sqlite3_close(db);
    return ow_error_restore(&error);
}

int side_remove_all(const struct place *database)
{
    char path[SIDE_PATH_BYTES];
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        bool has_bytes = side_find(database, side, path);
        if (unlink(path) != 0 && has_bytes)
            return ow_fail_errno(errno, "cannot remove %s", path);
    }
    return OW_OK;
}
