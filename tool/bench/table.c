/* The report as tables: one for each series of workloads that show the same figures. */
#include "tool/bench/report.h"
#include "tool/bench/text.h"

#include <math.h>
#include <string.h>

enum {
    LABEL_COLUMNS = 3
};

static void add_headings(struct grid *grid)
{
    grid_add(grid, "Workload");
    grid_add(grid, "Place");
    grid_add(grid, "Contender");
    for (int figure = 0; figure < FIGURE_COUNT; figure++)
        grid_add(grid, figure_names[figure].heading);
    grid_add(grid, "Spread");
}

static void add_result(struct grid *grid, const struct result *result, const struct result *above)
{
    const struct trial *trial = &result->trial;
    bool new_job = !above || above->trial.job != trial->job;
    grid_add(grid, new_job ? trial->job->workload->name : "");
    grid_add(grid, new_job || above->trial.place != trial->place ? trial->place->label : "");
    grid_add(grid, trial->contender->name);
    char text[NUMBER_BYTES];
    for (int figure = 0; figure < FIGURE_COUNT; figure++) {
        bool shown = trial->job->workload->shown & SHOW(figure);
        text_number(text, result->figures[figure]);
        if (figure == COMMITS)
            text[strcspn(text, ".")] = '\0';
        grid_add(grid, shown ? text : "");
    }
    snprintf(text, sizeof(text), "%.0f%%", result->spread * 100);
    grid_add(grid, isnan(result->spread) ? "" : text);
}

static uint64_t table_of(const struct result *result)
{
    return result->trial.job->workload->shown & ~SHOW(NEW_ORDERS);
}

void report_table(const struct report *report, FILE *out)
{
    if (report->title) {
        text_print(out, TEXT_TABLE, report->title);
        fputs("\n\n", out);
    }
    struct grid grid = {.columns = LABEL_COLUMNS + FIGURE_COUNT + 1, .left_aligned = LABEL_COLUMNS};
    const struct result *above = NULL;
    for (size_t i = 0; i < report->count; i++) {
        const struct result *result = &report->results[i];
        if (!above || table_of(above) != table_of(result)) {
            grid_print(&grid, out);
            add_headings(&grid);
        }
        add_result(&grid, result, above);
        above = result;
    }
    grid_print(&grid, out);
    for (enum note note = 0; note < NOTE_COUNT; note++) {
        if (report_note(report, note))
            fprintf(out, "%s\n\n", report_note(report, note));
    }
}
