/* Opens a path, finds out what it is, and gives it a back end. */
#include "blockdev/direct.h"
#include "blockdev/emmc.h"
#include "blockdev/fd.h"
#include "blockdev/filesystem.h"
#include "blockdev/plain.h"
#include "blockdev/pmem.h"
#include "blockdev/sysfs.h"
#include "blockdev/uring.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/major.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    SECTOR_MIN = 512,
    SECTOR_MAX = 65536
};

static int check_kind(const struct stat *status, enum ow_io io)
{
    if (S_ISREG(status->st_mode) || S_ISBLK(status->st_mode) ||
        (io == OW_IO_PMEM && ow_pmem_is_dax_device(status)))
        return OW_OK;
    const char *kind = S_ISDIR(status->st_mode)    ? "a folder"
                       : S_ISCHR(status->st_mode)  ? "a character device"
                       : S_ISFIFO(status->st_mode) ? "a pipe"
                                                   : "a socket";
    return ow_fail(OW_REFUSED, "it is %s, not a regular file or a block device", kind);
}

static int open_descriptor(struct ow_plain *self, enum ow_dev_access access, enum ow_io io,
                           struct stat *status)
{
    /* Merely opening a character device can set it going, so look first. The path may change
     * under us, so do not block, and look again. */
    if (stat(self->path, status) == 0)
        OW_TRY(check_kind(status, io));
    bool read_only = access == OW_DEV_READ;
    int flags = (read_only ? O_RDONLY : O_RDWR) | (access == OW_DEV_CREATE ? O_CREAT : 0);
    self->fd = ow_fd_open(self->path, flags | O_NONBLOCK);
    if (self->fd < 0 && access == OW_DEV_WRITE_OR_READ &&
        (errno == EACCES || errno == EPERM || errno == EROFS || errno == ETXTBSY)) {
        read_only = true;
        self->fd = ow_fd_open(self->path, O_RDONLY | O_NONBLOCK);
    }
    if (self->fd < 0 || fstat(self->fd, status) < 0 ||
        fcntl(self->fd, F_SETFL, fcntl(self->fd, F_GETFL) & ~O_NONBLOCK) < 0)
        return ow_fail_errno(errno, "cannot open");
    self->dev.info.read_only = read_only;
    return check_kind(status, io);
}

static uint32_t sector_or(int64_t bytes, uint32_t least)
{
    bool sane = bytes >= least && bytes <= SECTOR_MAX && (bytes & (bytes - 1)) == 0;
    return sane ? (uint32_t)bytes : least;
}

static bool is_ram_disk(dev_t device)
{
    /* zram has no fixed number, and like the other drivers that pick one, counts down from 254. */
    return major(device) == RAMDISK_MAJOR || (major(device) >= 234 && major(device) <= 254 &&
                                              ow_sysfs_number(device, "initstate") >= 0);
}

static void describe_file(struct ow_plain *self, const struct stat *status)
{
    struct ow_dev_info *info = &self->dev.info;
    self->device = status->st_dev;
    info->is_file = true;
    info->id[0] = status->st_dev;
    info->id[1] = status->st_ino;
    info->logical_sector = info->physical_sector = SECTOR_MIN;
    self->traits = ow_filesystem_traits(self->fd);
    info->is_copy_on_write = self->traits & OW_FS_COPY_ON_WRITE;
    info->is_volatile = self->traits & OW_FS_VOLATILE;
    if (major(self->device) == UNNAMED_MAJOR)
        return;
    info->is_volatile = is_ram_disk(self->device);
    info->physical_sector =
        sector_or(ow_sysfs_number(self->device, "queue/physical_block_size"), SECTOR_MIN);
    if (info->physical_sector > SECTOR_MIN)
        info->logical_sector =
            sector_or(ow_sysfs_number(self->device, "queue/logical_block_size"), SECTOR_MIN);
}

static int describe_device(struct ow_plain *self, enum ow_dev_access access,
                           const struct stat *status)
{
    struct ow_dev_info *info = &self->dev.info;
    self->device = status->st_rdev;
    self->is_dax = S_ISCHR(status->st_mode);
    info->id[0] = UINT64_MAX - self->is_dax;
    info->id[1] = status->st_rdev;
    if (self->is_dax)
        return OW_OK;
    self->traits = OW_FS_RANGED_SYNC;
    info->is_volatile = is_ram_disk(self->device);
    int logical = 0;
    unsigned physical = 0;
    int protected = 0;
    if (ioctl(self->fd, BLKSSZGET, &logical) < 0 || ioctl(self->fd, BLKPBSZGET, &physical) < 0 ||
        ioctl(self->fd, BLKROGET, &protected) < 0)
        return ow_fail_errno(errno, "cannot read the device's geometry");
    info->logical_sector = sector_or(logical, SECTOR_MIN);
    info->physical_sector = sector_or(physical, info->logical_sector);
    /* The kernel lets a write-protected device be opened for writing, and fails each write. */
    if (protected && (access == OW_DEV_WRITE || access == OW_DEV_CREATE))
        return ow_fail(OW_READONLY, "the device is write-protected");
    info->read_only = info->read_only || protected;
    return OW_OK;
}

/* The host may change its working folder while we are open. */
static char *absolute_path(const char *path)
{
    char folder[PATH_MAX];
    char *joined;
    if (path[0] == '/' || path[0] == '\0' || !getcwd(folder, sizeof folder))
        return strdup(path);
    return asprintf(&joined, "%s/%s", folder, path) < 0 ? NULL : joined;
}

static int open_plain(struct ow_plain *self, const char *path, enum ow_dev_access access,
                      enum ow_io io)
{
    self->table = ow_plain_ops;
    self->dev.ops = &self->table;
    self->dev.info.backend = "sync";
    self->fd = self->claim_fd = self->direct_fd = -1;
    (void)pthread_mutex_init(&self->held.mutex, NULL);
    atomic_init(&self->coarse.fd, -1);
    atomic_init(&self->writeback_fd, -1);
    self->path = absolute_path(path);
    if (!self->path)
        return ow_fail_memory();
    struct stat status;
    OW_TRY(open_descriptor(self, access, io, &status));
    self->dev.info.uid = status.st_uid;
    self->dev.info.gid = status.st_gid;
    self->dev.info.mode = status.st_mode & ALLPERMS;
    if (!S_ISREG(status.st_mode))
        return describe_device(self, access, &status);
    describe_file(self, &status);
    return OW_OK;
}

/* OW_IO_AUTO means plain calls: io_uring has not measured faster anywhere (docs/backends.md). */
static int attach_backend(struct ow_plain *self, enum ow_io io)
{
    if (io == OW_IO_EMMC)
        return ow_emmc_attach(self);
    if (io == OW_IO_PMEM)
        return ow_pmem_attach(self);
    if (io == OW_IO_URING)
        OW_TRY(ow_uring_attach(self));
    if (!self->dev.info.is_file && ow_sysfs_has_fua(self->device))
        ow_direct_attach(self, ow_sysfs_is_emmc(self->device));
    return OW_OK;
}

int ow_dev_open(const char *path, enum ow_dev_access access, enum ow_io io, struct ow_dev **out)
{
    *out = NULL;
    struct ow_plain *self = calloc(1, sizeof *self);
    if (!self)
        return ow_fail_memory();
    int rc = open_plain(self, path, access, io);
    if (rc == OW_OK)
        rc = attach_backend(self, io);
    if (rc != OW_OK) {
        self->dev.ops->close(&self->dev);
        return ow_fail_within(rc, "%s", path);
    }
    ow_coarse_prepare(self);
    *out = &self->dev;
    return OW_OK;
}
