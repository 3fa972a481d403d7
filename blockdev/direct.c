#include "blockdev/direct.h"

#include "blockdev/fd.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BOUNCE_BYTES = 256 * 1024,
    COMPARE_BYTES = 4096
};

static bool is_aligned(const struct ow_dev_span *span, uint64_t unit)
{
    return span->offset % unit == 0 && span->length % unit == 0;
}

int ow_direct_compare(int fd, const struct ow_dev_span *span, bool *same)
{
    *same = true;
    for (size_t done = 0; done < span->length && *same; done += COMPARE_BYTES) {
        char stored[COMPARE_BYTES];
        size_t length = span->length - done < sizeof stored ? span->length - done : sizeof stored;
        OW_TRY(ow_fd_read(fd, stored, length, span->offset + done));
        *same = memcmp(stored, (const char *)span->data + done, length) == 0;
    }
    return OW_OK;
}

static int write_bounced(int fd, const struct ow_dev_span *span, size_t alignment)
{
    size_t size = span->length < BOUNCE_BYTES ? span->length : BOUNCE_BYTES;
    void *bounce;
    if (posix_memalign(&bounce, alignment, size) != 0)
        return ow_fail_memory();
    int rc = OW_OK;
    for (size_t done = 0; done < span->length && rc == OW_OK; done += size) {
        struct iovec part = {bounce, span->length - done < size ? span->length - done : size};
        memcpy(bounce, (const char *)span->data + done, part.iov_len);
        rc = ow_fd_write(fd, &part, 1, span->offset + done, 0);
    }
    free(bounce);
    return rc;
}

static int write_direct(struct ow_plain *self, const struct ow_dev_span *span)
{
    size_t sector = self->dev.info.logical_sector;
    if ((uintptr_t)span->data % sector != 0)
        return write_bounced(self->direct_fd, span, sector);
    struct iovec part = {(void *)span->data, span->length};
    return ow_fd_write(self->direct_fd, &part, 1, span->offset, 0);
}

static bool open_direct(struct ow_plain *self)
{
    if (self->direct_fd < 0 && !self->direct_refused) {
        self->direct_fd = ow_fd_reopen(self->fd, self->path, O_WRONLY | O_DIRECT | O_DSYNC);
        /* A shortage may pass, so then the next write tries again. */
        self->direct_refused =
            self->direct_fd < 0 && errno != EMFILE && errno != ENFILE && errno != ENOMEM;
    }
    return self->direct_fd >= 0 && !self->direct_refused;
}

static bool passes_end(struct ow_dev *dev, const struct ow_dev_span *span)
{
    uint64_t size;
    return dev->ops->size(dev, &size) == OW_OK && span->offset + span->length > size;
}

static int direct_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    struct ow_plain *self = ow_plain_of(dev);
    OW_TRY(ow_plain_writable(dev));
    if (!is_aligned(span, dev->info.logical_sector) || !open_direct(self))
        return ow_plain_ops.write_fua(dev, span);

    int rc = write_direct(self, span);
    if (rc != OW_OK && ow_error_errno() == EINVAL) {
        self->direct_refused = true;
        return ow_plain_ops.write_fua(dev, span);
    }
    /* The call flushes too, so only the device's end proves that nothing else failed. */
    if (rc == OW_FULL && !passes_end(dev, span))
        return OW_IO;
    if (rc != OW_OK || is_aligned(span, (uint64_t)sysconf(_SC_PAGESIZE)))
        return rc;

    /* The kernel drops its copies of these pages, unless someone has just written to the rest of
     * one. That copy has our old bytes, and would put them back on the device. */
    bool coherent;
    OW_TRY(ow_direct_compare(self->fd, span, &coherent));
    return coherent ? OW_OK : ow_plain_ops.write_fua(dev, span);
}

int ow_direct_flush_then_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    if (!is_aligned(span, dev->info.logical_sector)) {
        OW_TRY(dev->ops->write(dev, span, 1));
        return dev->ops->flush(dev);
    }
    OW_TRY(dev->ops->flush(dev));
    return dev->ops->write_fua(dev, span);
}

void ow_direct_attach(struct ow_plain *self, bool reliable)
{
    self->table.write_fua = direct_write_fua;
    if (reliable)
        self->table.write_flush = ow_direct_flush_then_fua;
}
