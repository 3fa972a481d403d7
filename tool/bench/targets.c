/* The project's targets, and how a report measures up to them. */
#include "tool/bench/report.h"
#include "tool/bench/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Of onewrite's figure and the baseline's. */
enum measure {
    VALUE,
    RATIO,
    INVERSE_RATIO,
    EXCESS
};

enum {
    FULL = 1 << MODE_DELETE | 1 << MODE_WAL,
    WAL = 1 << MODE_WAL,
    NORMAL = 1 << MODE_NORMAL,
    ALL = FULL | NORMAL,
};

struct target {
    const char *workloads; /* each between spaces; NULL: the worst of all that ran */
    const char *claim;
    unsigned modes;
    enum figure figure;
    enum measure measure;
    bool at_least;
    double bound;
    const char *baseline;          /* a contender; NULL: stock in the same mode */
    const char *switches;          /* what follows onewrite's name, if anything */
    const char *baseline_workload; /* if set, the baseline is onewrite itself on that workload */
    int least_count;               /* shorter runs are not judged */
    const char *place;             /* if set, the only one where it applies */
};

#define ONE_ROW " one-row insert-1 update-1 delete-1 "
#define MIXED " sensor tpcc "
#define COMMITTING " one-row sensor tpcc "
#define LARGER " scale-1g scale-10g "
#define ON_MODEL .place = "slow-flash-model"
#define GROUPED .switches = "+group_commit=1", ON_MODEL
#define AT_LEAST(number) .at_least = true, .bound = (number)
#define AT_MOST(number) .at_least = false, .bound = (number)

