#include "tool/bench/options.h"

#include "ext/onewrite.h"
#include "tool/bench/report.h"
#include "tool/bench/tpcc.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

/* Bounds that keep every key and count within an int. */
enum {
    OPERATIONS_MAX = 100000000,
    SIZE_MIB_MAX = 131072,
    WAREHOUSES_MAX = 1000
};

static const char help[] =
    "Usage: onewrite-bench [OPTION]... PLACE...\n"
    "       onewrite-bench [OPTION]... --from FILE...\n"
    "Compare stock SQLite and onewrite in each PLACE: a folder, or a formatted device or other\n"
    "container, where only onewrite can run. It works in a folder or in named databases of its\n"
    "own, and removes them.\n"
    "\n"
    "  -w, --workloads LIST   names with commas between them (default: those marked * below)\n"
    "  -c, --contenders LIST  likewise (default: all seven, without switches)\n"
    "  -r, --rounds N         turns for each contender; figures are medians (default 3)\n"
    "  -n, --count N          transactions, instead of the workload's own number\n"
    "  -x, --times N          run N times as many transactions\n"
    "  -s, --size MIB         data, for the workloads below that name a size\n"
    "      --warehouses N     for tpcc (default 1)\n"
    "      --terminals N      for tpcc: threads, each with a connection (default 1)\n"
    "      --log-folder DIR   where +second-log puts its log (default: the place)\n"
    "      --copy-folder DIR  where backups and exports go meanwhile (default: /var/tmp)\n"
    "      --from FILE        measure nothing: report on an earlier run's JSON; may be repeated\n"
    "  -t, --targets          also print the project's targets, as met or missed\n"
    "      --counters         print onewrite's own counters after each run\n"
    "      --json FILE        also write every figure as JSON\n"
    "      --svg FILE         also draw a chart\n"
    "      --title TEXT       for the table, the JSON and the chart\n"
    "  -h, --help             print this\n"
    "      --version          print the version\n"
    "\n"
    "Contenders:\n"
    "  stock-delete, onewrite-delete  rollback journal, synchronous=FULL\n"
    "  stock-wal, onewrite-wal        WAL, synchronous=FULL\n"
    "  stock-normal, onewrite-normal  WAL, synchronous=NORMAL\n"
    "  limit                          SQLite in memory, and one durable 4 KiB write a commit\n"
    "After onewrite's names, any of: +no-deltas +no-policy +no-coalition +flush-ahead\n"
    "+flush-at-end +second-log +guest +backup, and options such as +io=sync or +memory=4.\n"
    "\n"
    "Exit status: 0 if all ran and gave the same answers, 1 if not, 2 for a wrong command line.\n"
    "\n"
    "Workloads, with their transactions:\n";

