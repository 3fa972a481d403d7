#include "tool/bench/trial.h"

#include "tool/bench/stages.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    /* Children have their terminals' numbers; a neighbour or a writer is the second. */
    FOLLOWER = PROCESSES_MAX,
    CHILDREN,
    /* Beside a neighbour: hours of them. */
    MORE_TRANSACTIONS_MAX = 1 << 22,
};

static const int fatal_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};

static struct stage *stage;
static pid_t owner;
static volatile sig_atomic_t children[CHILDREN];
static volatile sig_atomic_t interrupted;

static void kill_children(void)
{
    for (int i = 0; i < CHILDREN; i++) {
        if (children[i] > 0)
            kill(children[i], SIGKILL);
    }
}

static void on_fatal_signal(int number)
{
    interrupted = number;
    kill_children();
}

static void handle_fatal_signals(void (*handler)(int))
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        sigaction(fatal_signals[i], &action, NULL);
}

static void clean_up(void)
{
    if (getpid() != owner)
        return;
    kill_children();
    while (wait(NULL) > 0)
        continue;
    scratch_remove(&stage->scratch);
}

static void prepare_once(void)
{
    if (stage)
        return;
    stage = allocate_shared(sizeof(*stage));
    owner = getpid();
    atexit(clean_up);
}

static void print_reason(void *context, int code, const char *reason)
{
    (void)context;
    bool routine = code == SQLITE_WARNING_AUTOINDEX || code == SQLITE_SCHEMA ||
                   (code & 0xff) == SQLITE_NOTICE || (code & 0xff) == SQLITE_BUSY;
    if (!routine)
        fprintf(stderr, "%s: %s\n", stage->trial.contender->name, reason);
}

static void start(int child, stage_fn *work)
{
    if (interrupted)
        die("interrupted");
    fflush(NULL);
    pid_t pid = fork();
    if (pid < 0)
        die("cannot fork: %s", strerror(errno));
    if (pid > 0) {
        children[child] = pid;
        return;
    }
    handle_fatal_signals(SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sqlite3_shutdown();
    sqlite3_config(SQLITE_CONFIG_LOG, print_reason, NULL);
    contender_enter(stage->trial.contender);
    work(stage, child);
    exit(0);
}

/* Waits for whichever child ends next, so that none waits in vain for one that has failed. */
static void reap(void)
{
    int status = 0;
    pid_t pid = wait(&status);
    if (pid < 0)
        die("cannot wait for a child: %s", strerror(errno));
    for (int i = 0; i < CHILDREN; i++) {
        if (children[i] == pid)
            children[i] = 0;
    }
    if (interrupted)
        die("interrupted");
    if (status != 0)
        die("%s failed on %s in %s%s%s", stage->trial.contender->name,
            stage->trial.job->workload->name, stage->trial.place->path,
            WIFSIGNALED(status) ? ": " : "",
            WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "");
}

static void finish(int child)
{
    while (children[child] > 0)
        reap();
}

static void run(int child, stage_fn *work)
{
    start(child, work);
    finish(child);
}

static void measure_in_company(void)
{
    const struct workload *workload = stage->trial.job->workload;
    stage->neighbour_busy = workload->flags & WORKLOAD_NEIGHBOUR;
    start(0, stage_measure);
    if (workload->flags & WORKLOAD_NEIGHBOUR)
        start(1, stage_load_neighbour);
    if (workload->flags & WORKLOAD_WRITER)
        start(1, stage_write);
    for (int i = 1; i < workload->processes; i++)
        start(i, stage_join);
    for (int i = 0; i < PROCESSES_MAX; i++)
        finish(i);
}

/* True once the child is the tool and has either caught SIGTERM or blocked it, or has ended. */
static bool expects_sigterm(pid_t pid)
{
    char path[32];
    char text[8192];
    snprintf(path, sizeof(path), "/proc/%d/status", (int)pid);
    if (!read_text(path, text, sizeof(text)) || strstr(text, "State:\tZ"))
        return true;
    const char *blocked = strstr(text, "SigBlk:");
    const char *caught = strstr(text, "SigCgt:");
    if (!strstr(text, "Name:\tonewrite\n") || !blocked || !caught)
        return false;
    size_t skip = strlen("SigBlk:");
    return (strtoull(blocked + skip, NULL, 16) | strtoull(caught + skip, NULL, 16)) >>
               (SIGTERM - 1) &
           1;
}

static void measure_with_backup(void)
{
    run(0, stage_back_up);
    start(FOLLOWER, stage_follow);
    while (!expects_sigterm(children[FOLLOWER]))
        sleep_until(now_seconds() + REST_SECONDS);
    measure_in_company();
    if (children[FOLLOWER] > 0)
        kill(children[FOLLOWER], SIGTERM);
    finish(FOLLOWER);
    run(0, stage_check_backup);
}

static void run_stages(void)
{
    const struct trial *trial = &stage->trial;
    bool copies = trial->job->workload->flags & WORKLOAD_COPIES;
    if (trial->contender->second_log)
        scratch_add_log(&stage->scratch,
                        trial->log_folder ? trial->log_folder : trial->place->path);
    if (copies || trial->contender->backup)
        scratch_add_copies(&stage->scratch, trial->copy_folder);
    run(0, stage_load);
    if (copies)
        run(0, stage_time_copies);
    else if (trial->contender->backup)
        measure_with_backup();
    else
        measure_in_company();
    for (int i = 0; i < job_databases(trial->job); i++)
        run(i, stage_check);
}

bool trial_is_possible(const struct trial *trial)
{
    const struct contender *contender = trial->contender;
    unsigned flags = trial->job->workload->flags;
    /* Whoever is alone with a container has the shared memory. */
    if (contender->guest && !(flags & WORKLOAD_WRITER))
        return false;
    if ((flags & WORKLOAD_COPIES) && contender->engine != ENGINE_ONEWRITE)
        return false;
    /* A container that is the user's has no room for plain files, and keeps the log it has. */
    if (!trial->place->is_folder)
        return contender->engine == ENGINE_ONEWRITE && !contender->second_log;
    return contender->engine != ENGINE_LIMIT || !(flags & WORKLOAD_NEEDS_FILE);
}

struct outcome trial_run(const struct trial *trial)
{
    prepare_once();
    handle_fatal_signals(on_fatal_signal);
    *stage = (struct stage){.trial = *trial, .outcome = outcome_empty()};
    stage->latency_capacity = trial->job->count + MORE_TRANSACTIONS_MAX;
    size_t latency_bytes = (size_t)stage->latency_capacity * sizeof(double);
    stage->latencies_us = allocate_shared(latency_bytes);

    scratch_make(&stage->scratch, trial->place, trial->contender->engine == ENGINE_ONEWRITE);
    if (trial->contender->engine == ENGINE_LIMIT)
        run(0, stage_limit);
    else
        run_stages();
    munmap(stage->latencies_us, latency_bytes);
    if (!scratch_remove(&stage->scratch))
        exit(1);
    handle_fatal_signals(SIG_DFL);
    if (interrupted)
        die("interrupted");
    return stage->outcome;
}
