/* The report as JSON: every figure of every round, whether a table would show it or not. */
#include "ext/onewrite.h"
#include "tool/bench/report.h"
#include "tool/bench/text.h"

#include <inttypes.h>
#include <math.h>

static void print_string(FILE *out, const char *key, const char *value)
{
    if (!value) {
        fprintf(out, "\"%s\": null, ", key);
        return;
    }
    fprintf(out, "\"%s\": \"", key);
    text_print(out, TEXT_JSON, value);
    fputs("\", ", out);
}

static void print_figures(FILE *out, const double *figures)
{
    for (int figure = 0; figure < FIGURE_COUNT; figure++) {
        fprintf(out, "%s\"%s\": ", figure ? ", " : "{", figure_names[figure].key);
        if (isfinite(figures[figure]))
            fprintf(out, "%.9g", figures[figure]);
        else
            fputs("null", out);
    }
    fputc('}', out);
}

static void print_result(FILE *out, const struct result *result)
{
    const struct job *job = result->trial.job;
    fputs("\n {", out);
    print_string(out, "workload", job->workload->name);
    print_string(out, "place", result->trial.place->label);
    print_string(out, "contender", result->trial.contender->name);
    fprintf(out, "\"count\": %d, \"size_mib\": %d, \"warehouses\": %d, \"terminals\": %d, ",
            job->count, job->size_mib, job->warehouses, job->terminals);
    fprintf(out, "\"others_can_be_counted\": %s, ",
            result->trial.place->is_shared ? "true" : "false");
    fprintf(out, "\"answers\": \"%016" PRIx64 "\",\n  \"median\": ", result->outcomes[0].answers);
    print_figures(out, result->figures);
    fputs(",\n  \"rounds\": [", out);
    for (int i = 0; i < result->rounds; i++) {
        fputs(i ? ",\n   " : "\n   ", out);
        print_figures(out, result->outcomes[i].figures);
    }
    fputs("]}", out);
}

void report_json(const struct report *report, FILE *out)
{
    fputc('{', out);
    print_string(out, "title", report->title);
    print_string(out, "onewrite", onewrite_version());
    print_string(out, "sqlite", sqlite3_libversion());
    print_string(out, "caveat", report_note(report, NOTE_TPCC));
    fputs("\"results\": [", out);
    for (size_t i = 0; i < report->count; i++) {
        if (i > 0)
            fputc(',', out);
        print_result(out, &report->results[i]);
    }
    fputs("\n]}\n", out);
}
