/* Whatever the child of a fork does with an inherited connection, the parent comes to no harm. */
#include "test/unit/fixture.h"

#include "journal/store.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *const modes[] = {"delete", "wal"};
static const char *path;
static sqlite3 *inherited;

static void in_child(void (*body)(void))
{
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        body();
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

/* Leaves `inherited` in a transaction that has added 300 rows to one, and spilled them. */
static void begin_work(const char *mode)
{
    inherited = db_open(path);
    db_run(inherited,
           "PRAGMA journal_mode=%s; PRAGMA cache_size=5; CREATE TABLE t AS SELECT 1 AS v; BEGIN;"
           "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300)"
           "INSERT INTO t SELECT randomblob(3000) FROM n",
           mode);
}

static void expect_rows(int count)
{
    sqlite3 *db = db_open(path);
    CHECK_EQ(db_number(db, "SELECT count(*) FROM t"), count);
    CHECK_EQ(db_number(db, "SELECT min(integrity_check = 'ok') FROM pragma_integrity_check"), 1);
    db_close(db);
    check_container(path);
}

static void find_it_locked(void)
{
    sqlite3 *db = db_open(path);
    sqlite3_busy_handler(db, NULL, NULL);
    CHECK_EQ(sqlite3_exec(db, "BEGIN IMMEDIATE", NULL, NULL, NULL), SQLITE_BUSY);
    db_close(db);
}

static void survive(void (*child_body)(void))
{
    for (size_t i = 0; i < sizeof modes / sizeof modes[0]; i++) {
        path = new_file();
        begin_work(modes[i]);
        in_child(child_body);
        in_child(find_it_locked);
        db_run(inherited, "COMMIT; INSERT INTO t VALUES(2)");
        db_close(inherited);
        expect_rows(302);
    }
}

static void do_nothing(void)
{
}

static void close_inherited(void)
{
    sqlite3_close(inherited);
}

static void commit_inherited(void)
{
    CHECK(sqlite3_exec(inherited, "DELETE FROM t; COMMIT", NULL, NULL, NULL) != SQLITE_OK);
    sqlite3_close(inherited);
}

static struct ow_store *inherited_store;

static void ask_for_a_file(void)
{
    CHECK(!ow_store_lacks(inherited_store, "a"));
    CHECK_RC(ow_store_delete(inherited_store, "a", true), OW_STALE);
}

static void a_store_that_cannot_look_calls_no_file_absent(void)
{
    CHECK_OK(ow_store_open(new_file(), NULL, &inherited_store));
    CHECK(ow_store_lacks(inherited_store, "a"));
    in_child(ask_for_a_file);
    ow_store_close(inherited_store);
}

static void close_every_descriptor(void)
{
    for (int fd = 3; fd < 256; fd++)
        close(fd);
}

static void child_drops_the_connection(void)
{
    survive(do_nothing);
}

static void child_closes_the_connection(void)
{
    survive(close_inherited);
}

static void child_cannot_commit_for_its_parent(void)
{
    survive(commit_inherited);
}

static void child_closes_every_descriptor(void)
{
    survive(close_every_descriptor);
}

static void write_through_own_connection(void)
{
    sqlite3 *db = db_open(path);
    sqlite3_close(inherited);
    db_run(db, "INSERT INTO t VALUES(2)");
    db_close(db);
}

static void child_opens_its_own_connection(void)
{
    for (size_t i = 0; i < sizeof modes / sizeof modes[0]; i++) {
        path = new_file();
        begin_work(modes[i]);
        db_run(inherited, "COMMIT");
        in_child(write_through_own_connection);
        CHECK_EQ(db_number(inherited, "SELECT count(*) FROM t"), 302);
        db_close(inherited);
        expect_rows(302);
    }
}

static int lifeline[2];

/* Exits inside a transaction, and leaves a child that lives until the lifeline closes. */
static void daemonise(void)
{
    int ready[2];
    char byte;
    close(lifeline[1]);
    begin_work("wal");
    CHECK_EQ(pipe(ready), 0);
    pid_t child = fork();
    CHECK(child >= 0);
    close(ready[1]);
    CHECK_EQ(read(child == 0 ? lifeline[0] : ready[0], &byte, 1), 0);
}

static void a_dead_parents_locks_do_not_live_on_in_its_child(void)
{
    path = new_file();
    CHECK_EQ(pipe(lifeline), 0);
    in_child(daemonise);
    sqlite3 *db = db_open(path);
    sqlite3_busy_handler(db, NULL, NULL);
    db_run(db, "INSERT INTO t VALUES(2)");
    db_close(db);
    expect_rows(2);
    close(lifeline[0]);
    close(lifeline[1]);
}

/* ---- A connection with no transaction open works on in the child ---- */

static const char *const idle_modes[] = {
    "PRAGMA journal_mode=delete",
    "PRAGMA journal_mode=wal",
    "PRAGMA journal_mode=delete; PRAGMA locking_mode=exclusive",
    "PRAGMA locking_mode=exclusive; PRAGMA journal_mode=wal",
    "PRAGMA journal_mode=wal; SELECT * FROM sqlite_schema; PRAGMA locking_mode=exclusive",
};
enum {
    SHARING_MODES = 2,
    IDLE_MODES = sizeof idle_modes / sizeof *idle_modes
};
static const char *idle_mode;
static sqlite3 *inherited_too;

static void become_idle(void)
{
    inherited = db_open(path);
    db_run(inherited, "%s; CREATE TABLE t AS SELECT 1 AS v; INSERT INTO t VALUES(randomblob(9000))",
           idle_mode);
}

static void add_fifty(void)
{
    for (int i = 0; i < 50; i++) {
        sqlite3 *db = inherited_too && i % 2 ? inherited_too : inherited;
        int64_t before = db_number(db, "SELECT count(*) FROM t");
        db_run(db, "BEGIN IMMEDIATE; INSERT INTO t VALUES(randomblob(1000)); COMMIT");
        CHECK_LE(before + 1, db_number(inherited, "SELECT count(*) FROM t"));
    }
}

static void a_pool_of_children_writes_beside_its_parent(void)
{
    for (size_t mode = 0; mode < SHARING_MODES; mode++) {
        path = new_file();
        idle_mode = idle_modes[mode];
        become_idle();
        inherited_too = db_open(path);
        CHECK_EQ(db_number(inherited_too, "SELECT count(*) FROM t"), 2);
        for (int i = 0; i < 4; i++) {
            if (fork() != 0)
                continue;
            add_fifty();
            if (i % 2)
                db_close(inherited);
            _exit(0);
        }
        add_fifty();
        for (int i = 0, status; i < 4; i++)
            CHECK(wait(&status) > 0 && status == 0);
        CHECK_EQ(db_number(inherited, "SELECT count(*) FROM t"), 252);
        db_close(inherited);
        db_close(inherited_too);
        inherited_too = NULL;
        expect_rows(252);
    }
}

static int done[2];
static void (*parents_last_act)(void);
static void (*daemons_work)(void);

/* The daemon starts its work when its parent has gone. */
static void start_daemon(void)
{
    int gone[2];
    char byte;
    become_idle();
    CHECK_EQ(pipe(gone), 0);
    if (fork() != 0) {
        parents_last_act();
        return;
    }
    close(gone[1]);
    CHECK_EQ(read(gone[0], &byte, 1), 0);
    daemons_work();
    sqlite3_close(inherited);
    CHECK_EQ(write(done[1], "", 1), 1);
}

static void run_daemon(size_t mode, void (*last_act)(void), void (*work)(void))
{
    char byte;
    path = new_file();
    idle_mode = idle_modes[mode];
    parents_last_act = last_act;
    daemons_work = work;
    CHECK_EQ(pipe(done), 0);
    in_child(start_daemon);
    close(done[1]);
    CHECK_EQ(read(done[0], &byte, 1), 1);
    close(done[0]);
}

static void a_daemon_goes_on_with_its_parents_connection(void)
{
    for (size_t mode = 0; mode < IDLE_MODES; mode++) {
        run_daemon(mode, do_nothing, add_fifty);
        expect_rows(52);
        run_daemon(mode, close_inherited, add_fifty);
        expect_rows(52);
    }
}

static void add_one_and_close(void)
{
    db_run(inherited, "INSERT INTO t VALUES(3)");
    db_close(inherited);
}

static void see_three_and_add_fifty(void)
{
    CHECK_EQ(db_number(inherited, "SELECT count(*) FROM t"), 3);
    add_fifty();
}

static void be_refused(void)
{
    CHECK_EQ(sqlite3_exec(inherited, "INSERT INTO t VALUES(4)", NULL, NULL, NULL), SQLITE_IOERR);
}

/* With an exclusive lock and no shared wal-index, nothing makes SQLite drop its cache. */
static void a_daemon_never_builds_on_a_stale_cache(void)
{
    for (size_t mode = 0; mode < IDLE_MODES; mode++) {
        bool can_tell = mode < SHARING_MODES || mode == IDLE_MODES - 1;
        run_daemon(mode, add_one_and_close, can_tell ? see_three_and_add_fifty : be_refused);
        expect_rows(can_tell ? 53 : 3);
    }
}

int main(void)
{
    RUN(child_drops_the_connection);
    RUN(child_closes_the_connection);
    RUN(child_cannot_commit_for_its_parent);
    RUN(a_store_that_cannot_look_calls_no_file_absent);
    RUN(child_closes_every_descriptor);
    RUN(child_opens_its_own_connection);
    RUN(a_dead_parents_locks_do_not_live_on_in_its_child);
    RUN(a_pool_of_children_writes_beside_its_parent);
    RUN(a_daemon_goes_on_with_its_parents_connection);
    RUN(a_daemon_never_builds_on_a_stale_cache);
    return 0;
}
