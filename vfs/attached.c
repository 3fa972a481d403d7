/* The other databases of a connection, as far as a commit must know of them. */
#include "vfs/database.h"

static sqlite3 *connection_of(const struct ow_db *db)
{
    return db->connection ? *db->connection : NULL;
}

static void retain(void *store, const struct ow_db *db)
{
    ow_store_retain(db->store);
    *(struct ow_store **)store = db->store;
}

static void note_store(void *store, const struct ow_db *db)
{
    *(const struct ow_store **)store = db->store;
}

struct ow_attached ow_attached_survey(const struct ow_db *db)
{
    sqlite3 *connection = connection_of(db);
    struct ow_attached attached = {0};
    bool passed = false;
    const char *schema;
    for (int i = 0; connection && (schema = sqlite3_db_name(connection, i)); i++) {
        const char *path = sqlite3_db_filename(connection, schema);
        if (!path || !path[0] || sqlite3_txn_state(connection, schema) != SQLITE_TXN_WRITE)
            continue;
        if (!passed && strcmp(path, db->opened.path) == 0) {
            passed = true;
            continue;
        }
        const struct ow_store *store = NULL;
        ow_registry_find(path, strlen(path), note_store, &store);
        attached.is_written_elsewhere |= store != db->store;
        ++*(passed ? &attached.written_after : &attached.written_before);
    }
    return attached;
}

int ow_attached_flush(const struct ow_db *db)
{
    sqlite3 *connection = connection_of(db);
    const char *schema;
    for (int i = 0; connection && (schema = sqlite3_db_name(connection, i)); i++) {
        const char *path = sqlite3_db_filename(connection, schema);
        struct ow_store *store = NULL;
        if (path && path[0] && strcmp(path, db->opened.path) != 0)
            ow_registry_find(path, strlen(path), retain, &store);
        int rc = store && store != db->store && ow_store_defers(store) && !ow_store_is_stale(store)
                     ? ow_store_flush(store)
                     : OW_OK;
        ow_store_close(store);
        OW_TRY(rc);
    }
    return OW_OK;
}
