/* The processes that work beside the measured one. */
#include "tool/bench/seat.h"
#include "tool/bench/usage.h"

#include <sys/prctl.h>

/* One more terminal of the same workload. */
void stage_join(struct stage *stage, int number)
{
    struct seat seat;
    seat_make(&seat, stage, number);
    prctl(PR_SET_NAME, stage->trial.contender->name);
    seat_open(&seat);
    double cpu_seconds = usage_cpu_seconds();
    seats_work(&seat, 1);
    db_close(&seat.db);
    stage->tallies[number].cpu_seconds = usage_cpu_seconds() - cpu_seconds;
    seat_hand_in(&seat);
    stage->finished++;
}

void stage_load_neighbour(struct stage *stage, int number)
{
    struct job job = *stage->trial.job;
    job.workload = workload_find("big-commit");
    job.count = 1;
    struct db db = contender_db(stage->trial.contender, stage->scratch.databases[number]);
    struct terminal terminal = loader(&job, &db);
    double start = now_seconds();
    db_open(&db);
    job.workload->load(&terminal);
    job.workload->transact(&terminal);
    db_close(&db);
    stage->outcome.figures[NEIGHBOUR_SECONDS] = now_seconds() - start;
    stage->neighbour_busy = false;
}

/* It opens first, so that the shared memory is its own and the reader can be the guest. */
void stage_write(struct stage *stage, int number)
{
    (void)number;
    struct db db = contender_db(stage->trial.contender, stage->scratch.databases[0]);
    struct terminal terminal = loader(stage->trial.job, &db);
    db_open(&db);
    do {
        rows_append_beyond(&terminal);
        stage->writer_commits = ++terminal.done;
        stage->opened = 1;
        sleep_until(now_seconds() + REST_SECONDS);
    } while (!stage->measured);
    db_close(&db);
}
