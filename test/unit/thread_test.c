/* Threads on one container. Writers move money between accounts; readers add it up. */
#include "test/unit/fixture.h"

#include "ext/onewrite.h"

#include <pthread.h>
#include <unistd.h>

enum {
    THREADS = 4,
    ROUNDS = 80,
    ACCOUNTS = 200
};

struct job {
    char uri[96];
    sqlite3 *shared; /* a connection that all threads use, or NULL */
    uint64_t seed;
    int reopen_every;
};

static void open_bank(const char *uri, const char *mode)
{
    sqlite3 *db = db_open(uri);
    db_run(db,
           "PRAGMA journal_mode=%s; CREATE TABLE tally AS SELECT 0 AS moves;"
           "CREATE TABLE account(id INTEGER PRIMARY KEY, balance, filler);"
           "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < %d)"
           "INSERT INTO account SELECT i, 0, randomblob(1500) FROM n",
           mode, ACCOUNTS);
    db_close(db);
}

static void move_money(sqlite3 *db, uint64_t *seed)
{
    /* Now and then it is large enough to spill, and to be written outside the log. */
    uint32_t count = random_below(seed, 20) ? 2 : ACCOUNTS;
    uint32_t first = random_below(seed, ACCOUNTS - count + 1);
    db_run(db,
           "BEGIN IMMEDIATE; UPDATE tally SET moves = moves + 1;"
           "UPDATE account SET balance = balance + id %% 2 * 2 - 1, filler = randomblob(1500)"
           " WHERE id >= %u AND id < %u; COMMIT",
           first, first + count);
}

static void audit(sqlite3 *db)
{
    CHECK_EQ(db_number(db, "SELECT sum(balance) FROM account"), 0);
}

static void *work(void *context)
{
    struct job *job = context;
    sqlite3 *db = NULL;
    for (int round = 0; round < ROUNDS; round++) {
        if (round % job->reopen_every == 0) {
            db_close(db);
            db = db_open(job->uri);
            db_run(db, "PRAGMA cache_size=10; PRAGMA synchronous=%u", random_below(&job->seed, 3));
        }
        move_money(db, &job->seed);
        if (round % 3 == 0)
            audit(db);
        if (round % 25 == 0)
            db_run(db, "SELECT onewrite_flush()");
        if (round % 20 == 0)
            db_run(db, "PRAGMA wal_checkpoint; SELECT * FROM onewrite_stats, onewrite_databases");
    }
    db_close(db);
    return NULL;
}

static void run_threads(void *(*body)(void *), struct job jobs[THREADS])
{
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, body, &jobs[i]), 0);
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static void run_banks(const char *mode, const char *options, int bank_count, int reopen_every)
{
    const char *path = new_file();
    struct job jobs[THREADS];
    for (int i = 0; i < THREADS; i++) {
        jobs[i] = (struct job){.seed = (uint64_t)i, .reopen_every = reopen_every};
        snprintf(jobs[i].uri, sizeof jobs[i].uri, "file:%s/bank%d?log_size=1&memory=4%s", path,
                 i % bank_count, options);
        if (i < bank_count)
            open_bank(jobs[i].uri, mode);
    }
    run_threads(work, jobs);
    for (int i = 0; i < bank_count; i++) {
        sqlite3 *db = db_open(jobs[i].uri);
        audit(db);
        CHECK_EQ(db_number(db, "SELECT moves FROM tally"), THREADS * ROUNDS / bank_count);
        CHECK_EQ(db_number(db, "SELECT min(integrity_check = 'ok') FROM pragma_integrity_check"),
                 1);
        db_close(db);
    }
    check_container(path);
}

static void one_database_rollback(void)
{
    run_banks("delete", "", 1, ROUNDS);
}

static void one_database_wal(void)
{
    run_banks("wal", "", 1, ROUNDS);
}

static void a_database_each(void)
{
    run_banks("delete", "", THREADS, ROUNDS);
    run_banks("wal", "", THREADS, ROUNDS);
}

