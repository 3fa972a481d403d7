#include "test/sim/damage.h"

#include "test/sim/arena.h"
#include "test/sim/fault.h"
#include "test/sim/judge.h"
#include "test/sim/report.h"
#include "test/sim/sql.h"
#include "test/sim/workload.h"

#include <inttypes.h>

enum harm {
    FLIP,
    ZERO_SECTOR,
    ZERO_PAGE,
    STALE,
    MISPLACED,
    CUT_OFF,
    HARMS
};
static const char *const harm_names[HARMS] = {"a flipped bit", "a zeroed sector", "zeros",
                                              "a stale copy",  "another page",    "the end"};

struct victim {
    const char *name;
    const struct machine *machine;
    const struct trace *trace;
    size_t event_count; /* of the trace, up to this machine */
    /* Damage to the last commit of an unclosed log cannot be told from a power cut during it. */
    size_t last_commit_event;
    uint64_t digest_before;
};

static bool writes_page(const struct event *event, unsigned disk, uint64_t index)
{
    return event->kind == EVENT_CHANGE && event->target == disk && event->change.page != NULL &&
           event->change.offset / PAGE_BYTES == index;
}

static size_t used_bytes(const uint8_t *page)
{
    size_t used = PAGE_BYTES;
    while (used > 0 && page[used - 1] == 0)
        used--;
    return used;
}

/* An earlier content of the page, by preference the latest; or any other page ever written. */
static const uint8_t *impostor(const struct victim *victim, unsigned disk, uint64_t index,
                               bool stale, struct rng *rng)
{
    const uint8_t *present = image_page(&victim->machine->disks[disk].medium, index);
    const uint8_t *found = present;
    size_t seen = 0;
    for (size_t i = 0; i < victim->event_count; i++) {
        const struct event *event = &victim->trace->events[i];
        if (event->kind != EVENT_CHANGE || event->change.page == NULL ||
            writes_page(event, disk, index) != stale)
            continue;
        if (memcmp(event->change.page, present, PAGE_BYTES) != 0 &&
            used_bytes(event->change.page) != 0 &&
            (rng_one_in(rng, ++seen) || (stale && rng_one_in(rng, 2))))
            found = event->change.page;
    }
    return found;
}

static void inflict(const struct victim *victim, unsigned disk, uint64_t index, enum harm harm,
                    struct rng *rng)
{
    struct image *image = &machine->disks[disk].medium;
    uint8_t *page = image_edit_page(image, index);
    size_t at = rng_below(rng, rng_one_in(rng, 4) ? 32 : used_bytes(page));
    if (harm == FLIP)
        page[at] ^= (uint8_t)(1U << rng_below(rng, 8));
    else if (harm == ZERO_SECTOR)
        memset(page + at / 512 * 512, 0, 512);
    else if (harm == ZERO_PAGE)
        memset(page, 0, PAGE_BYTES);
    else if (harm == CUT_OFF)
        image_resize(image, index * PAGE_BYTES + at + 1);
    else
        image_set_page(image, index, impostor(victim, disk, index, harm == STALE, rng));
    image_copy(&machine->disks[disk].visible, image);
}

static bool hits_last_commit(const struct victim *victim, unsigned disk, uint64_t index)
{
    for (size_t i = victim->last_commit_event; i < victim->event_count; i++)
        if (writes_page(&victim->trace->events[i], disk, index))
            return true;
    return false;
}

static void require_named_refusal(int rc)
{
    REQUIRE(rc == SQLITE_CORRUPT || rc == SQLITE_IOERR || rc == SQLITE_CANTOPEN ||
                rc == SQLITE_NOTADB,
            "damage gave the error \"%s\"", sqlite3_errstr(rc));
    static const char *const places[] = {"block", "record",  "page",
                                         "log",   "cut off", "unsynced commits"};
    bool named = false;
    for (size_t i = 0; i < COUNT(places); i++)
        named |= strstr(report->log, places[i]) != NULL;
    REQUIRE(named, "damage gave \"%s\" without naming the place", sqlite3_errstr(rc));
}

/* session_read fails the run if the rows are wrong. */
static int read_everything(struct session *session)
{
    struct sql_value verdict;
    report->log[0] = '\0';
    if (session->db == NULL)
        SQL_TRY(session_open(session));
    SQL_TRY(session_read(session));
    SQL_TRY(sql_query(session->db, &verdict, "PRAGMA integrity_check"));
    return strcmp(verdict.text, "ok") == 0 ? SQLITE_OK : SQLITE_CORRUPT;
}

/* Damage that reading did not meet may still stop a write, but must not be built upon. */
static int write_and_reread(struct session *session)
{
    SQL_TRY(session_configure(session));
    SQL_TRY(session_commit(session, 1, rows_stamp(EDIT_LARGE, rng_next(&session->rng))));
    session_close(session);
    return read_everything(session);
}

