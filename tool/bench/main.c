/* onewrite-bench: plans the trials, runs them in turns, and prints the report. */
#include "tool/bench/options.h"
#include "tool/bench/report.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static struct options options;
static struct report report;

static void plan(void)
{
    size_t per_job = options.place_count * options.contender_count;
    report.results = allocate(options.job_count * per_job, sizeof(*report.results));
    for (size_t i = 0; i < options.job_count * per_job; i++) {
        struct trial trial = {
            .job = &options.jobs[i / per_job],
            .place = &options.places[i % per_job / options.contender_count],
            .contender = &options.contenders[i % options.contender_count],
            .log_folder = options.log_folder,
            .copy_folder = options.copy_folder,
            .print_counters = options.counters,
        };
        if (trial_is_possible(&trial))
            report.results[report.count++].trial = trial;
    }
    if (report.count == 0)
        die_usage("none of these contenders can run these workloads there");
}

static void show_progress(const struct trial *trial)
{
    static size_t started;
    if (!isatty(STDERR_FILENO) || options.counters)
        return;
    fputs("\r\033[K", stderr);
    if (trial)
        fprintf(stderr, "%zu/%zu %s, %s ", ++started, report.count * (size_t)options.rounds,
                trial->job->workload->name, trial->contender->name);
}

static void run_once(struct result *result)
{
    const struct trial *trial = &result->trial;
    show_progress(trial);
    struct outcome outcome = trial_run(trial);
    result_add(result, &outcome);
    report_require_agreement(&report, result);
}

/* Every other round goes backwards, so that a machine that drifts favours nobody. */
static void run_job(struct result *results, size_t count)
{
    for (int round = 0; round < options.rounds; round++) {
        for (size_t i = 0; i < count; i++)
            run_once(&results[round % 2 ? count - 1 - i : i]);
    }
}

static void run_all(void)
{
    for (size_t first = 0, end = 0; first < report.count; first = end) {
        while (end < report.count &&
               report.results[end].trial.job == report.results[first].trial.job)
            end++;
        run_job(&report.results[first], end - first);
    }
    show_progress(NULL);
}

/* Finds out before the run, not after it, that an output cannot or must not be written: as with
 * `--json app.db`, when the file's name was forgotten. */
static void try_output(const char *path, char first_byte)
{
    struct stat status;
    char start[2] = "";
    if (!path)
        return;
    if (stat(path, &status) != 0) {
        FILE *file = fopen(path, "wxe");
        if (!file || fclose(file) != 0 || unlink(path) != 0)
            die("%s: %s", path, strerror(errno));
        return;
    }
    bool has_data = S_ISREG(status.st_mode) && status.st_size > 0;
    if (S_ISBLK(status.st_mode) || S_ISDIR(status.st_mode) ||
        (has_data && (!read_text(path, start, sizeof(start)) || start[0] != first_byte)))
        die("%s exists and is not an earlier report, so it is left alone", path);
    if (access(path, W_OK) != 0)
        die("%s: %s", path, strerror(errno));
}

static void write_output(const char *path, void (*print)(const struct report *, FILE *))
{
    if (!path)
        return;
    FILE *file = fopen(path, "we");
    if (!file)
        die("%s: %s", path, strerror(errno));
    print(&report, file);
    bool failed = ferror(file);
    if (fclose(file) != 0 || failed)
        die("%s: %s", path, strerror(errno));
}

int main(int argc, char **argv)
{
    options_parse(&options, argc, argv);
    report.title = options.title;
    try_output(options.json_path, '{');
    try_output(options.svg_path, '<');
    if (options.source_count > 0) {
        for (size_t i = 0; i < options.source_count; i++)
            report_read(&report, options.sources[i]);
    } else {
        plan();
        run_all();
    }
    report_table(&report, stdout);
    if (options.targets)
        report_targets(&report, stdout);
    if (fflush(stdout) != 0)
        die("cannot print: %s", strerror(errno));
    write_output(options.json_path, report_json);
    write_output(options.svg_path, report_svg);
    return 0;
}
