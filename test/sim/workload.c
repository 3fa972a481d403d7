#include "test/sim/workload.h"

#include "journal/admin.h"
#include "test/sim/actor.h"
#include "test/sim/crowd.h"
#include "test/sim/deferral.h"
#include "test/sim/device.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"

#include <sys/wait.h>

static unsigned any_database(struct session *session)
{
    return rng_below(&session->rng, scenario.databases);
}

static int commit(struct session *session, enum edit_kind kind)
{
    unsigned mask = 1U << any_database(session);
    if (kind != EDIT_HUGE)
        mask |= rng_below(&session->rng, 1U << scenario.databases);
    return session_commit(session, mask, rows_stamp(kind, rng_next(&session->rng)));
}

static int roll_back(struct session *session)
{
    bool huge = scenario.family->weights[EDIT_HUGE] != 0 && rng_one_in(&session->rng, 3);
    uint64_t stamp = rows_stamp(huge ? EDIT_HUGE : EDIT_LARGE, rng_next(&session->rng));
    SQL_TRY(session_undo(session, any_database(session), stamp));
    return session_read(session);
}

static int vacuum(struct session *session)
{
    const char *schema = schema_of(any_database(session));
    if (scenario.auto_vacuum == 2 && rng_one_in(&session->rng, 2))
        return sql_run(session->db, "PRAGMA %s.incremental_vacuum", schema);
    return sql_run(session->db, "VACUUM %s", schema);
}

/* A checkpoint that takes in the whole WAL syncs it first, also at NORMAL. */
static int checkpoint(struct session *session)
{
    unsigned database = any_database(session);
    int mode = (int)rng_below(&session->rng, SQLITE_CHECKPOINT_TRUNCATE + 1);
    int frames = 0;
    int copied = 0;
    report_note("  checkpoint %u in mode %d", database, mode);
    int rc = sqlite3_wal_checkpoint_v2(session->db, schema_of(database), mode, &frames, &copied);
    if (rc == SQLITE_OK && frames > 0 && copied == frames && session->settings.sync != SYNC_OFF &&
        session->wrote >> database & 1 && !scenario.family->defers && faults->strikes == 0)
        machine_record((struct event){.kind = EVENT_SYNC, .target = database, .boundary = true});
    return rc == SQLITE_BUSY ? SQLITE_OK : rc;
}

static int toggle_reader(struct session *session)
{
    if (session->reader != NULL)
        return session_end_reader(session);
    return session->settings.journal == JOURNAL_WAL ? session_begin_reader(session) : SQLITE_OK;
}

static int use_scratch(struct session *session)
{
    SQL_TRY(sql_run(session->db, "ATTACH '%s/scratch' AS scratch",
                    device_path(MAIN_DISK, session->moved)));
    int rc = sql_run(session->db, "CREATE TABLE IF NOT EXISTS scratch.s(x);"
                                  "INSERT INTO scratch.s VALUES(randomblob(150000))");
    SQL_TRY(sql_run(session->db, "DETACH scratch"));
    return rc != SQLITE_OK ? rc : sql_run(session->db, "SELECT onewrite_delete('scratch')");
}

/* Its spilled pages hold blocks through the others' commits and checkpoints. */
static int toggle_bulk(struct session *session)
{
    if (session->bulk == NULL) {
        SQL_TRY(sqlite3_open_v2(":memory:", &session->bulk,
                                SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI,
                                NULL));
        return sql_run(session->bulk,
                       "ATTACH 'file:%s/bulk?vfs=onewrite' AS n; PRAGMA n.cache_size = 5; BEGIN;"
                       "CREATE TABLE IF NOT EXISTS n.s(x); DELETE FROM n.s; INSERT INTO n.s "
                       "VALUES(randomblob(700000))",
                       device_path(MAIN_DISK, session->moved));
    }
    struct sql_value verdict;
    int rc = sql_query(session->bulk, &verdict, "%s; PRAGMA n.integrity_check",
                       rng_one_in(&session->rng, 3) ? "ROLLBACK" : "COMMIT");
    REQUIRE(rc != SQLITE_OK || strcmp(verdict.text, "ok") == 0, "the neighbour: %s", verdict.text);
    sqlite3_close(session->bulk);
    session->bulk = NULL;
    return rc;
}

