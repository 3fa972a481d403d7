/* The fixed structures of a backup folder and their codecs; docs/backup-format.md draws them.
 * No I/O here. A decoder bounds every field, so that its caller can use the result as it is. */
#ifndef TOOL_BACKUP_POINT_H
#define TOOL_BACKUP_POINT_H

#include "base/bytes.h"
#include "base/error.h"

#define POINT_MAGIC "onewrite backup\n"
#define POINT_NUMBER_MAX UINT64_C(9999999999)
#define POINT_TIME_MAX INT64_C(253402300799999) /* the end of the year 9999 */

enum {
    POINT_VERSION = 1,
    MAGIC_BYTES = sizeof POINT_MAGIC - 1,
    TRAILER_BYTES = 152,
    POINT_PATH_BYTES = 64,
    SHELF_NAME_BYTES = 7,

    /* A database is cut into spans, and those into pages of one block of its container. */
    SPAN_BYTES = 1 << 20,
    SPAN_PAGES_MAX = 256,
    LISTED_PAGE_BYTES = 9,
    PATCHES_BYTES_MAX = 4 * SPAN_BYTES,
    FRAME_ENTRY_BYTES_MAX = 3 * OW_VARINT_MAX + 24,
};

/* Which database a folder is for. */
struct origin {
    uint8_t container[16];
    uint64_t name_checksum;
};

/* A file's trailer. A number and a time together identify a point. */
struct point {
    struct origin origin;
    uint64_t number;
    uint64_t previous; /* 0 if the file stands for everything before it */
    int64_t time_ms;
    int64_t previous_time_ms;
    int64_t elapsed_ms; /* since the folder's first point; never goes back */
    uint32_t line;
    uint32_t page_bytes;
    bool is_full;                /* it starts from nothing, and not from the previous point */
    uint32_t owner, group, mode; /* of the container, for the restored file */
    uint64_t size_bytes;
    uint64_t digest;
    uint64_t position[3]; /* in the source's history; only the store gives it a meaning */
    uint64_t directory_bytes;
    uint64_t directory_checksum;
};

/* One change of one span, as the directory lists it. */
struct frame {
    uint32_t span;
    bool is_fresh; /* the span is emptied first */
    uint32_t page_count;
    uint32_t packed_bytes;
    uint64_t mark;   /* the source's, while the span had the resulting content */
    uint64_t digest; /* of the resulting content */
    uint64_t checksum;
    uint64_t offset; /* not stored: frames follow one another */
};

void point_encode(const struct point *point, uint8_t *trailer);
/* OW_CORRUPT or OW_NEWER. */
int point_decode(const uint8_t *trailer, struct point *point);

/* The file's path within the folder, in POINT_PATH_BYTES. */
void point_path(const struct point *point, char *path);
/* Sets what a path tells: the two numbers and the time. False if it is not a point's. */
bool point_from_path(const char *path, struct point *point);

/* Returns the byte after the entry. */
uint8_t *frame_encode(const struct frame *frame, uint8_t *at);
/* Advances *at. */
int frame_decode(const uint8_t **at, const uint8_t *end, uint32_t page_bytes, struct frame *frame);

static inline size_t frame_bytes(const struct frame *frame)
{
    return (size_t)frame->page_count * LISTED_PAGE_BYTES + frame->packed_bytes;
}

static inline uint32_t spans_for(uint64_t size_bytes)
{
    return (uint32_t)ow_div_up(size_bytes, SPAN_BYTES);
}

static inline uint32_t span_pages(uint32_t page_bytes)
{
    return SPAN_BYTES / page_bytes;
}

static inline bool origin_is_same(const struct origin *a, const struct origin *b)
{
    return memcmp(a->container, b->container, sizeof a->container) == 0 &&
           a->name_checksum == b->name_checksum;
}

/* A page's sum: the checksum that its container has for it, or 0 if it is all zeros. */
uint64_t page_sum(const struct point *point, const uint8_t *page);
/* The digest of a span whose pages have these sums. A database's is the sum of its spans'. */
uint64_t span_digest(uint32_t page_bytes, uint32_t span, const uint64_t *sums);

#endif
