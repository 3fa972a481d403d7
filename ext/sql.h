/* The SQL functions and tables that a connection gets. Functions return SQLite codes. */
#ifndef OW_SQL_H
#define OW_SQL_H

#include "vfs/database.h"

int ow_add_functions(sqlite3 *connection);
int ow_add_tables(sqlite3 *connection);

/* The container database behind a schema, "main" if that is NULL. Otherwise NULL, with the reason
 * in *error, which the caller frees with sqlite3_free. */
struct ow_db *ow_schema_database(sqlite3 *connection, const char *schema, char **error);

#endif
