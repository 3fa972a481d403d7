#include "tool/backup/reader.h"

#include "base/checksum.h"
#include "blockdev/fd.h"

#include <inttypes.h>
#include <sys/stat.h>

int reader_read_trailer(int fd, struct point *point, uint64_t *file_bytes)
{
    struct stat status;
    uint8_t magic[MAGIC_BYTES];
    uint8_t trailer[TRAILER_BYTES];
    if (fstat(fd, &status) != 0)
        return ow_fail_errno(errno, "cannot read its size");
    *file_bytes = (uint64_t)status.st_size;
    if (!S_ISREG(status.st_mode))
        return ow_fail(OW_CORRUPT, "it is not a regular file");
    if (*file_bytes < MAGIC_BYTES + TRAILER_BYTES)
        return ow_fail(OW_CORRUPT, "it is cut off");
    OW_TRY(ow_fd_read(fd, trailer, sizeof trailer, *file_bytes - TRAILER_BYTES));
    OW_TRY(point_decode(trailer, point));
    OW_TRY(ow_fd_read(fd, magic, sizeof magic, 0));
    if (memcmp(magic, POINT_MAGIC, sizeof magic) != 0 ||
        point->directory_bytes > *file_bytes - MAGIC_BYTES - TRAILER_BYTES)
        return ow_fail(OW_CORRUPT, "its start is damaged or cut off");
    return OW_OK;
}

static int read_into(int fd, struct ow_buffer *buffer, uint64_t length, uint64_t offset)
{
    buffer->length = 0;
    if (length >= SIZE_MAX / 2)
        return ow_fail_memory();
    OW_TRY(ow_buffer_reserve(buffer, (size_t)length + 1));
    buffer->length = (size_t)length;
    return ow_fd_read(fd, buffer->data, buffer->length, offset);
}

static void rewind_to(struct reader *reader, int fd, uint32_t page_bytes)
{
    reader->fd = fd;
    reader->page_bytes = page_bytes;
    reader->cursor = 0;
    reader->offset = MAGIC_BYTES;
}

int reader_start(struct reader *reader, int fd, const struct point *point, uint64_t file_bytes)
{
    struct ow_buffer *directory = &reader->directory;
    uint64_t frames_end = file_bytes - TRAILER_BYTES - point->directory_bytes;
    OW_TRY(read_into(fd, directory, point->directory_bytes, frames_end));
    if (ow_checksum(directory->data, directory->length, 0) != point->directory_checksum)
        return ow_fail(OW_CORRUPT, "its directory is damaged");
    uint64_t offset = MAGIC_BYTES;
    for (const uint8_t *at = directory->data, *end = at + directory->length; at < end;) {
        struct frame frame;
        OW_TRY(frame_decode(&at, end, point->page_bytes, &frame));
        offset += frame_bytes(&frame);
    }
    rewind_to(reader, fd, point->page_bytes);
    return offset == frames_end ? OW_OK : ow_fail(OW_CORRUPT, "it has gained or lost bytes");
}

int reader_start_unfinished(struct reader *reader, int fd, uint32_t page_bytes,
                            const struct ow_buffer *directory)
{
    reader->directory.length = 0;
    OW_TRY(ow_buffer_reserve(&reader->directory, directory->length + 1));
    if (directory->length > 0)
        memcpy(reader->directory.data, directory->data, directory->length);
    reader->directory.length = directory->length;
    rewind_to(reader, fd, page_bytes);
    return OW_OK;
}

bool reader_next(struct reader *reader, struct frame *frame)
{
    const uint8_t *at = reader->directory.data + reader->cursor;
    const uint8_t *end = reader->directory.data + reader->directory.length;
    if (at == end || frame_decode(&at, end, reader->page_bytes, frame) != OW_OK)
        return false;
    reader->cursor = (size_t)(at - reader->directory.data);
    frame->offset = reader->offset;
    reader->offset += frame_bytes(frame);
    return true;
}

static int fail_frame(const struct frame *frame)
{
    return ow_fail(OW_CORRUPT, "its bytes %" PRIu64 " to %" PRIu64 " are damaged", frame->offset,
                   frame->offset + frame_bytes(frame));
}

static int check_list(const struct reader *reader, const struct frame *frame)
{
    for (uint32_t i = 0, least = 0; i < frame->page_count; i++) {
        uint64_t sum;
        uint32_t place = reader_page(reader, i, &sum);
        if (place < least || place >= span_pages(reader->page_bytes))
            return fail_frame(frame);
        least = place + 1;
    }
    return OW_OK;
}

int reader_read_list(struct reader *reader, const struct frame *frame)
{
    OW_TRY(read_into(reader->fd, &reader->frame, frame_bytes(frame) - frame->packed_bytes,
                     frame->offset));
    return check_list(reader, frame);
}

static int unpack_patches(struct reader *reader, const struct frame *frame)
{
    struct ow_buffer *patches = &reader->patches;
    patches->length = 0;
    OW_TRY(ow_buffer_reserve(patches, PATCHES_BYTES_MAX));
    if (frame->packed_bytes == 0)
        return OW_OK;
    if (!reader->zstd && !(reader->zstd = ZSTD_createDCtx()))
        return ow_fail_memory();
    const uint8_t *packed = reader->frame.data + reader->frame.length - frame->packed_bytes;
    size_t length = ZSTD_decompressDCtx(reader->zstd, patches->data, PATCHES_BYTES_MAX, packed,
                                        frame->packed_bytes);
    if (ZSTD_isError(length))
        return fail_frame(frame);
    patches->length = length;
    return OW_OK;
}

int reader_read(struct reader *reader, const struct frame *frame, bool unpack)
{
    OW_TRY(read_into(reader->fd, &reader->frame, frame_bytes(frame), frame->offset));
    if (ow_checksum(reader->frame.data, reader->frame.length, 0) != frame->checksum)
        return fail_frame(frame);
    OW_TRY(check_list(reader, frame));
    return unpack ? unpack_patches(reader, frame) : OW_OK;
}

void reader_free(struct reader *reader)
{
    ow_buffer_free(&reader->directory);
    ow_buffer_free(&reader->frame);
    ow_buffer_free(&reader->patches);
    ZSTD_freeDCtx(reader->zstd);
}
