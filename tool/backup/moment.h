/* Times and durations as users write and read them. All are in milliseconds; times since 1970. */
#ifndef TOOL_BACKUP_MOMENT_H
#define TOOL_BACKUP_MOMENT_H

#include <stdbool.h>
#include <stdint.h>

#define SECOND_MS INT64_C(1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)
#define DAY_MS (24 * HOUR_MS)

struct moment_text {
    char text[48];
};

/* The wall clock, within what a point can hold. */
int64_t moment_now(void);
/* A clock that never jumps. */
int64_t moment_steady(void);
/* False for a time that a board shows before anything has set its clock. */
bool moment_is_set(int64_t time_ms);
/* The time that is known to have passed between two readings of the wall clock. */
int64_t moment_elapsed(int64_t earlier_ms, int64_t later_ms);

/* Such as 2026-12-21T17:30:00.250Z. */
struct moment_text moment_format(int64_t time_ms);
/* Such as "5 s" or "3 h". */
struct moment_text moment_format_duration(int64_t duration_ms);

/* Such as 90s, 1.5h or 1d12h. A number alone counts `bare_unit_ms`; if that is 0, it must be 0. */
bool moment_parse_duration(const char *text, int64_t bare_unit_ms, int64_t *duration_ms);
/* ISO 8601, in local time unless it names a zone; or a duration, which counts back from now. */
bool moment_parse(const char *text, int64_t *time_ms);

#endif
