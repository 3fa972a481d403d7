#include "tool/salvage/output.h"

#include "tool/progress.h"
#include "tool/text.h"

#include <stdlib.h>

enum {
    STEPS_BETWEEN_CHECKS = 10000,
    STRAY_FIXED_COLUMNS = 4,
    STAND_INS_MAX = 100,
};

/* Sorts SQLite's errors into objections to one statement, and the end of the output. */
static int outcome(struct output *output, int code)
{
    code &= 0xff;
    if (code == SQLITE_OK || code == SQLITE_DONE || code == SQLITE_ROW)
        return OW_OK;
    OW_TRY(progress_check());
    OW_TRY(sink_status(output->sink));
    const char *reason =
        code == sqlite3_errcode(output->db) ? sqlite3_errmsg(output->db) : sqlite3_errstr(code);
    snprintf(output->refusal, sizeof output->refusal, "%s", reason);
    bool objection = code == SQLITE_ERROR || code == SQLITE_CONSTRAINT || code == SQLITE_MISMATCH ||
                     code == SQLITE_TOOBIG;
    return ow_fail(objection ? OW_REFUSED : OW_IO, "%s: %s", output->sink->label, reason);
}

/* Takes over `sql`, which is NULL for lack of memory. Only its first statement runs. */
static int prepare(struct output *output, char *sql, sqlite3_stmt **statement)
{
    sqlite3_finalize(*statement);
    *statement = NULL;
    int code = sql ? sqlite3_prepare_v2(output->db, sql, -1, statement, NULL) : SQLITE_NOMEM;
    sqlite3_free(sql);
    return outcome(output, code);
}

static int step(struct output *output, sqlite3_stmt *statement, int bind_code)
{
    int rc = outcome(output, bind_code == SQLITE_OK ? sqlite3_step(statement) : bind_code);
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    return rc;
}

#define execute(output, ...) execute_owned(output, sqlite3_mprintf(__VA_ARGS__))

static int execute_owned(struct output *output, char *sql)
{
    sqlite3_stmt *statement = NULL;
    OW_TRY(prepare(output, sql, &statement));
    int rc = step(output, statement, SQLITE_OK);
    sqlite3_finalize(statement);
    return rc;
}

static int bind(const struct output *output, sqlite3_stmt *statement, uint32_t number,
                const struct value *value)
{
    int at = (int)number;
    int encoding = output->image->encoding ? output->image->encoding : SQLITE_UTF8;
    switch (value->type) {
    case SQLITE_INTEGER:
        return sqlite3_bind_int64(statement, at, value->integer);
    case SQLITE_FLOAT:
        return sqlite3_bind_double(statement, at, value->real);
    case SQLITE_TEXT:
        return sqlite3_bind_text64(statement, at, (const char *)value->bytes, value->length,
                                   SQLITE_STATIC, (unsigned char)encoding);
    case SQLITE_BLOB:
        return sqlite3_bind_blob64(statement, at, value->bytes, value->length, SQLITE_STATIC);
    default:
        return SQLITE_OK;
    }
}

static int compare_bytes(void *context, int a_length, const void *a, int b_length, const void *b)
{
    (void)context;
    int order = memcmp(a, b, (size_t)OW_MIN(a_length, b_length));
    return order != 0 ? order : a_length - b_length;
}

static void supply_collation(void *context, sqlite3 *db, int encoding, const char *name)
{
    struct output *output = context;
    /* SQLite asks for these in a UTF-16 database, and then converts its own. */
    if (sqlite3_stricmp(name, "NOCASE") == 0 || sqlite3_stricmp(name, "RTRIM") == 0)
        return;
    output->foreign_collations++;
    text_line(stdout, "lost: the order of the application's collation '%s'; run REINDEX there",
              name);
    sqlite3_create_collation(db, name, encoding, NULL, compare_bytes);
}

static void refuse_call(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)count, (void)arguments;
    sqlite3_result_error(context, "it needs a function of the application", -1);
}

static int is_interrupted(void *context)
{
    (void)context;
    return progress_check() != OW_OK;
}

