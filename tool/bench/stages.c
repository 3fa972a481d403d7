/* The measurement itself. A run is timed and counted from before its first open until it has
 * closed and the kernel has written everything out, so that work put off until then counts. */
#include "tool/bench/stages.h"

#include "tool/bench/limit.h"
#include "tool/bench/seat.h"
#include "tool/bench/usage.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

enum {
    OPENINGS = 9
};

struct meter {
    double seconds, cpu_seconds, read_bytes;
    struct traffic traffic;
};

static void load(const struct job *job, struct db *db)
{
    struct terminal terminal = loader(job, db);
    if (job->workload->load)
        job->workload->load(&terminal);
}

static void check(struct stage *stage, struct db *db, int transactions)
{
    const struct job *job = stage->trial.job;
    struct terminal terminal = loader(job, db);
    db->answers = stage->outcome.answers;
    if (job->workload->check)
        job->workload->check(&terminal, transactions);
    else
        db_read_all(db);
    stage->outcome.answers = db->answers;
}

static struct seat *make_seats(struct stage *stage, int count)
{
    struct seat *seats = allocate((size_t)count, sizeof(*seats));
    for (int i = 0; i < count; i++)
        seat_make(&seats[i], stage, i);
    return seats;
}

/* While the meter runs the process bears the contender's name, for a profiler to select by. */
static struct meter meter_start(const struct stage *stage)
{
    place_settle(stage->trial.place);
    struct meter meter = {.traffic = place_traffic(stage->trial.place)};
    prctl(PR_SET_NAME, stage->trial.contender->name);
    meter.read_bytes = usage_read_bytes();
    meter.cpu_seconds = usage_cpu_seconds();
    meter.seconds = now_seconds();
    return meter;
}

/* Returns what was used since the start. */
static struct meter meter_stop(const struct stage *stage, struct meter start)
{
    place_settle(stage->trial.place);
    struct meter used = {.seconds = now_seconds() - start.seconds};
    used.cpu_seconds = usage_cpu_seconds() - start.cpu_seconds;
    used.read_bytes = usage_read_bytes() - start.read_bytes;
    prctl(PR_SET_NAME, program_invocation_short_name);
    used.traffic = place_traffic(stage->trial.place);
    used.traffic.bytes -= start.traffic.bytes;
    used.traffic.writes -= start.traffic.writes;
    used.traffic.flushes -= start.traffic.flushes;
    used.traffic.busy_us -= start.traffic.busy_us;
    return used;
}

static void sum_latencies(struct stage *stage)
{
    size_t count = (size_t)stage->latency_count;
    double *all = stage->latencies_us;
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += all[i];
    sort_values(all, count);
    double *figures = stage->outcome.figures;
    figures[MEAN_US] = total / (double)count;
    figures[P50_US] = percentile(all, count, 0.5);
    figures[P99_US] = percentile(all, count, 0.99);
    figures[P999_US] = percentile(all, count, 0.999);
    figures[MAX_US] = percentile(all, count, 1);
}

static struct tally sum_tallies(struct stage *stage)
{
    const struct job *job = stage->trial.job;
    struct tally sum = {0};
    double fewest = INFINITY;
    for (int i = 0; i < job->terminals; i++) {
        const struct tally *tally = &stage->tallies[i];
        sum.transactions += tally->transactions;
        sum.new_orders += tally->new_orders;
        sum.commits += tally->commits;
        sum.operations += tally->operations;
        sum.cpu_seconds += tally->cpu_seconds;
        fewest = fmin(fewest, tally->transactions);
    }
    if (job->workload->processes)
        stage->outcome.figures[FAIRNESS] = fewest * job->terminals / sum.transactions;
    return sum;
}

static void sum_up(struct stage *stage, struct seat *seats, int count, struct meter used)
{
    const struct job *job = stage->trial.job;
    /* What several terminals read depends on the order of their turns. */
    if (job->terminals == 1)
        stage->outcome.answers = seats[0].db.answers;
    for (int i = 0; i < count; i++)
        seat_hand_in(&seats[i]);
    sum_latencies(stage);
    struct tally sum = sum_tallies(stage);

    double *figures = stage->outcome.figures;
    figures[SECONDS] = used.seconds;
    figures[COMMITS] = job->workload->flags & WORKLOAD_WRITER ? stage->writer_commits : sum.commits;
    figures[PER_SECOND] = sum.operations / used.seconds;
    figures[CPU_US] = (used.cpu_seconds + sum.cpu_seconds) * 1e6 / sum.transactions;
    figures[WRITTEN_MIB] = used.traffic.bytes / MIB;
    if (!job->workload->processes)
        figures[READ_KIB] = used.read_bytes / 1024 / sum.transactions;
    if (sum.new_orders > 0)
        figures[NEW_ORDERS] = sum.new_orders * 60.0 / used.seconds;
    if (sum.commits > 0 && !(job->workload->flags & WORKLOAD_NEIGHBOUR)) {
        figures[COMMIT_KIB] = used.traffic.bytes / 1024 / sum.commits;
        figures[COMMIT_WRITES] = used.traffic.writes / sum.commits;
        figures[COMMIT_FLUSHES] = used.traffic.flushes / sum.commits;
        figures[COMMIT_PAGE_KIB] = flash_page_kib(figures[COMMIT_KIB], figures[COMMIT_FLUSHES]);
        figures[MODEL_US] = used.traffic.busy_us / sum.commits;
        figures[WRITTEN_RATIO] = figures[WRITTEN_MIB] / figures[DATA_MIB];
    }
}

