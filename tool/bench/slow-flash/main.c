/* A model of a flash card: a FUSE file that passes everything through to an image, and makes each
 * write and flush take a set time. A loop device can stand on it, or a container can be the file
 * itself. Reads cost nothing extra, and nothing is made durable: it models time only.
 *
 * It serves one request at a time, as a card does: even with a command queue, Linux sends a flush
 * as a barrier. Writes into the page cache of a file system above it go on meanwhile.
 *
 * A write goes to the card's cache, and a flush programs what is there. A write with O_DSYNC is a
 * FUA write: it is programmed at once, and leaves the cache as it is. Only a container that is the
 * file itself can send one, since a loop device has no FUA. */
#define FUSE_USE_VERSION 31

#include "tool/bench/slow-flash/totals.h"
#include "tool/bench/support.h"

#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum cost {
    A_WRITE,
    A_KIB_SENT,
    A_FLUSH,
    A_PROGRAMMING,
    A_KIB_PROGRAMMED,
    COSTS
};

enum {
    COST_MAX_US = 1000000
};

static int image;
static double costs_us[COSTS];
static double dirty_kib;
static struct {
    double bytes, writes, flushes, busy_us;
} totals;

static double programming_us(double kib)
{
    return kib > 0 ? costs_us[A_PROGRAMMING] + costs_us[A_KIB_PROGRAMMED] * kib : 0;
}

static void stay_busy(double start, double us)
{
    totals.busy_us += us;
    sleep_until(start + us / 1e6);
}

static int model_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)path, (void)file;
    return fstat(image, status) == 0 ? 0 : -errno;
}

static int model_open(const char *path, struct fuse_file_info *file)
{
    (void)path;
    file->direct_io = 1;
    return 0;
}

static int model_read(const char *path, char *data, size_t length, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path, (void)file;
    ssize_t done = pread(image, data, length, offset);
    return done < 0 ? -errno : (int)done;
}

static int model_write(const char *path, const char *data, size_t length, off_t offset,
                       struct fuse_file_info *file)
{
    (void)path;
    double start = now_seconds();
    ssize_t done = pwrite(image, data, length, offset);
    if (done < 0)
        return -errno;
    double kib = (double)done / 1024;
    bool fua = file->flags & O_DSYNC;
    dirty_kib += fua ? 0 : kib;
    totals.bytes += (double)done;
    totals.writes++;
    totals.flushes += fua;
    stay_busy(start,
              costs_us[A_WRITE] + costs_us[A_KIB_SENT] * kib + (fua ? programming_us(kib) : 0));
    return (int)done;
}

static int model_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    totals.flushes++;
    stay_busy(now_seconds(), costs_us[A_FLUSH] + programming_us(dirty_kib));
    dirty_kib = 0;
    return 0;
}

static int model_truncate(const char *path, off_t size, struct fuse_file_info *file)
{
    (void)path, (void)file;
    return ftruncate(image, size) == 0 ? 0 : -errno;
}

/* A container grows this way. A loop device would also punch holes, which a card does not. */
static int model_fallocate(const char *path, int mode, off_t offset, off_t length,
                           struct fuse_file_info *file)
{
    (void)path, (void)file;
    return mode == 0 ? -posix_fallocate(image, offset, length) : -EOPNOTSUPP;
}

static int model_getxattr(const char *path, const char *name, char *value, size_t size)
{
    (void)path;
    if (strcmp(name, MODEL_TOTALS) != 0)
        return -ENODATA;
    char text[MODEL_TOTALS_BYTES];
    int length = snprintf(text, sizeof(text), "%.0f %.0f %.0f %.0f", totals.bytes, totals.writes,
                          totals.flushes, totals.busy_us);
    if (size > 0 && size < (size_t)length)
        return -ERANGE;
    if (size > 0)
        memcpy(value, text, (size_t)length);
    return length;
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {
        .getattr = model_getattr,
        .open = model_open,
        .read = model_read,
        .write = model_write,
        .fsync = model_fsync,
        .truncate = model_truncate,
        .fallocate = model_fallocate,
        .getxattr = model_getxattr,
    };
    if (argc != 3 + COSTS)
        die_usage("takes IMAGE MOUNT-FILE, and the µs for a write, a KiB sent, a flush, "
                  "programming, and a KiB programmed");
    for (int i = 0; i < COSTS; i++)
        costs_us[i] = parse_number("a cost", argv[3 + i], 0, COST_MAX_US);
    image = open(argv[1], O_RDWR | O_CLOEXEC);
    if (image < 0)
        die("%s: %s", argv[1], strerror(errno));
    /* By default the kernel may lengthen each sleep by 50 µs. */
    prctl(PR_SET_TIMERSLACK, 1UL);

    /* It goes into the background once mounted, and ends when it is unmounted. */
    char single_threaded[] = "-s";
    char *arguments[] = {argv[0], single_threaded, argv[2], NULL};
    return fuse_main(3, arguments, &operations, NULL);
}
