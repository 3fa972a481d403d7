/* The VFSes "copied-unix" and "copied-onewrite" pass everything through, but hand down copies of
 * the names of journals and WALs, as a shim in another language does. */
#include <sqlite3.h>
#include <stddef.h>

static int open_by_copy(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                        int *out_flags)
{
    sqlite3_vfs *below = vfs->pAppData;
    if (name && (flags & (SQLITE_OPEN_MAIN_JOURNAL | SQLITE_OPEN_WAL))) {
        /* It must outlive the file, whose close we do not see. A test is short. */
        name = sqlite3_create_filename(name, "", "", 0, NULL);
        if (!name)
            return SQLITE_NOMEM;
    }
    return below->xOpen(below, name, file, flags, out_flags);
}

static int cover(sqlite3_vfs *shim, const char *name, const char *below_name)
{
    sqlite3_vfs *below = sqlite3_vfs_find(below_name);
    if (!below)
        return SQLITE_ERROR;
    *shim = *below;
    shim->zName = name;
    shim->pAppData = below;
    shim->xOpen = open_by_copy;
    return sqlite3_vfs_register(shim, 0);
}

int sqlite3_copier_init(sqlite3 *db, char **error, const void *api)
{
    (void)db;
    (void)error;
    (void)api;
    static sqlite3_vfs shims[2];
    int rc = cover(&shims[0], "copied-unix", "unix");
    if (rc == SQLITE_OK)
        rc = cover(&shims[1], "copied-onewrite", "onewrite");
    return rc == SQLITE_OK ? SQLITE_OK_LOAD_PERMANENTLY : rc;
}
