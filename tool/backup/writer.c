#include "tool/backup/writer.h"

#include "base/checksum.h"
#include "blockdev/fd.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define HIDDEN_NAME ".onewrite-unfinished"

enum {
    /* Level 3 takes up to twice as long on pages, and saves 5% at best. */
    ZSTD_LEVEL = 2
};

struct writer writer_new(int folder_fd, mode_t mode)
{
    return (struct writer){.folder_fd = folder_fd, .mode = mode, .fd = -1};
}

int writer_list(struct writer *writer, uint32_t place, uint64_t sum)
{
    struct ow_buffer *list = &writer->list;
    OW_TRY(ow_buffer_reserve(list, LISTED_PAGE_BYTES));
    list->data[list->length] = (uint8_t)place;
    ow_put64(list->data + list->length + 1, sum);
    list->length += LISTED_PAGE_BYTES;
    return OW_OK;
}

static int pack(struct writer *writer, uint8_t *out, size_t room, uint32_t *packed_bytes)
{
    *packed_bytes = 0;
    if (writer->patches.length == 0)
        return OW_OK;
    if (!writer->zstd && !(writer->zstd = ZSTD_createCCtx()))
        return ow_fail_memory();
    size_t length = ZSTD_compressCCtx(writer->zstd, out, room, writer->patches.data,
                                      writer->patches.length, ZSTD_LEVEL);
    if (ZSTD_isError(length))
        return ow_fail(OW_NOMEM, "cannot compress: %s", ZSTD_getErrorName(length));
    *packed_bytes = (uint32_t)length;
    return OW_OK;
}

int writer_end_frame(struct writer *writer, struct frame frame)
{
    struct ow_buffer *list = &writer->list;
    struct ow_buffer *directory = &writer->directory;
    size_t room = ZSTD_compressBound(writer->patches.length);
    OW_TRY(ow_buffer_reserve(&writer->waiting, list->length + room));
    OW_TRY(ow_buffer_reserve(directory, FRAME_ENTRY_BYTES_MAX));
    uint8_t *start = writer->waiting.data + writer->waiting.length;
    if (list->length > 0)
        memcpy(start, list->data, list->length);
    OW_TRY(pack(writer, start + list->length, room, &frame.packed_bytes));
    frame.page_count = (uint32_t)(list->length / LISTED_PAGE_BYTES);
    frame.checksum = ow_checksum(start, frame_bytes(&frame), 0);
    writer->waiting.length += frame_bytes(&frame);
    directory->length =
        (size_t)(frame_encode(&frame, directory->data + directory->length) - directory->data);
    list->length = writer->patches.length = 0;
    return OW_OK;
}

/* Only ever at the end, which is all that some mounts of object stores allow. */
static int append(struct writer *writer, const void *data, size_t length)
{
    if (length > 0)
        OW_TRY(ow_fd_write(writer->fd, &(struct iovec){(void *)data, length}, 1,
                           writer->written_bytes, 0));
    writer->written_bytes += length;
    return OW_OK;
}

static int create(struct writer *writer)
{
    if (access("/proc/self/fd", F_OK) == 0)
        writer->fd = openat(writer->folder_fd, ".", O_RDWR | O_TMPFILE, writer->mode);
    if (writer->fd < 0) {
        writer_clear_leftover(writer->folder_fd);
        writer->fd =
            openat(writer->folder_fd, HIDDEN_NAME, O_RDWR | O_CREAT | O_EXCL, writer->mode);
        writer->is_hidden = writer->fd >= 0;
    }
    if (writer->fd < 0)
        return ow_fail_errno(errno, "cannot create a file");
    return append(writer, POINT_MAGIC, MAGIC_BYTES);
}

int writer_drain(struct writer *writer)
{
    if (writer->fd < 0)
        OW_TRY(create(writer));
    OW_TRY(append(writer, writer->waiting.data, writer->waiting.length));
    writer->waiting.length = 0;
    return OW_OK;
}

static int sync_folder(int folder_fd, const char *name)
{
    int fd = openat(folder_fd, name, O_RDONLY | O_DIRECTORY);
    bool synced = fd >= 0 && (fsync(fd) == 0 || errno == EINVAL);
    ow_fd_close(&fd);
    return synced ? OW_OK : ow_fail_errno(errno, "cannot make a new name durable");
}

static int give_name(struct writer *writer, const char *path)
{
    int folder_fd = writer->folder_fd;
    if (!writer->is_hidden) {
        char self[32];
        snprintf(self, sizeof self, "/proc/self/fd/%d", writer->fd);
        return linkat(AT_FDCWD, self, folder_fd, path, AT_SYMLINK_FOLLOW);
    }
    /* A network mount may send the file, and fail, only now. */
    int closed = close(writer->fd);
    writer->fd = -1;
    if (closed != 0)
        return -1;
    /* Many such mounts have no other way to refuse replacing. The lock keeps the answer true. */
    if (faccessat(folder_fd, path, F_OK, 0) == 0) {
        errno = EEXIST;
        return -1;
    }
    int result = renameat(folder_fd, HIDDEN_NAME, folder_fd, path);
    writer->is_hidden = result != 0;
    return result;
}

int writer_publish(struct writer *writer, struct point *point)
{
    uint8_t trailer[TRAILER_BYTES];
    point->directory_bytes = writer->directory.length;
    point->directory_checksum = ow_checksum(writer->directory.data, writer->directory.length, 0);
    point_encode(point, trailer);
    OW_TRY(writer_drain(writer));
    OW_TRY(append(writer, writer->directory.data, writer->directory.length));
    OW_TRY(append(writer, trailer, sizeof trailer));
    if (fsync(writer->fd) != 0)
        return ow_fail_errno(errno, "cannot write");

    char path[POINT_PATH_BYTES];
    char shelf[SHELF_NAME_BYTES + 1] = "";
    point_path(point, path);
    memcpy(shelf, path, SHELF_NAME_BYTES);
    if (mkdirat(writer->folder_fd, shelf, ACCESSPERMS) != 0 && errno != EEXIST)
        return ow_fail_errno(errno, "cannot create %s", shelf);
    if (give_name(writer, path) != 0)
        return ow_fail_errno(errno, "cannot create %s", path);
    OW_TRY(sync_folder(writer->folder_fd, shelf));
    return sync_folder(writer->folder_fd, ".");
}

void writer_free(struct writer *writer)
{
    ow_fd_close(&writer->fd);
    if (writer->is_hidden)
        writer_clear_leftover(writer->folder_fd);
    ow_buffer_free(&writer->waiting);
    ow_buffer_free(&writer->directory);
    ow_buffer_free(&writer->list);
    ow_buffer_free(&writer->patches);
    ZSTD_freeCCtx(writer->zstd);
}

void writer_clear_leftover(int folder_fd)
{
    (void)unlinkat(folder_fd, HIDDEN_NAME, 0);
}
