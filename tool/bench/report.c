#include "tool/bench/report.h"

#include <math.h>
#include <string.h>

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
        result->least[figure] = values[0];
        result->most[figure] = values[rounds - 1];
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

void report_require_agreement(const struct report *report, const struct result *result)
{
    const struct result *other = report_dissent(report, result);
    if (other)
        die("%s: %s in %s and %s in %s gave different answers", result->trial.job->workload->name,
            result->trial.contender->name, result->trial.place->path, other->trial.contender->name,
            other->trial.place->path);
}

static bool shows_any(const struct result *result, uint64_t figures)
{
    for (int figure = 0; figure < FIGURE_COUNT; figure++) {
        if ((figures & result->trial.job->workload->shown & SHOW(figure)) &&
            !isnan(result->figures[figure]))
            return true;
    }
    return false;
}

static bool needs_note(const struct result *result, enum note note)
{
    switch (note) {
    case NOTE_TPCC:
        return shows_any(result, SHOW(NEW_ORDERS));
    case NOTE_SHARED:
        return result->trial.place->is_shared && shows_any(result, DEVICE_FIGURES);
    case NOTE_PAGES:
        return shows_any(result, SHOW(COMMIT_PAGE_KIB));
    default:
        return strstr(result->trial.place->label, "-model") != NULL;
    }
}

const char *report_note(const struct report *report, enum note note)
{
    static const char *const notes[NOTE_COUNT] = {
        [NOTE_TPCC] = "tpcc is not an audited TPC-C result, and cannot be compared with one.",
        [NOTE_SHARED] = "Bytes and flushes are the whole device's: other programs' writes can be "
                        "in the count.",
        [NOTE_PAGES] = "KiB in pages is a model, not a measurement: it counts each flush as at "
                       "least one flash page of 16 KiB.",
        [NOTE_MODEL] = "A place whose name ends in -model is a model of a card, not a card.",
    };
    for (size_t i = 0; i < report->count; i++) {
        if (needs_note(&report->results[i], note))
            return notes[note];
    }
    return NULL;
}
