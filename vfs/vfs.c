#include "vfs/vfs.h"

#include "vfs/options.h"
#include "vfs/path.h"
#include "vfs/stored.h"

#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

static int open_named(const char *path, size_t container_length, sqlite3_file *file, int flags,
                      int *out_flags)
{
    char container[OW_PATH_BYTES];
    (void)snprintf(container, sizeof container, "%.*s", (int)container_length, path);
    bool is_container;
    int rc = ow_path_probe(container, &is_container);
    if (rc != SQLITE_OK)
        return rc;
    if (!is_container)
        return ow_report_open(
            ow_fail(OW_REFUSED, "%s is neither a folder nor a container", container), path);
    return ow_db_open(path, container_length, file, flags, out_flags);
}

static int open_database(const char *path, sqlite3_file *file, int flags, int *out_flags)
{
    size_t container_length = ow_path_split(path);
    if (path[container_length])
        return open_named(path, container_length, file, flags, out_flags);
    if (ow_path_is_device(path))
        return ow_db_open(path, container_length, file, flags, out_flags);

    /* A bad option must not leave an empty file behind. */
    struct ow_settings settings;
    int checked =
        access(path, F_OK) == 0 ? ow_path_check_kind(path) : ow_settings_resolve(path, &settings);
    if (checked != OW_OK)
        return ow_report_open(checked, path);

    /* The OS VFS opens it first, so creation, permissions and errors are exactly SQLite's. */
    int granted = 0;
    int rc = ow_ordinary_open(path, file, flags, &granted);
    if (rc != SQLITE_OK)
        return rc;
    bool is_container;
    rc = ow_path_probe_file(path, ow_ordinary_real(file), &is_container);
    if (rc == SQLITE_OK && !is_container) {
        ow_ordinary_keep(file);
        if (out_flags)
            *out_flags = granted;
        return SQLITE_OK;
    }
    file->pMethods->xClose(file);
    file->pMethods = NULL;
    return rc == SQLITE_OK ? ow_db_open(path, container_length, file, granted, out_flags) : rc;
}

static int open_super_journal(const char *path, sqlite3_file *file, int flags, int *out_flags)
{
    struct ow_side side;
    bool ours = false;
    int rc = ow_side_open(path, &side);
    if (rc == SQLITE_OK && (flags & SQLITE_OPEN_CREATE))
        ours = side.store != NULL;
    else if (rc == SQLITE_OK)
        rc = ow_side_exists(&side, &ours);
    if (rc == SQLITE_OK && ours)
        return ow_super_journal_open(path, &side, file, flags, out_flags);
    ow_side_close(&side);
    return rc == SQLITE_OK ? ow_ordinary_open(path, file, flags, out_flags) : rc;
}

static int vfs_open(sqlite3_vfs *vfs, const char *path, sqlite3_file *file, int flags,
                    int *out_flags)
{
    (void)vfs;
    file->pMethods = NULL;
    bool temporary = !path || (flags & SQLITE_OPEN_DELETEONCLOSE);
    if (!temporary && (flags & SQLITE_OPEN_MAIN_DB))
        return open_database(path, file, flags, out_flags);
    if (!temporary && (flags & SQLITE_OPEN_SUPER_JOURNAL))
        return open_super_journal(path, file, flags, out_flags);
    if (!temporary && (flags & (SQLITE_OPEN_MAIN_JOURNAL | SQLITE_OPEN_WAL))) {
        struct ow_db *db = ow_registry_owner(path, flags);
        if (db && (flags & SQLITE_OPEN_WAL)) {
            int rc = ow_db_share_for_good(db);
            return rc == SQLITE_OK ? ow_wal_open(db, file, flags, out_flags) : rc;
        }
        if (db)
            return ow_journal_open(db, file, flags, out_flags);
        if (flags & SQLITE_OPEN_MAIN_JOURNAL)
            return ow_ordinary_open(path, file, flags, out_flags);
    }
    return ow_os->xOpen(ow_os, path, file, flags, out_flags);
}

/* Only a connection with a lock has looked at the device lately. */
static void check_for_journal(void *context, const struct ow_db *db)
{
    bool has_looked = db->is_lockless || ow_registry_lock(&db->opened) > SQLITE_LOCK_NONE;
    *(bool *)context = !has_looked || !ow_store_lacks(db->store, db->journal_name);
}

/* True for the journal of a database that is open in a container, unless it is stored. SQLite asks
 * in every transaction. */
static bool is_unstored_journal(const char *path)
{
    bool stored = false;
    return ow_registry_find_side(path, "-journal", check_for_journal, &stored) ==
               OW_KIND_CONTAINER &&
           !stored;
}

struct wal_answer {
    int rc;
    bool exists;
};

static void check_for_wal(void *context, const struct ow_db *db)
{
    struct wal_answer *answer = context;
    answer->rc = ow_boards_in_use(db->handle, &answer->exists);
}

