#include "test/sim/session.h"

#include "test/sim/actor.h"
#include "test/sim/arena.h"
#include "test/sim/device.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"

#include <inttypes.h>
#include <stdio.h>

const char *schema_of(unsigned database)
{
    static const char *const names[DATABASES] = {"main", "b", "c"};
    REQUIRE(database < DATABASES, "no database %u", database);
    return names[database];
}

struct session *session_new(uint64_t seed, bool moved)
{
    struct session *session = arena_take(sizeof *session);
    memset(session, 0, sizeof *session);
    session->rng.state = seed;
    session->settings = scenario.settings;
    session->moved = moved;
    device_move(moved);
    return session;
}

static const char *moved_log(const struct session *session)
{
    return session->moved && scenario.family->second_log ? device_path(LOG_DISK, true) : NULL;
}

int session_open_store(const struct session *session, unsigned disk, struct ow_store **store)
{
    struct ow_options options = scenario.options;
    options.log_path = moved_log(session);
    return ow_store_open(device_path(disk, session->moved), &options, store);
}

static const char *uri_of(const struct session *session, unsigned database)
{
    static _Thread_local char uri[256];

    const struct ow_options *options = &scenario.options;
    unsigned disk = scenario_disk_of(database);
    bool named = database == 0 ? scenario.main_is_named : disk == MAIN_DISK;
    const char *log = moved_log(session);
    char unit[32] = "";
    if (options->commit_unit != 0)
        (void)snprintf(unit, sizeof unit, "&commit_unit=%u", options->commit_unit);
    (void)snprintf(
        uri, sizeof uri,
        "file:%s%s%s?vfs=onewrite&memory=%u&log_size=%u&flush_interval=%u&group_commit=%d%s%s%s",
        device_path(disk, session->moved), named ? "/" : "", named ? schema_of(database) : "",
        options->memory_mib, options->log_mib, options->flush_interval_s, options->group_commit,
        unit, log == NULL ? "" : "&journal=", log == NULL ? "" : log);
    return uri;
}

int session_connect(const struct session *session, unsigned database, sqlite3 **db)
{
    report_note("  open %s", uri_of(session, database));
    int flags =
        session->only_reads ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
    return sqlite3_open_v2(uri_of(session, database), db, flags | SQLITE_OPEN_URI, NULL);
}

int session_open(struct session *session)
{
    SQL_TRY(session_connect(session, 0, &session->db));
    if (scenario.exclusive)
        SQL_TRY(sql_run(session->db, "PRAGMA locking_mode = exclusive"));
    for (unsigned i = 1; i < scenario.databases; i++)
        SQL_TRY(sql_run(session->db, "ATTACH '%s' AS %s", uri_of(session, i), schema_of(i)));
    return SQLITE_OK;
}

static void tell_ledger(enum event_kind kind, unsigned database, uint64_t digest)
{
    machine_record((struct event){kind, database, .number = digest});
}

int session_read_one(struct session *session, sqlite3 *db, const char *schema, unsigned database)
{
    const struct ledger *ledger = &machine->ledgers[database];
    SQL_TRY(rows_load(db, schema, &session->rows[database]));
    uint64_t digest = rows_digest(&session->rows[database]);
    const struct version *found = ledger_find(ledger, digest);
    report_note("  database %u holds %016" PRIx64, database, digest);
    REQUIRE(found != NULL, "database %u holds rows (%016" PRIx64 ") that are lost, old or wrong",
            database, digest);
    session->found[database] = *found;
    session->lost_stamp[database] =
        found + 1 < ledger->versions + ledger->count ? found[1].stamp : 0;
    if (!session->doubtful)
        tell_ledger(EVENT_CONFIRM, database, digest);
    if (session->fresh_boot)
        tell_ledger(EVENT_SYNC, database, 0);
    return SQLITE_OK;
}

int session_read(struct session *session)
{
    for (unsigned i = 0; i < scenario.databases; i++)
        SQL_TRY(session_read_one(session, session->db, schema_of(i), i));
    return SQLITE_OK;
}