static void judge_damage(struct session *session)
{
    int rc = read_everything(session);
    if (rc == SQLITE_OK && rng_one_in(&session->rng, 2))
        rc = write_and_reread(session);
    if (rc != SQLITE_OK) {
        require_named_refusal(rc);
        REQUIRE(judge_store(session, MAIN_DISK) != OW_OK, "the check misses damage that SQL met");
        report->refused++;
    }
    sqlite3_close(session->db);
    report->damages++;
}

static void try_harm(const struct victim *victim, unsigned disk, uint64_t index, enum harm harm)
{
    size_t mark = arena_mark();
    size_t place = report_enter(" %s, %s at page %" PRIu64 " of disk %u", victim->name,
                                harm_names[harm], index, disk);
    struct rng rng = {rng_mix(scenario.seed, index * HARMS + harm)};
    machine_boot(machine_clone(victim->machine));
    struct session *session = session_new(rng_next(&rng), false);
    /* Damage may also come after recovery has verified the log. */
    if (harm != CUT_OFF && rng_one_in(&rng, 4))
        REQUIRE(session_open(session) == SQLITE_OK, "cannot open an undamaged container");
    inflict(victim, disk, index, harm, &rng);
    if (hits_last_commit(victim, disk, index) ||
        (harm == CUT_OFF && victim->last_commit_event < victim->event_count))
        ledger_attempt(&machine->ledgers[0], &(struct version){.digest = victim->digest_before});
    judge_damage(session);
    report_leave(place);
    arena_release(mark);
}

static void harm_disk(const struct victim *victim, unsigned disk, unsigned pages)
{
    const struct image *image = &victim->machine->disks[disk].medium;
    bool *written = memset(arena_take(IMAGE_PAGES), 0, IMAGE_PAGES);
    size_t count = 0;
    for (size_t i = 0; i < victim->event_count; i++) {
        const struct event *event = &victim->trace->events[i];
        uint64_t index = event->change.offset / PAGE_BYTES;
        if (writes_page(event, disk, index) && !written[index] &&
            used_bytes(image_page(image, index)) != 0) {
            written[index] = true;
            count++;
        }
    }
    struct rng rng = {scenario.seed};
    for (uint64_t index = 0; index < image->page_count; index++) {
        bool super = (index & (index - 1)) == 0 && ow_store_probe(image_page(image, index));
        if (!super && (!written[index] || (pages != 0 && rng_below(&rng, count) >= pages)))
            continue;
        for (enum harm harm = FLIP; harm < HARMS; harm++)
            if (harm != CUT_OFF || (scenario.hardware[disk]->is_file && index != 0))
                try_harm(victim, disk, index, harm);
    }
}

static void harm_all(const struct victim *victim, unsigned pages)
{
    harm_disk(victim, MAIN_DISK, pages);
    if (scenario.family->second_log)
        harm_disk(victim, LOG_DISK, pages);
}

static struct victim capture(const char *name)
{
    struct machine *copy = machine_clone(machine);
    for (unsigned i = 0; i < DISKS; i++)
        disk_flush(&copy->disks[i], UINT32_MAX);
    return (struct victim){name, copy, trace, trace->count, trace->count, 0};
}

static void commit_synced(struct session *session, enum edit_kind kind)
{
    int rc = session_commit(session, 1, rows_stamp(kind, rng_next(&session->rng)));
    REQUIRE(rc == SQLITE_OK, "cannot commit: %s", sqlite3_errmsg(session->db));
}

/* Goes back to the last moment at which only one superblock had a new layout, and cuts the power.
 * Until the other is mended, damage to the first would lead back in time. */
static void cut_between_superblocks(struct machine *start)
{
    size_t end = 0;
    for (size_t i = 2; i < trace->count; i++) {
        const struct event *event = &trace->events[i];
        if (event[-1].kind == EVENT_FUA_DONE && event_writes_superblock(event) &&
            event_writes_superblock(event - 2))
            end = i;
    }
    if (end == 0)
        return;
    trace->count = end;
    for (size_t i = 0; i < end; i++)
        machine_apply(start, &trace->events[i]);
    machine_cut_power(start, scenario.seed);
    machine = start;
}

void damage_test(unsigned pages)
{
    struct machine *start = machine_clone(machine);
    workload_from_scratch(scenario.family->steps);
    if (rng_one_in(&faults->rng, 2))
        cut_between_superblocks(start);
    struct session *session = session_new(rng_next(&faults->rng), false);
    session->settings.sync = SYNC_FULL;
    REQUIRE(session_start(session) == SQLITE_OK, "cannot start: %s", sqlite3_errmsg(session->db));
    commit_synced(session, EDIT_LARGE);
    for (unsigned i = 0; i < 4; i++)
        commit_synced(session, EDIT_SMALL);
    size_t last_commit_event = trace->count;
    uint64_t digest_before = rows_digest(&session->rows[0]);
    commit_synced(session, rng_one_in(&session->rng, 3) ? EDIT_LARGE : EDIT_SMALL);

    struct victim unclosed = capture("unclosed");
    unclosed.last_commit_event = last_commit_event;
    unclosed.digest_before = digest_before;
    session_close(session);
    struct victim closed = capture("closed");
    harm_all(&closed, pages);
    harm_all(&unclosed, pages);
}
