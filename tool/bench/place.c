#include "tool/bench/place.h"

#include "journal/store.h"
#include "tool/bench/slow-flash/totals.h"
#include "tool/bench/support.h"

#include <dirent.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Positions in a block device's stat file. */
enum {
    STAT_WRITES = 4,
    STAT_SECTORS = 6,
    STAT_FLUSHES = 15,
    STAT_SECTOR_BYTES = 512
};

enum {
    EXT4_ROOT_INODE = 2
};

static bool read_attribute(dev_t device, const char *name, char *text, size_t size)
{
    char path[80];
    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    return read_text(path, text, size);
}

static bool is_partition(dev_t device)
{
    char number[16];
    return read_attribute(device, "partition", number, sizeof(number));
}

static int note_data(void *context, const char *name, uint64_t size_bytes)
{
    (void)name;
    *(bool *)context |= size_bytes > 0;
    return 0;
}

/* Returns whether it holds any data. */
static bool require_container(const char *path)
{
    struct ow_options options = {.io = OW_IO_SYNC, .read_only = true};
    struct ow_store *store;
    bool has_data = false;
    if (ow_store_open(path, &options, &store) != OW_OK ||
        ow_store_list(store, note_data, &has_data) != OW_OK)
        die("%s is neither a folder nor a usable container: %s", path, ow_error_text());
    ow_store_close(store);
    return has_data;
}

static bool is_empty_file_system(const char *path, const struct stat *status)
{
    DIR *folder = status->st_ino == EXT4_ROOT_INODE ? opendir(path) : NULL;
    if (!folder)
        return false;
    bool empty = true;
    for (const struct dirent *entry = readdir(folder); entry; entry = readdir(folder)) {
        const char *name = entry->d_name;
        if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0 && strcmp(name, "lost+found") != 0)
            empty = false;
    }
    closedir(folder);
    return empty;
}

struct place place_open(char *path)
{
    for (size_t end = strlen(path); end > 1 && path[end - 1] == '/'; end--)
        path[end - 1] = '\0';
    const char *slash = strrchr(path, '/');
    struct place place = {.label = slash && slash[1] ? slash + 1 : path};
    struct stat status;
    place.path = realpath(path, NULL);
    if (!place.path || stat(place.path, &status) != 0)
        die("%s: %s", path, strerror(errno));
    place.is_folder = S_ISDIR(status.st_mode);
    place.is_device = S_ISBLK(status.st_mode);
    place.device = place.is_device ? status.st_rdev : status.st_dev;
    if (place.is_folder) {
        place.is_shared = !is_empty_file_system(place.path, &status) || is_partition(place.device);
        return place;
    }
    /* An empty file would open as a container, and be left as one. */
    if (!place.is_device && (!S_ISREG(status.st_mode) || status.st_size == 0))
        die("%s is neither a folder nor a container", path);
    bool has_data = require_container(place.path);
    place.is_model = getxattr(place.path, MODEL_TOTALS, NULL, 0) > 0;
    place.is_shared = has_data || (place.is_device ? is_partition(place.device) : !place.is_model);
    return place;
}

void place_settle(const struct place *place)
{
    int fd = open(place->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || (place->is_device || place->is_model ? fsync(fd) : syncfs(fd)) != 0)
        die("cannot sync %s: %s", place->path, strerror(errno));
    close(fd);
}

static double number_at(const char *text, int position)
{
    double value = NAN;
    for (int i = 0; i <= position; i++) {
        char *next;
        value = strtod(text, &next);
        if (next == text)
            return NAN;
        text = next;
    }
    return value;
}

static double read_counter(dev_t device, const char *name, int position)
{
    char text[512];
    return read_attribute(device, name, text, sizeof(text)) ? number_at(text, position) : NAN;
}

static struct traffic model_traffic(const struct place *place)
{
    char text[MODEL_TOTALS_BYTES + 1] = "";
    if (getxattr(place->path, MODEL_TOTALS, text, MODEL_TOTALS_BYTES) < 0)
        die("cannot read the totals of %s: %s", place->path, strerror(errno));
    return (struct traffic){number_at(text, 0), number_at(text, 1), number_at(text, 2),
                            number_at(text, 3)};
}

struct traffic place_traffic(const struct place *place)
{
    if (place->is_model)
        return model_traffic(place);
    /* The kernel counts flushes for whole disks only. */
    const char *disk_stat = is_partition(place->device) ? "../stat" : "stat";
    return (struct traffic){
        .bytes = read_counter(place->device, "stat", STAT_SECTORS) * STAT_SECTOR_BYTES,
        .writes = read_counter(place->device, "stat", STAT_WRITES),
        .flushes = read_counter(place->device, disk_stat, STAT_FLUSHES),
        .busy_us = NAN,
    };
}
