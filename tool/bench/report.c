#include "tool/bench/report.h"

#include <math.h>

void result_add(struct result *result, const struct outcome *outcome)
{
    result->outcomes[result->rounds++] = *outcome;
    size_t rounds = (size_t)result->rounds;
    for (int figure = 0; figure < FIGURE_COUNT; figure++) {
        double values[ROUNDS_MAX] = {0};
        for (size_t i = 0; i < rounds; i++)
            values[i] = result->outcomes[i].figures[figure];
        sort_values(values, rounds);
        double median = (values[(rounds - 1) / 2] + values[rounds / 2]) / 2;
        result->figures[figure] = median;
        if (figure == SECONDS)
            result->spread = rounds > 1 ? (values[rounds - 1] - values[0]) / median : NAN;
    }
}

const struct result *report_dissent(const struct report *report, const struct result *result)
{
    uint64_t answers = result->outcomes[result->rounds - 1].answers;
    for (size_t i = 0; i < report->count; i++) {
        const struct result *other = &report->results[i];
        if (other->trial.job == result->trial.job && other->rounds > 0 &&
            other->outcomes[0].answers != answers)
            return other;
    }
    return NULL;
}

const char *report_caveat(const struct report *report)
{
    for (size_t i = 0; i < report->count; i++) {
        if (report->results[i].trial.job->workload->shown & SHOW(NEW_ORDERS))
            return "tpcc is not an audited TPC-C result, and cannot be compared with one.";
    }
    return NULL;
}