static int vfs_access(sqlite3_vfs *vfs, const char *path, int flags, int *result)
{
    (void)vfs;
    *result = 0;
    /* A WAL in use puts a new connection into WAL mode, whatever the database's header says. */
    struct wal_answer wal = {OW_OK, false};
    if (ow_registry_find_side(path, "-wal", check_for_wal, &wal) == OW_KIND_CONTAINER) {
        *result = wal.exists;
        return ow_report(wal.rc, SQLITE_IOERR_ACCESS, path);
    }
    if (is_unstored_journal(path))
        return SQLITE_OK;
    struct ow_side side;
    bool stored = false;
    int rc = ow_side_open(path, &side);
    if (rc == SQLITE_OK)
        rc = ow_side_exists(&side, &stored);
    bool decided = stored || (side.store && !ow_name_super_journal(path));
    ow_side_close(&side);
    *result = stored;
    return rc != SQLITE_OK || decided ? rc : ow_os->xAccess(ow_os, path, flags, result);
}

static int vfs_delete(sqlite3_vfs *vfs, const char *path, int sync_folder)
{
    (void)vfs;
    if (is_unstored_journal(path) ||
        ow_registry_find_side(path, "-wal", NULL, NULL) == OW_KIND_CONTAINER)
        return SQLITE_OK;
    struct ow_side side;
    int rc = ow_side_open(path, &side);
    bool ours = rc == SQLITE_OK && side.store;
    if (ours && !ow_name_super_journal(path)) {
        rc = ow_journal_delete(&side);
    } else if (ours) {
        /* For a commit across databases, this is the moment. */
        ours = !side.has_folder || !ow_store_lacks(side.store, side.name);
        rc = ours ? ow_side_delete(&side, sync_folder) : SQLITE_OK;
    }
    ow_side_close(&side);
    return rc != SQLITE_OK || ours ? rc : ow_os->xDelete(ow_os, path, sync_folder);
}

static int vfs_full_path(sqlite3_vfs *vfs, const char *path, int size, char *out)
{
    (void)vfs;
    size_t length = ow_path_split(path);
    if (!path[length])
        return ow_os->xFullPathname(ow_os, path, size, out);
    int checked = ow_name_check(path + length + 1);
    if (checked != OW_OK)
        return ow_report_open(checked, path);
    char container[OW_PATH_BYTES];
    (void)snprintf(container, sizeof container, "%.*s", (int)length, path);
    int rc = ow_os->xFullPathname(ow_os, container, size, out);
    if ((rc & 0xff) != SQLITE_OK)
        return rc;
    size_t used = strlen(out);
    if (used + strlen(path + length) + sizeof "-mj123456789" > (size_t)size)
        return ow_report_open(ow_fail(OW_INVALID, "the path is too long"), path);
    memcpy(out + used, path + length, strlen(path + length) + 1);
    return rc;
}

static sqlite3_vfs onewrite;
static char previous_default[64];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

/* The remaining methods of the OS VFS do not look at the VFS that they are called with. */
static int prepare(void)
{
    if (ow_os)
        return SQLITE_OK;
    sqlite3_vfs *os = sqlite3_vfs_find("unix");
    if (!os)
        return SQLITE_ERROR;
    ow_os = os;
    onewrite = *os;
    onewrite.iVersion = OW_MIN(os->iVersion, 3);
    onewrite.szOsFile = (int)OW_MAX(sizeof(struct ow_db), ow_ordinary_size());
    onewrite.pNext = NULL;
    onewrite.zName = "onewrite";
    onewrite.xOpen = vfs_open;
    onewrite.xDelete = vfs_delete;
    onewrite.xAccess = vfs_access;
    onewrite.xFullPathname = vfs_full_path;
    return SQLITE_OK;
}

bool ow_vfs_is_default(void)
{
    return sqlite3_vfs_find(NULL) == &onewrite;
}

int ow_vfs_register(bool make_default)
{
    int rc = sqlite3_vfs_find(NULL) ? SQLITE_OK : SQLITE_ERROR; /* initialises SQLite */
    pthread_mutex_lock(&mutex);
    if (rc == SQLITE_OK)
        rc = prepare();
    if (rc == SQLITE_OK && make_default && !ow_vfs_is_default())
        (void)snprintf(previous_default, sizeof previous_default, "%s",
                       sqlite3_vfs_find(NULL)->zName);
    /* Registering again without the flag would take the default away. */
    if (rc == SQLITE_OK && (make_default || sqlite3_vfs_find("onewrite") != &onewrite))
        rc = sqlite3_vfs_register(&onewrite, make_default);
    pthread_mutex_unlock(&mutex);
    return rc;
}

int ow_vfs_resign_default(void)
{
    pthread_mutex_lock(&mutex);
    sqlite3_vfs *previous = sqlite3_vfs_find(previous_default);
    int rc = ow_vfs_is_default() ? sqlite3_vfs_register(previous ? previous : ow_os, 1) : SQLITE_OK;
    pthread_mutex_unlock(&mutex);
    return rc;
}
