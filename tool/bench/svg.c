/* The report as a chart: for each workload and place, bars for speed beside bars for wear. Each
 * panel has its own scale, which is linear and starts at zero. A key explains the contenders. */
#include "tool/bench/report.h"
#include "tool/bench/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* In pixels. */
enum {
    MARGIN = 16,
    CHARACTER_WIDTH = 7,
    ROW_HEIGHT = 18,
    BAR_HEIGHT = 13,
    BAR_WIDTH = 260,
    PANEL_WIDTH = BAR_WIDTH + 100,
    GROUP_HEAD_HEIGHT = 32,
    PANEL_HEAD_HEIGHT = 22,
    PANELS = 2,
    WHISKER_HEIGHT = 7,
};

static const char *const colours[] = {
    [ENGINE_STOCK] = "#b4bcc4", [ENGINE_ONEWRITE] = "#4c9be0", [ENGINE_LIMIT] = "#e0a030"};

/* The first of these that a workload shows is drawn. */
static const enum figure candidates[PANELS][5] = {
    {PER_SECOND, MEAN_US, P50_US, COMMIT_FLUSHES, BACKUP_SECONDS},
    {COMMIT_KIB, WRITTEN_MIB, READ_KIB, P99_US, RESTORE_SECONDS},
};

static const char quiet[] = " fill=\"#59636e\"";

static void print_text(FILE *out, int x, int y, const char *attributes, const char *text)
{
    fprintf(out, "<text x=\"%d\" y=\"%d\"%s>", x, y, attributes);
    text_print(out, TEXT_XML, text);
    fputs("</text>\n", out);
}

static bool is_unflushed(const struct result *result)
{
    return result->trial.contender->mode == MODE_NORMAL &&
           (result->trial.job->workload->shown & SHOW(COMMIT_FLUSHES)) &&
           !result->trial.job->workload->pace_ms;
}

static int bar_width(double value, double most)
{
    return value > 0 && isfinite(most) ? (int)ceil(value / most * BAR_WIDTH) : 0;
}

static void print_bar(FILE *out, int x, int y, int width, const struct contender *contender)
{
    fprintf(out, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"%s\"/>\n", x, y, width,
            BAR_HEIGHT, colours[contender->engine]);
}

static void print_whisker(FILE *out, int left, int right, int bar_top)
{
    int top = bar_top + (BAR_HEIGHT - WHISKER_HEIGHT) / 2;
    fprintf(out, "<path d=\"M%d.5 %dv%dM%d.5 %dv%dM%d.5 %d.5H%d.5\" stroke=\"#1f2328\"/>\n", left,
            top, WHISKER_HEIGHT, right, top, WHISKER_HEIGHT, left, bar_top + BAR_HEIGHT / 2, right);
}

static void print_panel(FILE *out, const struct result *rows, size_t count, enum figure figure,
                        int x, int y)
{
    double most = 0;
    for (size_t i = 0; i < count; i++)
        most = fmax(most, rows[i].most[figure]);
    char *heading =
        string_of("%s%s, %s is better", figure_names[figure].heading,
                  is_unflushed(rows) ? " at NORMAL" : "", figure == PER_SECOND ? "more" : "less");
    print_text(out, x, y - 6, quiet, heading);
    free(heading);
    for (size_t i = 0; i < count; i++, y += ROW_HEIGHT) {
        double value = rows[i].figures[figure];
        int left = x + bar_width(rows[i].least[figure], most);
        int right = x + bar_width(rows[i].most[figure], most);
        char text[NUMBER_BYTES];
        print_bar(out, x, y, bar_width(value, most), rows[i].trial.contender);
        if (right > left + 1)
            print_whisker(out, left, right, y);
        print_text(out, right + 5, y + BAR_HEIGHT - 2, "",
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

/* These draw from `y` down, and return where they ended. */
static int print_key(FILE *out, const struct report *report, int left, int y)
{
    bool has_rounds = false;
    for (size_t i = 0; i < report->count; i++) {
        const struct contender *contender = report->results[i].trial.contender;
        has_rounds = has_rounds || report->results[i].rounds > 1;
        size_t first = 0;
        while (strcmp(report->results[first].trial.contender->name, contender->name) != 0)
            first++;
        if (first < i)
            continue;
        char *meaning = contender_describe(contender);
        print_text(out, left - 8, y + BAR_HEIGHT - 2, " text-anchor=\"end\"", contender->name);
        print_bar(out, left, y, BAR_HEIGHT, contender);
        print_text(out, left + BAR_HEIGHT + 6, y + BAR_HEIGHT - 2, "", meaning);
        free(meaning);
        y += ROW_HEIGHT;
    }
    if (!has_rounds)
        return y;
    print_whisker(out, left, left + BAR_HEIGHT - 1, y);
    print_text(out, left + BAR_HEIGHT + 6, y + BAR_HEIGHT - 2, "",
               "From the lowest round to the highest; the bar and its number are the median");
    return y + ROW_HEIGHT;
}

static int print_groups(FILE *out, const struct report *report, int left, int y)
{
    for (size_t i = 0; i < report->count;) {
        size_t count = panel_rows(report, i);
        y += head_height(report, i);
        if (starts_group(report, i))
            print_heading(out, &report->results[i].trial, y - PANEL_HEAD_HEIGHT - 4);
        print_rows(out, &report->results[i], count, left, y);
        y += (int)count * ROW_HEIGHT;
        i += count;
    }
    return y;
}

static int print_notes(FILE *out, const struct report *report, int y)
{
    for (enum note note = 0; note < NOTE_COUNT; note++) {
        if (note == NOTE_PAGES || !report_note(report, note))
            continue;
        y += ROW_HEIGHT;
        print_text(out, MARGIN, y, quiet, report_note(report, note));
    }
    return y;
}

void report_svg(const struct report *report, FILE *out)
{
    int left = 0;
    for (size_t i = 0; i < report->count; i++) {
        int needed =
            2 * MARGIN + CHARACTER_WIDTH * text_width(report->results[i].trial.contender->name);
        left = needed > left ? needed : left;
    }
    /* The size comes first in the file, and is known last. */
    char *body = NULL;
    size_t length = 0;
    FILE *draft = open_memstream(&body, &length);
    if (!draft)
        die("out of memory");
    print_text(draft, MARGIN, MARGIN + ROW_HEIGHT - 4, " font-size=\"16\" font-weight=\"bold\"",
               report->title ? report->title : "onewrite-bench");
    int y = print_key(draft, report, left, MARGIN + ROW_HEIGHT + 10);
    y = print_notes(draft, report, print_groups(draft, report, left, y));
    if (fclose(draft) != 0)
        die("out of memory");

    int width = left + PANELS * PANEL_WIDTH;
    int height = y + MARGIN;
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
            "viewBox=\"0 0 %d %d\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#1f2328\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n%s</svg>\n",
            width, height, width, height, body);
    free(body);
}
