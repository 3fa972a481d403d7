#include "test/sim/scenario.h"

#include "journal/admin.h"
#include "journal/core.h"
#include "journal/tuning.h"
#include "test/sim/actor.h"
#include "test/sim/device.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/wrap.h"

struct scenario scenario;

const char *const journal_names[JOURNALS] = {"delete",  "wal",    "truncate",
                                             "persist", "memory", "off"};

#define ROUTINE [EDIT_TINY] = 4, [EDIT_SMALL] = 8, [EDIT_WIDE] = 2, [EDIT_PURGE] = 1
#define UPKEEP [STEP_ROLLBACK] = 1, [STEP_VACUUM] = 1, [STEP_CHECKPOINT] = 1, [STEP_REOPEN] = 1
#define DEFERRING [STEP_FLUSH] = 1, [STEP_IDLE] = 4

const struct family families[] = {
    {"short", 36, 8, .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 1}},
    {"unsynced", 6, 8, .unsynced = true,
     .weights = {[EDIT_SMALL] = 10, [EDIT_LARGE] = 3, [STEP_REOPEN] = 3}},
    {"long", 2, 400, 120, .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 2, [STEP_SWITCH] = 1}},
    {"wrap", 2, 700, 120, .weights = {[EDIT_TINY] = 4, [EDIT_SMALL] = 20, [EDIT_WIDE] = 1}},
    {"light", 3, 60, 60, .weights = {[EDIT_TINY] = 6, [EDIT_WIDE] = 6, [EDIT_LARGE] = 3}},
    {"spill", 6, 8, 60, .weights = {ROUTINE, [EDIT_LARGE] = 16, [STEP_ROLLBACK] = 6}},
    {"huge", 3, 7, 30, .weights = {ROUTINE, UPKEEP, [EDIT_HUGE] = 14}},
    {"shrink", 4, 14, 60,
     .weights = {[EDIT_SMALL] = 3,
                 [EDIT_LARGE] = 4,
                 [EDIT_HUGE] = 1,
                 [EDIT_PURGE] = 4,
                 [STEP_VACUUM] = 4,
                 [STEP_COMPACT] = 2,
                 [STEP_SWITCH] = 1}},
    {"wal", 12, 10, .wal = true,
     .weights = {ROUTINE, [EDIT_LARGE] = 1, [STEP_CHECKPOINT] = 6, [STEP_READER] = 3}},
    {"reader", 3, 150, 60, .wal = true,
     .weights =
         {ROUTINE, [EDIT_LARGE] = 8, [STEP_VACUUM] = 1, [STEP_CHECKPOINT] = 2, [STEP_READER] = 2}},
    {"attach", 6, 6, .databases = 3, .weights = {ROUTINE, UPKEEP, [STEP_SCRATCH] = 1}},
    {"neighbours", 3, 120, 60, .databases = 3,
     .weights = {ROUTINE,
                 UPKEEP, [EDIT_LARGE] = 3, [STEP_SCRATCH] = 2, [STEP_BULK] = 2, [STEP_READER] = 1}},
    {"undo", 6, 10, 30, .databases = 2,
     .weights = {[EDIT_WIDE] = 4, [EDIT_LARGE] = 8, [STEP_ROLLBACK] = 2, [STEP_VACUUM] = 1}},
    {"containers", 3, 6, .databases = 3, .second_container = true, .weights = {ROUTINE, UPKEEP}},
    {"raw", 3, 120, 80, .databases = 2, .raw = true,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 6, [EDIT_HUGE] = 1}},
    {"second-log", 6, 10, .second_log = true,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 2, [STEP_MOVE_LOG] = 3}},
    {"second-log-long", 2, 300, 100, .databases = 2, .second_log = true,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 3}},
    {"full", 4, 100, 60, .capacity_kib = 2048, .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 30}},
    {"visitors", 8, 40, 40, .databases = 2,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 8, [STEP_READER] = 4, [STEP_VISITOR] = 20}},
    {"crowd", 12, 14, 20, .databases = 2, .is_crowd = true, .guest_eighths = 7,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 5, [STEP_READER] = 8}},
    {"secession", 4, 10, 10, .databases = 2, .wal = true, .is_crowd = true, .secedes = true,
     .guest_eighths = 8,
     .weights = {[EDIT_LARGE] = 8, [EDIT_PURGE] = 1, [STEP_VACUUM] = 2, [STEP_READER] = 8}},
    {"sharing", 8, 10, 40, .databases = 3, .is_crowd = true, .guest_eighths = 2,
     .weights = {ROUTINE, [EDIT_LARGE] = 1, [STEP_REOPEN] = 1, [STEP_READER] = 1}},
    {"group", 8, 10, 40, .wal = true, .groups = true, .is_crowd = true, .guest_eighths = 2,
     .weights = {ROUTINE, UPKEEP, [EDIT_LARGE] = 1, [STEP_READER] = 1}},
    {"deferred", 6, 30, 40, .defers = true,
     .weights = {ROUTINE, UPKEEP, DEFERRING, [EDIT_LARGE] = 3, [STEP_READER] = 1}},
    {"deferred-attach", 6, 16, 30, .databases = 3, .defers = true,
     .weights = {ROUTINE, UPKEEP, DEFERRING, [EDIT_LARGE] = 1}},
    {"deferred-containers", 6, 12, 30, .databases = 3, .second_container = true, .defers = true,
     .weights = {ROUTINE, UPKEEP, DEFERRING}},
    {"deferred-crowd", 8, 14, 20, .databases = 2, .defers = true, .is_crowd = true,
     .guest_eighths = 5,
     .weights = {ROUTINE, UPKEEP, DEFERRING, [EDIT_LARGE] = 2, [STEP_READER] = 4}},
};
const size_t family_count = COUNT(families);