int output_open(struct output *output, struct sink *sink, const struct image *image)
{
    static const char *const encodings[] = {"UTF-8", "UTF-8", "UTF-16le", "UTF-16be"};
    const uint8_t *header = image->header;
    *output = (struct output){.sink = sink, .image = image, .stray_table = "lost_and_found"};
    OW_TRY(sink_connect(sink, &output->db));
    sqlite3_collation_needed(output->db, output, supply_collation);
    sqlite3_progress_handler(output->db, STEPS_BETWEEN_CHECKS, is_interrupted, NULL);
    int vacuum = !big32(header + HEADER_AUTO_VACUUM)  ? 0
                 : big32(header + HEADER_INCREMENTAL) ? 2
                                                      : 1;
    OW_TRY(execute(output, "PRAGMA page_size = %u", image->page_bytes));
    OW_TRY(execute(output, "PRAGMA encoding = %Q", encodings[image->encoding]));
    OW_TRY(execute(output, "PRAGMA auto_vacuum = %d", vacuum));
    OW_TRY(execute(output, "PRAGMA user_version = %d", (int)big32(header + HEADER_USER_VERSION)));
    OW_TRY(
        execute(output, "PRAGMA application_id = %d", (int)big32(header + HEADER_APPLICATION_ID)));
    /* The rows were accepted once; and sqlite_stat1 and its kin are to be made like any table. */
    OW_TRY(execute(output, "PRAGMA ignore_check_constraints = ON"));
    OW_TRY(execute(output, "PRAGMA foreign_keys = OFF"));
    OW_TRY(execute(output, "PRAGMA writable_schema = ON"));
    return execute(output, "BEGIN");
}

int output_close(struct output *output, int rc)
{
    sqlite3_finalize(output->stray_insert);
    sqlite3_finalize(output->doubt_insert);
    struct ow_saved_error error = ow_error_save(rc == OW_OK ? execute(output, "COMMIT") : rc);
    sqlite3_close(output->db);
    OW_TRY(ow_error_restore(&error));
    if (header_is_wal(output->image->header))
        return sink_write(output->sink, output->image->header + HEADER_VERSIONS, 2,
                          HEADER_VERSIONS);
    return OW_OK;
}

/* A function that only a CHECK names is never called here, so a stand-in is enough for it. */
int output_create(struct output *output, const char *sql)
{
    static const char missing[] = "no such function: ";
    if (sqlite3_strnicmp(sql, "CREATE ", 7) != 0) {
        snprintf(output->refusal, sizeof output->refusal, "its definition is malformed");
        return ow_fail(OW_REFUSED, "%s", output->refusal);
    }
    int rc = execute(output, "%s", sql);
    for (int i = 0; i < STAND_INS_MAX && rc == OW_REFUSED &&
                    strncmp(output->refusal, missing, strlen(missing)) == 0;
         i++) {
        sqlite3_create_function(output->db, output->refusal + strlen(missing), -1,
                                SQLITE_UTF8 | SQLITE_DETERMINISTIC, NULL, refuse_call, NULL, NULL);
        rc = execute(output, "%s", sql);
    }
    return rc;
}

/* Its module may be absent, and its data is in ordinary tables that are already there. */
int output_create_virtual(struct output *output, const char *name, const char *sql)
{
    return execute(output, "INSERT INTO sqlite_schema VALUES ('table', %Q, %Q, 0, %Q)", name, name,
                   sql);
}

/* Lists a table's values in the order of its records: name, computed, is the rowid, is a key. */
static const char describe_sql[] =
    "SELECT c.name, c.hidden, c.pk AND NOT EXISTS "
    "    (SELECT 1 FROM pragma_index_list(%Q) WHERE origin = 'pk'), k.key "
    "FROM pragma_table_xinfo(%Q) AS c LEFT JOIN pragma_index_xinfo(%Q) AS k ON k.cid = c.cid "
    "WHERE c.hidden != 2 ORDER BY k.seqno, c.cid";

