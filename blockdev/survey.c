#include "blockdev/survey.h"

#include "blockdev/fd.h"
#include "blockdev/mmc.h"
#include "blockdev/sysfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* True if `node` is the device, one of its partitions, or the disk that it is a partition of.
 * `subject` becomes the start of a sentence about it. */
static bool overlaps(const char *node, dev_t device, char *subject, size_t size)
{
    struct stat status;
    if (node[0] != '/' || stat(node, &status) != 0 || !S_ISBLK(status.st_mode))
        return false;
    if (status.st_rdev == device)
        (void)snprintf(subject, size, "it");
    else if (ow_sysfs_disk(status.st_rdev) == device)
        (void)snprintf(subject, size, "its partition %s", node);
    else if (ow_sysfs_disk(device) == status.st_rdev)
        (void)snprintf(subject, size, "its disk %s", node);
    else
        return false;
    return true;
}

/* Both the mount table and the swap table start each line with a device's path. */
static int check_table(const char *table_path, bool is_swap, dev_t device)
{
    FILE *table = setmntent(table_path, "re");
    if (!table)
        return OW_OK;
    int rc = OW_OK;
    struct mntent entry;
    char line[4096];
    char subject[256];
    while (rc == OW_OK && getmntent_r(table, &entry, line, sizeof line))
        if (overlaps(entry.mnt_fsname, device, subject, sizeof subject))
            rc = is_swap ? ow_fail(OW_BUSY, "%s is in use as swap", subject)
                         : ow_fail(OW_BUSY, "%s is mounted on %s", subject, entry.mnt_dir);
    (void)endmntent(table);
    return rc;
}

static int check_holders(dev_t device)
{
    char path[OW_SYSFS_PATH_BYTES];
    ow_sysfs_path(device, "holders", path);
    DIR *folder = opendir(path);
    if (!folder)
        return OW_OK;
    int rc = OW_OK;
    for (const struct dirent *entry; rc == OW_OK && (entry = readdir(folder));)
        if (entry->d_name[0] != '.')
            rc = ow_fail(OW_BUSY, "it is in use by the device %s", entry->d_name);
    (void)closedir(folder);
    return rc;
}

/* The claim is what decides, since it also sees other mount namespaces and busy partitions. The
 * checks before it put a name to the user. */
static int check_idle(const char *path, dev_t device)
{
    OW_TRY(check_table("/proc/self/mounts", false, device));
    OW_TRY(check_table("/proc/swaps", true, device));
    OW_TRY(check_holders(device));
    int fd = ow_fd_open(path, O_RDONLY | O_EXCL | O_NONBLOCK);
    if (fd < 0 && errno == EBUSY)
        return ow_fail(OW_BUSY, "it is in use: a program or the kernel has claimed it, "
                                "its disk or one of its partitions");
    if (fd < 0)
        return ow_fail_errno(errno, "cannot open");
    ow_fd_close(&fd);
    return OW_OK;
}

int ow_survey_idle(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return ow_fail_errno(errno, "%s", path);
    int rc = S_ISBLK(status.st_mode) ? check_idle(path, status.st_rdev) : OW_OK;
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "%s", path);
}

/* A card says 0 for "not defined". */
static int estimate(int64_t value)
{
    return value > 0 ? (int)value : -1;
}

static void survey_card_by_sysfs(dev_t device, struct ow_survey *out)
{
    char text[32];
    out->erase_bytes = ow_sysfs_number(device, "device/preferred_erase_size");
    out->reliable_sectors = (int)ow_sysfs_number(device, "device/rel_sectors");
    out->pre_eol = estimate(ow_sysfs_number(device, "device/pre_eol_info"));
    if (ow_sysfs_text(device, "device/life_time", text, sizeof text)) {
        char *second;
        out->life_time[0] = estimate(strtol(text, &second, 16));
        out->life_time[1] = estimate(strtol(second, NULL, 16));
    }
}

/* Sysfs shows the wear as it was at boot, and not the write protection. This needs privileges. */
static void survey_card_by_ioctl(dev_t device, struct ow_survey *out)
{
    struct ow_mmc_link link;
    struct ow_mmc_card card;
    if (ow_mmc_locate(device, &link) == OW_OK && ow_mmc_identify(&link, &card) == OW_OK) {
        out->is_emmc = true;
        out->reliable_sectors = (int)card.reliable_sectors;
        out->enhanced_reliable = card.enhanced_reliable;
        out->writes_protected = card.writes_protected;
        out->life_time[0] = estimate(card.life_time[0]);
        out->life_time[1] = estimate(card.life_time[1]);
        out->pre_eol = estimate(card.pre_eol);
    }
    ow_fd_close(&link.fd);
}

int ow_survey_device(const char *path, struct ow_survey *out)
{
    *out = (struct ow_survey){false, -1, -1, -1, -1, -1, -1, -1, {-1, -1}, -1};
    struct stat status;
    if (stat(path, &status) != 0)
        return ow_fail_errno(errno, "%s", path);
    if (!S_ISBLK(status.st_mode) && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
        return OW_OK;
    dev_t device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;

    char cache[32];
    if (ow_sysfs_text(device, "queue/write_cache", cache, sizeof cache)) {
        out->write_cache = strcmp(cache, "write back") == 0;
        out->fua = ow_sysfs_has_fua(device);
        out->discard = ow_sysfs_number(device, "queue/discard_max_bytes") > 0;
    }
    out->is_emmc = ow_sysfs_is_emmc(device);
    survey_card_by_sysfs(device, out);
    if (S_ISBLK(status.st_mode))
        survey_card_by_ioctl(device, out);
    return OW_OK;
}
