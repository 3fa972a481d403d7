/* The results of a run, and the forms in which they are printed. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include "tool/bench/trial.h"

#include <stdio.h>

enum {
    ROUNDS_MAX = 25
};

struct result {
    struct trial trial;
    int rounds;
    struct outcome outcomes[ROUNDS_MAX];
    double figures[FIGURE_COUNT]; /* each the median of the rounds */
    double spread;                /* of their times, as a share of the median; NAN for one round */
};

/* The results of one job are neighbours, and within it those of one place. */
struct report {
    const char *title; /* may be NULL */
    struct result *results;
    size_t count;
};

void result_add(struct result *result, const struct outcome *outcome);

/* An earlier result of the same job whose answers differ from this one's latest, or NULL. */
const struct result *report_dissent(const struct report *report, const struct result *result);

/* The sentence that must go with the report's figures, or NULL. */
const char *report_caveat(const struct report *report);

/* Tables line up on a terminal, and are Markdown too. */
void report_table(const struct report *report, FILE *out);
void report_json(const struct report *report, FILE *out);
void report_svg(const struct report *report, FILE *out);
/* Each of the project's targets for which the report has the figures, as met or missed. */
void report_targets(const struct report *report, FILE *out);

#endif