int session_configure_one(struct session *session, const char *schema)
{
    const struct settings *settings = &session->settings;
    const char *wanted = journal_names[settings->journal];
    struct sql_value value;
    SQL_TRY(sql_run(session->db,
                    "PRAGMA %s.synchronous = %d; PRAGMA %s.cache_size = %u;"
                    "PRAGMA %s.page_size = %u",
                    schema, settings->sync, schema, scenario.cache_pages, schema,
                    settings->page_bytes));
    SQL_TRY(sql_query(session->db, &value, "PRAGMA %s.page_count", schema));
    if (strcmp(value.text, "0") == 0)
        SQL_TRY(sql_run(session->db, "PRAGMA %s.auto_vacuum = %u", schema, scenario.auto_vacuum));
    SQL_TRY(sql_query(session->db, &value, "PRAGMA %s.journal_mode = %s", schema, wanted));
    return strcmp(value.text, wanted) == 0 ? SQLITE_OK : SQLITE_ERROR;
}

int session_configure(struct session *session)
{
    for (unsigned i = 0; i < scenario.databases; i++)
        SQL_TRY(session_configure_one(session, schema_of(i)));
    return SQLITE_OK;
}

int session_start(struct session *session)
{
    SQL_TRY(session_open(session));
    SQL_TRY(session_read(session));
    return session_configure(session);
}

bool session_commits_are_synced(const struct session *session)
{
    const struct settings *settings = &session->settings;
    return scenario.options.flush_interval_s == 0 &&
           settings->sync >= (settings->journal == JOURNAL_WAL ? SYNC_FULL : SYNC_NORMAL);
}

/* Where SQLite uses a super-journal. */
static bool commits_are_joint(const struct settings *settings)
{
    enum journal journal = settings->journal;
    return settings->sync != SYNC_OFF &&
           (journal == JOURNAL_DELETE || journal == JOURNAL_TRUNCATE || journal == JOURNAL_PERSIST);
}

/* A crash may come right after the application has learnt something. */
static void mark_boundary(void)
{
    if (trace->count > 0)
        trace->events[trace->count - 1].boundary = true;
}

static void vouch_for_overdue(struct session *session, uint64_t now_ms)
{
    for (unsigned i = 0; i < scenario.databases; i++) {
        struct owed *owed = &session->owed[i];
        if (owed->digest != 0 && now_ms >= owed->due_ms) {
            tell_ledger(EVENT_DURABLE, i, owed->digest);
            mark_boundary();
            owed->digest = 0;
        }
    }
}

void session_note_time(struct session *session)
{
    if (faults->strikes == 0)
        vouch_for_overdue(session, actor_now_ms());
}

static void announce(struct session *session, unsigned mask, uint64_t stamp)
{
    report->attempts++;
    for (unsigned i = 0; i < scenario.databases; i++) {
        struct version version = {
            .digest = rows_digest(&session->rows[i]), .stamp = stamp, .order = report->attempts};
        for (unsigned k = 0; k < scenario.databases; k++)
            version.needs[k] = session->found[k].order;
        if (commits_are_joint(&session->settings))
            version.joint = mask;
        if (mask >> i & 1) {
            report_note("  database %u will hold %016" PRIx64, i, version.digest);
            machine_record((struct event){EVENT_ATTEMPT, i, .version = version});
        }
    }
}

static void acknowledge(struct session *session, unsigned mask)
{
    for (unsigned i = 0; i < scenario.databases; i++) {
        if (mask >> i & 1) {
            tell_ledger(EVENT_CONFIRM, i, rows_digest(&session->rows[i]));
            if (session_commits_are_synced(session))
                tell_ledger(EVENT_SYNC, i, 0);
            session->found[i].order = report->attempts;
            if (scenario.family->defers && session->owed[i].digest == 0)
                session->owed[i] = (struct owed){
                    rows_digest(&session->rows[i]),
                    actor_now_ms() + (uint64_t)1000 * scenario.options.flush_interval_s};
        }
    }
    mark_boundary();
    session->wrote |= mask;
}

