/* The report as a chart: for each workload and place, bars for speed beside bars for wear. Each
 * panel has its own scale, which is linear and starts at zero. */
#include "tool/bench/report.h"
#include "tool/bench/text.h"

#include <math.h>
#include <stdlib.h>

/* In pixels. */
enum {
    MARGIN = 16,
    CHARACTER_WIDTH = 8,
    ROW_HEIGHT = 18,
    BAR_HEIGHT = 13,
    BAR_WIDTH = 260,
    PANEL_WIDTH = BAR_WIDTH + 100,
    GROUP_HEAD_HEIGHT = 32,
    PANEL_HEAD_HEIGHT = 22,
    PANELS = 2,
};

static const char *const colours[] = {
    [ENGINE_STOCK] = "#9aa3ad", [ENGINE_ONEWRITE] = "#1769aa", [ENGINE_LIMIT] = "#e0a030"};

/* The first of these that a workload shows is drawn. */
static const enum figure candidates[PANELS][3] = {
    {PER_SECOND, MEAN_US, SECONDS},
    {COMMIT_KIB, WRITTEN_MIB, P99_US},
};

static void print_text(FILE *out, int x, int y, const char *attributes, const char *text)
{
    fprintf(out, "<text x=\"%d\" y=\"%d\"%s>", x, y, attributes);
    text_print(out, TEXT_XML, text);
    fputs("</text>\n", out);
}

static bool is_unflushed(const struct result *result)
{
    return result->trial.contender->mode == MODE_NORMAL &&
           (result->trial.job->workload->shown & SHOW(COMMIT_FLUSHES));
}

static void print_panel(FILE *out, const struct result *rows, size_t count, enum figure figure,
                        int x, int y)
{
    double most = 0;
    for (size_t i = 0; i < count; i++)
        most = fmax(most, rows[i].figures[figure]);
    char *heading =
        string_of("%s%s, %s is better", figure_names[figure].heading,
                  is_unflushed(rows) ? " at NORMAL" : "", figure == PER_SECOND ? "more" : "less");
    print_text(out, x, y - 6, " fill=\"#59636e\"", heading);
    free(heading);
    for (size_t i = 0; i < count; i++, y += ROW_HEIGHT) {
        double value = rows[i].figures[figure];
        int width = value > 0 && isfinite(most) ? (int)ceil(value / most * BAR_WIDTH) : 0;
        char text[NUMBER_BYTES];
        fprintf(out, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"%s\"/>\n", x, y,
                width, BAR_HEIGHT, colours[rows[i].trial.contender->engine]);
        print_text(out, x + width + 5, y + BAR_HEIGHT - 2, "",
                   isnan(value) ? "not measured" : text_number(text, value));
    }
}

/* True if the result has another workload or place than the one before it. */
static bool starts_group(const struct report *report, size_t index)
{
    const struct result *results = report->results;
    return index == 0 || results[index].trial.job != results[index - 1].trial.job ||
           results[index].trial.place != results[index - 1].trial.place;
}

/* Commits that are not flushed would dwarf the others, so they get panels of their own. */
static size_t panel_rows(const struct report *report, size_t first)
{
    size_t end = first + 1;
    while (end < report->count && !starts_group(report, end) &&
           is_unflushed(&report->results[end]) == is_unflushed(&report->results[first]))
        end++;
    return end - first;
}

static int head_height(const struct report *report, size_t first)
{
    return PANEL_HEAD_HEIGHT + (starts_group(report, first) ? GROUP_HEAD_HEIGHT : 0);
}

static void print_heading(FILE *out, const struct trial *trial, int y)
{
    const struct workload *workload = trial->job->workload;
    bool as_described = trial->job->size_mib == workload->size_mib;
    char *heading = string_of("%s on %s%s%s", workload->name, trial->place->label,
                              as_described ? ": " : "", as_described ? workload->about : "");
    print_text(out, MARGIN, y, " font-weight=\"bold\"", heading);
    free(heading);
}

static void print_rows(FILE *out, const struct result *rows, size_t count, int left, int y)
{
    for (size_t i = 0; i < count; i++)
        print_text(out, left - 8, y + (int)i * ROW_HEIGHT + BAR_HEIGHT - 2, " text-anchor=\"end\"",
                   rows[i].trial.contender->name);
    for (int panel = 0; panel < PANELS; panel++) {
        for (size_t i = 0; i < COUNT_OF(candidates[panel]); i++) {
            if (rows->trial.job->workload->shown & SHOW(candidates[panel][i])) {
                print_panel(out, rows, count, candidates[panel][i], left + panel * PANEL_WIDTH, y);
                break;
            }
        }
    }
}

void report_svg(const struct report *report, FILE *out)
{
    const char *title = report->title ? report->title : "onewrite-bench";
    int top = MARGIN + ROW_HEIGHT;
    int height = top + (int)report->count * ROW_HEIGHT + ROW_HEIGHT + MARGIN;
    for (size_t i = 0; i < report->count; i += panel_rows(report, i))
        height += head_height(report, i);
    int left = 0;
    for (size_t i = 0; i < report->count; i++) {
        int needed =
            MARGIN + CHARACTER_WIDTH * text_width(report->results[i].trial.contender->name);
        left = needed > left ? needed : left;
    }
    int width = left + PANELS * PANEL_WIDTH;

    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
            "viewBox=\"0 0 %d %d\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#1f2328\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
            width, height, width, height);
    print_text(out, MARGIN, top - 4, " font-size=\"16\" font-weight=\"bold\"", title);
    for (size_t i = 0; i < report->count;) {
        size_t count = panel_rows(report, i);
        top += head_height(report, i);
        if (starts_group(report, i))
            print_heading(out, &report->results[i].trial, top - PANEL_HEAD_HEIGHT - 4);
        print_rows(out, &report->results[i], count, left, top);
        top += (int)count * ROW_HEIGHT;
        i += count;
    }
    if (report_caveat(report))
        print_text(out, MARGIN, top + ROW_HEIGHT, " fill=\"#59636e\"", report_caveat(report));
    fputs("</svg>\n", out);
}