static const struct target targets[] = {
    {ONE_ROW, "speed ≥ 4× stock-delete", FULL, PER_SECOND, RATIO, AT_LEAST(4), "stock-delete"},
    {ONE_ROW, "speed ≥ 1.1× stock-wal", FULL, PER_SECOND, RATIO, AT_LEAST(1.1), "stock-wal"},
    {" one-row ", "KiB a commit ≤ 5", FULL, COMMIT_KIB, VALUE, AT_MOST(5), .least_count = 5000},
    {" insert-1 update-1 delete-1 ", "KiB a commit ≤ 6", FULL, COMMIT_KIB, VALUE, AT_MOST(6)},
    {ONE_ROW, "flushes a commit ≤ 1.05", FULL, COMMIT_FLUSHES, VALUE, AT_MOST(1.05)},
    {ONE_ROW, "speed ≥ 1.5× stock-normal", NORMAL, PER_SECOND, RATIO, AT_LEAST(1.5)},
    {MIXED, "speed ≥ 1.4× stock-wal", FULL, PER_SECOND, RATIO, AT_LEAST(1.4), "stock-wal"},
    {MIXED, "6× fewer bytes than stock-wal", FULL, COMMIT_KIB, INVERSE_RATIO, AT_LEAST(6),
     "stock-wal"},
    {MIXED, "speed ≥ 1.5× stock-normal", NORMAL, PER_SECOND, RATIO, AT_LEAST(1.5)},
    {ONE_ROW MIXED, "6× fewer bytes than stock-normal", NORMAL, COMMIT_KIB, INVERSE_RATIO,
     AT_LEAST(6)},
    {COMMITTING, "p99.9 ≤ stock-wal", FULL, P999_US, RATIO, AT_MOST(1), "stock-wal"},
    {COMMITTING, "p99.9 ≤ stock-normal", NORMAL, P999_US, RATIO, AT_MOST(1)},
    {COMMITTING, "aim: time ≤ 1.1× limit", FULL, SECONDS, RATIO, AT_MOST(1.1), "limit"},
    {COMMITTING, "aim: bytes ≤ 1.2× limit", FULL, COMMIT_KIB, RATIO, AT_MOST(1.2), "limit"},
    {" bulk ", "speed ≥ stock", ALL, PER_SECOND, RATIO, AT_LEAST(1)},
    {" bulk big-commit ", "bytes ≤ 1.15× the data", ALL, WRITTEN_RATIO, VALUE, AT_MOST(1.15)},
    {" reads ", "speed ≥ 1.1× stock-wal", ALL, PER_SECOND, RATIO, AT_LEAST(1.1), "stock-wal"},
    {" scans ", "speed ≥ 0.9× stock", ALL, PER_SECOND, RATIO, AT_LEAST(0.9)},
    {" live-reads ", "a guest's speed ≥ 0.7× stock-wal", WAL, PER_SECOND, RATIO, AT_LEAST(0.7),
     .switches = "+guest"},
    {" cycles ", "aim: KiB a commit ≤ 6", ALL, COMMIT_KIB, VALUE, AT_MOST(6)},
    {" cycles ", "aim: flushes a commit ≤ 1.1", ALL, COMMIT_FLUSHES, VALUE, AT_MOST(1.1)},
    {" look-ups ", "KiB read ≤ 512", ALL, READ_KIB, VALUE, AT_MOST(512)},
    {" look-ups ", "time ≤ 10× stock", ALL, P50_US, RATIO, AT_MOST(10)},
    {" one-row sensor search churn ", "closed: MiB beyond twice the data ≤ 4", ALL,
     CLOSED_EXCESS_MIB, VALUE, AT_MOST(4)},
    {" sensor-5s ", "4× fewer bytes than stock-wal", FULL, COMMIT_KIB, INVERSE_RATIO, AT_LEAST(4),
     "stock-wal", .place = "ext4"},
    {" sensor-5s ", "12× fewer bytes than stock-normal with flush_interval=60", ALL, COMMIT_KIB,
     INVERSE_RATIO, AT_LEAST(12), "stock-normal", "+flush_interval=60", .place = "ext4"},
    {" sensor-1s ", "bytes a commit in a backup ≤ 3,000", ALL, BACKUP_BYTES, VALUE, AT_MOST(3000),
     .switches = "+backup"},
    {" writers-8 ", "group commit: speed ≥ 3× stock-wal", WAL, PER_SECOND, RATIO, AT_LEAST(3),
     GROUPED},
    {" writers-8 ", "aim: speed ≥ 5× stock-wal", WAL, PER_SECOND, RATIO, AT_LEAST(5), GROUPED},
    {" writers-8 ", "group commit: flushes a commit ≤ 0.35", WAL, COMMIT_FLUSHES, VALUE,
     AT_MOST(0.35), GROUPED},
    {" writers-8 ", "group commit: KiB a commit ≤ 4", WAL, COMMIT_KIB, VALUE, AT_MOST(4), GROUPED},
    {" databases-8 ", "speed ≥ eight files of stock-wal", FULL, PER_SECOND, RATIO, AT_LEAST(1),
     "stock-wal", ON_MODEL},
    {" databases-8 ", "speed ≥ 3× one writer's", FULL, PER_SECOND, RATIO, AT_LEAST(3),
     .baseline_workload = "one-row", ON_MODEL},
    {" databases-8 ", "flushes a commit ≤ 0.35", FULL, COMMIT_FLUSHES, VALUE, AT_MOST(0.35),
     ON_MODEL},
    {" tpcc-8 ", "group commit: speed ≥ 4× stock-wal", WAL, PER_SECOND, RATIO, AT_LEAST(4),
     GROUPED},
    {" tpcc-8 ", "group commit: flushes a commit ≤ 0.5", WAL, COMMIT_FLUSHES, VALUE, AT_MOST(0.5),
     GROUPED},
    {" beside ", "p50 ≤ stock-wal", FULL, P50_US, RATIO, AT_MOST(1), "stock-wal"},
    {" beside ", "p99 ≤ 0.5× stock-wal", FULL, P99_US, RATIO, AT_MOST(0.5), "stock-wal"},
    {" beside ", "the load's time ≤ stock", FULL, NEIGHBOUR_SECONDS, RATIO, AT_MOST(1)},
    {" beside ", "p99 ≤ 0.25× stock-delete", FULL, P99_US, RATIO, AT_MOST(0.25), "stock-delete"},
    {" churn ", "container less log ≤ 1.25× the data", ALL, FILES_RATIO, VALUE, AT_MOST(1.25)},
    {LARGER, "opening ≤ 1.5× that at 100 MiB", ALL, OPEN_US, RATIO, AT_MOST(1.5),
     .baseline_workload = "scale-100m"},
    {LARGER, "CPU a commit ≤ 1.5× that at 100 MiB", ALL, CPU_US, RATIO, AT_MOST(1.5),
     .baseline_workload = "scale-100m"},
    {NULL, "MiB of memory above stock ≤ 64", ALL, PEAK_MIB, EXCESS, AT_MOST(64)},
    {NULL, "MiB of memory above stock ≤ 4 with memory=4", ALL, PEAK_MIB, EXCESS, AT_MOST(4),
     .switches = "+memory=4"},
};

