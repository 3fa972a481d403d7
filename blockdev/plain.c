#include "blockdev/plain.h"

#include "blockdev/fd.h"
#include "blockdev/filesystem.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    GATHER_MAX = 256,
    ZERO_BYTES = 4096
};

int ow_plain_writable(const struct ow_dev *dev)
{
    return ow_plain_is_read_only(dev) ? ow_fail(OW_READONLY, "opened for reading only") : OW_OK;
}

int ow_plain_judge_write(const struct ow_plain *self, int rc)
{
    return rc == OW_FULL && self->traits & OW_FS_LATE_ERRORS ? OW_IO : rc;
}

static struct iovec part_of(const struct ow_dev_span *span)
{
    return (struct iovec){(void *)span->data, span->length};
}

static int plain_read(struct ow_dev *dev, void *data, size_t length, uint64_t offset)
{
    return ow_fd_read(ow_plain_of(dev)->fd, data, length, offset);
}

static int plain_write(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count)
{
    struct ow_plain *self = ow_plain_of(dev);
    OW_TRY(ow_plain_writable(dev));
    for (size_t next = 0; next < count;) {
        struct iovec parts[GATHER_MAX];
        int used = 0;
        uint64_t start = spans[next].offset;
        for (uint64_t end = start; next < count && used < GATHER_MAX && spans[next].offset == end;
             end += spans[next++].length)
            parts[used++] = part_of(&spans[next]);
        int rc = ow_coarse_applies(self) ? ow_coarse_write(self, parts, used, start)
                                         : ow_fd_write(self->fd, parts, used, start, 0);
        OW_TRY(ow_plain_judge_write(self, rc));
    }
    return OW_OK;
}

static int plain_flush(struct ow_dev *dev)
{
    int result;
    OW_RETRY(result, fdatasync(ow_plain_of(dev)->fd));
    return result < 0 ? ow_fail_flush(errno, "cannot flush") : OW_OK;
}

static int plain_flush_range(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    struct ow_plain *self = ow_plain_of(dev);
    if (length == 0)
        return OW_OK;
    void *start = NULL;
    if (self->traits & OW_FS_RANGED_SYNC && !ow_plain_is_read_only(dev))
        start = ow_window_over(&self->window, self->fd, offset, length);
    if (!start)
        return plain_flush(dev);
    size_t lead = (size_t)(offset % (uint64_t)sysconf(_SC_PAGESIZE));
    int result;
    OW_RETRY(result, msync(start, lead + (size_t)length, MS_SYNC));
    if (result < 0 && (errno == ENOSYS || errno == EPERM))
        return plain_flush(dev); /* a sandbox kept the call from the kernel */
    return result < 0 ? ow_fail_flush(errno, "cannot flush") : OW_OK;
}

static int plain_write_flush(struct ow_dev *dev, const struct ow_dev_span *span)
{
    OW_TRY(plain_write(dev, span, 1));
    return plain_flush(dev);
}

static int plain_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    OW_TRY(plain_write(dev, span, 1));
    return plain_flush_range(dev, span->offset, span->length);
}

/* The kernel reports a write error once to each open file description. Waiting on a second one
 * leaves the report for the flush on the first. */
static int writeback_fd(struct ow_plain *self)
{
    return ow_fd_reopen_once(&self->writeback_fd, self->fd, self->path, O_RDONLY);
}

static int plain_writeback(struct ow_dev *dev, uint64_t offset, uint64_t length, bool wait)
{
    struct ow_plain *self = ow_plain_of(dev);
    int fd = wait ? writeback_fd(self) : -1;
    unsigned flags = SYNC_FILE_RANGE_WRITE;
    if (fd >= 0)
        flags |= SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WAIT_AFTER;
    else
        fd = self->fd; /* starting the writes collects no error */
    int result;
    OW_RETRY(result, sync_file_range(fd, (off_t)offset, (off_t)length, flags));
    if (result < 0 && errno != ENOSYS && errno != EPERM)
        return ow_fail_flush(errno, "cannot write back at byte %" PRIu64, offset);
    return OW_OK;
}

static int plain_flush_begin(struct ow_dev *dev)
{
    return plain_writeback(dev, 0, 0, false);
}

void ow_plain_forget(struct ow_plain *self, uint64_t offset, uint64_t length, uint64_t unit)
{
    uint64_t first = offset / unit * unit;
    uint64_t bytes = length == 0 ? 0 : (offset + length + unit - 1) / unit * unit - first;
    (void)posix_fadvise(self->fd, (off_t)first, (off_t)bytes, POSIX_FADV_DONTNEED);
}

/* The kernel caches in runs as long as a huge page, and keeps any that the range covers in part. */
static void plain_invalidate(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE);
    ow_plain_forget(ow_plain_of(dev), offset, length, page / sizeof(uint64_t) * page);
}

/* A file keeps its blocks: writing into a hole would bring the file system's journal back. */
static bool plain_discard(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    struct ow_plain *self = ow_plain_of(dev);
    uint64_t unit = (uint64_t)sysconf(_SC_PAGESIZE);
    if (unit < dev->info.physical_sector)
        unit = dev->info.physical_sector;
    uint64_t first = (offset + unit - 1) / unit * unit;
    uint64_t end = (offset + length) / unit * unit;
    if (dev->info.is_file || ow_plain_is_read_only(dev) || first >= end)
        return false;
    uint64_t range[2] = {first, end - first};
    /* Only the claim's holder may throw dirty pages away. Anyone else must write them first. */
    int claim_fd = __atomic_load_n(&self->claim_fd, __ATOMIC_ACQUIRE);
    if (claim_fd >= 0 && ioctl(claim_fd, BLKDISCARD, range) == 0)
        return true;
    if (ioctl(self->fd, BLKDISCARD, range) == 0)
        return true;
    return errno == EBUSY && plain_writeback(dev, first, end - first, true) == OW_OK &&
           ioctl(self->fd, BLKDISCARD, range) == 0;
}

