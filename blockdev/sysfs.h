/* What the kernel says about a block device. Sysfs may be missing, so every answer may be. */
#ifndef OW_SYSFS_H
#define OW_SYSFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    OW_SYSFS_PATH_BYTES = 128
};

/* The path of `name` in the device's own folder. */
void ow_sysfs_path(dev_t device, const char *name, char path[OW_SYSFS_PATH_BYTES]);
/* The first line of a small file. */
bool ow_sysfs_line(const char *path, char *text, size_t size);
/* An attribute of the device or, if a partition lacks it, of its disk. */
bool ow_sysfs_text(dev_t device, const char *name, char *text, size_t size);
/* The same as a decimal or 0x number; -1 if there is none. */
int64_t ow_sysfs_number(dev_t device, const char *name);
bool ow_sysfs_is(dev_t device, const char *name, const char *expected);

/* The device's node under /dev, which need not exist. */
bool ow_sysfs_node(dev_t device, char path[OW_SYSFS_PATH_BYTES]);
/* The disk that a partition belongs to; any other device is its own disk. */
dev_t ow_sysfs_disk(dev_t device);
/* True if the kernel passes FUA writes on to the device. */
bool ow_sysfs_has_fua(dev_t device);
/* True for any area of an eMMC, and for its partitions. */
bool ow_sysfs_is_emmc(dev_t device);

#endif
