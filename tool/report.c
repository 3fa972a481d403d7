#include "tool/report.h"

#include "tool/text.h"

#include <inttypes.h>
#include <string.h>

enum {
    INDENT = 2,
    VALUE_COLUMN = 27
};

static void begin_item(struct report *report, const char *name)
{
    if (report->json) {
        if (report->depth > 0)
            printf("%s\n%*s", report->has_items ? "," : "", report->depth * INDENT, "");
        if (name)
            printf("\"%s\": ", name);
    } else if (name) {
        printf("%*s%s:", (report->depth - 1) * INDENT, report->in_element ? "- " : "", name);
    }
    report->has_items = true;
    report->in_element = !name && report->depth > 0;
}

/* False if the value is absent, and has been dealt with. */
static bool begin_value(struct report *report, const char *name, bool present)
{
    if (!present && !report->json)
        return false;
    begin_item(report, name);
    if (!present)
        fputs("null", stdout);
    if (!report->json)
        printf("%*s", VALUE_COLUMN - report->depth * INDENT - (int)strlen(name), "");
    return present;
}

static void end_line(const struct report *report)
{
    if (!report->json)
        putchar('\n');
}

void report_open(struct report *report, const char *name, char bracket)
{
    begin_item(report, name);
    if (report->json)
        putchar(bracket);
    if (name)
        end_line(report);
    report->depth++;
    report->has_items = false;
}

void report_close(struct report *report, char bracket)
{
    report->depth--;
    report->has_items = true;
    if (report->json)
        printf("\n%*s%c%s", report->depth * INDENT, "", bracket, report->depth == 0 ? "\n" : "");
}

void report_text(struct report *report, const char *name, const char *value)
{
    if (!begin_value(report, name, value != NULL) || !value)
        return;
    if (report->json)
        text_put_json(stdout, value);
    else
        text_put(stdout, value[0] ? value : "(default)");
    end_line(report);
}

void report_code(struct report *report, const char *name, int64_t value, const char *meaning)
{
    if (!begin_value(report, name, value >= 0))
        return;
    printf("%" PRId64, value);
    if (meaning && !report->json)
        printf(" (%s)", meaning);
    end_line(report);
}

void report_number(struct report *report, const char *name, int64_t value)
{
    report_code(report, name, value, NULL);
}

void report_bytes(struct report *report, const char *name, int64_t value)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    double scaled = (double)value / 1024;
    size_t unit = 0;
    for (; scaled >= 1024 && unit + 1 < sizeof units / sizeof *units; unit++)
        scaled /= 1024;
    char rounded[32];
    snprintf(rounded, sizeof rounded, "%.1f %s", scaled, units[unit]);
    report_code(report, name, value, value > 65536 ? rounded : NULL);
}

void report_flag(struct report *report, const char *name, int value)
{
    if (!begin_value(report, name, value >= 0))
        return;
    fputs(report->json ? (value ? "true" : "false") : (value ? "yes" : "no"), stdout);
    end_line(report);
}