/* Not fstat: asking for a file's times makes the kernel store finer ones on the next write. */
static int plain_size(struct ow_dev *dev, uint64_t *size_bytes)
{
    off_t end = lseek(ow_plain_of(dev)->fd, 0, SEEK_END);
    if (end < 0)
        return ow_fail_errno(errno, "cannot find the size");
    *size_bytes = (uint64_t)end;
    return OW_OK;
}

static int plain_truncate(struct ow_dev *dev, uint64_t size_bytes)
{
    OW_TRY(ow_plain_writable(dev));
    if (!dev->info.is_file)
        return ow_fail(OW_INVALID, "a device's size cannot be changed");
    int result;
    OW_RETRY(result, ftruncate(ow_plain_of(dev)->fd, (off_t)size_bytes));
    if (result < 0)
        return ow_fail_errno(errno, "cannot set the size to %" PRIu64 " bytes", size_bytes);
    return OW_OK;
}

static int write_zeros(int fd, uint64_t offset, uint64_t end)
{
    static const char zeros[ZERO_BYTES];
    while (offset < end) {
        struct iovec parts[GATHER_MAX];
        int used = 0;
        uint64_t start = offset;
        for (; used < GATHER_MAX && offset < end; offset += parts[used++].iov_len) {
            size_t length = end - offset < ZERO_BYTES ? (size_t)(end - offset) : ZERO_BYTES;
            parts[used] = (struct iovec){(void *)zeros, length};
        }
        OW_TRY(ow_fd_write(fd, parts, used, start, 0));
    }
    return OW_OK;
}

static int plain_grow(struct ow_dev *dev, uint64_t size_bytes)
{
    OW_TRY(ow_plain_writable(dev));
    uint64_t before;
    OW_TRY(dev->ops->size(dev, &before));
    if (size_bytes <= before)
        return OW_OK;
    if (!dev->info.is_file)
        return ow_fail(OW_FULL, "the device has only %" PRIu64 " bytes", before);

    int fd = ow_plain_of(dev)->fd;
    int result;
    OW_RETRY(result, fallocate(fd, 0, (off_t)before, (off_t)(size_bytes - before)));
    if (result == 0)
        return OW_OK;
    int rc = errno == EOPNOTSUPP || errno == ENOSYS
                 ? ow_plain_judge_write(ow_plain_of(dev), write_zeros(fd, before, size_bytes))
                 : ow_fail_errno(errno, "cannot grow to %" PRIu64 " bytes", size_bytes);
    if (rc != OW_OK)
        OW_RETRY(result, ftruncate(fd, (off_t)before));
    return rc;
}

/* The folder that holds the file itself, not a link to it. */
static int open_folder(const char *path)
{
    char real[PATH_MAX];
    if (!realpath(path, real))
        return -1;
    strrchr(real, '/')[1] = '\0';
    return ow_fd_open(real, O_RDONLY | O_DIRECTORY);
}

static int plain_sync_name(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    if (!dev->info.is_file)
        return OW_OK;
    /* Where the folder cannot be read or has moved, only the whole file system can be synced. */
    int folder = open_folder(self->path);
    int result;
    OW_RETRY(result, folder >= 0 ? fsync(folder) : syncfs(self->fd));
    ow_fd_close(&folder);
    /* EINVAL: this file system has no separate step for folders. */
    if (result < 0 && errno != EINVAL)
        return ow_fail_flush(errno, "cannot make the file's name durable");
    return OW_OK;
}

static int plain_claim(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    if (dev->info.is_file || self->is_dax || self->claim_fd >= 0)
        return OW_OK;
    int access = ow_plain_is_read_only(dev) ? O_RDONLY : O_RDWR;
    int fd = ow_fd_reopen(self->fd, self->path, access | O_EXCL);
    if (fd < 0 && errno == EBUSY)
        return ow_fail(OW_BUSY, "the device is mounted, or another program has claimed it");
    if (fd < 0)
        return ow_fail_errno(errno, "cannot claim the device");
    __atomic_store_n(&self->claim_fd, fd, __ATOMIC_RELEASE);
    ow_coarse_refine(self);
    return OW_OK;
}

static void plain_close(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    ow_fd_close(&(int){atomic_load(&self->writeback_fd)});
    ow_fd_close(&(int){atomic_load(&self->coarse.fd)});
    ow_fd_close(&self->direct_fd);
    ow_window_close(&self->window);
    /* The claim goes before the locks, so that whoever gets those can have it too. */
    ow_fd_close(&self->claim_fd);
    ow_fd_close(&self->fd);
    free(self->state);
    free(self->path);
    free(self);
}

const struct ow_dev_ops ow_plain_ops = {
    .read = plain_read,
    .write = plain_write,
    .write_fua = plain_write_fua,
    .write_flush = plain_write_flush,
    .flush_begin = plain_flush_begin,
    .flush = plain_flush,
    .flush_range = plain_flush_range,
    .writeback = plain_writeback,
    .invalidate = plain_invalidate,
    .discard = plain_discard,
    .size = plain_size,
    .grow = plain_grow,
    .truncate = plain_truncate,
    .sync_name = plain_sync_name,
    .lock = ow_description_lock,
    .find_lock = ow_description_find_lock,
    .claim = plain_claim,
    .upgrade = ow_description_upgrade,
    .abandon = ow_description_abandon,
    .reopen = ow_description_reopen,
    .close = plain_close,
};
