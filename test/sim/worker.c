#include "test/sim/worker.h"

#include "test/sim/actor.h"
#include "test/sim/device.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"

#include <inttypes.h>

enum {
    STRANDED_MS = 120000,
    BURST_READS = 40, /* enough for a member to stop looking at everything */
};

/* The versions that a read which starts now may find: these, and what is attempted later. */
struct outlook {
    size_t first_event;
    struct ledger ledger;
};

static void tell(const struct worker *worker, enum event_kind kind, uint64_t digest)
{
    const struct version *version = ledger_find(&machine->ledgers[worker->database], digest);
    bool is_suspect = kind == EVENT_DURABLE && version != NULL &&
                      disk_owes_author(&machine->disks[MAIN_DISK], version->order);
    machine_record((struct event){kind, worker->database, kind == EVENT_DURABLE, is_suspect,
                                  .number = digest});
}

static int wait_a_little(void *context, int count)
{
    struct worker *worker = context;
    actor_sleep_us(100 + rng_below(&worker->session->rng, 500U << (count < 6 ? count : 6)));
    return 1;
}

static int connect(struct worker *worker)
{
    struct session *session = worker->session;
    SQL_TRY(session_connect(session, worker->database, &session->db));
    sqlite3_busy_handler(session->db, wait_a_little, worker);
    if (!session->only_reads)
        SQL_TRY(session_configure_one(session, "main"));
    /* With no read since the change of mode, SQLite's checkpoint would wait for its own lock. */
    SQL_TRY(sql_run(session->db, "PRAGMA user_version"));
    worker->is_connected = !session->only_reads;
    return SQLITE_OK;
}

void worker_vouch(struct worker *worker)
{
    if (worker->last_digest != 0 && faults->strikes == 0)
        tell(worker, EVENT_DURABLE, worker->last_digest);
}

void worker_close(struct worker *worker)
{
    report_note("  close");
    worker->is_connected = false;
    REQUIRE(sqlite3_close(worker->session->db) == SQLITE_OK, "cannot close the connection");
    worker->session->db = NULL;
    if (worker->is_alone)
        worker_vouch(worker);
}

static void look_out(const struct worker *worker, struct outlook *outlook)
{
    outlook->first_event = trace->count;
    ledger_copy(&outlook->ledger, &machine->ledgers[worker->database]);
}

/* A guest may lag behind deferred commits, and a failure may take away all that is not durable. */
static bool allows(const struct worker *worker, struct outlook *outlook, uint64_t digest)
{
    bool may_lag = (scenario.family->defers && report->has_met_guest) || faults->strikes != 0;
    for (size_t i = outlook->first_event; i < trace->count; i++) {
        const struct event *event = &trace->events[i];
        may_lag |= event->kind == EVENT_DOUBT;
        if (event->kind == EVENT_ATTEMPT && event->target == worker->database &&
            event->version.digest == digest)
            return true;
    }
    if (may_lag)
        ledger_doubt(&outlook->ledger);
    return ledger_find(&outlook->ledger, digest) != NULL;
}

/* Without group_commit, nobody reads a synced commit before it is durable, unless its writer died
 * or, as the smallest limits make common, it is merged by a checkpoint.
 */
static bool reads_only_durable(const struct worker *worker, uint64_t digest)
{
    const struct version *version = ledger_find(&machine->ledgers[worker->database], digest);
    return version != NULL && version->is_synced && !scenario.family->groups && !scenario.cramped &&
           worker->crowd->deaths == 0 && faults->strikes == 0;
}

/* Takes a snapshot, and reads it after the others have had time to overwrite it. */
static int read_rows(struct worker *worker, uint32_t pause_ms)
{
    struct session *session = worker->session;
    struct outlook outlook;
    struct sql_value before;
    look_out(worker, &outlook);
    SQL_TRY(sql_run(session->db, "BEGIN"));
    SQL_TRY(sql_query(session->db, &before, "PRAGMA user_version"));
    actor_sleep_us(1000 * (uint64_t)pause_ms);
    SQL_TRY(rows_load(session->db, "main", &session->rows[0]));
    uint64_t digest = rows_digest(&session->rows[0]);
    report_note("  database %u shows %016" PRIx64, worker->database, digest);
    REQUIRE(allows(worker, &outlook, digest), "a reader found rows that are old or wrong");
    if (reads_only_durable(worker, digest))
        tell(worker, EVENT_DURABLE, digest);
    return sql_run(session->db, "COMMIT");
}

static int read_in_a_burst(struct worker *worker)
{
    for (unsigned i = 0; i < BURST_READS; i++)
        SQL_TRY(sqlite3_exec(worker->session->db, "PRAGMA user_version", NULL, NULL, NULL));
    actor_sleep_us(rng_below(&worker->session->rng, 19000));
    return read_rows(worker, 0);
}

/* With the write lock, only the latest version will do. */
static int begin_writing(struct worker *worker)
{
    struct session *session = worker->session;
    struct ledger *ledger = &machine->ledgers[worker->database];
    SQL_TRY(sql_run(session->db, "BEGIN IMMEDIATE"));
    SQL_TRY(rows_load(session->db, "main", &session->rows[0]));
    uint64_t digest = rows_digest(&session->rows[0]);
    report_note("  database %u holds %016" PRIx64, worker->database, digest);
    if (faults->strikes != 0)
        machine_record((struct event){.kind = EVENT_DOUBT});
    REQUIRE(ledger_find(ledger, digest) != NULL, "a writer found rows that are lost, old or wrong");
    if (faults->strikes == 0)
        tell(worker, EVENT_BUILT_ON, digest);
    return SQLITE_OK;
}