static const struct option long_options[] = {
    {"workloads", required_argument, NULL, 'w'},
    {"contenders", required_argument, NULL, 'c'},
    {"rounds", required_argument, NULL, 'r'},
    {"count", required_argument, NULL, 'n'},
    {"times", required_argument, NULL, 'x'},
    {"size", required_argument, NULL, 's'},
    {"warehouses", required_argument, NULL, 'W'},
    {"terminals", required_argument, NULL, 'T'},
    {"log-folder", required_argument, NULL, 'L'},
    {"copy-folder", required_argument, NULL, 'B'},
    {"from", required_argument, NULL, 'F'},
    {"targets", no_argument, NULL, 't'},
    {"counters", no_argument, NULL, 'C'},
    {"json", required_argument, NULL, 'J'},
    {"svg", required_argument, NULL, 'S'},
    {"title", required_argument, NULL, 'I'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

/* What the options say about all jobs. A zero count or size leaves the workload's own. */
struct sizing {
    int count, times, size_mib, warehouses, terminals;
};

static _Noreturn void print_help(void)
{
    fputs(help, stdout);
    for (size_t i = 0; i < workload_count; i++)
        printf("%c %-12s %6d  %s\n", workloads[i].flags & WORKLOAD_DEFAULT ? '*' : ' ',
               workloads[i].name, workloads[i].count, workloads[i].about);
    exit(0);
}

static size_t next_slot(size_t *count, const char *what)
{
    if (*count == LIST_MAX)
        die_usage("more than %d %s", LIST_MAX, what);
    return (*count)++;
}

static void add_workloads(struct options *options, char *list)
{
    while (list) {
        const char *name = strsep(&list, ",");
        const struct workload *workload = workload_find(name);
        if (!workload)
            die_usage("there is no workload '%s'; --help lists them", name);
        options->jobs[next_slot(&options->job_count, "workloads")].workload = workload;
    }
}

static void add_contenders(struct options *options, char *list)
{
    while (list) {
        size_t slot = next_slot(&options->contender_count, "contenders");
        options->contenders[slot] = contender_parse(strsep(&list, ","));
    }
}

static void add_defaults(struct options *options)
{
    static char everyone[] = "stock-delete,onewrite-delete,stock-wal,onewrite-wal,limit,"
                             "stock-normal,onewrite-normal";
    if (options->contender_count == 0)
        add_contenders(options, everyone);
    if (options->job_count > 0)
        return;
    for (size_t i = 0; i < workload_count; i++) {
        if (workloads[i].flags & WORKLOAD_DEFAULT)
            options->jobs[options->job_count++].workload = &workloads[i];
    }
}

static void size_job(struct job *job, const struct sizing *sizing)
{
    const struct workload *workload = job->workload;
    int64_t count = (int64_t)(sizing->count ? sizing->count : workload->count) * sizing->times;
    if (count * (workload->batch ? workload->batch : 1) > OPERATIONS_MAX)
        die_usage("%s would run more than %d operations", workload->name, OPERATIONS_MAX);
    job->count = (int)count;
    job->size_mib = workload->size_mib && sizing->size_mib ? sizing->size_mib : workload->size_mib;
    bool has_terminals = workload->flags & WORKLOAD_TERMINALS;
    job->warehouses = workload->load == tpcc_load ? sizing->warehouses : 0;
    job->terminals = has_terminals ? sizing->terminals : 1;
    if (workload->processes)
        job->terminals = workload->processes;
}

/* False if the option is not about size. */
static bool take_sizing(struct sizing *sizing, int option, const char *value)
{
    if (option == 'n')
        sizing->count = parse_number("--count", value, 1, OPERATIONS_MAX);
    else if (option == 'x')
        sizing->times = parse_number("--times", value, 1, 10000);
    else if (option == 's')
        sizing->size_mib = parse_number("--size", value, 1, SIZE_MIB_MAX);
    else if (option == 'W')
        sizing->warehouses = parse_number("--warehouses", value, 1, WAREHOUSES_MAX);
    else if (option == 'T')
        sizing->terminals = parse_number("--terminals", value, 1, TERMINALS_MAX);
    else
        return false;
    return true;
}

static char *resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    if (!resolved)
        die("%s: %s", path, strerror(errno));
    return resolved;
}

static void take_option(struct options *options, int option, char *value)
{
    switch (option) {
    case 'w':
        add_workloads(options, value);
        break;
    case 'c':
        add_contenders(options, value);
        break;
    case 'r':
        options->rounds = parse_number("--rounds", value, 1, ROUNDS_MAX);
        break;
    case 'L':
        options->log_folder = resolve(value);
        break;
    case 'B':
        options->copy_folder = resolve(value);
        break;
    case 'F':
        options->sources[next_slot(&options->source_count, "reports")] = value;
        break;
    case 't':
        options->targets = true;
        break;
    case 'C':
        options->counters = true;
        break;
    case 'J':
        options->json_path = value;
        break;
    case 'S':
        options->svg_path = value;
        break;
    case 'I':
        options->title = value;
        break;
    case 'h':
        print_help();
    case 'V':
        printf("onewrite-bench %s\n", onewrite_version());
        exit(0);
    default:
        die_usage("--help lists the options");
    }
}

void options_parse(struct options *options, int argc, char **argv)
{
    struct sizing sizing = {.times = 1, .warehouses = 1, .terminals = 1};
    options->rounds = 3;
    options->copy_folder = "/var/tmp";
    for (;;) {
        int option = getopt_long(argc, argv, "w:c:r:n:x:s:th", long_options, NULL);
        if (option == -1)
            break;
        if (!take_sizing(&sizing, option, optarg))
            take_option(options, option, optarg);
    }
    if (options->source_count > 0) {
        if (optind < argc)
            die_usage("--from measures nothing, so it takes no place");
        return;
    }
    if (optind == argc)
        die_usage("name a folder or a formatted device to work in; --help says more");
    add_defaults(options);
    for (size_t i = 0; i < options->job_count; i++)
        size_job(&options->jobs[i], &sizing);
    for (int i = optind; i < argc; i++) {
        size_t slot = next_slot(&options->place_count, "places");
        options->places[slot] = place_open(argv[i]);
    }
}