int session_undo(struct session *session, unsigned database, uint64_t stamp)
{
    static struct rows spoilt;
    /* Without a journal SQLite itself cannot roll back. */
    if (session->settings.journal == JOURNAL_OFF)
        return SQLITE_OK;
    spoilt = session->rows[database];
    bool nested = !sqlite3_get_autocommit(session->db);
    SQL_TRY(sql_run(session->db, "SAVEPOINT s"));
    SQL_TRY(rows_edit(session->db, schema_of(database), &spoilt, stamp));
    return sql_run(session->db, "%s", nested ? "ROLLBACK TO s; RELEASE s" : "ROLLBACK");
}

int session_commit(struct session *session, unsigned mask, uint64_t stamp)
{
    uint64_t began_ms = actor_now_ms();
    SQL_TRY(sql_run(session->db, "BEGIN"));
    for (unsigned i = 0; i < scenario.databases; i++) {
        if ((mask >> i & 1) == 0)
            continue;
        SQL_TRY(rows_edit(session->db, schema_of(i), &session->rows[i], stamp));
        if (rng_mix(stamp, i) % 12 == 0 && !session->is_modest)
            SQL_TRY(session_undo(session, i, rows_stamp(EDIT_LARGE, ~stamp)));
    }
    announce(session, mask, stamp);
    SQL_TRY(sql_run(session->db, "COMMIT"));
    /* Had a deferred write failed, this commit would have said so. */
    if ((faults->kind == FAULT_FLUSH || faults->kind == FAULT_SHORT_WRITE) &&
        !scenario.family->second_container)
        vouch_for_overdue(session, began_ms);
    acknowledge(session, mask);
    return SQLITE_OK;
}

int session_begin_reader(struct session *session)
{
    sqlite3 *reader = NULL;
    int rc = session_connect(session, 0, &reader);
    /* It reads only the first page now, so that the rest must come from the snapshot. */
    if (rc == SQLITE_OK)
        rc = sql_run(reader, "BEGIN; PRAGMA user_version");
    if (rc != SQLITE_OK) {
        sqlite3_close(reader);
        return rc;
    }
    session->reader = reader;
    session->reader_digest = rows_digest(&session->rows[0]);
    return SQLITE_OK;
}

int session_end_reader(struct session *session)
{
    static struct rows seen;
    if (session->reader == NULL)
        return SQLITE_OK;
    int rc = rows_load(session->reader, "main", &seen);
    REQUIRE(rc != SQLITE_OK || rows_digest(&seen) == session->reader_digest,
            "a reader's snapshot changed under it");
    sqlite3_close(session->reader);
    session->reader = NULL;
    return rc;
}

void session_close(struct session *session)
{
    int rc = session_end_reader(session);
    REQUIRE(rc == SQLITE_OK || faults->strikes != 0, "an old reader failed: %s",
            sqlite3_errstr(rc));
    sqlite3_close(session->bulk);
    session->bulk = NULL;
    report_note("  close");
    report_own_log[0] = '\0';
    REQUIRE(sqlite3_close(session->db) == SQLITE_OK, "cannot close the connection");
    session->db = NULL;
    /* Closing makes a process's commits durable, but has no way to report that it could not. */
    for (unsigned i = 0; i < scenario.databases; i++)
        if (session->wrote >> i & 1 && faults->strikes == 0)
            tell_ledger(EVENT_SYNC, i, 0);
    mark_boundary();
    session->wrote = 0;
    memset(session->owed, 0, sizeof session->owed);
    /* Unsynced commits that a failed flush has lost still show until the container is closed. */
    bool has_failed = strstr(report_own_log, "closing: writing stopped") != NULL;
    if ((scenario.family->defers || has_failed) && faults->strikes != 0)
        tell_ledger(EVENT_DOUBT, 0, 0);
}
