/* The measurement itself. A run is timed and counted from before its first open until it has
 * closed and the kernel has written everything out, so that work put off until then counts. */
#include "tool/bench/trial.h"

#include "tool/bench/limit.h"
#include "tool/bench/usage.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

enum {
    LOAD_SEED = 1,
    FIRST_TERMINAL_SEED = 2,
    OPENINGS = 9
};

static const double rest_seconds = 0.002;

/* A terminal with its connection and its record. */
struct seat {
    struct terminal terminal;
    struct db db;
    struct stage *stage;
    pthread_t thread;
    double operations;
    double *latencies_us;
    size_t capacity;
};

struct meter {
    double seconds, cpu_seconds;
    struct traffic traffic;
};

static struct terminal loader(const struct job *job, struct db *db)
{
    return (struct terminal){.job = job, .db = db, .rng = {LOAD_SEED}};
}

static void load(const struct job *job, struct db *db)
{
    struct terminal terminal = loader(job, db);
    if (job->workload->load)
        job->workload->load(&terminal);
}

static void check(struct stage *stage, struct db *db)
{
    const struct job *job = stage->trial.job;
    struct terminal terminal = loader(job, db);
    db->answers = stage->outcome.answers;
    if (job->workload->check)
        job->workload->check(&terminal, stage->transactions);
    else
        db_read_all(db);
    stage->outcome.answers = db->answers;
}

static void record_latency(struct seat *seat, double seconds)
{
    size_t index = (size_t)seat->terminal.done++;
    if (index == seat->capacity) {
        seat->capacity = 2 * index + 1024;
        double *grown = reallocarray(seat->latencies_us, seat->capacity, sizeof(double));
        if (!grown)
            die("out of memory");
        seat->latencies_us = grown;
    }
    seat->latencies_us[index] = seconds * 1e6;
}

static void *work(void *context)
{
    struct seat *seat = context;
    struct terminal *terminal = &seat->terminal;
    const struct job *job = terminal->job;
    int share = (job->count + job->terminals - 1 - terminal->number) / job->terminals;
    while (terminal->done < share || seat->stage->neighbour_busy) {
        double start = now_seconds();
        seat->operations += job->workload->transact(terminal);
        double end = now_seconds();
        record_latency(seat, end - start);
        if (job->workload->flags & WORKLOAD_PACED)
            sleep_until(end + rest_seconds);
    }
    return NULL;
}

static void work_together(struct seat *seats, int count)
{
    for (int i = 1; i < count; i++) {
        int error = pthread_create(&seats[i].thread, NULL, work, &seats[i]);
        if (error)
            die("cannot start a terminal: %s", strerror(error));
    }
    work(&seats[0]);
    for (int i = 1; i < count; i++)
        pthread_join(seats[i].thread, NULL);
}

static struct seat *make_seats(struct stage *stage)
{
    const struct job *job = stage->trial.job;
    struct seat *seats = allocate((size_t)job->terminals, sizeof(*seats));
    for (int i = 0; i < job->terminals; i++) {
        seats[i].stage = stage;
        seats[i].db = contender_db(stage->trial.contender, stage->scratch.database);
        seats[i].terminal = (struct terminal){
            .job = job,
            .db = &seats[i].db,
            .rng = {FIRST_TERMINAL_SEED + (uint64_t)i},
            .number = i,
        };
    }
    return seats;
}

/* While the meter runs the process bears the contender's name, for a profiler to select by. */
static struct meter meter_start(const struct stage *stage)
{
    place_settle(stage->trial.place);
    struct meter meter = {.traffic = place_traffic(stage->trial.place)};
    prctl(PR_SET_NAME, stage->trial.contender->name);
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
    prctl(PR_SET_NAME, program_invocation_short_name);
    used.traffic = place_traffic(stage->trial.place);
    used.traffic.bytes -= start.traffic.bytes;
    used.traffic.writes -= start.traffic.writes;
    used.traffic.flushes -= start.traffic.flushes;
    return used;
}

static void sum_latencies(struct stage *stage, const struct seat *seats)
{
    size_t count = 0;
    double total = 0;
    double *all = allocate((size_t)stage->transactions, sizeof(*all));
    for (int i = 0; i < stage->trial.job->terminals; i++) {
        for (int j = 0; j < seats[i].terminal.done; j++) {
            all[count++] = seats[i].latencies_us[j];
            total += seats[i].latencies_us[j];
        }
    }
    sort_values(all, count);
    double *figures = stage->outcome.figures;
    figures[MEAN_US] = total / (double)count;
    figures[P50_US] = percentile(all, count, 0.5);
    figures[P99_US] = percentile(all, count, 0.99);
    figures[P999_US] = percentile(all, count, 0.999);
    figures[MAX_US] = percentile(all, count, 1);
    free(all);
}

