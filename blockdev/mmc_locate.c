/* From a block device to its card, through sysfs. */
#include "blockdev/fd.h"
#include "blockdev/mmc.h"
#include "blockdev/sysfs.h"

#include <fcntl.h>
#include <linux/mmc/ioctl.h>
#include <sys/stat.h>

static int open_card(dev_t disk, int *fd)
{
    char node[OW_SYSFS_PATH_BYTES];
    struct stat status;
    if (!ow_sysfs_node(disk, node))
        return ow_fail(OW_REFUSED, "sysfs does not name the card's device node");
    /* For reading only: the ioctl does not mind, and udev rescans a disk that was open to write. */
    *fd = ow_fd_open(node, O_RDONLY | O_NONBLOCK);
    if (*fd < 0) {
        ow_error_set_errno(errno, "cannot open the whole card, %s", node);
        return OW_REFUSED;
    }
    if (fstat(*fd, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == disk)
        return OW_OK;
    ow_fd_close(fd);
    return ow_fail(OW_REFUSED, "%s is not the card that holds this partition", node);
}

/* The kernel hands the host each command's data as a single segment. */
static uint32_t transfer_sectors(dev_t disk)
{
    int64_t bytes = MMC_IOC_MAX_BYTES;
    int64_t request = ow_sysfs_number(disk, "queue/max_hw_sectors_kb") * 1024;
    int64_t segment = ow_sysfs_number(disk, "queue/max_segment_size");
    bytes = request < bytes ? request : bytes;
    bytes = segment < bytes ? segment : bytes;
    return bytes < 4096 ? 8 : (uint32_t)(bytes / 4096 * 8);
}

int ow_mmc_locate(dev_t device, struct ow_mmc_link *link)
{
    *link = (struct ow_mmc_link){.fd = -1};
    if (!ow_sysfs_is_emmc(device))
        return ow_fail(OW_REFUSED, "sysfs does not list this device as an eMMC");
    dev_t disk = ow_sysfs_disk(device);
    if (!ow_sysfs_is(disk, "device/type", "MMC"))
        return ow_fail(OW_REFUSED, "this device is outside the card's user area");

    /* Only a disk has a queue of its own. A start of 0 is never assumed for anything else. */
    char path[OW_SYSFS_PATH_BYTES];
    char text[8];
    ow_sysfs_path(device, "queue/fua", path);
    int64_t start = ow_sysfs_line(path, text, sizeof text) ? 0 : ow_sysfs_number(device, "start");
    if (start < 0)
        return ow_fail(OW_REFUSED, "sysfs does not tell where the partition starts");

    int64_t address = ow_sysfs_number(disk, "device/rca");
    link->start_sector = (uint64_t)start;
    link->address = address > 0 ? (uint16_t)address : 1; /* the one that Linux gives an eMMC */
    link->transfer_sectors = transfer_sectors(disk);
    link->counted_writes = ow_sysfs_number(disk, "queue/fua") == 1;
    link->kernel_flushes = ow_sysfs_is(disk, "queue/write_cache", "write back");
    link->flush_needs_write = ow_sysfs_is(disk, "device/name", "Q2J54A");
    return open_card(disk, &link->fd);
}