static int read_columns(struct output *output, sqlite3_stmt *query, struct table *table)
{
    int code;
    while ((code = sqlite3_step(query)) == SQLITE_ROW && table->value_count < VALUES_MAX) {
        uint32_t index = table->value_count++;
        if (sqlite3_column_int(query, 1) == 0) {
            table->columns[index] = sqlite3_mprintf("%s", sqlite3_column_text(query, 0));
            if (!table->columns[index])
                return ow_fail_memory();
        }
        if (sqlite3_column_int(query, 2))
            table->rowid_value = (int)index;
        table->key_count += sqlite3_column_int(query, 3) != 0;
    }
    table->has_rowids = table->key_count == 0;
    OW_TRY(outcome(output, code));
    return table->value_count > 0 ? OW_OK : ow_fail(OW_MISSING, "no table %s", table->name);
}

static int name_rowid(struct output *output, sqlite3_stmt **query, struct table *table)
{
    OW_TRY(prepare(output,
                   sqlite3_mprintf("SELECT column1 FROM (VALUES ('rowid'), ('_rowid_'), ('oid')) "
                                   "WHERE column1 NOT IN "
                                   "(SELECT lower(name) FROM pragma_table_xinfo(%Q))",
                                   table->name),
                   query));
    int code = sqlite3_step(*query);
    if (code != SQLITE_ROW)
        return outcome(output, code);
    table->rowid_name = sqlite3_mprintf("%s", sqlite3_column_text(*query, 0));
    return table->rowid_name ? OW_OK : ow_fail_memory();
}

int output_describe(struct output *output, const char *name, struct table *table)
{
    *table = (struct table){.name = name, .rowid_value = -1};
    table->columns = calloc(VALUES_MAX, sizeof *table->columns);
    if (!table->columns)
        return ow_fail_memory();
    sqlite3_stmt *query = NULL;
    int rc = prepare(output, sqlite3_mprintf(describe_sql, name, name, name), &query);
    if (rc == OW_OK)
        rc = read_columns(output, query, table);
    if (rc == OW_OK && table->has_rowids && table->rowid_value < 0)
        rc = name_rowid(output, &query, table);
    sqlite3_finalize(query);
    return rc;
}

void table_free(struct table *table)
{
    for (uint32_t i = 0; i < table->value_count; i++)
        sqlite3_free(table->columns[i]);
    free(table->columns);
    sqlite3_free(table->rowid_name);
    sqlite3_finalize(table->insert);
    *table = (struct table){0};
}

/* Parameter 1 is the rowid and parameter i + 2 is value i. Columns left out get their defaults. */
static char *insert_sql(const struct table *table, uint32_t count)
{
    sqlite3_str *sql = sqlite3_str_new(NULL);
    sqlite3_str_appendf(sql, "INSERT OR ABORT INTO \"%w\"", table->name);
    for (int names = 1; names >= 0; names--) {
        const char *comma = names ? " (" : ") VALUES (";
        for (int i = -1; i < (int)count; i++) {
            const char *column = i < 0 ? table->rowid_name : table->columns[i];
            if (!column)
                continue;
            if (names)
                sqlite3_str_appendf(sql, "%s\"%w\"", comma, column);
            else
                sqlite3_str_appendf(sql, "%s?%d", comma, i == table->rowid_value ? 1 : i + 2);
            comma = ", ";
        }
    }
    sqlite3_str_appendall(sql, ")");
    return sqlite3_str_finish(sql);
}

int output_insert(struct output *output, struct table *table, const struct row *row)
{
    if (row->has_rowid != table->has_rowids || row->value_count > table->value_count) {
        snprintf(output->refusal, sizeof output->refusal, "it does not fit the table");
        return ow_fail(OW_REFUSED, "%s", output->refusal);
    }
    if (!table->insert || table->insert_count != row->value_count)
        OW_TRY(prepare(output, insert_sql(table, row->value_count), &table->insert));
    table->insert_count = row->value_count;
    int code = sqlite3_bind_int64(table->insert, 1, row->rowid);
    for (uint32_t i = 0; i < row->value_count && code == SQLITE_OK; i++)
        if (table->columns[i] && (int)i != table->rowid_value)
            code = bind(output, table->insert, i + 2, &row->values[i]);
    return step(output, table->insert, code);
}

