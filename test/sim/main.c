/* The simulator's command line. Each seed runs in a child process, so that a crash or a hang in the
 * product is reported with its seed like any other failure. */
#include "ext/onewrite.h"
#include "test/sim/actor.h"
#include "test/sim/arena.h"
#include "test/sim/crash.h"
#include "test/sim/damage.h"
#include "test/sim/device.h"
#include "test/sim/inject.h"
#include "test/sim/report.h"
#include "test/sim/scenario.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static const char usage[] =
    "Usage: sim [-v] [-x] [-s SEED] [-n SEEDS] [-l LIMIT] [-m STATES] TEST FAMILY\n"
    "  TEST    crash, damage, or a kind of fault: read, write, short-write, no-space, flush,\n"
    "          memory, sqlite-memory, system\n"
    "  FAMILY  a name from test/sim/scenario.c, or all\n"
    "  -s, -n  the first seed (0), and how many (the family's own number)\n"
    "  -l      about how many cuts, sites or pages a seed tries\n"
    "  -m      go on with further seeds until this many crash states have been judged\n"
    "  -v      print every statement and device operation\n"
    "  -x      stop at the first failure\n";

enum {
    SECONDS_PER_SEED = 600
};

struct job {
    const char *test;
    enum fault_kind fault; /* FAULT_NONE unless the test is one */
    uint64_t first_seed;
    uint64_t seeds;
    uint64_t least_states;
    unsigned limit;
    bool stop_early;
};

/* SQLite adds messages of its own about the same failure; those say less. */
static void keep_log(void *context, int code, const char *message)
{
    (void)context;
    report_note("    log %d: %s", code, message);
    if (strncmp(message, "onewrite", strlen("onewrite")) != 0)
        return;
    (void)snprintf(report->log, sizeof report->log, "%s", message);
    (void)snprintf(report_own_log, sizeof report_own_log, "%s", message);
}

static _Noreturn void run_child(const struct job *job, const struct family *family, uint64_t seed)
{
    alarm(SECONDS_PER_SEED);
    scenario_begin(family, seed);
    if (job->fault != FAULT_NONE)
        inject_test(job->fault, job->limit);
    else if (strcmp(job->test, "damage") == 0)
        damage_test(job->limit);
    else
        crash_test(job->limit == 0 ? family->cuts : job->limit);
    exit(0);
}

static bool run_seed(const struct job *job, const struct family *family, uint64_t seed)
{
    size_t mark = arena_mark();
    report->failure[0] = report->place[0] = report->log[0] = '\0';
    report->attempts = 0;
    fault_disarm();
    (void)fflush(stdout);
    pid_t child = fork();
    if (child == 0)
        run_child(job, family, seed);
    int status = -1;
    if (child > 0)
        waitpid(child, &status, 0);
    /* Processes that a failure has orphaned may still hold locks. */
    while (wait(NULL) > 0)
        continue;
    fault_disarm();
    arena_release(mark);
    standing_sweep();
    if (status == 0)
        return true;
    if (report->failure[0] == '\0')
        (void)snprintf(report->failure, sizeof report->failure, "ended with wait status %#x",
                       (unsigned)status);
    printf("not ok sim/%s/%s: %s; at%s; last logged \"%s\"; replay: sim -v -n 1 -s %" PRIu64
           " -l %u %s %s\n",
           job->test, family->name, report->failure,
           report->place[0] == '\0' ? " the first run" : report->place, report->log, seed,
           job->limit, job->test, family->name);
    return false;
}

static bool run_family(const struct job *job, const struct family *family, uint64_t round)
{
    uint64_t seeds = job->seeds != 0 ? job->seeds : family->seeds;
    uint64_t first_seed = job->first_seed + round * seeds;
    struct report before = *report;
    bool passed = true;
    for (uint64_t seed = first_seed; seed < first_seed + seeds && (passed || !job->stop_early);
         seed++)
        passed &= run_seed(job, family, seed);
    if (!passed)
        return false;
    uint64_t states = report->states - before.states;
    uint64_t damages = report->damages - before.damages;
    uint64_t refused = report->refused - before.refused;
    uint64_t struck = report->faults - before.faults;
    /* A test that met nothing has shown nothing. */
    passed = job->fault != FAULT_NONE ? struck != 0 : damages != 0 ? refused != 0 : states != 0;
    printf("%s sim/%s/%s: seeds %" PRIu64 " to %" PRIu64, passed ? "ok" : "not ok", job->test,
           family->name, first_seed, first_seed + seeds - 1);
    if (job->fault != FAULT_NONE)
        printf(", %" PRIu64 " faults", struck);
    if (damages != 0)
        printf(", %" PRIu64 " damaged images, %" PRIu64 " refused\n", damages, refused);
    else
        printf(", %" PRIu64 " crash states\n", states);
    return passed;
}

static bool is_chosen(const struct family *family, const char *name)
{
    return strcmp(name, "all") == 0 || strcmp(name, family->name) == 0;
}

static bool run(const struct job *job, const char *family_name)
{
    bool passed = true;
    uint64_t round = 0;
    do {
        for (size_t i = 0; i < family_count && (passed || !job->stop_early); i++)
            if (is_chosen(&families[i], family_name))
                passed &= run_family(job, &families[i], round);
        round++;
    } while ((passed || !job->stop_early) && report->states < job->least_states);
    if (job->least_states != 0)
        printf("# %" PRIu64 " crash states in all\n", report->states);
    return passed;
}

static bool parse(int argc, char **argv, struct job *job)
{
    for (int option; (option = getopt(argc, argv, "vxs:n:l:m:")) != -1;) {
        char *end = NULL;
        uint64_t number = strchr("vx?", option) != NULL ? 0 : strtoull(optarg, &end, 10);
        if (option == '?' || (end != NULL && (end == optarg || *end != '\0')))
            return false;
        report->verbose |= option == 'v';
        job->stop_early |= option == 'x';
        job->first_seed = option == 's' ? number : job->first_seed;
        job->seeds = option == 'n' ? number : job->seeds;
        job->limit = option == 'l' ? (unsigned)number : job->limit;
        job->least_states = option == 'm' ? number : job->least_states;
    }
    if (argc - optind != 2)
        return false;
    job->test = argv[optind];
    for (enum fault_kind kind = FAULT_READ; kind < FAULT_KINDS; kind++)
        if (strcmp(job->test, fault_names[kind]) == 0)
            job->fault = kind;
    bool known = false;
    for (size_t i = 0; i < family_count; i++)
        known |= is_chosen(&families[i], argv[optind + 1]);
    return known && (job->fault != FAULT_NONE || strcmp(job->test, "crash") == 0 ||
                     strcmp(job->test, "damage") == 0);
}

int main(int argc, char **argv)
{
    report = memset(arena_take(sizeof *report), 0, sizeof *report);
    fault_init();
    struct job job = {0};
    if (!parse(argc, argv, &job)) {
        (void)fputs(usage, stderr);
        return 2;
    }
    sqlite3_config(SQLITE_CONFIG_LOG, keep_log, NULL);
    actor_init();
    if (onewrite_register(0) != SQLITE_OK) {
        puts("not ok sim: cannot register the VFS");
        return 1;
    }
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    device_setup();
    bool passed = run(&job, argv[optind + 1]);
    device_cleanup();
    return passed ? 0 : 1;
}
