/* SQL from printf formats. The arguments are the simulator's own numbers, names and paths. */
#ifndef SIM_SQL_H
#define SIM_SQL_H

#include "base/error.h"

#include <sqlite3.h>

_Static_assert(SQLITE_OK == OW_OK, "SQL_TRY relies on it");
#define SQL_TRY OW_TRY

struct sql_value {
    char text[256];
};

int sql_run(sqlite3 *db, const char *format, ...) OW_PRINTF(2);
int sql_prepare(sqlite3 *db, sqlite3_stmt **statement, const char *format, ...) OW_PRINTF(3);
/* The first row, with '|' between its columns; "" if there is none. */
int sql_query(sqlite3 *db, struct sql_value *value, const char *format, ...) OW_PRINTF(3);

#endif
