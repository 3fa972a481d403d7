#include "base/parse.h"

#include "base/error.h"

#include <string.h>
#include <strings.h>

int ow_parse_boolean(const char *text, bool *out)
{
    static const char *const spellings[] = {"0", "1", "no", "yes", "false", "true", "off", "on"};
    for (size_t i = 0; i < sizeof spellings / sizeof *spellings; i++) {
        if (strcasecmp(text, spellings[i]) == 0) {
            *out = i % 2;
            return OW_OK;
        }
    }
    return ow_fail(OW_INVALID, "it must be 1, yes, true or on, or 0, no, false or off");
}

/* Returns what follows the digits; NULL if there are none, or too many. */
static const char *read_digits(const char *text, uint64_t *number)
{
    const char *at = text;
    for (*number = 0; *at >= '0' && *at <= '9'; at++) {
        if (*number >= UINT64_MAX / 10)
            return NULL;
        *number = *number * 10 + (uint64_t)(*at - '0');
    }
    return at == text ? NULL : at;
}

int ow_parse_count(const char *text, const char *noun, uint32_t least, uint32_t most, uint32_t *out)
{
    uint64_t number;
    const char *rest = read_digits(text, &number);
    if (!rest || *rest || number < least || number > most)
        return ow_fail(OW_INVALID, "it must be a whole number of %s from %u to %u", noun, least,
                       most);
    *out = (uint32_t)number;
    return OW_OK;
}

/* The power of two that a suffix stands for, or -1. */
static int suffix_shift(const char *suffix)
{
    static const char letters[] = "KkMmGgTt";
    if (strcasecmp(suffix, "B") == 0)
        return 0;
    const char *letter = strchr(letters, suffix[0]);
    const char *rest = suffix + 1;
    if (!letter || (*rest && strcasecmp(rest, "B") != 0 && strcasecmp(rest, "iB") != 0))
        return -1;
    return 10 * (int)((letter - letters) / 2 + 1);
}

static bool read_size(const char *text, enum ow_size_unit unit, uint64_t *count)
{
    uint64_t number;
    const char *suffix = read_digits(text, &number);
    if (!suffix)
        return false;
    int shift = *suffix ? suffix_shift(suffix) : (int)unit;
    if (shift < 0 || number > UINT64_MAX >> shift)
        return false;
    *count = number << shift >> unit;
    return *count << unit == number << shift;
}

int ow_parse_size(const char *text, enum ow_size_unit unit, uint32_t least, uint32_t most,
                  uint32_t *out)
{
    static const char *const nouns[] = {"bytes", "KiB", "MiB"};
    uint64_t count;
    if (!read_size(text, unit, &count) || count < least || count > most)
        return ow_fail(OW_INVALID,
                       "it must be a whole number of %s from %u to %u, bare or with a unit such as "
                       "K, M or GiB",
                       nouns[unit / 10], least, most);
    *out = (uint32_t)count;
    return OW_OK;
}
