/* The library for LD_PRELOAD makes onewrite the default VFS of a program that knows nothing of it.
 *
 * The moment for that is when the program initialises SQLite. Any earlier, its sqlite3_config would
 * fail; any later, it may have wrapped the default that we replace. watch.c catches that moment,
 * and intercept.c the first open where watch.c could not. Both end here. We never load SQLite:
 * a process may have no use for it, or a copy of its own.
 *
 * One copy of SQLite in a process can be served, the first to get here. All of this is thread-safe.
 */
#ifndef OW_PRELOAD_SERVE_H
#define OW_PRELOAD_SERVE_H

#include <sqlite3.h>
#include <stdbool.h>

/* A copy of SQLite, by its own functions. Their addresses also tell copies apart. */
struct ow_sqlite {
    __typeof__(&sqlite3_initialize) initialize;
    __typeof__(&sqlite3_shutdown) shutdown;
    __typeof__(&sqlite3_config) config;
    __typeof__(&sqlite3_vfs_find) vfs_find;
    __typeof__(&sqlite3_vfs_register) vfs_register;
    __typeof__(&sqlite3_auto_extension) auto_extension;
    __typeof__(&sqlite3_cancel_auto_extension) cancel_auto_extension;
    __typeof__(&sqlite3_open) open;
    __typeof__(&sqlite3_close) close;
};

/* True if the loaded library of this name is itself a SQLite, which then stays loaded for good. */
bool ow_sqlite_find(const char *file, struct ow_sqlite *out);

/* True while ow_serve has nothing to do for any copy. */
bool ow_serve_is_done(void);
/* Initialises the copy and makes onewrite its default, unless the program has chosen another. */
void ow_serve(const struct ow_sqlite *sqlite);
/* Waits until no other thread is in the middle of that. */
void ow_serve_wait(void);
/* The copy with this sqlite3_shutdown starts afresh, with its own default. */
void ow_serve_again(__typeof__(&sqlite3_shutdown) shutdown);

#endif
