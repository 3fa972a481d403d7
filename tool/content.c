#include "tool/content.h"

#include "base/bytes.h"
#include "base/error.h"
#include "tool/header.h"

enum {
    TABLE_INTERIOR = 5,
    TABLE_LEAF = 13,
    CELL_COUNT = 3,
    /* 512 random bytes have 221 different values, give or take 5. Text has under 100. */
    NOISE_LEAST_VALUES = 185,
};

/* Some ciphers leave the first 32 bytes readable. */
static bool has_whole_header(const uint8_t *start)
{
    return header_page_bytes(start) != 0 &&
           ow_is_zero(start + HEADER_UNUSED, HEADER_VALID_FOR - HEADER_UNUSED);
}

enum content content_of(const uint8_t *start, uint64_t size_bytes)
{
    const uint8_t *schema = start + HEADER_BYTES;
    if (size_bytes == 0)
        return CONTENT_NONE;
    if (!has_whole_header(start) || (schema[0] != TABLE_LEAF && schema[0] != TABLE_INTERIOR))
        return CONTENT_OPAQUE;
    return schema[0] == TABLE_LEAF && big16(schema + CELL_COUNT) == 0 ? CONTENT_NONE
                                                                      : CONTENT_TABLES;
}

/* Compressed data is noise too, but says what it is. */
static bool is_compressed(const uint8_t *start)
{
    static const char *const magics[] = {
        "\x1f\x8b\x08", "\x28\xb5\x2f\xfd", "\x04\x22\x4d\x18", "\3757zXZ",     "BZh",
        "PK\3\4",       "7z\xbc\xaf",       "\x89PNG",          "\xff\xd8\xff", "%PDF",
        "hsqs",         "Salted__",         "age-encryption",
    };
    for (size_t i = 0; i < sizeof magics / sizeof *magics; i++)
        if (memcmp(start, magics[i], strlen(magics[i])) == 0)
            return true;
    return false;
}

bool content_looks_encrypted(const uint8_t *start, uint64_t size_bytes)
{
    bool seen[UINT8_MAX + 1] = {false};
    unsigned values = 0;
    for (size_t i = 0; i < CONTENT_PROBE_BYTES; i++) {
        values += !seen[start[i]];
        seen[start[i]] = true;
    }
    return size_bytes % PAGE_BYTES_MIN == 0 && values >= NOISE_LEAST_VALUES &&
           !has_whole_header(start) && !is_compressed(start);
}

bool content_is_plain(const uint8_t *start)
{
    return has_whole_header(start) && start[HEADER_RESERVED] == 0;
}

int content_check_replacement(enum content fresh, enum content old, const char *target)
{
    if (fresh >= old)
        return OW_OK;
    return ow_fail(
        OW_REFUSED,
        "%s holds data, and would be replaced by %s; not even --force does that, so remove it "
        "first if you mean it",
        target, fresh == CONTENT_NONE ? "an empty database" : "something encrypted or unreadable");
}
