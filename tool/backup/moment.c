#include "tool/backup/moment.h"

#include "tool/backup/point.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#define YEAR_2000_MS INT64_C(946684800000)
#define DURATION_MOST_MS (DAY_MS * 365 * 1000)

static const struct unit {
    const char *name;
    int64_t ms;
} units[] = {
    {"ms", 1},      {"s", SECOND_MS}, {"min", MINUTE_MS}, {"m", MINUTE_MS},
    {"h", HOUR_MS}, {"d", DAY_MS},    {"w", 7 * DAY_MS},  {"y", 365 * DAY_MS},
};

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * SECOND_MS + now.tv_nsec / 1000000;
}

int64_t moment_now(void)
{
    int64_t now = read_clock(CLOCK_REALTIME);
    return OW_MIN(OW_MAX(now, 0), POINT_TIME_MAX);
}

int64_t moment_steady(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

bool moment_is_set(int64_t time_ms)
{
    return time_ms >= YEAR_2000_MS;
}

int64_t moment_elapsed(int64_t earlier_ms, int64_t later_ms)
{
    bool is_one_clock = moment_is_set(earlier_ms) == moment_is_set(later_ms);
    return is_one_clock && later_ms > earlier_ms ? later_ms - earlier_ms : 0;
}

struct moment_text moment_format(int64_t time_ms)
{
    struct moment_text out;
    int64_t fraction = (time_ms % SECOND_MS + SECOND_MS) % SECOND_MS;
    time_t seconds = (time_t)((time_ms - fraction) / SECOND_MS);
    struct tm fields = {0};
    gmtime_r(&seconds, &fields);
    size_t length = strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%S", &fields);
    snprintf(out.text + length, sizeof out.text - length, ".%03dZ", (int)fraction);
    return out;
}

struct moment_text moment_format_duration(int64_t duration_ms)
{
    struct unit unit = duration_ms >= 2 * DAY_MS      ? (struct unit){"days", DAY_MS}
                       : duration_ms >= 2 * HOUR_MS   ? (struct unit){"h", HOUR_MS}
                       : duration_ms >= 2 * MINUTE_MS ? (struct unit){"min", MINUTE_MS}
                                                      : (struct unit){"s", SECOND_MS};
    struct moment_text out;
    snprintf(out.text, sizeof out.text, "%" PRId64 " %s", duration_ms / unit.ms, unit.name);
    return out;
}

static bool is_digit(const char *at)
{
    return isdigit((unsigned char)*at);
}

/* Takes one of these characters if it is next. */
static bool take(const char **at, const char *choices)
{
    bool found = **at != '\0' && strchr(choices, **at);
    *at += found;
    return found;
}

/* The thousandths of a decimal fraction, if one is next. */
static int take_fraction(const char **at)
{
    int thousandths = 0;
    if ((**at == '.' || **at == ',') && is_digit(*at + 1))
        for (int weight = 100; is_digit(++*at); weight /= 10)
            thousandths += (**at - '0') * weight;
    return thousandths;
}

static int64_t take_unit(const char **at)
{
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        size_t length = strlen(units[i].name);
        if (strncmp(*at, units[i].name, length) == 0) {
            *at += length;
            return units[i].ms;
        }
    }
    return 0;
}

bool moment_parse_duration(const char *text, int64_t bare_unit_ms, int64_t *duration_ms)
{
    const char *at = text;
    *duration_ms = 0;
    do {
        const char *start = at;
        int64_t count = 0;
        for (; is_digit(at) && count <= DURATION_MOST_MS; at++)
            count = count * 10 + (*at - '0');
        if (at == start)
            return false;
        int thousandths = take_fraction(&at);
        bool is_bare = start == text && *at == '\0';
        int64_t unit_ms = is_bare ? bare_unit_ms : take_unit(&at);
        if (unit_ms == 0)
            return strcmp(text, "0") == 0;
        if (count > (DURATION_MOST_MS - *duration_ms) / unit_ms)
            return false;
        *duration_ms += count * unit_ms + thousandths * unit_ms / 1000;
    } while (*at != '\0');
    return true;
}

static bool take_number(const char **at, int digits, int least, int most, int *value)
{
    for (*value = 0; digits > 0 && is_digit(*at); digits--)
        *value = *value * 10 + (*(*at)++ - '0');
    return digits == 0 && *value >= least && *value <= most;
}

/* Minutes or seconds, which may be left out, as may the colon before them. */
static bool take_sixtieths(const char **at, int most, int *value)
{
    return (!take(at, ":") && !is_digit(*at)) || take_number(at, 2, 0, most, value);
}

static bool take_date(const char **at, struct tm *fields)
{
    if (!take_number(at, 4, 1900, 9999, &fields->tm_year))
        return false;
    bool has_dashes = take(at, "-");
    if (!take_number(at, 2, 1, 12, &fields->tm_mon) || take(at, "-") != has_dashes ||
        !take_number(at, 2, 1, 31, &fields->tm_mday))
        return false;
    fields->tm_year -= 1900;
    fields->tm_mon -= 1;
    struct tm normal = *fields;
    timegm(&normal);
    return normal.tm_mday == fields->tm_mday;
}

static bool take_time_of_day(const char **at, struct tm *fields, int *thousandths)
{
    if (!take_number(at, 2, 0, 23, &fields->tm_hour) || !take_sixtieths(at, 59, &fields->tm_min))
        return false;
    const char *seconds = *at;
    if (!take_sixtieths(at, 60, &fields->tm_sec))
        return false;
    *thousandths = *at > seconds ? take_fraction(at) : 0;
    return true;
}

static bool take_zone(const char **at, int64_t *offset_ms)
{
    int hours = 0, minutes = 0;
    take(at, " ");
    int sign = **at == '-' ? -1 : 1;
    bool is_valid = take(at, "Zz") || (take(at, "+-") && take_number(at, 2, 0, 23, &hours) &&
                                       take_sixtieths(at, 59, &minutes));
    *offset_ms = sign * (hours * HOUR_MS + minutes * MINUTE_MS);
    return is_valid;
}

bool moment_parse(const char *text, int64_t *time_ms)
{
    int64_t distance_ms;
    if (moment_parse_duration(text, 0, &distance_ms)) {
        *time_ms = moment_now() - distance_ms;
        return true;
    }
    struct tm fields = {0};
    int thousandths = 0;
    int64_t offset_ms = 0;
    if (!take_date(&text, &fields) ||
        (take(&text, "Tt ") && !take_time_of_day(&text, &fields, &thousandths)))
        return false;
    bool has_zone = *text != '\0';
    if (has_zone && (!take_zone(&text, &offset_ms) || *text != '\0'))
        return false;
    fields.tm_isdst = -1;
    time_t seconds = has_zone ? timegm(&fields) : mktime(&fields);
    *time_ms = (int64_t)seconds * SECOND_MS + thousandths - offset_ms;
    return true;
}
