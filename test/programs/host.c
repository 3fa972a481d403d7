/* A program that has never heard of onewrite, and uses SQLite in the ways that a preloaded library
 * could upset. It prints what kind of database each open gave it.
 * Built as a module, it is what loader.c loads. */
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    THREADS = 8
};

static void require(int rc, const char *what)
{
    if (rc != SQLITE_OK) {
        fprintf(stderr, "%s: %s\n", what, sqlite3_errstr(rc));
        exit(1);
    }
}

static void use(int opened, sqlite3 **db)
{
    sqlite3_stmt *query;
    require(opened, "open");
    require(sqlite3_exec(*db, "CREATE TABLE t (a)", NULL, NULL, NULL), "write");
    require(sqlite3_prepare_v2(*db, "PRAGMA onewrite_status", -1, &query, NULL), "prepare");
    puts(sqlite3_step(query) == SQLITE_ROW ? (const char *)sqlite3_column_text(query, 0) : "stock");
    sqlite3_finalize(query);
    require(sqlite3_close(*db), "close");
}

static void *open_named(void *name)
{
    sqlite3 *db;
    use(sqlite3_open_v2(name, &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, NULL), &db);
    return NULL;
}

static void race_to_first_open(void)
{
    pthread_t threads[THREADS];
    char names[THREADS][16];
    for (int i = 0; i < THREADS; i++) {
        snprintf(names[i], sizeof names[i], "thread%d.db", i);
        require(pthread_create(&threads[i], NULL, open_named, names[i]), "thread");
    }
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

/* As PROJ does: a VFS of its own that asks for the default again each time, and needs the same. */
static void wrap_the_default(void)
{
    static sqlite3_vfs wrapper;
    sqlite3_vfs *first = sqlite3_vfs_find(NULL);
    sqlite3 *db;
    wrapper = *first;
    wrapper.zName = "wrapper";
    require(sqlite3_vfs_register(&wrapper, 0), "register");
    use(sqlite3_open_v2("wrapped.db", &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, "wrapper"),
        &db);
    require(sqlite3_vfs_find(NULL) == first ? SQLITE_OK : SQLITE_ERROR, "the default changed");
}

/* Mutex methods of its own take the place of any that were there. */
static void use_own_mutexes(void)
{
    sqlite3_mutex_methods none = {0};
    require(sqlite3_config(SQLITE_CONFIG_MUTEX, &none), "sqlite3_config of mutexes");
    open_named("mutexes.db");
}

int main(int argc, char **argv)
{
    const char *mode = argc > 1 ? argv[1] : "";
    sqlite3 *db;
    require(sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0), "first sqlite3_config");
    if (strcmp(mode, "threads") == 0) {
        race_to_first_open();
    } else if (strcmp(mode, "wrap") == 0) {
        wrap_the_default();
    } else if (strcmp(mode, "own-mutexes") == 0) {
        use_own_mutexes();
    } else if (strcmp(mode, "single-thread") == 0) {
        require(sqlite3_config(SQLITE_CONFIG_SINGLETHREAD), "sqlite3_config of threads");
        open_named("single.db");
    } else if (strcmp(mode, "own-vfs") == 0) {
        require(sqlite3_vfs_register(sqlite3_vfs_find("unix-dotfile"), 1), "register");
        open_named("own.db");
    } else {
        use(sqlite3_open16(u"wide.db", &db), &db);
        require(sqlite3_shutdown(), "shutdown");
        require(sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 1), "second sqlite3_config");
        use(sqlite3_open("narrow.db", &db), &db);
    }
    return 0;
}