static const struct hardware file = {"a file", true, .logical_sector = 512,
                                     .physical_sector = 4096};
static const struct hardware disk_512 = {"a disk of 512-byte sectors", .logical_sector = 512,
                                         .physical_sector = 512};
static const struct hardware disk_4096 = {"a disk with FUA", .native_fua = true,
                                          .logical_sector = 4096, .physical_sector = 4096};
static const struct hardware disk_16k = {"a disk of 16 KiB sectors", .logical_sector = 4096,
                                         .physical_sector = 16384};
static const struct hardware emmc = {"an eMMC", .native_fua = true, .reliable_fua = true,
                                     .logical_sector = 512, .physical_sector = 512};
static const struct hardware pmem = {"persistent memory", .native_fua = true, .is_pmem = true,
                                     .logical_sector = 64, .physical_sector = 64};

static const struct hardware *const raw_devices[] = {&disk_512, &disk_4096, &emmc, &emmc,
                                                     &disk_16k};
static const struct hardware *const log_devices[] = {&pmem, &pmem, &file, &disk_4096, &emmc};

enum {
    FILE_KIB = IMAGE_PAGES * (PAGE_BYTES / 1024),
    RAW_KIB = 48 * 1024,
    LOG_KIB = 2048
};

struct settings scenario_settings(uint64_t number)
{
    static const unsigned page_sizes[] = {4096, 512, 65536, 1024, 8192, 2048, 16384, 32768};
    static const enum sync_level levels[] = {SYNC_FULL, SYNC_NORMAL, SYNC_OFF, SYNC_EXTRA};
    /* Each dimension is skewed by the faster ones, so that a few seeds already vary all three. */
    uint64_t journal = number % JOURNALS;
    uint64_t round = number / JOURNALS;
    return (struct settings){
        (enum journal)journal,
        levels[(round + journal / 2) % SYNC_LEVELS],
        page_sizes[(round / SYNC_LEVELS + round % SYNC_LEVELS * 3 + journal) % COUNT(page_sizes)],
    };
}

unsigned scenario_choose_step(struct rng *rng, unsigned choices)
{
    const uint8_t *weights = scenario.family->weights;
    unsigned total = 0;
    for (unsigned step = 0; step < choices; step++)
        total += weights[step];
    unsigned step = 0;
    for (unsigned left = rng_below(rng, total); left >= weights[step]; step++)
        left -= weights[step];
    return step;
}

unsigned scenario_disk_of(unsigned database)
{
    bool apart = scenario.family->second_container && database == 1;
    return apart ? OTHER_DISK : MAIN_DISK;
}