static double find_figure(const struct report *report, const struct place *place,
                          const char *workload, const char *contender, const struct target *target)
{
    for (size_t i = 0; i < report->count; i++) {
        const struct trial *trial = &report->results[i].trial;
        if (trial->place == place && strcmp(trial->job->workload->name, workload) == 0 &&
            strcmp(trial->contender->name, contender) == 0 &&
            trial->job->count >= target->least_count)
            return report->results[i].figures[target->figure];
    }
    return NAN;
}

/* NAN if the report lacks a figure that it needs. */
static double measure(const struct report *report, const struct place *place,
                      const struct target *target, const char *workload, int mode)
{
    char own[64];
    char stock[64];
    snprintf(own, sizeof(own), "onewrite-%s%s", modes[mode].name,
             target->switches ? target->switches : "");
    snprintf(stock, sizeof(stock), "stock-%s", modes[mode].name);
    double value = find_figure(report, place, workload, own, target);
    double base = target->baseline_workload
                      ? find_figure(report, place, target->baseline_workload, own, target)
                      : find_figure(report, place, workload,
                                    target->baseline ? target->baseline : stock, target);
    switch (target->measure) {
    case RATIO:
        return value / base;
    case INVERSE_RATIO:
        return base / value;
    case EXCESS:
        return value - base;
    default:
        return value;
    }
}

static double highest(const struct report *report, const struct place *place,
                      const struct target *target, int mode)
{
    double most = NAN;
    for (size_t i = 0; i < workload_count; i++)
        most = fmax(most, measure(report, place, target, workloads[i].name, mode));
    return most;
}

static void add_verdict(struct grid *grid, const struct target *target, double value)
{
    char number[NUMBER_BYTES];
    bool met = target->at_least ? value >= target->bound : value <= target->bound;
    bool is_ratio = target->measure == RATIO || target->measure == INVERSE_RATIO;
    char *verdict = string_of("%s%s %s", text_number(number, value), is_ratio ? "×" : "",
                              met ? "met" : "MISSED");
    grid_add(grid, isnan(value) ? "" : verdict);
    free(verdict);
}

/* `workload` is NULL for the worst of all. */
static void add_row(struct grid *grid, const struct report *report, const struct place *place,
                    const struct target *target, const char *workload)
{
    if (target->place && strcmp(target->place, place->label) != 0)
        return;
    double values[MODE_COUNT];
    bool measured = false;
    for (int mode = 0; mode < MODE_COUNT; mode++) {
        values[mode] = NAN;
        if (target->modes & 1U << mode)
            values[mode] = workload ? measure(report, place, target, workload, mode)
                                    : highest(report, place, target, mode);
        measured = measured || !isnan(values[mode]);
    }
    if (!measured)
        return;
    grid_add(grid, workload ? workload : "worst case");
    grid_add(grid, target->claim);
    for (int mode = 0; mode < MODE_COUNT; mode++)
        add_verdict(grid, target, values[mode]);
}

static bool applies(const struct target *target, const char *workload)
{
    if (!workload || !target->workloads)
        return !workload && !target->workloads;
    char word[64];
    snprintf(word, sizeof(word), " %s ", workload);
    return strstr(target->workloads, word) != NULL;
}

static void print_place(const struct report *report, const struct place *place, FILE *out)
{
    struct grid grid = {.columns = 2 + MODE_COUNT, .left_aligned = 2 + MODE_COUNT};
    char *heading = string_of("Target on %s", place->label);
    grid_add(&grid, "Workload");
    grid_add(&grid, heading);
    free(heading);
    for (int mode = 0; mode < MODE_COUNT; mode++)
        grid_add(&grid, modes[mode].heading);
    for (size_t i = 0; i <= workload_count; i++) {
        const char *workload = i < workload_count ? workloads[i].name : NULL;
        for (size_t j = 0; j < COUNT_OF(targets); j++) {
            if (applies(&targets[j], workload))
                add_row(&grid, report, place, &targets[j], workload);
        }
    }
    grid_print(&grid, out);
}

void report_targets(const struct report *report, FILE *out)
{
    for (size_t i = 0; i < report->count; i++) {
        const struct place *place = report->results[i].trial.place;
        size_t first = 0;
        while (report->results[first].trial.place != place)
            first++;
        if (first == i)
            print_place(report, place, out);
    }
}
