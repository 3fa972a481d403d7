/* Adds a row to the container named on the command line.
 *
 *     cc readings.c $(pkg-config --cflags --libs onewrite) -o readings */
#include <onewrite.h>
#include <sqlite3.h>
#include <stdio.h>

static int print_value(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    return puts(values[0]) < 0;
}

int main(int argc, char **argv)
{
    sqlite3 *db = NULL;
    int rc = onewrite_register(0);
    if (rc == SQLITE_OK)
        rc = sqlite3_open_v2(argc > 1 ? argv[1] : "app.db", &db,
                             SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, "onewrite");
    if (rc == SQLITE_OK)
        rc = sqlite3_exec(db,
                          "CREATE TABLE IF NOT EXISTS readings (source TEXT, celsius REAL);"
                          "INSERT INTO readings VALUES ('c', 21.5);"
                          "PRAGMA onewrite_status;"
                          "SELECT count(*) FROM readings",
                          print_value, NULL, NULL);
    if (rc != SQLITE_OK)
        fprintf(stderr, "%s\n", db ? sqlite3_errmsg(db) : sqlite3_errstr(rc));
    sqlite3_close(db);
    return rc != SQLITE_OK;
}
