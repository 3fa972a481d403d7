#include "blockdev/emmc.h"

#include "blockdev/direct.h"
#include "blockdev/fd.h"
#include "blockdev/mmc.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A card of up to 2 GiB may count in bytes or in sectors, and the kernel does not say which. */
enum {
    BYTE_ADDRESSED_SECTORS = 4 * 1024 * 1024,
    VERIFY_BYTES = 4096
};

struct emmc {
    struct ow_mmc_link link;
    struct ow_mmc_card card;
    int verify_fd; /* reads without read-ahead, which would cache what we write next */
};

static struct emmc *emmc_of(struct ow_dev *dev)
{
    return ow_plain_of(dev)->state;
}

/* The card's number for the span's first sector. A partition can shrink while it is open. */
static int translate(struct ow_dev *dev, const struct ow_dev_span *span, uint32_t *sector)
{
    const struct emmc *self = emmc_of(dev);
    if ((span->offset | span->length) % dev->info.logical_sector != 0)
        return ow_fail(OW_INVALID, "a reliable write must cover whole sectors");
    uint64_t size;
    OW_TRY(dev->ops->size(dev, &size));
    uint64_t first = self->link.start_sector + span->offset / OW_MMC_SECTOR;
    if (span->offset > size || span->length > size - span->offset ||
        first + span->length / OW_MMC_SECTOR > self->card.sector_count)
        return ow_fail(OW_FULL, "a write at byte %" PRIu64 " would leave the partition",
                       span->offset);
    *sector = (uint32_t)first;
    return OW_OK;
}

static int verify_on_card(struct emmc *self, const struct ow_dev_span *span, uint32_t sector)
{
    for (size_t done = 0; done < span->length; done += VERIFY_BYTES) {
        char stored[VERIFY_BYTES] = "";
        size_t length = span->length - done < sizeof stored ? span->length - done : sizeof stored;
        OW_TRY(ow_mmc_read(&self->link, stored, sector + (uint32_t)(done / OW_MMC_SECTOR),
                           (uint32_t)(length / OW_MMC_SECTOR)));
        if (memcmp(stored, (const char *)span->data + done, length) != 0)
            return ow_fail(OW_IO, "the card reported success but does not hold the data");
    }
    return OW_OK;
}

/* Reading back through the page cache shows both that the card has the data and that no stale copy
 * hides it. On a mismatch, only the card itself can tell which of the two failed. */
static int verify(struct ow_dev *dev, const struct ow_dev_span *span, uint32_t sector)
{
    struct emmc *self = emmc_of(dev);
    bool same;
    OW_TRY(ow_direct_compare(self->verify_fd, span, &same));
    if (same)
        return OW_OK;
    OW_TRY(verify_on_card(self, span, sector));
    dev->ops->invalidate(dev, span->offset, span->length);
    OW_TRY(ow_direct_compare(self->verify_fd, span, &same));
    if (same)
        return OW_OK;
    /* A page that is in use cannot be dropped, only overwritten. */
    OW_TRY(dev->ops->write(dev, span, 1));
    return dev->ops->flush_range(dev, span->offset, span->length);
}

static int emmc_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    struct emmc *self = emmc_of(dev);
    uint32_t sector;
    OW_TRY(ow_plain_writable(dev));
    OW_TRY(translate(dev, span, &sector));
    if (span->length == 0)
        return OW_OK;
    /* A dirty page would later put its older bytes over ours. */
    OW_TRY(dev->ops->writeback(dev, span->offset, span->length, true));
    int rc = ow_mmc_write_reliably(&self->link, &self->card, span->data, sector,
                                   span->length / OW_MMC_SECTOR);
    ow_plain_forget(ow_plain_of(dev), span->offset, span->length, (uint64_t)sysconf(_SC_PAGESIZE));
    if (rc == OW_OK)
        rc = verify(dev, span, sector);
    if (rc != OW_OK)
        return ow_fail_within(rc, "cannot write at byte %" PRIu64, span->offset);
    return OW_OK;
}

/* Only for a cache that the kernel ignores. Otherwise flushes are left to the kernel, which sees
 * every ordinary write, and knows the cards that must not be flushed twice in a row.
 * Length 0: to the end. */
static int flush_card(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    unsigned all = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    int result;
    OW_RETRY(result, sync_file_range(ow_plain_of(dev)->fd, (off_t)offset, (off_t)length, all));
    if (result < 0)
        return ow_fail_flush(errno, "cannot flush");
    int rc = ow_mmc_flush(&emmc_of(dev)->link);
    return rc == OW_OK ? OW_OK : ow_fail_within(OW_IO, "cannot flush");
}

static int emmc_flush(struct ow_dev *dev)
{
    return flush_card(dev, 0, 0);
}

static int emmc_flush_range(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    return length == 0 ? OW_OK : flush_card(dev, offset, length);
}

static void emmc_close(struct ow_dev *dev)
{
    ow_fd_close(&emmc_of(dev)->link.fd);
    ow_fd_close(&emmc_of(dev)->verify_fd);
    ow_plain_ops.close(dev);
}

static bool has_ignored_cache(const struct emmc *self)
{
    return self->card.cache_on && !self->link.kernel_flushes;
}

static int check_card(const struct emmc *self)
{
    if (!self->card.enhanced_reliable && self->card.reliable_sectors == 0)
        return ow_fail(OW_REFUSED, "the card has no reliable write");
    if (!self->link.counted_writes)
        return ow_fail(OW_REFUSED, "the kernel does not use CMD23 with this host and card");
    if (self->card.sector_count <= BYTE_ADDRESSED_SECTORS)
        return ow_fail(OW_REFUSED, "the unit of address is unknown on a card of 2 GiB or less");
    if (has_ignored_cache(self) && self->link.flush_needs_write)
        return ow_fail(OW_REFUSED, "only the kernel can flush this card safely, and its "
                                   "queue/write_cache is not \"write back\"");
    return OW_OK;
}

static int connect_card(struct ow_plain *plain)
{
    if (plain->dev.info.is_file)
        return ow_fail(OW_REFUSED, "this is a regular file, not a partition of an eMMC");
    struct emmc *self = calloc(1, sizeof *self);
    if (!self)
        return ow_fail_memory();
    self->link.fd = self->verify_fd = -1;
    plain->state = self;
    plain->table.close = emmc_close;

    OW_TRY(ow_mmc_locate(plain->device, &self->link));
    OW_TRY(ow_mmc_identify(&self->link, &self->card));
    OW_TRY(check_card(self));
    self->verify_fd = ow_fd_reopen(plain->fd, plain->path, O_RDONLY);
    if (self->verify_fd < 0)
        return ow_fail_errno(errno, "cannot open the device again");
    (void)posix_fadvise(self->verify_fd, 0, 0, POSIX_FADV_RANDOM);
    return OW_OK;
}

int ow_emmc_attach(struct ow_plain *self)
{
    int rc = connect_card(self);
    if (rc != OW_OK)
        return ow_fail_within(rc, "cannot use io=emmc");
    self->dev.info.backend = "emmc";
    self->dev.info.native_fua = true;
    self->table.write_fua = emmc_write_fua;
    self->table.write_flush = ow_direct_flush_then_fua;
    if (has_ignored_cache(self->state)) {
        self->table.flush = emmc_flush;
        self->table.flush_range = emmc_flush_range;
    }
    return OW_OK;
}
