#include "test/sim/crowd.h"

#include "test/sim/actor.h"
#include "test/sim/arena.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/worker.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>

enum {
    THREADS_MAX = 2,
    PROCESSES_MAX = 8,
    STALL_MOST_MS = 600, /* longer than a leader is waited for */
};

struct process {
    unsigned number; /* 0 once it has ended */
    uint64_t seed;
    enum standing standing;
    bool is_doomed;
    unsigned thread_count;
    struct worker workers[THREADS_MAX];
};

static void *run_thread(void *worker)
{
    worker_run(worker);
    worker_close(worker);
    return NULL;
}

static void run_process(void *context)
{
    struct process *process = context;
    struct rng rng = {process->seed};
    report_note("  process %u is %s", process->number, standing_names[process->standing]);
    standing_take(process->standing, rng_next(&rng));
    if (rng_one_in(&rng, 4)) { /* a tool, beside the application */
        scenario.options.flush_interval_s = 0;
        scenario.options.group_commit &= rng_one_in(&rng, 2);
    }
    if (process->is_doomed)
        fault_doom(rng_next(&rng));
    if (process->thread_count == 1 && scenario.options.flush_interval_s != 0 &&
        rng_one_in(&rng, 2)) {
        static sqlite3 *volatile unclosed; /* so that it does not count as a leak */
        worker_run(&process->workers[0]);
        unclosed = process->workers[0].session->db;
        report_note("  exit %s closing", unclosed == NULL ? "after" : "without");
        exit(0);
    }
    pthread_t second;
    bool has_second = process->thread_count > 1;
    if (has_second)
        pthread_create(&second, NULL, run_thread, &process->workers[1]);
    run_thread(&process->workers[0]);
    if (has_second)
        pthread_join(second, NULL);
}

static void start(struct process *process, struct crowd *crowd, unsigned steps, struct rng *rng)
{
    *process = (struct process){.seed = rng_next(rng)};
    process->standing = scenario.has_guests ? (enum standing)rng_below(rng, STANDINGS) : MEMBER;
    process->is_doomed = scenario.has_deaths && rng_one_in(rng, 2);
    process->thread_count = rng_one_in(rng, 3) ? THREADS_MAX : 1;
    if (scenario.family->secedes) {
        process->standing = SECEDER;
        process->thread_count = THREADS_MAX;
    }
    for (unsigned i = 0; i < process->thread_count; i++) {
        struct session *session = session_new(rng_next(rng), false);
        session->only_reads = crowd->writers > 0 && rng_one_in(rng, 6);
        crowd->writers += !session->only_reads;
        if (rng_one_in(rng, 3))
            session->settings.sync = (enum sync_level)rng_below(rng, SYNC_LEVELS);
        process->workers[i] = (struct worker){.session = session,
                                              .crowd = crowd,
                                              .database = rng_below(rng, scenario.databases),
                                              .steps = steps,
                                              .is_alone = process->thread_count == 1};
    }
    process->number = actor_spawn(run_process, process);
}

static bool has_open_connection(const struct process *processes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        for (unsigned k = 0; processes[i].number != 0 && k < processes[i].thread_count; k++)
            if (processes[i].workers[k].is_connected)
                return true;
    return false;
}

/* Returns the process that has ended, if it died. */
static struct process *await_one(struct process *processes, unsigned count)
{
    int status;
    unsigned number = actor_await(&status);
    struct process *process = processes;
    while (process->number != number)
        process++;
    process->number = 0;
    bool has_died = WIFEXITED(status) && WEXITSTATUS(status) == FAULT_DEATH_STATUS;
    REQUIRE(status == 0 || has_died, "a process ended with wait status %#x", (unsigned)status);
    report_note("  process %u %s", number, has_died ? "died" : "left");
    for (unsigned i = 0; !has_died && i < process->thread_count; i++)
        worker_vouch(&process->workers[i]);
    /* Deferred commits outlive their process only in the care of another member. */
    bool are_orphaned =
        has_died && (report->has_met_guest || !has_open_connection(processes, count));
    if (scenario.family->defers && (are_orphaned || faults->strikes != 0))
        machine_record((struct event){.kind = EVENT_DOUBT});
    return has_died ? process : NULL;
}

void crowd_run(unsigned steps)
{
    struct rng rng = {rng_next(&faults->rng)};
    struct crowd *crowd = memset(arena_take(sizeof *crowd), 0, sizeof *crowd);
    struct process *processes = arena_take(PROCESSES_MAX * sizeof *processes);
    unsigned count = 2 + rng_below(&rng, 3);
    bool has_stalls = scenario.options.flush_interval_s == 0 && rng_one_in(&rng, 2);
    actor_allow_stalls(has_stalls ? STALL_MOST_MS : 0);
    for (unsigned i = 0; i < count; i++)
        start(&processes[i], crowd, steps, &rng);
    for (unsigned ended = 0; ended < count; ended++) {
        bool has_died = await_one(processes, count) != NULL;
        crowd->deaths += has_died;
        if (has_died && count < PROCESSES_MAX && rng_one_in(&rng, 2))
            start(&processes[count++], crowd, steps / 2, &rng);
    }
    actor_allow_stalls(0);
    REQUIRE(crowd->commits != 0 || crowd->deaths != 0 || faults->strikes != 0,
            "nobody committed anything");
}
