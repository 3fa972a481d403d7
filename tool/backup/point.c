#include "tool/backup/point.h"

#include "base/checksum.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define PAGES_MAX (UINT64_C(1) << 31)

enum {
    AT_CONTAINER = 0,
    AT_NAME = 16,
    AT_NUMBER = 24,
    AT_TIME = 32,
    AT_PREVIOUS = 40,
    AT_PREVIOUS_TIME = 48,
    AT_ELAPSED = 56,
    AT_SIZE = 64,
    AT_DIGEST = 72,
    AT_POSITION = 80,
    AT_DIRECTORY_BYTES = 104,
    AT_DIRECTORY_CHECKSUM = 112,
    AT_PAGE_BYTES = 120,
    AT_LINE = 124,
    AT_FLAGS = 128,
    AT_OWNER = 132,
    AT_GROUP = 136,
    AT_VERSION = 140,
    AT_CHECKSUM = 144,

    FLAG_FULL = 1 << 9,
    FLAGS_MODE = FLAG_FULL - 1,
    PAGE_BYTES_LEAST = SPAN_BYTES / SPAN_PAGES_MAX,
    PAGE_BYTES_MOST = 65536,
    PACKED_BYTES_MAX = 2 * PATCHES_BYTES_MAX,
    /* FAT has room for about 13,000 of our names in a folder. */
    SHELF_POINTS = 1000,
};

void point_encode(const struct point *point, uint8_t *trailer)
{
    memset(trailer, 0, TRAILER_BYTES);
    memcpy(trailer + AT_CONTAINER, point->origin.container, sizeof point->origin.container);
    ow_put64(trailer + AT_NAME, point->origin.name_checksum);
    ow_put64(trailer + AT_NUMBER, point->number);
    ow_put64(trailer + AT_TIME, (uint64_t)point->time_ms);
    ow_put64(trailer + AT_PREVIOUS, point->previous);
    ow_put64(trailer + AT_PREVIOUS_TIME, (uint64_t)point->previous_time_ms);
    ow_put64(trailer + AT_ELAPSED, (uint64_t)point->elapsed_ms);
    ow_put64(trailer + AT_SIZE, point->size_bytes);
    ow_put64(trailer + AT_DIGEST, point->digest);
    for (size_t i = 0; i < 3; i++)
        ow_put64(trailer + AT_POSITION + 8 * i, point->position[i]);
    ow_put64(trailer + AT_DIRECTORY_BYTES, point->directory_bytes);
    ow_put64(trailer + AT_DIRECTORY_CHECKSUM, point->directory_checksum);
    ow_put32(trailer + AT_PAGE_BYTES, point->page_bytes);
    ow_put32(trailer + AT_LINE, point->line);
    ow_put32(trailer + AT_FLAGS, (point->is_full ? FLAG_FULL : 0) | (point->mode & FLAGS_MODE));
    ow_put32(trailer + AT_OWNER, point->owner);
    ow_put32(trailer + AT_GROUP, point->group);
    ow_put32(trailer + AT_VERSION, POINT_VERSION);
    ow_put64(trailer + AT_CHECKSUM, ow_checksum(trailer, AT_CHECKSUM, 0));
}

static bool is_time(int64_t ms)
{
    return ms >= 0 && ms <= POINT_TIME_MAX;
}

static bool is_possible(const struct point *point)
{
    return point->previous < point->number && point->number <= POINT_NUMBER_MAX &&
           (point->previous > 0 || point->is_full) && is_time(point->time_ms) &&
           is_time(point->previous_time_ms) && is_time(point->elapsed_ms) &&
           ow_is_power_of_two(point->page_bytes) && point->page_bytes >= PAGE_BYTES_LEAST &&
           point->page_bytes <= PAGE_BYTES_MOST &&
           point->size_bytes <= PAGES_MAX * point->page_bytes;
}

