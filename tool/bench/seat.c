#include "tool/bench/seat.h"

#include <stdlib.h>
#include <string.h>

enum {
    LOAD_SEED = 1,
    FIRST_TERMINAL_SEED = 2
};

static const double look_again_seconds = 0.0005;

struct terminal loader(const struct job *job, struct db *db)
{
    return (struct terminal){.job = job, .db = db, .rng = {LOAD_SEED}};
}

void await(const atomic_int *counter, int least)
{
    while (*counter < least)
        sleep_until(now_seconds() + look_again_seconds);
}

void seat_make(struct seat *seat, struct stage *stage, int number)
{
    const struct job *job = stage->trial.job;
    const char *path = stage->scratch.databases[job_databases(job) > 1 ? number : 0];
    *seat = (struct seat){.stage = stage, .db = contender_db(stage->trial.contender, path)};
    seat->terminal = (struct terminal){
        .job = job,
        .db = &seat->db,
        .rng = {FIRST_TERMINAL_SEED + (uint64_t)number},
        .number = number,
    };
}

void seat_open(struct seat *seat)
{
    struct stage *stage = seat->stage;
    int processes = stage->trial.job->workload->processes;
    if (processes == 0) {
        db_open(&seat->db);
        return;
    }
    await(&stage->opened, seat->terminal.number);
    db_open(&seat->db);
    stage->opened++;
    await(&stage->opened, processes);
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

/* False if the terminal has nothing more to do. Processes have no fixed shares, so that all are at
 * work until the end, and one that is starved shows it. */
static bool take_ticket(struct seat *seat)
{
    struct terminal *terminal = &seat->terminal;
    const struct job *job = terminal->job;
    if (job->workload->processes) {
        terminal->ticket = seat->stage->tickets++;
        terminal->rng.state = FIRST_TERMINAL_SEED + (uint64_t)terminal->ticket;
        return terminal->ticket < job->count;
    }
    terminal->ticket = terminal->done;
    int share = (job->count + job->terminals - 1 - terminal->number) / job->terminals;
    return terminal->done < share ||
           (seat->stage->neighbour_busy && terminal->done < seat->stage->latency_capacity);
}

static void *work(void *context)
{
    struct seat *seat = context;
    struct terminal *terminal = &seat->terminal;
    const struct workload *workload = terminal->job->workload;
    double first = now_seconds();
    while (take_ticket(seat)) {
        double start = now_seconds();
        seat->operations += workload->transact(terminal);
        double end = now_seconds();
        record_latency(seat, end - start);
        if (workload->flags & WORKLOAD_RESTS)
            sleep_until(end + REST_SECONDS);
        if (workload->pace_ms)
            sleep_until(first + terminal->done * (workload->pace_ms / 1e3));
    }
    return NULL;
}

void seats_work(struct seat *seats, int count)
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

void seat_hand_in(struct seat *seat)
{
    struct stage *stage = seat->stage;
    struct terminal *terminal = &seat->terminal;
    struct tally *tally = &stage->tallies[terminal->number];
    tally->transactions = terminal->done;
    tally->new_orders = terminal->new_orders;
    tally->commits = seat->db.commits;
    tally->operations = seat->operations;
    int first = atomic_fetch_add(&stage->latency_count, terminal->done);
    for (int i = 0; i < terminal->done; i++)
        stage->latencies_us[first + i] = seat->latencies_us[i];
    free(seat->latencies_us);
    free(terminal->keys);
}