static int commit(struct worker *worker, enum edit_kind kind)
{
    struct session *session = worker->session;
    struct version version = {.stamp = rows_stamp(kind, rng_next(&session->rng)),
                              .is_synced = session_commits_are_synced(session)};
    SQL_TRY(begin_writing(worker));
    version.order = ++report->attempts;
    device_sign(version.order);
    SQL_TRY(rows_edit(session->db, "main", &session->rows[0], version.stamp));
    version.digest = rows_digest(&session->rows[0]);
    report_note("  database %u will hold %016" PRIx64, worker->database, version.digest);
    machine_record((struct event){EVENT_ATTEMPT, worker->database, .version = version});
    SQL_TRY(sql_run(session->db, "COMMIT"));
    device_sign(0);
    report_note("  committed %016" PRIx64, version.digest);
    tell(worker, version.is_synced ? EVENT_DURABLE : EVENT_REACHED, version.digest);
    worker->last_digest = version.digest;
    worker->crowd->commits++;
    return SQLITE_OK;
}

static int roll_back(struct worker *worker)
{
    struct session *session = worker->session;
    SQL_TRY(begin_writing(worker));
    SQL_TRY(rows_edit(session->db, "main", &session->rows[0],
                      rows_stamp(EDIT_LARGE, rng_next(&session->rng))));
    return sql_run(session->db, "ROLLBACK");
}

static int flush(struct worker *worker)
{
    SQL_TRY(sql_run(worker->session->db, "SELECT onewrite_flush()"));
    worker_vouch(worker);
    return SQLITE_OK;
}

static int idle(struct worker *worker)
{
    actor_sleep_us(scenario.options.flush_interval_s * (uint64_t)1000000);
    if (scenario.options.flush_interval_s != 0)
        worker_vouch(worker);
    return SQLITE_OK;
}

static int take_step(struct worker *worker, unsigned step)
{
    struct session *session = worker->session;
    if (session->only_reads && step != STEP_REOPEN)
        step = STEP_READER;
    if (step < EDIT_KINDS)
        return commit(worker, (enum edit_kind)step);
    switch (step) {
    case STEP_ROLLBACK:
        return roll_back(worker);
    case STEP_VACUUM:
        return sql_run(session->db, "VACUUM");
    case STEP_CHECKPOINT:
        return sql_run(session->db, "PRAGMA wal_checkpoint(%s)",
                       rng_one_in(&session->rng, 2) ? "passive" : "truncate");
    case STEP_READER:
        return rng_one_in(&session->rng, 3)
                   ? read_in_a_burst(worker)
                   : read_rows(worker,
                               rng_below(&session->rng, 1U << rng_below(&session->rng, 10)));
    case STEP_FLUSH:
        return flush(worker);
    case STEP_IDLE:
        return idle(worker);
    default:
        worker_close(worker);
        return SQLITE_OK;
    }
}

/* SQLite does not call the busy handler where waiting could be a deadlock. */
static void get_over(struct worker *worker, int rc)
{
    sqlite3 *db = worker->session->db;
    report_note("  failed: %s: %s", sqlite3_errstr(rc), sqlite3_errmsg(db));
    /* A snapshot may hold what another party's failed flush has lost, with nobody left to say so.
     */
    bool may_be_lost = faults->kind == FAULT_FLUSH && report->has_met_guest;
    bool is_injected =
        faults->strikes != 0 && (may_be_lost || (rc != SQLITE_CORRUPT && rc != SQLITE_NOTADB));
    /* A process cannot leave the segment while another member writes. */
    bool is_trapped = rc == SQLITE_NOMEM && standing_is_exhausted();
    bool is_early = rc == SQLITE_CANTOPEN && worker->session->only_reads &&
                    strstr(report_own_log, "has no database named") != NULL;
    /* A guest may take the place of a dead process's deferred commits before a member can. */
    bool is_overtaken = rc == SQLITE_IOERR && report->has_met_guest && worker->crowd->deaths > 0 &&
                        strstr(report_own_log, "had deferred are lost") != NULL;
    REQUIRE(is_injected || is_trapped || is_early || is_overtaken ||
                (rc == SQLITE_BUSY && !worker->is_connected && !worker->session->only_reads),
            "SQL failed for no reason: %s: %s", sqlite3_errstr(rc), sqlite3_errmsg(db));
    report_own_log[0] = '\0';
    worker_close(worker);
    wait_a_little(worker, 6);
}

void worker_run(struct worker *worker)
{
    struct session *session = worker->session;
    actor_limit_waits(STRANDED_MS);
    for (unsigned done = 0; done < worker->steps;) {
        int rc = session->db == NULL ? connect(worker) : SQLITE_OK;
        if (rc == SQLITE_OK)
            rc = take_step(worker, scenario_choose_step(&session->rng, STEPS));
        if (rc != SQLITE_OK)
            get_over(worker, rc);
        if (rc == SQLITE_BUSY)
            continue;
        done++;
        actor_sleep_us(rng_below(&session->rng, 1U << rng_below(&session->rng, 15)));
        actor_limit_waits(STRANDED_MS);
    }
}