static double data_mib(struct db *db)
{
    return (double)(db_number(db, "PRAGMA page_count") * db_number(db, "PRAGMA page_size")) / MIB;
}

static int print_counter(void *context, int columns, char **values, char **names)
{
    (void)context, (void)names;
    if (columns == 2)
        fprintf(stderr, " %s=%s", values[0], values[1] ? values[1] : "");
    return 0;
}

/* Sizes are taken before closing, which may shrink the files. */
static void survey_open_database(struct stage *stage, struct db *db)
{
    double *figures = stage->outcome.figures;
    if (job_databases(stage->trial.job) == 1)
        figures[DATA_MIB] = data_mib(db);
    figures[FILES_MIB] = folder_bytes(stage->scratch.folder) / MIB;
    if (stage->trial.contender->engine != ENGINE_ONEWRITE)
        return;
    const char *guest_sql = "SELECT count(*) FROM onewrite_stats WHERE name = 'guest' AND value";
    if (db_number(db, guest_sql) != stage->trial.contender->guest)
        die("%s ran as a %s", stage->trial.contender->name,
            stage->trial.contender->guest ? "member" : "guest");
    const char *log_sql = "SELECT value FROM onewrite_stats WHERE name = 'log_size_bytes'";
    figures[LOG_MIB] = (double)db_number(db, log_sql) / MIB;
    if (!stage->trial.contender->second_log)
        figures[FILES_RATIO] = (figures[FILES_MIB] - figures[LOG_MIB]) / figures[DATA_MIB];
    if (stage->trial.print_counters) {
        fprintf(stderr, "%s, %s:", stage->trial.job->workload->name, stage->trial.contender->name);
        sqlite3_exec(db->handle, "SELECT name, value FROM onewrite_stats", print_counter, NULL,
                     NULL);
        fputc('\n', stderr);
    }
}

void stage_load(struct stage *stage, int number)
{
    (void)number;
    if (stage->scratch.second_log)
        contender_attach_log(stage->scratch.databases[0], stage->scratch.second_log);
    for (int i = 0; stage->trial.job->workload->load && i < job_databases(stage->trial.job); i++) {
        struct db db = contender_db(stage->trial.contender, stage->scratch.databases[i]);
        db_open(&db);
        load(stage->trial.job, &db);
        db_close(&db);
    }
}

void stage_measure(struct stage *stage, int number)
{
    (void)number;
    const struct workload *workload = stage->trial.job->workload;
    int count = workload->processes ? 1 : stage->trial.job->terminals;
    struct seat *seats = make_seats(stage, count);
    if (workload->flags & WORKLOAD_WRITER)
        await(&stage->opened, 1);
    if (stage->trial.contender->guest)
        contender_become_guest();
    struct meter meter = meter_start(stage);
    for (int i = 0; i < count; i++)
        seat_open(&seats[i]);
    seats_work(seats, count);
    await(&stage->finished, workload->processes - 1);

    /* The clocks stand still for the benchmark's own questions. */
    double paused = now_seconds();
    double cpu_paused = usage_cpu_seconds();
    survey_open_database(stage, &seats[0].db);
    double untouched_bytes = usage_untouched_shared_bytes();
    meter.cpu_seconds += usage_cpu_seconds() - cpu_paused;
    meter.seconds += now_seconds() - paused;

    for (int i = 0; i < count; i++)
        db_close(&seats[i].db);
    meter = meter_stop(stage, meter);
    stage->measured = true;
    double *figures = stage->outcome.figures;
    figures[PEAK_MIB] = (usage_peak_bytes() + untouched_bytes) / MIB;
    figures[CLOSED_MIB] = folder_bytes(stage->scratch.folder) / MIB;
    figures[CLOSED_EXCESS_MIB] = figures[CLOSED_MIB] - 2 * figures[DATA_MIB];
    sum_up(stage, seats, count, meter);
    free(seats);
}

void stage_check(struct stage *stage, int number)
{
    struct db db = contender_db(stage->trial.contender, stage->scratch.databases[number]);
    bool apart = job_databases(stage->trial.job) > 1;
    double openings_us[OPENINGS];
    for (int i = 0; i < OPENINGS; i++) {
        double start = now_seconds();
        db_open(&db);
        db_number(&db, "SELECT count(*) FROM sqlite_schema");
        openings_us[i] = (now_seconds() - start) * 1e6;
        if (i == OPENINGS - 1)
            check(stage, &db, apart ? stage->tallies[number].transactions : stage->latency_count);
        db_close(&db);
    }
    sort_values(openings_us, OPENINGS);
    stage->outcome.figures[OPEN_US] = percentile(openings_us, OPENINGS, 0.5);
}

void stage_limit(struct stage *stage, int number)
{
    int count = stage->trial.job->terminals;
    struct seat *seats = make_seats(stage, count);
    struct db *db = &seats[0].db;
    struct limit limit;
    db_open(db);
    load(stage->trial.job, db);
    limit_start(&limit, db, stage->scratch.databases[number]);

    /* There is one connection, so the terminals go one after another and never wait. */
    struct meter meter = meter_start(stage);
    for (int i = 0; i < count; i++) {
        seats[i].terminal.db = db;
        seats_work(&seats[i], 1);
    }
    meter = meter_stop(stage, meter);
    meter.traffic.bytes += limit_stop(&limit, db);
    stage->outcome.figures[DATA_MIB] = data_mib(db);
    sum_up(stage, seats, count, meter);
    check(stage, db, stage->latency_count);
    db_close(db);
    free(seats);
}
