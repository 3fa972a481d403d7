/* Reads one file of a folder. Nothing is handed out before its checksum has been verified. */
#ifndef TOOL_BACKUP_READER_H
#define TOOL_BACKUP_READER_H

#include "tool/backup/point.h"

#include <zstd.h>

/* Start from zeros, use it for any number of files, and end with reader_free. */
struct reader {
    int fd; /* the caller's */
    uint32_t page_bytes;
    struct ow_buffer directory;
    size_t cursor;
    uint64_t offset;        /* of the next frame */
    struct ow_buffer frame; /* the bytes of the last one read */
    struct ow_buffer patches;
    ZSTD_DCtx *zstd;
};

int reader_read_trailer(int fd, struct point *point, uint64_t *file_bytes);

/* Loads the directory of a file whose trailer was read before. */
int reader_start(struct reader *reader, int fd, const struct point *point, uint64_t file_bytes);
/* The same for a file that is being written, whose directory is still in memory. */
int reader_start_unfinished(struct reader *reader, int fd, uint32_t page_bytes,
                            const struct ow_buffer *directory);
/* False behind the last frame. */
bool reader_next(struct reader *reader, struct frame *frame);

/* Reads a frame's list of pages, for reader_page. With `unpack` it also fills `patches`. */
int reader_read(struct reader *reader, const struct frame *frame, bool unpack);
/* The same without `unpack`, but cheaper, and the caller must verify the span's digest. */
int reader_read_list(struct reader *reader, const struct frame *frame);

/* Returns the place in its span of a page on that list. */
static inline uint32_t reader_page(const struct reader *reader, uint32_t index, uint64_t *sum)
{
    const uint8_t *listed = reader->frame.data + (size_t)index * LISTED_PAGE_BYTES;
    *sum = ow_get64(listed + 1);
    return listed[0];
}

void reader_free(struct reader *reader);

#endif
