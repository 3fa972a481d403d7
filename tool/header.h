/* The header of an SQLite database, as its file format documents it. Numbers are big-endian. */
#ifndef TOOL_HEADER_H
#define TOOL_HEADER_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define HEADER_MAGIC "SQLite format 3"

enum {
    HEADER_PAGE_SIZE = 16,
    HEADER_VERSIONS = 18, /* two bytes, both 2 in WAL mode */
    HEADER_RESERVED = 20,
    HEADER_FRACTIONS = 21,
    HEADER_CHANGE_COUNTER = 24,
    HEADER_PAGE_COUNT = 28, /* counts only if the change counter equals HEADER_VALID_FOR */
    HEADER_FREE_TRUNK = 32,
    HEADER_FREE_COUNT = 36,
    HEADER_SCHEMA_COOKIE = 40,
    HEADER_AUTO_VACUUM = 52,
    HEADER_ENCODING = 56,
    HEADER_USER_VERSION = 60,
    HEADER_INCREMENTAL = 64,
    HEADER_APPLICATION_ID = 68,
    HEADER_UNUSED = 72, /* zeros, up to the next */
    HEADER_VALID_FOR = 92,
    HEADER_BYTES = 100,

    PAGE_BYTES_MIN = 512,
    PAGE_BYTES_MAX = 65536,
};

static inline uint32_t big16(const uint8_t *at)
{
    return (uint32_t)at[0] << 8 | at[1];
}

static inline uint32_t big32(const uint8_t *at)
{
    return big16(at) << 16 | big16(at + 2);
}

static inline bool is_page_size(uint32_t bytes)
{
    return bytes >= PAGE_BYTES_MIN && bytes <= PAGE_BYTES_MAX && (bytes & (bytes - 1)) == 0;
}

/* 0 unless these HEADER_BYTES are a header. */
static inline uint32_t header_page_bytes(const uint8_t *header)
{
    static const char magic[] = HEADER_MAGIC;
    uint32_t bytes = big16(header + HEADER_PAGE_SIZE);
    bytes = bytes == 1 ? PAGE_BYTES_MAX : bytes;
    return is_page_size(bytes) && memcmp(header, magic, sizeof magic) == 0 ? bytes : 0;
}

/* False where SQLite says "file is not a database". */
static inline bool header_is_acceptable(const uint8_t *header)
{
    return header_page_bytes(header) != 0 && header[HEADER_VERSIONS + 1] <= 2 &&
           memcmp(header + HEADER_FRACTIONS, "\100\040\040", 3) == 0;
}

static inline bool header_is_wal(const uint8_t *header)
{
    return header[HEADER_VERSIONS + 1] == 2;
}

#endif
