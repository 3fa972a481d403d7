#include "test/sim/deferral.h"

#include "journal/tuning.h"
#include "test/sim/actor.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"

enum {
    QUIET_COMMITS = 4,
    QUIET_PAUSE_US = 400000
};

static bool device_was_touched(size_t first_event)
{
    for (size_t i = first_event; i < trace->count; i++)
        if (trace->events[i].kind < EVENT_ATTEMPT)
            return true;
    return false;
}

static int commit_modestly(struct session *session, unsigned database)
{
    session->is_modest = true;
    int rc =
        session_commit(session, 1U << database, rows_stamp(EDIT_SMALL, rng_next(&session->rng)));
    session->is_modest = false;
    return rc;
}

int deferral_flush(struct session *session, unsigned database)
{
    SQL_TRY(commit_modestly(session, database));
    SQL_TRY(sql_run(session->db, "SELECT onewrite_flush()"));
    for (unsigned i = 0; i < scenario.databases; i++)
        if (session->wrote >> i & 1)
            machine_record((struct event){.kind = EVENT_SYNC, .target = i, .boundary = true});

    size_t first_event = trace->count;
    for (unsigned i = 0; i < QUIET_COMMITS; i++) {
        SQL_TRY(commit_modestly(session, database));
        actor_sleep_us(QUIET_PAUSE_US);
    }
    /* The least memory holds eight of the largest pages for a transaction, and spills the rest. */
    bool may_spill =
        scenario.options.memory_mib == OW_MEMORY_LEAST_MIB && session->settings.page_bytes == 65536;
    bool may_lack_room =
        may_spill || scenario.cramped || ow_tuning.no_deltas || ow_tuning.no_coalition;
    REQUIRE(!device_was_touched(first_event) || may_lack_room || faults->strikes != 0,
            "the device was touched between two flushes");
    return SQLITE_OK;
}

int deferral_idle(struct session *session)
{
    uint64_t interval_us = scenario.options.flush_interval_s * (uint64_t)1000000;
    bool is_long = rng_one_in(&session->rng, 3);
    report_note("  idle");
    actor_sleep_us(is_long ? interval_us : rng_below(&session->rng, (size_t)interval_us));
    REQUIRE(!is_long || faults->strikes != 0 || actor_others_rest(),
            "the timer wakes with nothing to write");
    return SQLITE_OK;
}