static void opening_and_closing(void)
{
    run_banks("delete", "", 2, 2);
    run_banks("wal", "", 2, 2);
}

static void grouping_commits(void)
{
    run_banks("wal", "&group_commit=1", 1, ROUNDS);
    run_banks("wal", "&group_commit=1", 2, 5);
}

static void deferring_commits(void)
{
    run_banks("wal", "&flush_interval=1", 1, ROUNDS);
    run_banks("delete", "&flush_interval=1", THREADS, 5);
}

static int64_t count_flushes(sqlite3 *db)
{
    int64_t count = db_number(db, "SELECT value FROM onewrite_stats WHERE name = 'device_flushes'");
    CHECK_GE(count, 0);
    return count;
}

/* Stays at work through three flushes, of which only the first can be other than the timer's. */
static void *outlast_the_timer(void *context)
{
    struct job *job = context;
    sqlite3 *db = db_open(job->uri);
    for (int flushes = 0; flushes < 3; flushes++) {
        db_run(db, "UPDATE tally SET moves = moves + 1");
        int64_t before = count_flushes(db);
        do {
            db_run(db, "UPDATE tally SET moves = moves + 1");
            audit(db);
            usleep(20000);
        } while (count_flushes(db) == before);
    }
    db_close(db);
    return NULL;
}

static void working_beside_the_timer(void)
{
    const char *path = new_file();
    struct job jobs[THREADS];
    open_bank(path, "wal");
    for (int i = 0; i < THREADS; i++)
        snprintf(jobs[i].uri, sizeof jobs[i].uri, "file:%s?flush_interval=1", path);
    run_threads(outlast_the_timer, jobs);
    check_container(path);
}

static void *use_shared_connection(void *context)
{
    struct job *job = context;
    for (int round = 0; round < ROUNDS; round++)
        db_run(job->shared, "UPDATE tally SET moves = moves + 1");
    return NULL;
}

static void one_connection_for_all(void)
{
    const char *path = new_file();
    open_bank(path, "wal");
    sqlite3 *db = db_open(path);
    struct job jobs[THREADS];
    for (int i = 0; i < THREADS; i++)
        jobs[i] = (struct job){.shared = db};
    run_threads(use_shared_connection, jobs);
    CHECK_EQ(db_number(db, "SELECT moves FROM tally"), THREADS * ROUNDS);
    db_close(db);
}

static void *register_and_create(void *context)
{
    struct job *job = context;
    CHECK_EQ(onewrite_configure("memory", "8"), SQLITE_OK);
    sqlite3 *db = db_open(job->uri);
    db_run(db, "BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS t(x); INSERT INTO t VALUES(1); COMMIT");
    CHECK_EQ(onewrite_configure("memory", NULL), SQLITE_OK);
    db_close(db);
    return NULL;
}

static void racing_to_register_and_create(void)
{
    for (int round = 0; round < 10; round++) {
        struct job jobs[THREADS] = {0};
        for (int i = 0; i < THREADS; i++)
            snprintf(jobs[i].uri, sizeof jobs[i].uri, "race%d.db", round);
        run_threads(register_and_create, jobs);
        sqlite3 *db = db_open(jobs[0].uri);
        CHECK_EQ(db_number(db, "SELECT count(*) FROM t"), THREADS);
        db_close(db);
    }
}

int main(void)
{
    /* The system's SQLite is not instrumented, so the sanitizer cannot see how it orders this. */
    CHECK_EQ(sqlite3_initialize(), SQLITE_OK);
    RUN(racing_to_register_and_create);
    RUN(one_database_rollback);
    RUN(one_database_wal);
    RUN(a_database_each);
    RUN(opening_and_closing);
    RUN(grouping_commits);
    RUN(deferring_commits);
    RUN(working_beside_the_timer);
    RUN(one_connection_for_all);
    return 0;
}