int point_decode(const uint8_t *trailer, struct point *point)
{
    if (ow_get64(trailer + AT_CHECKSUM) != ow_checksum(trailer, AT_CHECKSUM, 0))
        return ow_fail(OW_CORRUPT, "its end is damaged or cut off");
    uint32_t flags = ow_get32(trailer + AT_FLAGS);
    if (ow_get32(trailer + AT_VERSION) != POINT_VERSION || flags > (FLAG_FULL | FLAGS_MODE))
        return ow_fail(OW_NEWER, "it needs a later release of onewrite");
    *point = (struct point){
        .origin.name_checksum = ow_get64(trailer + AT_NAME),
        .number = ow_get64(trailer + AT_NUMBER),
        .time_ms = (int64_t)ow_get64(trailer + AT_TIME),
        .previous = ow_get64(trailer + AT_PREVIOUS),
        .previous_time_ms = (int64_t)ow_get64(trailer + AT_PREVIOUS_TIME),
        .elapsed_ms = (int64_t)ow_get64(trailer + AT_ELAPSED),
        .size_bytes = ow_get64(trailer + AT_SIZE),
        .digest = ow_get64(trailer + AT_DIGEST),
        .directory_bytes = ow_get64(trailer + AT_DIRECTORY_BYTES),
        .directory_checksum = ow_get64(trailer + AT_DIRECTORY_CHECKSUM),
        .page_bytes = ow_get32(trailer + AT_PAGE_BYTES),
        .line = ow_get32(trailer + AT_LINE),
        .is_full = flags & FLAG_FULL,
        .owner = ow_get32(trailer + AT_OWNER),
        .group = ow_get32(trailer + AT_GROUP),
        .mode = flags & FLAGS_MODE,
    };
    memcpy(point->origin.container, trailer + AT_CONTAINER, sizeof point->origin.container);
    for (size_t i = 0; i < 3; i++)
        point->position[i] = ow_get64(trailer + AT_POSITION + 8 * i);
    return is_possible(point) ? OW_OK : ow_fail(OW_CORRUPT, "its trailer is malformed");
}

void point_path(const struct point *point, char *path)
{
    snprintf(path, POINT_PATH_BYTES, "%07" PRIu64 "/%010" PRIu64 "-%010" PRIu64 "-%" PRId64 ".owb",
             point->number / SHELF_POINTS, point->number, point->previous, point->time_ms);
}

bool point_from_path(const char *path, struct point *point)
{
    uint64_t fields[4];
    const char *at = path;
    for (size_t i = 0; i < 4; i++) {
        char *end;
        fields[i] = strtoull(at, &end, 10);
        if (*end == '\0')
            return false;
        at = end + 1;
    }
    *point =
        (struct point){.number = fields[1], .previous = fields[2], .time_ms = (int64_t)fields[3]};
    if (point->previous >= point->number || point->number > POINT_NUMBER_MAX ||
        !is_time(point->time_ms))
        return false;
    char canonical[POINT_PATH_BYTES];
    point_path(point, canonical);
    return strcmp(path, canonical) == 0;
}

uint8_t *frame_encode(const struct frame *frame, uint8_t *at)
{
    at = ow_put_varint(at, (uint64_t)frame->span << 1 | frame->is_fresh);
    at = ow_put_varint(at, frame->page_count);
    at = ow_put_varint(at, frame->packed_bytes);
    ow_put64(at, frame->mark);
    ow_put64(at + 8, frame->digest);
    ow_put64(at + 16, frame->checksum);
    return at + 24;
}

int frame_decode(const uint8_t **at, const uint8_t *end, uint32_t page_bytes, struct frame *frame)
{
    uint64_t span, page_count, packed_bytes;
    if (!ow_get_varint(at, end, 2 * (PAGES_MAX / span_pages(page_bytes)) - 1, &span) ||
        !ow_get_varint(at, end, span_pages(page_bytes), &page_count) ||
        !ow_get_varint(at, end, PACKED_BYTES_MAX, &packed_bytes) || end - *at < 24)
        return ow_fail(OW_CORRUPT, "its directory is malformed");
    *frame = (struct frame){
        .span = (uint32_t)(span >> 1),
        .is_fresh = span & 1,
        .page_count = (uint32_t)page_count,
        .packed_bytes = (uint32_t)packed_bytes,
        .mark = ow_get64(*at),
        .digest = ow_get64(*at + 8),
        .checksum = ow_get64(*at + 16),
    };
    *at += 24;
    return OW_OK;
}

uint64_t page_sum(const struct point *point, const uint8_t *page)
{
    if (ow_is_zero(page, point->page_bytes))
        return 0;
    return ow_checksum(page, point->page_bytes, ow_get64(point->origin.container));
}

uint64_t span_digest(uint32_t page_bytes, uint32_t span, const uint64_t *sums)
{
    uint8_t bytes[8 * SPAN_PAGES_MAX];
    size_t length = 0;
    for (uint32_t place = 0; place < span_pages(page_bytes); place++, length += 8)
        ow_put64(bytes + length, sums[place]);
    return ow_is_zero(bytes, length) ? 0 : ow_checksum(bytes, length, span);
}
