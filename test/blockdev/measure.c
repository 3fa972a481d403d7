/* Times durable commits of several sizes with each back end and each flush order, through real SQL.
 * Usage: measure LABEL PATH. PATH is formatted. Not a test: see `make measure-backends`. */
#include "journal/admin.h"
#include "journal/tuning.h"
#include "test/blockdev/rig.h"

#include <onewrite.h>
#include <sqlite3.h>
#include <time.h>

enum {
    VARIANTS = 4,
    ROUNDS = 9,
    COMMITS_MAX = 200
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
    {"256 KiB", INSERT(256), 20},
    {"256 KiB + 200 updates",
     "BEGIN;" INSERT(256) "; UPDATE t SET n = n + 1 WHERE id IN "
                          "(SELECT 8 * id FROM t LIMIT 200); COMMIT",
     20},
    {"4 MiB", INSERT(4096), 5},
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

/* Mean time of a commit on a new container, with the checkpoints and the close that it causes. */
static double time_commits(const char *path, size_t load, int variant)
{
    sqlite3 *db;
    ow_tuning.flush_order = variants[variant].order;
    CHECK_EQ(onewrite_configure("io", variants[variant].io), SQLITE_OK);
    CHECK_OK(ow_store_format(path, &(struct ow_options){0}));
    CHECK_EQ(sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE, "onewrite"), SQLITE_OK);
    run(db, "PRAGMA cache_size = -32768; CREATE TABLE t(id INTEGER PRIMARY KEY, n, data);"
            "WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < 4096)"
            "INSERT INTO t SELECT i, 0, randomblob(1000) FROM s");
    double start = now_us();
    for (int i = 0; i < loads[load].commits; i++)
        run(db, loads[load].sql);
    CHECK_EQ(sqlite3_close(db), SQLITE_OK);
    return (now_us() - start) / loads[load].commits;
}

static int ascending(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static void measure(const char *label, const char *path, size_t load)
{
    double results[VARIANTS][ROUNDS];
    for (int round = 0; round < ROUNDS; round++) {
        for (int turn = 0; turn < VARIANTS; turn++) {
            int variant = (round + turn) % VARIANTS;
            results[variant][round] = time_commits(path, load, variant);
        }
        for (int variant = 1; variant < VARIANTS; variant++)
            results[variant][round] /= results[0][round];
    }
    for (int variant = 0; variant < VARIANTS; variant++)
        qsort(results[variant], ROUNDS, sizeof(double), ascending);
    printf("| %s | %s | %.0f µs |", label, loads[load].name, results[0][ROUNDS / 2]);
    for (int variant = 1; variant < VARIANTS; variant++)
        printf(" %.2f (%.2f–%.2f) |", results[variant][ROUNDS / 2], results[variant][ROUNDS / 4],
               results[variant][ROUNDS - 1 - ROUNDS / 4]);
    printf("\n");
    fflush(stdout);
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 3);
    CHECK_EQ(onewrite_register(0), SQLITE_OK);
    for (size_t load = 0; load < sizeof loads / sizeof *loads; load++)
        measure(argv[1], argv[2], load);
    return 0;
}
