/* Which names a database may have, and which belong to SQLite's side files. */
#include "journal/format/format.h"

enum {
    SUPER_JOURNAL_SUFFIX_BYTES = 12
};

static bool ends_with(const char *name, size_t length, const char *suffix)
{
    size_t suffix_length = strlen(suffix);
    return length >= suffix_length && strcmp(name + length - suffix_length, suffix) == 0;
}

const char *ow_name_super_journal(const char *name)
{
    size_t length = strlen(name);
    if (length < SUPER_JOURNAL_SUFFIX_BYTES)
        return NULL;
    const char *suffix = name + length - SUPER_JOURNAL_SUFFIX_BYTES;
    bool matches = strncmp(suffix, "-mj", 3) == 0 && suffix[9] == '9' &&
                   strspn(suffix + 3, "0123456789ABCDEF") == SUPER_JOURNAL_SUFFIX_BYTES - 3;
    return matches ? suffix : NULL;
}

bool ow_name_is_side_file(const char *name)
{
    return ends_with(name, strlen(name), "-journal") || ow_name_super_journal(name);
}

int ow_name_check(const char *name)
{
    size_t length = strlen(name);
    if (length == 0)
        return ow_fail(OW_INVALID, "a database name cannot be empty");
    if (length > OW_NAME_MAX)
        return ow_fail(OW_INVALID, "the database name is too long: %zu bytes, of at most %d",
                       length, OW_NAME_MAX);
    for (const unsigned char *at = (const unsigned char *)name; *at; at++) {
        if (*at == '/' || *at < 0x20 || *at == 0x7f)
            return ow_fail(OW_INVALID, "a database name cannot hold '/' or a control character");
    }
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return ow_fail(OW_INVALID, "a database name cannot be '.' or '..'");
    if (ow_name_is_side_file(name) || ends_with(name, length, "-wal") ||
        ends_with(name, length, "-shm"))
        return ow_fail(OW_INVALID, "the database name '%s' ends like one of SQLite's side files",
                       name);
    return OW_OK;
}