static int widen_stray_table(struct output *output, uint32_t count)
{
    const char *name = output->stray_table;
    OW_TRY(execute(output,
                   "CREATE TABLE IF NOT EXISTS \"%w\" (source_table TEXT, root_page INTEGER, "
                   "source_rowid INTEGER, readable_values INTEGER)",
                   name));
    sqlite3_finalize(output->stray_insert);
    output->stray_insert = NULL;
    for (; output->stray_columns < count; output->stray_columns++)
        OW_TRY(execute(output, "ALTER TABLE \"%w\" ADD COLUMN c%u", name, output->stray_columns));
    sqlite3_str *sql = sqlite3_str_new(NULL);
    sqlite3_str_appendf(sql, "INSERT INTO \"%w\" VALUES (?", name);
    for (uint32_t i = 1; i < STRAY_FIXED_COLUMNS + output->stray_columns; i++)
        sqlite3_str_appendall(sql, ", ?");
    sqlite3_str_appendall(sql, ")");
    return prepare(output, sqlite3_str_finish(sql), &output->stray_insert);
}

int output_insert_stray(struct output *output, const char *table_name, int64_t root,
                        const struct row *row)
{
    if (!output->stray_insert || row->whole_count > output->stray_columns)
        OW_TRY(widen_stray_table(output, row->whole_count));
    sqlite3_stmt *insert = output->stray_insert;
    int code = sqlite3_bind_text(insert, 1, table_name, -1, SQLITE_STATIC);
    if (root >= 0)
        sqlite3_bind_int64(insert, 2, root);
    if (row->has_rowid)
        sqlite3_bind_int64(insert, 3, row->rowid);
    sqlite3_bind_int64(insert, 4, row->whole_count);
    for (uint32_t i = 0; i < row->whole_count && code == SQLITE_OK; i++)
        code = bind(output, insert, STRAY_FIXED_COLUMNS + 1 + i, &row->values[i]);
    OW_TRY(step(output, insert, code));
    output->stray_count++;
    return OW_OK;
}

static char *key_of(struct output *output, const struct table *table, const struct row *row)
{
    sqlite3_str *key = sqlite3_str_new(NULL);
    for (uint32_t i = 0; i < OW_MIN(table->key_count, row->whole_count); i++)
        sqlite3_str_appendf(key, i ? ", %z" : "%z", output_text(output, &row->values[i], true));
    return sqlite3_str_finish(key);
}

int output_mark(struct output *output, const struct table *table, const struct row *row)
{
    sqlite3_int64 rowid = sqlite3_last_insert_rowid(output->db);
    const char *name = output->doubt_table;
    if (!output->doubt_insert) {
        OW_TRY(execute(output,
                       "CREATE TABLE \"%w\" (table_name TEXT, row_id INTEGER, primary_key TEXT)",
                       name));
        OW_TRY(prepare(output, sqlite3_mprintf("INSERT INTO \"%w\" VALUES (?, ?, ?)", name),
                       &output->doubt_insert));
    }
    sqlite3_stmt *insert = output->doubt_insert;
    sqlite3_bind_text(insert, 1, table ? table->name : output->stray_table, -1, SQLITE_STATIC);
    return step(output, insert,
                !table || table->has_rowids
                    ? sqlite3_bind_int64(insert, 2, rowid)
                    : sqlite3_bind_text(insert, 3, key_of(output, table, row), -1, sqlite3_free));
}

char *output_text(struct output *output, const struct value *value, bool as_literal)
{
    sqlite3_stmt *query = NULL;
    char *text = NULL;
    if (prepare(output, sqlite3_mprintf("SELECT %s(?)", as_literal ? "quote" : ""), &query) ==
            OW_OK &&
        bind(output, query, 1, value) == SQLITE_OK && sqlite3_step(query) == SQLITE_ROW)
        text = sqlite3_mprintf("%s", sqlite3_column_text(query, 0));
    sqlite3_finalize(query);
    return text;
}
