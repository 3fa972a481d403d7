/* The command line. */
#ifndef BENCH_OPTIONS_H
#define BENCH_OPTIONS_H

#include "tool/bench/trial.h"

enum {
    LIST_MAX = 64
};

struct options {
    struct job jobs[LIST_MAX];
    size_t job_count;
    struct contender contenders[LIST_MAX];
    size_t contender_count;
    struct place places[LIST_MAX];
    size_t place_count;
    const char *sources[LIST_MAX]; /* reports to read instead of measuring */
    size_t source_count;
    const char *copy_folder;
    int rounds;
    bool targets;
    bool counters;
    /* NULL unless given. */
    const char *title;
    const char *json_path;
    const char *svg_path;
    const char *log_folder;
};

/* Ends the process on a wrong command line, and after --help or --version. Keeps parts of argv. */
void options_parse(struct options *options, int argc, char **argv);

#endif
