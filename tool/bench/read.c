/* Reads reports back from their JSON, so that runs on several devices, or at several times, can be
 * shown and judged together. SQLite does the parsing. */
#include "tool/bench/report.h"

#include <stdlib.h>
#include <string.h>

enum {
    REPORT_BYTES_MAX = 32 << 20
};

enum column {
    WORKLOAD,
    PLACE,
    CONTENDER,
    COUNT,
    SIZE_MIB,
    WAREHOUSES,
    TERMINALS,
    SHARED,
    ANSWERS,
    ROUNDS
};

static const char results_sql[] =
    "SELECT value ->> 'workload', value ->> 'place', value ->> 'contender', value ->> 'count',"
    " value ->> 'size_mib', value ->> 'warehouses', value ->> 'terminals',"
    " value ->> 'others_can_be_counted' IS NOT 0, value ->> 'answers', value -> 'rounds'"
    " FROM json_each(?, '$.results')";
static const char figures_sql[] = "SELECT round.key, figure.key, figure.value"
                                  " FROM json_each(?) AS round, json_each(round.value) AS figure"
                                  " WHERE figure.type IN ('integer', 'real')";

struct reader {
    struct report *report;
    const char *path;
    sqlite3 *parser;
};

static _Noreturn void refuse(const struct reader *reader, const char *reason)
{
    die("%s is not a report of this benchmark: %s", reader->path, reason);
}

static sqlite3_stmt *query(const struct reader *reader, const char *sql, const char *json)
{
    sqlite3_stmt *rows;
    if (sqlite3_prepare_v2(reader->parser, sql, -1, &rows, NULL) != SQLITE_OK ||
        sqlite3_bind_text(rows, 1, json, -1, SQLITE_STATIC) != SQLITE_OK)
        die("cannot read JSON with this SQLite: %s", sqlite3_errmsg(reader->parser));
    return rows;
}

static bool next_row(const struct reader *reader, sqlite3_stmt *rows)
{
    if (sqlite3_step(rows) == SQLITE_ROW)
        return true;
    if (sqlite3_finalize(rows) != SQLITE_OK)
        refuse(reader, sqlite3_errmsg(reader->parser));
    return false;
}

static const char *text_at(const struct reader *reader, sqlite3_stmt *row, int column)
{
    const char *text = (const char *)sqlite3_column_text(row, column);
    if (!text)
        refuse(reader, "a result is incomplete");
    return text;
}

/* Results of the same job share it, and so are grouped, and must have the same answers. */
static const struct job *find_job(const struct reader *reader, sqlite3_stmt *row)
{
    struct job job = {
        .workload = workload_find(text_at(reader, row, WORKLOAD)),
        .count = sqlite3_column_int(row, COUNT),
        .size_mib = sqlite3_column_int(row, SIZE_MIB),
        .warehouses = sqlite3_column_int(row, WAREHOUSES),
        .terminals = sqlite3_column_int(row, TERMINALS),
    };
    if (!job.workload)
        refuse(reader, "it has an unknown workload");
    for (size_t i = 0; i < reader->report->count; i++) {
        const struct job *known = reader->report->results[i].trial.job;
        if (known->workload == job.workload && known->count == job.count &&
            known->size_mib == job.size_mib && known->warehouses == job.warehouses &&
            known->terminals == job.terminals)
            return known;
    }
    return memcpy(allocate(1, sizeof(job)), &job, sizeof(job));
}

static const struct place *find_place(const struct reader *reader, sqlite3_stmt *row)
{
    const char *label = text_at(reader, row, PLACE);
    bool is_shared = sqlite3_column_int(row, SHARED);
    for (size_t i = 0; i < reader->report->count; i++) {
        const struct place *known = reader->report->results[i].trial.place;
        if (strcmp(known->label, label) == 0 && known->is_shared == is_shared)
            return known;
    }
    struct place *place = allocate(1, sizeof(*place));
    place->label = place->path = string_of("%s", label);
    place->is_shared = is_shared;
    return place;
}

static void read_rounds(const struct reader *reader, sqlite3_stmt *row, struct result *result)
{
    struct outcome outcomes[ROUNDS_MAX];
    for (int i = 0; i < ROUNDS_MAX; i++) {
        outcomes[i] = outcome_empty();
        outcomes[i].answers = strtoull(text_at(reader, row, ANSWERS), NULL, 16);
    }
    int rounds = 0;
    sqlite3_stmt *values = query(reader, figures_sql, text_at(reader, row, ROUNDS));
    while (next_row(reader, values)) {
        int round = sqlite3_column_int(values, 0);
        if (round < 0 || round >= ROUNDS_MAX)
            refuse(reader, "a result has too many rounds");
        rounds = round + 1;
        for (int figure = 0; figure < FIGURE_COUNT; figure++) {
            if (strcmp(figure_names[figure].key, text_at(reader, values, 1)) == 0)
                outcomes[round].figures[figure] = sqlite3_column_double(values, 2);
        }
    }
    if (rounds == 0)
        refuse(reader, "a result has no figures");
    for (int i = 0; i < rounds; i++)
        result_add(result, &outcomes[i]);
}

/* Behind the last result of its job and place, or else of its job, or else of all. */
static size_t position_for(const struct report *report, const struct trial *trial)
{
    size_t behind_job = 0;
    size_t behind_place = 0;
    for (size_t i = 0; i < report->count; i++) {
        const struct trial *other = &report->results[i].trial;
        if (other->job == trial->job)
            behind_job = i + 1;
        if (other->job == trial->job && other->place == trial->place)
            behind_place = i + 1;
    }
    return behind_place ? behind_place : behind_job ? behind_job : report->count;
}

static void read_result(const struct reader *reader, sqlite3_stmt *row)
{
    struct report *report = reader->report;
    struct contender *contender = allocate(1, sizeof(*contender));
    *contender = contender_parse(string_of("%s", text_at(reader, row, CONTENDER)));
    struct trial trial = {
        .job = find_job(reader, row), .contender = contender, .place = find_place(reader, row)};

    struct result *results = reallocarray(report->results, report->count + 1, sizeof(*results));
    if (!results)
        die("out of memory");
    report->results = results;
    size_t position = position_for(report, &trial);
    struct result *result = &results[position];
    memmove(result + 1, result, (report->count++ - position) * sizeof(*results));
    *result = (struct result){.trial = trial};
    read_rounds(reader, row, result);
    report_require_agreement(report, result);
}

static char *read_file(const struct reader *reader)
{
    FILE *file = fopen(reader->path, "re");
    if (!file)
        die("%s: %s", reader->path, strerror(errno));
    char *text = allocate(REPORT_BYTES_MAX + 1, 1);
    size_t length = fread(text, 1, REPORT_BYTES_MAX, file);
    if (ferror(file))
        die("%s: %s", reader->path, strerror(errno));
    fclose(file);
    if (length == REPORT_BYTES_MAX)
        refuse(reader, "it is too large");
    return text;
}

void report_read(struct report *report, const char *path)
{
    struct reader reader = {.report = report, .path = path};
    if (sqlite3_open(":memory:", &reader.parser) != SQLITE_OK)
        die("out of memory");
    size_t before = report->count;
    char *json = read_file(&reader);
    sqlite3_stmt *rows = query(&reader, results_sql, json);
    while (next_row(&reader, rows))
        read_result(&reader, rows);
    if (report->count == before)
        refuse(&reader, "it has no results");
    free(json);
    sqlite3_close(reader.parser);
}