static void choose(struct rng *rng)
{
    const struct family *family = scenario.family;
    scenario.settings = scenario_settings(scenario.seed);
    if (family->unsynced)
        scenario.settings.sync = SYNC_OFF;
    if (family->wal)
        scenario.settings.journal = JOURNAL_WAL;
    if (family->is_crowd && scenario.settings.journal > JOURNAL_TRUNCATE)
        scenario.settings.journal = JOURNAL_WAL;
    if (family->is_crowd && scenario.seed % 4 != 3)
        scenario.settings.sync = SYNC_FULL;
    scenario.databases = family->databases == 0 ? 1 : family->databases;
    scenario.auto_vacuum = rng_one_in(rng, 3) ? 1 + rng_below(rng, 2) : 0;
    scenario.cache_pages = rng_one_in(rng, 2) ? 10 : 2000;
    scenario.exclusive = family->weights[STEP_READER] == 0 && rng_one_in(rng, 5);
    scenario.main_is_named = rng_one_in(rng, 4);
    scenario.cramped = rng_one_in(rng, 2);
    scenario.options = (struct ow_options){.memory_mib = 4, .log_mib = 1};
    if (!scenario.cramped && rng_one_in(rng, 3))
        scenario.options = (struct ow_options){.memory_mib = 64, .log_mib = 4};

    bool raw = family->raw || rng_one_in(rng, 4);
    scenario.hardware[MAIN_DISK] = raw ? RNG_PICK(rng, raw_devices) : &file;
    scenario.hardware[LOG_DISK] = family->second_log ? RNG_PICK(rng, log_devices) : NULL;
    scenario.hardware[OTHER_DISK] = family->second_container ? &file : NULL;
    if (scenario.hardware[MAIN_DISK]->physical_sector == 512 && !family->second_container &&
        !family->second_log && rng_one_in(rng, 2))
        scenario.options.commit_unit = 512;
    else if (rng_one_in(rng, 10))
        scenario.options.commit_unit = 16384;
    scenario.options.format = scenario.seed % 5 == 1 ? 1 : 0;

    ow_tuning.flush_order = (enum ow_flush_order)rng_below(rng, 3);
    ow_tuning.no_deltas = rng_one_in(rng, 16);
    ow_tuning.no_coalition = rng_one_in(rng, 16);
    ow_tuning.burst_bytes = 512 << 10; /* so that transactions of this size have bursts */

    scenario.options.flush_interval_s = family->defers ? 2 : 0;
    scenario.options.group_commit = family->groups;
    bool has_visitors = family->weights[STEP_VISITOR] != 0;
    scenario.standing =
        has_visitors || rng_one_in(rng, 3) ? (enum standing)rng_below(rng, STANDINGS) : MEMBER;
    scenario.has_guests = rng_below(rng, 8) < family->guest_eighths;
    scenario.has_deaths = rng_one_in(rng, 2);
}

static uint64_t capacity_of(unsigned disk)
{
    const struct hardware *hardware = scenario.hardware[disk];
    uint64_t kib = hardware != NULL && hardware->is_file ? FILE_KIB : RAW_KIB;
    if (disk == MAIN_DISK && scenario.family->capacity_kib != 0)
        kib = scenario.family->capacity_kib;
    return (disk == LOG_DISK ? LOG_KIB : kib) * 1024;
}

void scenario_begin(const struct family *family, uint64_t seed)
{
    struct rng rng = {seed};
    for (const char *letter = family->name; *letter != '\0'; letter++)
        rng.state = rng_mix(rng.state, (uint64_t)*letter);
    scenario = (struct scenario){.family = family, .seed = seed};
    choose(&rng);
    faults->rng.state = rng_next(&rng);
    actor_begin(rng_next(&rng));
    standing_sweep();
    report->has_met_guest = scenario.has_guests;
    standing_take(scenario.standing, rng_next(&rng));
    sqlite3_test_control(SQLITE_TESTCTRL_PRNG_SEED, (int)(seed % INT32_MAX) + 1, NULL);
    report_note("%s, journal %s, sync %d, page %u, auto_vacuum %u, exclusive %d, commit unit %u, "
                "cramped %d, flush order %d, second log on %s, %s",
                scenario.hardware[MAIN_DISK]->name, journal_names[scenario.settings.journal],
                scenario.settings.sync, scenario.settings.page_bytes, scenario.auto_vacuum,
                scenario.exclusive, scenario.options.commit_unit, scenario.cramped,
                ow_tuning.flush_order,
                family->second_log ? scenario.hardware[LOG_DISK]->name : "nothing",
                standing_names[scenario.standing]);

    machine_boot(machine_new());
    for (unsigned i = 0; i < DISKS; i++)
        disk_init(&machine->disks[i], scenario.hardware[i], capacity_of(i));
    if (!scenario.hardware[MAIN_DISK]->is_file) {
        device_move(false);
        int rc = ow_store_format(device_path(MAIN_DISK, false), &scenario.options);
        REQUIRE(rc == OW_OK, "cannot format: %s", ow_error_text());
        machine_boot(machine);
    }
}

/* At the least that the options allow, a commit by checkpoint takes 13 MiB and a paged-out map of
 * staged pages 32 MiB. Half of the seeds scale the same limits down, to crash there often. */
WRAP(int, ow_store_open, const char *path, const struct ow_options *options, struct ow_store **out)
{
    struct ow_options own = *options;
    own.format = scenario.options.format;
    OW_TRY(real_ow_store_open(path, &own, out));
    report->has_met_guest |= (*out)->party.is_guest;
    if (scenario.cramped) {
        struct ow_limits *limits = &(*out)->limits;
        limits->log_bytes = 32 * (*out)->block_bytes;
        limits->record_bytes = OW_MIN(limits->record_bytes, limits->log_bytes / 4);
        limits->entries = 256;
        limits->record_ops = limits->entries / 4;
        limits->dirty_pages = limits->record_ops / 2;
        limits->staged_leaves = 2;
    }
    return OW_OK;
}

/* Likewise, so that a rollback journal soon refers to the old pages. */
WRAP(size_t, ow_store_journal_budget, const struct ow_store *store)
{
    return scenario.cramped ? 32 << 10 : real_ow_store_journal_budget(store);
}
