#include "test/sim/sql.h"

#include "test/sim/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const char *compose(const char *format, va_list arguments)
{
    static _Thread_local char text[1024];
    int length = vsnprintf(text, sizeof text, format, arguments);
    REQUIRE(length > 0 && (size_t)length < sizeof text, "SQL too long: %s", format);
    return text;
}

int sql_run(sqlite3 *db, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *sql = compose(format, arguments);
    va_end(arguments);
    report_note("  %s", sql);
    return sqlite3_exec(db, sql, NULL, NULL, NULL);
}

int sql_prepare(sqlite3 *db, sqlite3_stmt **statement, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *sql = compose(format, arguments);
    va_end(arguments);
    return sqlite3_prepare_v2(db, sql, -1, statement, NULL);
}

static int keep_first_row(void *context, int count, char **columns, char **names)
{
    (void)names;
    struct sql_value *value = context;
    if (value->text[0] != '\0')
        return 0;
    for (int i = 0; i < count; i++) {
        size_t used = strlen(value->text);
        (void)snprintf(value->text + used, sizeof value->text - used, "%s%s", i == 0 ? "" : "|",
                       columns[i] == NULL ? "" : columns[i]);
    }
    return 0;
}

int sql_query(sqlite3 *db, struct sql_value *value, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *sql = compose(format, arguments);
    va_end(arguments);
    value->text[0] = '\0';
    int rc = sqlite3_exec(db, sql, keep_first_row, value, NULL);
    report_note("  %s -> %s", sql, value->text);
    return rc;
}
