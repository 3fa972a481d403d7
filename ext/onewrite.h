/* onewrite: an SQLite VFS that keeps a database and its journals in one container with one log.
 *
 *     onewrite_register(0);
 *     sqlite3_open_v2("app.db", &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, "onewrite");
 *
 * Functions return SQLite result codes; reasons go to sqlite3_log. All are thread-safe. */
#ifndef ONEWRITE_H
#define ONEWRITE_H

#define ONEWRITE_VERSION "1.0.0"

#ifdef __cplusplus
extern "C" {
#endif

struct sqlite3;
struct sqlite3_api_routines;

/* Registers the VFS "onewrite", and its SQL functions for connections opened from now on. It
 * becomes the default VFS if `make_default` is nonzero or ONEWRITE_DEFAULT=1 is in the environment.
 * May be called again. */
int onewrite_register(int make_default);

/* Sets an option for containers opened from now on whose URI does not name it. A NULL value
 * restores the default. SQLITE_MISUSE for an unknown name or a bad value. */
int onewrite_configure(const char *name, const char *value);

/* The ONEWRITE_VERSION of the library in use. */
const char *onewrite_version(void);

/* The entry point that SQLite calls when it loads the extension. */
int sqlite3_onewrite_init(struct sqlite3 *db, char **error, const struct sqlite3_api_routines *api);

#ifdef __cplusplus
}
#endif

#endif
