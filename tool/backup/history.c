/* history: what the files' names and trailers tell. It reads no pages; verify does. */
#include "tool/backup/moment.h"
#include "tool/backup/vault.h"
#include "tool/backup/visit.h"
#include "tool/command.h"
#include "tool/report.h"
#include "tool/text.h"

#include <inttypes.h>

/* Two machines' clocks, and FAT's, may differ by so much without being wrong. */
#define SKEW_MS (5 * SECOND_MS)

struct check {
    int64_t time_ms;
    int64_t age_ms; /* -1 if the check lies in the future */
};

/* A copy of the folder may lack the note, or have an old one; every point was a check too. */
static struct check last_check(const struct folder *folder, const struct files *points)
{
    int64_t now_ms = moment_now();
    int64_t stored_ms = points->at[points->count - 1]->point.time_ms;
    int64_t noted_ms = vault_last_check(folder->fd);
    int64_t time_ms = OW_MAX(stored_ms, noted_ms);
    if (time_ms > now_ms + SKEW_MS && noted_ms >= 0)
        time_ms = OW_MIN(stored_ms, noted_ms);
    return (struct check){time_ms, time_ms > now_ms + SKEW_MS ? -1 : OW_MAX(now_ms - time_ms, 0)};
}

static void print_json(const struct files *points, struct check check)
{
    struct report report = {.json = true};
    report_open(&report, NULL, '{');
    report_text(&report, "last_check", moment_format(check.time_ms).text);
    report_number(&report, "last_check_age_seconds",
                  check.age_ms < 0 ? -1 : check.age_ms / SECOND_MS);
    report_open(&report, "points", '[');
    for (size_t i = 0; i < points->count; i++) {
        const struct file *file = points->at[i];
        const struct point *point = &file->point;
        report_open(&report, NULL, '{');
        report_number(&report, "number", (int64_t)point->number);
        report_text(&report, "time", moment_format(point->time_ms).text);
        report_number(&report, "line", file->is_read ? (int64_t)point->line : -1);
        report_flag(&report, "full", file->is_read ? point->is_full : -1);
        report_number(&report, "size_bytes", file->is_read ? (int64_t)point->size_bytes : -1);
        report_number(&report, "stored_bytes", (int64_t)file->bytes);
        char path[POINT_PATH_BYTES];
        point_path(point, path);
        report_text(&report, "file", path);
        report_flag(&report, "reachable", file->reach == REACH_YES);
        report_close(&report, '}');
    }
    report_close(&report, ']');
    report_close(&report, '}');
}

static void print_table(const struct files *points, struct check check)
{
    printf("%10s  %-24s  %4s  %14s  %14s\n", "point", "time", "line", "database bytes",
           "stored bytes");
    for (size_t i = 0; i < points->count; i++) {
        const struct file *file = points->at[i];
        const struct point *point = &file->point;
        printf("%10" PRIu64 "  %-24s  %4" PRIu32 "  %14" PRIu64 "  %14" PRIu64 "%s%s\n",
               point->number, moment_format(point->time_ms).text, point->line, point->size_bytes,
               file->bytes, point->is_full ? "  full" : "",
               file->reach == REACH_YES ? "" : "  unreachable");
    }
    printf("the source was last checked at %s, ", moment_format(check.time_ms).text);
    if (check.age_ms < 0)
        puts("which this machine's clock has not reached");
    else
        printf("%s ago\n", moment_format_duration(check.age_ms).text);
}

static int check_reach(void *context, struct folder *folder, const struct files *points)
{
    (void)context;
    for (size_t i = points->count; i-- > 0;)
        if (points->at[i]->reach != REACH_YES)
            return (void)folder_explain(folder, points->at[i]), OW_CORRUPT;
    return OW_OK;
}

static int print(void *context, struct folder *folder, const struct files *points)
{
    const bool *json = context;
    (*json ? print_json : print_table)(points, last_check(folder, points));
    const struct file *latest = points->at[points->count - 1];
    if (latest->reach == REACH_YES)
        return OW_OK;
    int rc = folder_explain(folder, latest);
    return ow_fail_within(rc, "the latest point cannot be reached");
}

int command_history(const struct request *request)
{
    bool json = request->options[OPTION_JSON] != NULL;
    return visit_folder(request->operands[0], check_reach, print, &json);
}
