#include "tool/source.h"

#include "ext/onewrite.h"
#include "tool/progress.h"

#include <stdio.h>
#include <string.h>

enum {
    LOCK_WAIT_MS = 10000,
    LOCK_PAUSE_MS = 5,
    PAGES_A_STEP = 256,
};

/* An error from the VFS reaches us as a bare code. Its reason goes to SQLite's log. */
static char vfs_reason[1024];

static void catch_reason(void *context, int code, const char *message)
{
    static const char prefix[] = "onewrite: ";
    (void)context, (void)code;
    if (vfs_reason[0] == '\0' && strncmp(message, prefix, strlen(prefix)) == 0)
        snprintf(vfs_reason, sizeof vfs_reason, "%s", message + strlen(prefix));
}

static int fail_reading(const struct place *source, sqlite3 *db, int code)
{
    OW_TRY(progress_check());
    const char *reason = vfs_reason[0] ? vfs_reason : sqlite3_errstr(code);
    if (code == SQLITE_READONLY_ROLLBACK)
        reason = "it has a hot journal, and rolling that back takes write permission";
    else if (code == SQLITE_READONLY_DIRECTORY)
        reason = "SQLite needs write permission on the folder to read a database in WAL mode";
    else if (!vfs_reason[0] && (code & 0xff) == SQLITE_IOERR && sqlite3_system_errno(db))
        reason = strerror(sqlite3_system_errno(db));
    return ow_fail(OW_IO, "cannot read %s: %s", source->given, reason);
}

bool source_wait_for_lock(int tries)
{
    if (tries >= LOCK_WAIT_MS / LOCK_PAUSE_MS || progress_check() != OW_OK)
        return false;
    sqlite3_sleep(LOCK_PAUSE_MS);
    return true;
}

static int on_busy(void *context, int tries)
{
    (void)context;
    return source_wait_for_lock(tries);
}

int source_open(const struct place *source, sqlite3 **db)
{
    *db = NULL;
    if (source->kind == PLACE_MISSING)
        return ow_fail_errno(ENOENT, "%s", source->given);
    vfs_reason[0] = '\0';
    sqlite3_config(SQLITE_CONFIG_LOG, catch_reason, NULL);
    int code = onewrite_register(0);

    /* An absolute path is never taken for a URI. Writing is asked for because of hot journals;
     * SQLite settles for reading where it must. */
    char path[PATH_MAX + OW_NAME_MAX + 1];
    snprintf(path, sizeof path, "%s%s%s", source->path, source->name[0] ? "/" : "", source->name);
    if (code == SQLITE_OK)
        code = sqlite3_open_v2(path, db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_EXRESCODE, "onewrite");
    if (code == SQLITE_OK)
        code = sqlite3_busy_handler(*db, on_busy, NULL);
    /* This reads without parsing the schema, which a newer SQLite may have written. */
    if (code == SQLITE_OK)
        code = sqlite3_exec(*db, "BEGIN; PRAGMA schema_version", NULL, NULL, NULL);
    return code == SQLITE_OK ? OW_OK : fail_reading(source, *db, code);
}

static int run_backup(sqlite3 *from, sqlite3 *to)
{
    sqlite3_backup *backup = sqlite3_backup_init(to, "main", from, "main");
    if (!backup)
        return sqlite3_errcode(to);
    int code = SQLITE_OK;
    while (code == SQLITE_OK && progress_check() == OW_OK) {
        code = sqlite3_backup_step(backup, PAGES_A_STEP);
        int total = sqlite3_backup_pagecount(backup);
        progress_show((uint64_t)(total - sqlite3_backup_remaining(backup)), (uint64_t)total);
    }
    sqlite3_backup_finish(backup);
    return code;
}

int source_copy(const struct place *source, sqlite3 *db, struct sink *sink)
{
    sqlite3 *copy;
    int rc = sink_connect(sink, &copy);
    int code = rc == OW_OK ? run_backup(db, copy) : SQLITE_OK;
    sqlite3_close(copy);
    OW_TRY(sink_status(sink));
    OW_TRY(rc);
    return code == SQLITE_DONE ? OW_OK : fail_reading(source, db, code);
}
