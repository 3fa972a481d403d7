#include "blockdev/coarse.h"

#include "blockdev/fd.h"
#include "blockdev/filesystem.h"
#include "blockdev/plain.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

enum {
    FINE_BYTES = 4096, /* the least block of a container */
    BOUNCE_BYTES = 256 * 1024
};

enum verdict {
    UNSETTLED,
    FINE,
    COARSE
};

static uint32_t at_least_fine(uint32_t bytes)
{
    return bytes > FINE_BYTES ? bytes : FINE_BYTES;
}

static bool is_coarse_now(const struct ow_plain *self)
{
    const struct ow_dev_info *info = &self->dev.info;
    uint32_t harmless = at_least_fine(info->physical_sector);
    if (info->is_file)
        return ow_filesystem_rewrite_bytes(self->fd, self->traits) > harmless;
    int unit = 0;
    return !self->is_dax && ioctl(self->fd, BLKBSZGET, &unit) == 0 && (uint32_t)unit > harmless;
}

static int direct_fd(struct ow_plain *self)
{
    return ow_fd_reopen_once(&self->coarse.fd, self->fd, self->path, O_RDWR | O_DIRECT);
}

void ow_coarse_prepare(struct ow_plain *self)
{
    if (!ow_plain_is_read_only(&self->dev) && is_coarse_now(self))
        (void)direct_fd(self);
}

/* The change empties the cache, dirty pages and all. Nobody has any: whoever has written so far saw
 * the coarse unit, and keeps going around the cache for as long as it has the device open. */
void ow_coarse_refine(struct ow_plain *self)
{
    int unit = (int)at_least_fine(self->dev.info.logical_sector);
    if (is_coarse_now(self))
        (void)ioctl(self->claim_fd, BLKBSZSET, &unit); /* needs CAP_SYS_ADMIN */
    /* While nobody held the claim, anyone could change the unit. */
    int settled = FINE;
    (void)atomic_compare_exchange_strong(&self->coarse.verdict, &settled, UNSETTLED);
}

bool ow_coarse_applies(struct ow_plain *self)
{
    int verdict = atomic_load(&self->coarse.verdict);
    if (verdict == UNSETTLED) {
        int found = is_coarse_now(self) ? COARSE : FINE;
        if (atomic_compare_exchange_strong(&self->coarse.verdict, &verdict, found))
            verdict = found;
    }
    return verdict == COARSE;
}

/* Moves `length` bytes out of the parts, and returns the first part that may have more. */
static struct iovec *gather(char *to, size_t length, struct iovec *part)
{
    while (length > 0) {
        size_t taken = part->iov_len < length ? part->iov_len : length;
        if (taken > 0)
            memcpy(to, part->iov_base, taken);
        to += taken;
        length -= taken;
        *part = (struct iovec){(char *)part->iov_base + taken, part->iov_len - taken};
        part += part->iov_len == 0;
    }
    return part;
}

struct piece {
    char *bounce;
    uint64_t start; /* of the first sector */
    size_t lead;    /* bytes of that sector before the data */
    size_t length;
};

static int write_piece(struct ow_plain *self, int fd, size_t sector, struct piece piece,
                       struct iovec **parts)
{
    size_t end = piece.lead + piece.length;
    size_t whole = (end + sector - 1) / sector * sector;
    uint64_t size = UINT64_MAX;
    if (piece.lead > 0 || end < whole)
        OW_TRY(ow_plain_ops.size(&self->dev, &size));
    if (piece.start + whole > size) {
        /* Whole sectors would make the file too long. A container's size is aligned. */
        *parts = gather(piece.bounce, piece.length, *parts);
        return ow_fd_write(self->fd, &(struct iovec){piece.bounce, piece.length}, 1,
                           piece.start + piece.lead, 0);
    }
    if (piece.lead > 0)
        OW_TRY(ow_fd_read(fd, piece.bounce, sector, piece.start));
    if (end < whole && (piece.lead == 0 || whole > sector))
        OW_TRY(ow_fd_read(fd, piece.bounce + whole - sector, sector, piece.start + whole - sector));
    *parts = gather(piece.bounce + piece.lead, piece.length, *parts);
    return ow_fd_write(fd, &(struct iovec){piece.bounce, whole}, 1, piece.start, 0);
}

int ow_coarse_write(struct ow_plain *self, struct iovec *parts, int count, uint64_t offset)
{
    const struct ow_dev_info *info = &self->dev.info;
    /* Under a file, sysfs may not have told us the sector. */
    size_t sector = info->is_file ? at_least_fine(info->logical_sector) : info->logical_sector;
    int fd = direct_fd(self);
    if (fd < 0)
        return ow_fail_errno(errno, "the page cache would rewrite committed data, and O_DIRECT "
                                    "cannot be used instead");
    uint64_t end = offset;
    for (int i = 0; i < count; i++)
        end += parts[i].iov_len;
    void *bounce;
    size_t needed =
        end - offset < BOUNCE_BYTES ? (size_t)(end - offset) + 2 * sector : BOUNCE_BYTES;
    if (posix_memalign(&bounce, sector, needed) != 0)
        return ow_fail_memory();
    int rc = OW_OK;
    while (rc == OW_OK && offset < end) {
        size_t lead = (size_t)(offset % sector);
        size_t room = BOUNCE_BYTES - lead;
        size_t length = end - offset < room ? (size_t)(end - offset) : room;
        rc = write_piece(self, fd, sector, (struct piece){bounce, offset - lead, lead, length},
                         &parts);
        offset += length;
    }
    free(bounce);
    return rc;
}
