#include "test/sim/judge.h"

#include "journal/admin.h"
#include "test/sim/device.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"

static void require_ok(int rc, sqlite3 *db, const char *what)
{
    REQUIRE(rc == SQLITE_OK, "cannot %s: %s", what, sqlite3_errmsg(db));
}

/* Counts the findings that the next write is to repair. */
static unsigned flaws;

static void log_finding(void *context, const char *finding)
{
    unsigned *count = context;
    /* A crash may tear the superblock that is being written, which is why there are two, or the
     * label. */
    if (strstr(finding, "the next write repairs") != NULL) {
        flaws++;
        return;
    }
    if ((*count)++ == 0)
        sqlite3_log(SQLITE_CORRUPT, "onewrite check: %s", finding);
}

int judge_store(const struct session *session, unsigned disk)
{
    struct ow_store *store = NULL;
    unsigned findings = 0;
    int rc = session_open_store(session, disk, &store);
    if (rc == OW_OK) {
        rc = ow_store_check(store, log_finding, NULL, &findings);
        if (rc == OW_CORRUPT && findings == 0)
            rc = OW_OK;
    }
    if (rc != OW_OK)
        log_finding(&findings, ow_error_text());
    if (store != NULL)
        ow_store_close(store);
    return rc;
}

/* Reads one database with nothing attached, so that it cannot lean on a neighbour's recovery. */
static void read_alone(struct session *session, unsigned database, bool read_only)
{
    sqlite3 *db = NULL;
    device_protect(read_only);
    int rc = session_connect(session, database, &db);
    if (rc == SQLITE_OK)
        rc = session_read_one(session, db, "main", database);
    /* As in stock SQLite, read-only media can neither roll back a hot journal nor make a file. */
    int code = sqlite3_extended_errcode(db);
    bool hot = scenario.databases > 1 && code == SQLITE_READONLY_ROLLBACK;
    bool absent = code == SQLITE_CANTOPEN && ledger_find(&machine->ledgers[database], 0) != NULL;
    if (!read_only || !(hot || absent))
        require_ok(rc, db, read_only ? "read from read-only media" : "read one database alone");
    sqlite3_close(db);
    device_protect(false);
}

static void require_joint_commits_whole(const struct session *session)
{
    for (unsigned i = 0; i < scenario.databases; i++) {
        for (unsigned k = 0; k < scenario.databases; k++) {
            /* SQLite finds another container's super-journal by its path. */
            if (session->moved && scenario_disk_of(i) != scenario_disk_of(k))
                continue;
            REQUIRE((session->found[i].joint >> k & 1) == 0 ||
                        session->found[i].stamp == session->found[k].stamp,
                    "a joint commit is in database %u and not in %u", i, k);
        }
    }
}

/* One log keeps its commits in order, and with flush_interval so do two. */
static void require_one_prefix(const struct session *session)
{
    for (unsigned i = 0; i < scenario.databases; i++)
        for (unsigned k = 0; k < scenario.databases; k++)
            REQUIRE(session->found[k].order >= session->found[i].needs[k] ||
                        (scenario_disk_of(i) != scenario_disk_of(k) && !scenario.family->defers),
                    "database %u has a commit, and %u lacks an earlier one", i, k);
}

static void require_nothing_written(void)
{
    for (size_t i = 0; i < trace->count; i++)
        REQUIRE(trace->events[i].kind != EVENT_CHANGE, "reading wrote to disk %u",
                trace->events[i].target);
}

static void open_and_read(struct session *session)
{
    int rc = session_open(session);
    require_ok(rc, session->db, "open");
    require_ok(session_read(session), session->db, "read");
}

void judge_rows(struct session *session)
{
    open_and_read(session);
    session_close(session);
}

void judge_repair(const struct session *session)
{
    if (flaws == 0 || session->doubtful || scenario.family->second_container)
        return;
    flaws = 0;
    REQUIRE(judge_store(session, MAIN_DISK) == OW_OK && flaws == 0,
            "a write has left a torn superblock or label as it was");
}

void judge_recovery(struct session *session)
{
    flaws = 0;
    if (rng_one_in(&session->rng, scenario.databases > 1 ? 3 : 10))
        read_alone(session, rng_below(&session->rng, scenario.databases),
                   scenario.databases == 1 || rng_one_in(&session->rng, 3));
    open_and_read(session);
    require_joint_commits_whole(session);
    require_one_prefix(session);

    struct sql_value verdict;
    require_ok(sql_query(session->db, &verdict, "PRAGMA integrity_check"), session->db, "check");
    REQUIRE(strcmp(verdict.text, "ok") == 0, "integrity_check: %s", verdict.text);
    REQUIRE(judge_store(session, MAIN_DISK) == OW_OK, "the container fails its check");
    if (scenario.family->second_container)
        REQUIRE(judge_store(session, OTHER_DISK) == OW_OK, "the other container fails its check");
    /* Creating a named database is a write, and so is rolling back a hot journal. */
    if (scenario.databases == 1 && !scenario.main_is_named)
        require_nothing_written();
}
