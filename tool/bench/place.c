#include "tool/bench/place.h"

#include "journal/store.h"
#include "tool/bench/support.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Positions in a block device's stat file. */
enum {
    STAT_WRITES = 4,
    STAT_SECTORS = 6,
    STAT_FLUSHES = 15,
    STAT_SECTOR_BYTES = 512
};

static const struct ow_options plain_calls = {.io = OW_IO_SYNC};

static void require_container(const char *path)
{
    struct ow_options options = {.io = OW_IO_SYNC, .read_only = true};
    struct ow_store *store;
    if (ow_store_open(path, &options, &store) != OW_OK)
        die("%s is neither a folder nor a usable container: %s", path, ow_error_text());
    ow_store_close(store);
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
    if (place.is_folder)
        return place;
    /* An empty file would open as a container, and be left as one. */
    if (!place.is_device && (!S_ISREG(status.st_mode) || status.st_size == 0))
        die("%s is neither a folder nor a container", path);
    require_container(place.path);
    return place;
}

void place_settle(const struct place *place)
{
    int fd = open(place->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || (place->is_device ? fsync(fd) : syncfs(fd)) != 0)
        die("cannot sync %s: %s", place->path, strerror(errno));
    close(fd);
}

static bool read_attribute(dev_t device, const char *name, char *text, size_t size)
{
    char path[80];
    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    return read_text(path, text, size);
}

static double read_counter(dev_t device, const char *name, int position)
{
    char text[512];
    if (!read_attribute(device, name, text, sizeof(text)))
        return NAN;
    char *next = text;
    double value = NAN;
    for (int i = 0; i <= position; i++) {
        const char *start = next;
        value = strtod(start, &next);
        if (next == start)
            return NAN;
    }
    return value;
}

struct traffic place_traffic(const struct place *place)
{
    /* The kernel counts flushes for whole disks only. */
    char number[16];
    bool is_partition = read_attribute(place->device, "partition", number, sizeof(number));
    return (struct traffic){
        .bytes = read_counter(place->device, "stat", STAT_SECTORS) * STAT_SECTOR_BYTES,
        .writes = read_counter(place->device, "stat", STAT_WRITES),
        .flushes = read_counter(place->device, is_partition ? "../stat" : "stat", STAT_FLUSHES),
    };
}

/* With 128 random bits in its name, a database is nobody else's. */
static char *unique_database(const struct place *place)
{
    uint64_t bits[2];
    if (getrandom(bits, sizeof(bits), 0) != (ssize_t)sizeof(bits))
        die("cannot draw a name: %s", strerror(errno));
    return string_of("%s/onewrite-bench-%016" PRIx64 "%016" PRIx64, place->path, bits[0], bits[1]);
}

void scratch_make(struct scratch *scratch, const struct place *place, bool one_container,
                  const char *log_folder)
{
    *scratch = (struct scratch){.place = place};
    if (!place->is_folder) {
        scratch->database = unique_database(place);
        scratch->neighbour = unique_database(place);
        return;
    }
    char *folder = string_of("%s/onewrite-bench-XXXXXX", place->path);
    if (!mkdtemp(folder))
        die("cannot make a folder in %s: %s", place->path, strerror(errno));
    scratch->folder = folder;
    scratch->database = string_of("%s/bench.db", folder);
    scratch->neighbour = string_of("%s/neighbour.db", one_container ? scratch->database : folder);
    if (!log_folder)
        return;
    char *second_log = string_of("%s/onewrite-bench-XXXXXX", log_folder);
    int fd = mkstemp(second_log);
    if (fd < 0)
        die("cannot make a file in %s: %s", log_folder, strerror(errno));
    close(fd);
    scratch->second_log = second_log;
}

double scratch_bytes(const struct scratch *scratch)
{
    DIR *folder = scratch->folder ? opendir(scratch->folder) : NULL;
    if (!folder)
        return NAN;
    double bytes = 0;
    for (const struct dirent *entry = readdir(folder); entry; entry = readdir(folder)) {
        struct stat status;
        if (fstatat(dirfd(folder), entry->d_name, &status, 0) == 0 && S_ISREG(status.st_mode))
            bytes += (double)status.st_size;
    }
    closedir(folder);
    return bytes;
}

static bool left_behind(const char *path, const char *reason)
{
    fprintf(stderr, "%s: cannot remove %s: %s\n", program_invocation_short_name, path, reason);
    return false;
}

static bool remove_folder(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return left_behind(path, strerror(errno));
    for (const struct dirent *entry = readdir(folder); entry; entry = readdir(folder))
        unlinkat(dirfd(folder), entry->d_name, 0);
    closedir(folder);
    return rmdir(path) == 0 || left_behind(path, strerror(errno));
}

static bool remove_database(const struct place *place, const char *path)
{
    const char *name = path + strlen(place->path) + 1;
    struct ow_store *store;
    if (ow_store_open(place->path, &plain_calls, &store) != OW_OK)
        return left_behind(path, ow_error_text());
    bool gone = ow_store_lacks(store, name) || ow_store_delete(store, name, true) == OW_OK ||
                left_behind(path, ow_error_text());
    ow_store_close(store);
    return gone;
}

bool scratch_remove(struct scratch *scratch)
{
    bool gone = true;
    if (scratch->folder) {
        gone = remove_folder(scratch->folder);
    } else if (scratch->neighbour) {
        gone = remove_database(scratch->place, scratch->database);
        gone = remove_database(scratch->place, scratch->neighbour) && gone;
    }
    if (scratch->second_log && unlink(scratch->second_log) != 0)
        gone = left_behind(scratch->second_log, strerror(errno));
    free(scratch->folder);
    free(scratch->database);
    free(scratch->neighbour);
    free(scratch->second_log);
    *scratch = (struct scratch){0};
    return gone;
}
