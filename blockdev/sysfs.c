#include "blockdev/sysfs.h"

#include "blockdev/fd.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

void ow_sysfs_path(dev_t device, const char *name, char path[OW_SYSFS_PATH_BYTES])
{
    (void)snprintf(path, OW_SYSFS_PATH_BYTES, "/sys/dev/block/%u:%u/%s", major(device),
                   minor(device), name);
}

bool ow_sysfs_line(const char *path, char *text, size_t size)
{
    int fd = ow_fd_open(path, O_RDONLY);
    if (fd < 0)
        return false;
    ssize_t got;
    OW_RETRY(got, read(fd, text, size - 1));
    ow_fd_close(&fd);
    if (got <= 0)
        return false;
    text[got] = '\0';
    text[strcspn(text, "\n")] = '\0';
    return true;
}

bool ow_sysfs_text(dev_t device, const char *name, char *text, size_t size)
{
    char path[OW_SYSFS_PATH_BYTES];
    ow_sysfs_path(device, name, path);
    if (ow_sysfs_line(path, text, size))
        return true;
    char above[64];
    (void)snprintf(above, sizeof above, "../%s", name);
    ow_sysfs_path(device, above, path);
    return ow_sysfs_line(path, text, size);
}

int64_t ow_sysfs_number(dev_t device, const char *name)
{
    char text[32];
    if (!ow_sysfs_text(device, name, text, sizeof text))
        return -1;
    char *end;
    int64_t number = strtoll(text, &end, 0);
    return end == text ? -1 : number;
}

bool ow_sysfs_is(dev_t device, const char *name, const char *expected)
{
    char text[32];
    return ow_sysfs_text(device, name, text, sizeof text) && strcmp(text, expected) == 0;
}

bool ow_sysfs_node(dev_t device, char path[OW_SYSFS_PATH_BYTES])
{
    char target[PATH_MAX];
    ow_sysfs_path(device, "", path);
    if (!realpath(path, target))
        return false;
    int length = snprintf(path, OW_SYSFS_PATH_BYTES, "/dev%s", strrchr(target, '/'));
    return length < OW_SYSFS_PATH_BYTES;
}

dev_t ow_sysfs_disk(dev_t device)
{
    char text[32];
    if (ow_sysfs_number(device, "partition") < 0 ||
        !ow_sysfs_text(device, "../dev", text, sizeof text))
        return device;
    char *colon;
    unsigned first = (unsigned)strtoul(text, &colon, 10);
    return *colon == ':' ? makedev(first, (unsigned)strtoul(colon + 1, NULL, 10)) : device;
}

bool ow_sysfs_has_fua(dev_t device)
{
    return ow_sysfs_number(device, "queue/fua") == 1 &&
           ow_sysfs_is(device, "queue/write_cache", "write back");
}

bool ow_sysfs_is_emmc(dev_t device)
{
    /* The boot and general-purpose areas hang below the user area's disk. */
    return ow_sysfs_is(device, "device/type", "MMC") ||
           ow_sysfs_is(device, "device/device/type", "MMC");
}
