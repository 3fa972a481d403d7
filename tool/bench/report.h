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
    double least[FIGURE_COUNT], most[FIGURE_COUNT];
    double spread; /* of their times, as a share of the median; NAN for one round */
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

/* Ends the process if there is one. */
void report_require_agreement(const struct report *report, const struct result *result);

/* Adds the results in a file that report_json wrote, or ends the process. */
void report_read(struct report *report, const char *path);

/* The sentences that must go with the report's figures; NULL where one does not apply. */
enum note {
    NOTE_TPCC,
    NOTE_SHARED,
    NOTE_PAGES,
    NOTE_MODEL,
    NOTE_COUNT
};

const char *report_note(const struct report *report, enum note note);

/* Tables line up on a terminal, and are Markdown too. */
void report_table(const struct report *report, FILE *out);
void report_json(const struct report *report, FILE *out);
void report_svg(const struct report *report, FILE *out);
/* Each of the project's targets for which the report has the figures, as met or missed. */
void report_targets(const struct report *report, FILE *out);

#endif