static int switch_settings(struct session *session)
{
    SQL_TRY(session_end_reader(session));
    session->settings = scenario_settings(rng_next(&session->rng));
    if (rng_one_in(&session->rng, 2))
        session_close(session);
    return session->db == NULL ? SQLITE_OK : session_configure(session);
}

static int move_log(struct session *session, struct ow_store *store)
{
    struct ow_status status;
    ow_store_status(store, &status);
    if (status.log_backend != NULL)
        return ow_store_detach_log(store);
    const struct disk *disk = &machine->disks[LOG_DISK];
    return ow_store_attach_log(store, device_path(LOG_DISK, session->moved), disk->capacity_bytes,
                               disk->hardware->is_pmem, false);
}

/* What the tool does, with the application closed. */
static int administer(struct session *session, enum step step)
{
    struct ow_store *store = NULL;
    session_close(session);
    report_note("  %s", step == STEP_COMPACT ? "compact" : "move the log");
    int rc = session_open_store(session, MAIN_DISK, &store);
    if (rc == OW_OK) {
        rc = step == STEP_COMPACT ? ow_store_compact(store, NULL, NULL) : move_log(session, store);
        if (rc != OW_OK)
            sqlite3_log(SQLITE_IOERR, "onewrite: %s", ow_error_text());
        ow_store_close(store);
    }
    return rc == OW_OK ? SQLITE_OK : rc == OW_FULL ? SQLITE_FULL : SQLITE_IOERR;
}

static void visit(void *context)
{
    struct session *host = context;
    struct session *session = session_new(rng_next(&host->rng), host->moved);
    enum standing standing = (enum standing)rng_below(&session->rng, STANDINGS);
    report_note("  a visitor arrives, who is %s", standing_names[standing]);
    standing_take(standing, rng_next(&session->rng));
    session->settings = host->settings;
    session->is_visitor = true;
    session->doubtful = host->doubtful;
    if (!rng_one_in(&session->rng, 4))
        fault_doom(rng_next(&session->rng));
    workload_run(session, 6);
    session_close(session);
}

static int receive_visitor(struct session *session)
{
    int status = 0;
    actor_spawn(visit, session);
    actor_await(&status);
    REQUIRE(WIFEXITED(status) &&
                (WEXITSTATUS(status) == 0 || WEXITSTATUS(status) == FAULT_DEATH_STATUS),
            "a visitor ended with wait status %#x", (unsigned)status);
    report_note("  the visitor %s", WEXITSTATUS(status) == 0 ? "left" : "died");
    session->wrote = 0;
    return session_read(session);
}

static int take_step(struct session *session, unsigned step)
{
    if (step < EDIT_KINDS)
        return commit(session, (enum edit_kind)step);
    switch (step) {
    case STEP_ROLLBACK:
        return roll_back(session);
    case STEP_VACUUM:
        return vacuum(session);
    case STEP_CHECKPOINT:
        return checkpoint(session);
    case STEP_READER:
        return toggle_reader(session);
    case STEP_SCRATCH:
        return use_scratch(session);
    case STEP_REOPEN:
        session_close(session);
        return SQLITE_OK;
    case STEP_FLUSH:
        return deferral_flush(session, any_database(session));
    case STEP_IDLE:
        return deferral_idle(session);
    case STEP_SWITCH:
        return switch_settings(session);
    case STEP_BULK:
        return toggle_bulk(session);
    case STEP_VISITOR:
        return receive_visitor(session);
    default:
        return administer(session, (enum step)step);
    }
}

