#include "test/sim/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

struct report *report;
_Thread_local char report_own_log[sizeof report->log];

void report_failure(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    /* A visiting process fails before its host does, and knows more. */
    if (report->failure[0] == '\0')
        (void)vsnprintf(report->failure, sizeof report->failure, format, arguments);
    va_end(arguments);
    _exit(1);
}

void report_note(const char *format, ...)
{
    if (!report->verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    (void)vfprintf(stderr, format, arguments);
    va_end(arguments);
    (void)fputc('\n', stderr);
}

size_t report_enter(const char *format, ...)
{
    size_t mark = strlen(report->place);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(report->place + mark, sizeof report->place - mark, format, arguments);
    va_end(arguments);
    report_note("==%s", report->place);
    return mark;
}

void report_leave(size_t mark)
{
    report->place[mark] = '\0';
}
