/* The host's SQLite, its own VFS for the operating system, and how we report to it.
 * The loadable library reaches SQLite only through the table that the host handed over. */
#ifndef OW_HOST_H
#define OW_HOST_H

#ifndef OW_LOADABLE
#define SQLITE_CORE 1
#endif
#include <sqlite3ext.h>
SQLITE_EXTENSION_INIT3

#include "journal/store.h"

/* Room for any path that SQLite hands us, and a suffix. */
enum {
    OW_PATH_BYTES = 1024
};

#define OW_TEMPORARY_FLAGS                                                                         \
    (SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_EXCLUSIVE |                          \
     SQLITE_OPEN_DELETEONCLOSE | SQLITE_OPEN_TEMP_JOURNAL)

/* Set once, at registration. */
extern sqlite3_vfs *ow_os;

/* Logs the thread's last error about `path`, and returns it as SQLITE_FULL or a kind of
 * SQLITE_IOERR, by default `io_code`. Only these two make the pager give up its transaction, as the
 * store has when a write fails. SQLITE_OK for OW_OK. */
int ow_report(int rc, int io_code, const char *path);
/* The same for a read, where damage is SQLITE_CORRUPT. */
int ow_report_read(int rc, int io_code, const char *path);
/* The same for opening. */
int ow_report_open(int rc, const char *path);

/* Returns the code of a read. Some shims overlook a failure, and would serve what the buffer held.
 */
int ow_blank_if_failed(int code, void *data, int length);

/* False if the host says that it was built without this option. */
bool ow_host_may_have(const char *option);

/* A file of ow_os on the heap. `name` must outlive it. Returns an SQLite code. */
int ow_os_open(const char *name, int flags, sqlite3_file **out);
void ow_os_close(sqlite3_file *file);
/* Creates a file of ow_os that holds these bytes, durably. */
int ow_os_put(const char *name, int flags, const void *data, size_t length);

/* Answers SQLITE_FCNTL_TEMPFILENAME. */
int ow_os_temporary_name(char **name);

/* Methods for files that have no locks or controls of their own. */
int ow_no_lock(sqlite3_file *file, int level);
int ow_not_reserved(sqlite3_file *file, int *reserved);
int ow_no_control(sqlite3_file *file, int op, void *argument);
int ow_sector_size(sqlite3_file *file);
int ow_no_characteristics(sqlite3_file *file);

#define OW_SIDE_FILE_METHODS                                                                       \
    .xLock = ow_no_lock, .xUnlock = ow_no_lock, .xCheckReservedLock = ow_not_reserved,             \
    .xFileControl = ow_no_control, .xSectorSize = ow_sector_size,                                  \
    .xDeviceCharacteristics = ow_no_characteristics

/* Answers SQLITE_FCNTL_PRAGMA if it asks for onewrite_status; otherwise SQLITE_NOTFOUND. */
int ow_status_pragma(char **arguments, const char *kind);

#endif