/* Fails the run unless the error has a cause, and is of a kind that the cause explains. */
static void excuse(struct session *session, int rc, uint64_t strikes_before)
{
    const char *message = session->db == NULL ? "" : sqlite3_errmsg(session->db);
    report_note("  failed: %s: %s", sqlite3_errstr(rc), message);
    bool full = scenario.family->capacity_kib != 0 && rc == SQLITE_FULL;
    bool injected =
        faults->strikes != strikes_before && rc != SQLITE_CORRUPT && rc != SQLITE_NOTADB;
    /* No failed read may be taken for another party's write. */
    injected &= faults->kind != FAULT_READ || strstr(report->log, "had deferred are lost") == NULL;
    REQUIRE(full || injected, "SQL failed for no reason: %s: %s", sqlite3_errstr(rc), message);
}

/* Carries on with the same connection if that can still read. */
static void get_over(struct session *session, bool started)
{
    session->doubtful = true;
    sqlite3_close(session->bulk);
    session->bulk = NULL;
    if (session->db != NULL && !sqlite3_get_autocommit(session->db))
        sql_run(session->db, "ROLLBACK");
    /* Without a journal, SQLite's own cache is undefined after a failed transaction. */
    bool usable = started && session->db != NULL && session->settings.journal != JOURNAL_OFF &&
                  sqlite3_get_autocommit(session->db) &&
                  sqlite3_db_filename(session->db, "scratch") == NULL;
    int rc = usable ? session_read(session) : SQLITE_OK;
    REQUIRE(rc == SQLITE_OK || faults->strikes != 0, "cannot read a full container: %s",
            sqlite3_errstr(rc));
    if (rc == SQLITE_OK && usable)
        rc = session_configure(session);
    if (rc != SQLITE_OK || !usable || rng_one_in(&session->rng, 3))
        session_close(session);
}

void workload_run(struct session *session, unsigned steps)
{
    /* A fault may be reported late, or again, but only until the container has been closed. */
    uint64_t strikes_at_open = faults->strikes;
    for (unsigned i = 0; i < steps; i++) {
        int rc = SQLITE_OK;
        if (session->db == NULL) {
            strikes_at_open = faults->strikes;
            rc = session_start(session);
        }
        bool started = rc == SQLITE_OK;
        /* The later steps need the container to themselves. */
        unsigned choices = session->is_visitor ? STEP_SWITCH : STEPS;
        if (started)
            rc = take_step(session, scenario_choose_step(&session->rng, choices));
        session_note_time(session);
        if (rc != SQLITE_OK) {
            excuse(session, rc, strikes_at_open);
            get_over(session, started);
        }
    }
}

void workload_resume(struct session *session)
{
    /* Written again, a lost record can be the same to the byte. Its old successors, still on the
     * device, must not come back to life behind it. */
    unsigned database = any_database(session);
    uint64_t stamp = session->lost_stamp[database];
    if (stamp == 0 || rng_one_in(&session->rng, 3))
        stamp = rows_stamp(rng_one_in(&session->rng, 8) ? EDIT_LARGE : EDIT_SMALL,
                           rng_next(&session->rng));
    int rc = session_configure(session);
    bool started = rc == SQLITE_OK;
    if (started)
        rc = session_commit(session, 1U << database, stamp);
    if (rc != SQLITE_OK) {
        excuse(session, rc, faults->strikes);
        get_over(session, started);
    }
}

void workload_from_scratch(unsigned steps)
{
    if (scenario.family->is_crowd) {
        device_move(false);
        crowd_run(steps);
        return;
    }
    struct session *session = session_new(rng_next(&faults->rng), false);
    if (scenario.family->second_log) {
        int rc = administer(session, STEP_MOVE_LOG);
        if (rc != SQLITE_OK)
            excuse(session, rc, 0);
    }
    workload_run(session, steps);
    session_close(session);
}
