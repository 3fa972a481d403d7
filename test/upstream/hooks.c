/* Makes onewrite the default VFS of every testfixture process, and notes whether a database gets
 * past it to the stock VFS. */
#include "test/upstream/fixture.h"

#include <fcntl.h>
#include <onewrite.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

const char *sqlite3TestInit(Tcl_Interp *interp);

static int (*stock_open)(sqlite3_vfs *, const char *, sqlite3_file *, int, int *);

/* One for each of the stock VFS's styles of locking. */
static struct audited_methods {
    sqlite3_io_methods methods;
    const sqlite3_io_methods *stock;
} audited[8];

void fixture_note_once(const char *event, atomic_flag *noted)
{
    if (atomic_flag_test_and_set(noted))
        return;
    const char *path = getenv("UPSTREAM_LEDGER");
    int fd = path ? open(path, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
    if (fd < 0 || dprintf(fd, "%s %d\n", event, getpid()) < 0)
        Tcl_Panic("cannot write the ledger");
    close(fd);
}

/* onewrite opens every database with the stock VFS, to see what it is. Only the pager goes on to
 * ask for the size, and it does so before it uses a page. */
static int audited_size(sqlite3_file *file, sqlite3_int64 *size)
{
    static atomic_flag noted = ATOMIC_FLAG_INIT;
    fixture_note_once("ordinary", &noted);
    return ((const struct audited_methods *)file->pMethods)->stock->xFileSize(file, size);
}

static const sqlite3_io_methods *audited_version(const sqlite3_io_methods *stock)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    struct audited_methods *entry = audited;
    while (entry->stock && entry->stock != stock)
        entry++;
    if (!entry->stock) {
        *entry = (struct audited_methods){*stock, stock};
        entry->methods.xFileSize = audited_size;
    }
    pthread_mutex_unlock(&mutex);
    return &entry->methods;
}

static int audited_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                        int *out_flags)
{
    int rc = stock_open(vfs, name, file, flags, out_flags);
    if (rc == SQLITE_OK && name && (flags & SQLITE_OPEN_MAIN_DB))
        file->pMethods = audited_version(file->pMethods);
    return rc;
}

/* unix, unix-excl, unix-none and the rest share one xOpen. */
static void audit_stock_vfses(void)
{
    if (!stock_open)
        stock_open = sqlite3_vfs_find("unix")->xOpen;
    for (sqlite3_vfs *vfs = sqlite3_vfs_find(NULL); vfs; vfs = vfs->pNext) {
        if (vfs->xOpen == stock_open)
            vfs->xOpen = audited_open;
    }
}

int fixture_sqlite_init(const char *unused)
{
    (void)unused;
    audit_stock_vfses();
    return getenv("UPSTREAM_STOCK") ? SQLITE_OK : onewrite_register(1);
}

const char *fixture_tcl_init(Tcl_Interp *interp)
{
    const char *script = sqlite3TestInit(interp);
    const char *prelude = getenv("UPSTREAM_PRELUDE");
    fixture_add_container_command(interp);
    if (prelude && Tcl_EvalFile(interp, prelude) != TCL_OK)
        Tcl_Panic("%s: %s", prelude, Tcl_GetStringResult(interp));
    return script;
}
