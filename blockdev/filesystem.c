#include "blockdev/filesystem.h"

#include <linux/fs.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Not from linux/magic.h, which lacks several, and more of them in old toolchains. */
#define BTRFS 0x9123683eU

static const struct {
    uint32_t magic;
    unsigned traits;
} known[] = {
    {0x0000ef53, OW_FS_RANGED_SYNC | OW_FS_WHOLE_BLOCKS},                     /* ext2, ext3, ext4 */
    {0x58465342, OW_FS_RANGED_SYNC | OW_FS_WHOLE_BLOCKS | OW_FS_WHOLE_PAGES}, /* XFS */
    {0x794c7630, OW_FS_RANGED_SYNC},                       /* overlayfs maps the upper file */
    {0x00004d44, OW_FS_RANGED_SYNC},                       /* FAT */
    {0x2011bab0, OW_FS_RANGED_SYNC},                       /* exFAT */
    {0xf2f52010, OW_FS_RANGED_SYNC | OW_FS_COPY_ON_WRITE}, /* f2fs */
    {BTRFS, OW_FS_COPY_ON_WRITE},
    {0x2fc12fc1, OW_FS_COPY_ON_WRITE}, /* ZFS */
    {0xca451a4e, OW_FS_COPY_ON_WRITE}, /* bcachefs */
    {0x00003434, OW_FS_COPY_ON_WRITE}, /* NILFS */
    {0x24051905, OW_FS_COPY_ON_WRITE}, /* UBIFS */
    {0x000072b6, OW_FS_COPY_ON_WRITE}, /* JFFS2 */
    {0x5941ff53, OW_FS_COPY_ON_WRITE}, /* YAFFS */
    {0x01021994, OW_FS_VOLATILE},      /* tmpfs */
    {0x858458f6, OW_FS_VOLATILE},      /* ramfs */
    {0x00006969, OW_FS_LATE_ERRORS},   /* NFS */
};

/* `chattr +C` makes btrfs overwrite a file in place. */
static unsigned btrfs_traits(int fd, unsigned traits)
{
    int flags[2] = {0}; /* the kernel stores an int, though the request's number says long */
    if (ioctl(fd, FS_IOC_GETFLAGS, flags) == 0 && flags[0] & FS_NOCOW_FL)
        return traits & ~(unsigned)OW_FS_COPY_ON_WRITE;
    return traits;
}

unsigned ow_filesystem_traits(int fd)
{
    struct statfs system;
    if (fstatfs(fd, &system) != 0)
        return 0;
    for (size_t i = 0; i < sizeof known / sizeof known[0]; i++)
        if (known[i].magic == (uint32_t)system.f_type)
            return known[i].magic == BTRFS ? btrfs_traits(fd, known[i].traits) : known[i].traits;
    return 0;
}

static bool is_before_linux_6_6(void)
{
    struct utsname system;
    if (uname(&system) != 0)
        return true;
    char *rest;
    long major = strtol(system.release, &rest, 10);
    return major < 6 || (major == 6 && *rest == '.' && strtol(rest + 1, NULL, 10) < 6);
}

uint32_t ow_filesystem_rewrite_bytes(int fd, unsigned traits)
{
    struct statfs system;
    if (!(traits & OW_FS_WHOLE_BLOCKS) || fstatfs(fd, &system) != 0)
        return 0;
    uint32_t block = (uint32_t)system.f_bsize;
    uint32_t page = (uint32_t)sysconf(_SC_PAGESIZE);
    return page > block && traits & OW_FS_WHOLE_PAGES && is_before_linux_6_6() ? page : block;
}
