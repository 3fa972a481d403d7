#include "tool/bench/trial.h"

#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MAIN_CHILD,
    NEIGHBOUR_CHILD,
    CHILDREN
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
    stage = mmap(NULL, sizeof(*stage), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (stage == MAP_FAILED)
        die("out of memory");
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

static void start(int child, void (*work)(struct stage *))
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
    work(stage);
    exit(0);
}

static void finish(int child)
{
    int status = 0;
    if (waitpid(children[child], &status, 0) < 0)
        die("cannot wait for a child: %s", strerror(errno));
    children[child] = 0;
    if (interrupted)
        die("interrupted");
    if (status != 0)
        die("%s failed on %s in %s%s%s", stage->trial.contender->name,
            stage->trial.job->workload->name, stage->trial.place->path,
            WIFSIGNALED(status) ? ": " : "",
            WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "");
}

static void run(void (*work)(struct stage *))
{
    start(MAIN_CHILD, work);
    finish(MAIN_CHILD);
}

static void run_stages(void)
{
    run(stage_load);
    bool beside = stage->trial.job->workload->flags & WORKLOAD_NEIGHBOUR;
    stage->neighbour_busy = beside;
    start(MAIN_CHILD, stage_measure);
    if (beside) {
        start(NEIGHBOUR_CHILD, stage_load_neighbour);
        finish(NEIGHBOUR_CHILD);
        stage->neighbour_busy = false;
    }
    finish(MAIN_CHILD);
    run(stage_check);
}

bool trial_is_possible(const struct trial *trial)
{
    const struct contender *contender = trial->contender;
    /* A container that is the user's has no room for plain files, and keeps the log it has. */
    if (!trial->place->is_folder)
        return contender->engine == ENGINE_ONEWRITE && !contender->second_log;
    return contender->engine != ENGINE_LIMIT ||
           !(trial->job->workload->flags & WORKLOAD_NEEDS_FILE);
}

struct outcome trial_run(const struct trial *trial)
{
    prepare_once();
    handle_fatal_signals(on_fatal_signal);
    stage->trial = *trial;
    stage->outcome.answers = 0;
    for (int i = 0; i < FIGURE_COUNT; i++)
        stage->outcome.figures[i] = NAN;

    const char *log_folder = trial->log_folder ? trial->log_folder : trial->place->path;
    scratch_make(&stage->scratch, trial->place, trial->contender->engine == ENGINE_ONEWRITE,
                 trial->contender->second_log ? log_folder : NULL);
    if (trial->contender->engine == ENGINE_LIMIT)
        run(stage_limit);
    else
        run_stages();
    if (!scratch_remove(&stage->scratch))
        exit(1);
    handle_fatal_signals(SIG_DFL);
    if (interrupted)
        die("interrupted");
    return stage->outcome;
}
