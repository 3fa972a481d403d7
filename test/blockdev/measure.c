/* Times durable commits of several sizes with each back end and each flush order, through real SQL.
 * Usage: measure LABEL PATH PATH PATH PATH
 * Each variant formats one of the paths. Not a test: see `make measure-backends`. */
#include "journal/admin.h"
#include "journal/tuning.h"
#include "test/blockdev/rig.h"

#include <onewrite.h>
#include <sqlite3.h>
#include <time.h>

enum {
    VARIANTS = 4,
    COMMITS_MAX = 1000
};

/* The first is what the others are compared with. */
static const struct {
    const char *io;
    enum ow_flush_order order;
} variants[VARIANTS] = {
    {"sync", OW_FLUSH_AT_END},
    {"sync", OW_FLUSH_AHEAD},
    {"uring", OW_FLUSH_AT_END},
    {"uring", OW_FLUSH_AHEAD},
};

#define INSERT(rows) "INSERT INTO t SELECT NULL, 0, randomblob(1000) FROM t LIMIT " #rows

static const struct {
    const char *name;
    const char *sql;
    int commits;
} loads[] = {
    {"1 row", INSERT(1), COMMITS_MAX},
    {"256 KiB", INSERT(256), 200},
    {"256 KiB + 200 updates",
     "BEGIN;" INSERT(256) "; UPDATE t SET n = n + 1 WHERE id IN "
                          "(SELECT 8 * id FROM t LIMIT 200); COMMIT",
     200},
    {"2 MiB", INSERT(2048), 40},
};

static double now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static void run(sqlite3 *db, const char *sql)
{
    if (sqlite3_exec(db, sql, NULL, NULL, NULL) != SQLITE_OK)
        CHECK_FAIL("%s: %s", sql, sqlite3_errmsg(db));
}

static sqlite3 *open_new(const char *path, const char *io)
{
    sqlite3 *db;
    CHECK_EQ(onewrite_configure("io", io), SQLITE_OK);
    CHECK_OK(ow_store_format(path, &(struct ow_options){0}));
    CHECK_EQ(sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE, "onewrite"), SQLITE_OK);
    run(db, "PRAGMA cache_size = -32768; CREATE TABLE t(id INTEGER PRIMARY KEY, n, data);"
            "WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < 2048)"
            "INSERT INTO t SELECT i, 0, randomblob(1000) FROM s");
    return db;
}

static int ascending(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static double median(double *values, int count)
{
    qsort(values, (size_t)count, sizeof *values, ascending);
    return values[count / 2];
}

/* The variants take turns commit by commit, so that whatever else the machine does hits all. */
static void measure(const char *label, char **paths, size_t load)
{
    static double results[VARIANTS][COMMITS_MAX];
    sqlite3 *dbs[VARIANTS];
    int commits = loads[load].commits;
    for (int variant = 0; variant < VARIANTS; variant++)
        dbs[variant] = open_new(paths[variant], variants[variant].io);
    for (int commit = 0; commit < commits; commit++) {
        for (int turn = 0; turn < VARIANTS; turn++) {
            int variant = (commit ^ turn) % VARIANTS;
            ow_tuning.flush_order = variants[variant].order;
            double start = now_us();
            run(dbs[variant], loads[load].sql);
            results[variant][commit] = now_us() - start;
        }
        for (int variant = 1; variant < VARIANTS; variant++)
            results[variant][commit] /= results[0][commit];
    }
    printf("| %s | %s | %.0f µs |", label, loads[load].name, median(results[0], commits));
    for (int variant = 1; variant < VARIANTS; variant++)
        printf(" %.2f |", median(results[variant], commits));
    printf("\n");
    fflush(stdout);
    for (int variant = 0; variant < VARIANTS; variant++)
        CHECK_EQ(sqlite3_close(dbs[variant]), SQLITE_OK);
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 2 + VARIANTS);
    CHECK_EQ(onewrite_register(0), SQLITE_OK);
    for (size_t load = 0; load < sizeof loads / sizeof *loads; load++)
        measure(argv[1], argv + 2, load);
    return 0;
}