static void sum_up(struct stage *stage, const struct seat *seats, struct meter used)
{
    const struct job *job = stage->trial.job;
    double operations = 0;
    double new_orders = 0;
    double commits = 0;
    stage->transactions = 0;
    for (int i = 0; i < job->terminals; i++) {
        stage->transactions += seats[i].terminal.done;
        operations += seats[i].operations;
        new_orders += seats[i].terminal.new_orders;
        commits += seats[i].db.commits;
    }
    /* What several terminals read depends on the order of their turns. */
    if (job->terminals == 1)
        stage->outcome.answers = seats[0].db.answers;
    sum_latencies(stage, seats);

    double *figures = stage->outcome.figures;
    figures[SECONDS] = used.seconds;
    figures[COMMITS] = commits;
    figures[PER_SECOND] = operations / used.seconds;
    figures[CPU_US] = used.cpu_seconds * 1e6 / stage->transactions;
    figures[WRITTEN_MIB] = used.traffic.bytes / MIB;
    if (new_orders > 0)
        figures[NEW_ORDERS] = new_orders * 60 / used.seconds;
    if (commits > 0 && !(job->workload->flags & WORKLOAD_NEIGHBOUR)) {
        figures[COMMIT_KIB] = used.traffic.bytes / 1024 / commits;
        figures[COMMIT_WRITES] = used.traffic.writes / commits;
        figures[COMMIT_FLUSHES] = used.traffic.flushes / commits;
        figures[WRITTEN_RATIO] = figures[WRITTEN_MIB] / figures[DATA_MIB];
    }
}

static void free_seats(struct seat *seats, int count)
{
    for (int i = 0; i < count; i++) {
        free(seats[i].latencies_us);
        free(seats[i].terminal.keys);
    }
    free(seats);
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
    figures[DATA_MIB] = data_mib(db);
    figures[FILES_MIB] = scratch_bytes(&stage->scratch) / MIB;
    if (stage->trial.contender->engine != ENGINE_ONEWRITE)
        return;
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

void stage_load(struct stage *stage)
{
    if (stage->scratch.second_log)
        contender_attach_log(stage->scratch.database, stage->scratch.second_log);
    if (!stage->trial.job->workload->load)
        return;
    struct db db = contender_db(stage->trial.contender, stage->scratch.database);
    db_open(&db);
    load(stage->trial.job, &db);
    db_close(&db);
}

void stage_measure(struct stage *stage)
{
    int count = stage->trial.job->terminals;
    struct seat *seats = make_seats(stage);
    struct meter meter = meter_start(stage);
    for (int i = 0; i < count; i++)
        db_open(&seats[i].db);
    work_together(seats, count);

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
    stage->outcome.figures[PEAK_MIB] = (usage_peak_bytes() + untouched_bytes) / MIB;
    sum_up(stage, seats, meter);
    free_seats(seats, count);
}

void stage_load_neighbour(struct stage *stage)
{
    struct job job = *stage->trial.job;
    job.workload = workload_find("big-commit");
    job.count = 1;
    struct db db = contender_db(stage->trial.contender, stage->scratch.neighbour);
    struct terminal terminal = loader(&job, &db);
    double start = now_seconds();
    db_open(&db);
    load(&job, &db);
    job.workload->transact(&terminal);
    db_close(&db);
    stage->outcome.figures[NEIGHBOUR_SECONDS] = now_seconds() - start;
}

void stage_check(struct stage *stage)
{
    struct db db = contender_db(stage->trial.contender, stage->scratch.database);
    double openings_us[OPENINGS];
    for (int i = 0; i < OPENINGS; i++) {
        double start = now_seconds();
        db_open(&db);
        db_number(&db, "SELECT count(*) FROM sqlite_schema");
        openings_us[i] = (now_seconds() - start) * 1e6;
        if (i == OPENINGS - 1)
            check(stage, &db);
        db_close(&db);
    }
    sort_values(openings_us, OPENINGS);
    stage->outcome.figures[OPEN_US] = percentile(openings_us, OPENINGS, 0.5);
}

void stage_limit(struct stage *stage)
{
    int count = stage->trial.job->terminals;
    struct seat *seats = make_seats(stage);
    struct db *db = &seats[0].db;
    struct limit limit;
    db_open(db);
    load(stage->trial.job, db);
    limit_start(&limit, db, stage->scratch.database);

    /* There is one connection, so the terminals go one after another and never wait. */
    struct meter meter = meter_start(stage);
    for (int i = 0; i < count; i++) {
        seats[i].terminal.db = db;
        work(&seats[i]);
    }
    meter = meter_stop(stage, meter);
    meter.traffic.bytes += limit_stop(&limit, db);
    stage->outcome.figures[DATA_MIB] = data_mib(db);
    sum_up(stage, seats, meter);
    check(stage, db);
    db_close(db);
    free_seats(seats, count);
}
