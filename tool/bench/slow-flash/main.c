/* A model of slow flash, for a loop device to stand on: a FUSE file that passes everything through
 * to an image, one request at a time, and makes each write and flush take a set time. Reads cost
 * nothing extra, and nothing is made durable: it models time only. */
#define FUSE_USE_VERSION 31

#include "tool/bench/support.h"

#include <fcntl.h>
#include <fuse.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    COST_MAX_US = 1000000
};

static int image;
static double write_seconds, kib_seconds, flush_seconds;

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
    (void)path, (void)file;
    double end = now_seconds() + write_seconds + kib_seconds * (double)length / 1024;
    ssize_t done = pwrite(image, data, length, offset);
    if (done < 0)
        return -errno;
    sleep_until(end);
    return (int)done;
}

static int model_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    sleep_until(now_seconds() + flush_seconds);
    return 0;
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {
        .getattr = model_getattr,
        .open = model_open,
        .read = model_read,
        .write = model_write,
        .fsync = model_fsync,
    };
    if (argc != 6)
        die_usage("takes IMAGE MOUNT-FILE US-A-WRITE US-A-KIB US-A-FLUSH");
    write_seconds = parse_number("the cost of a write", argv[3], 0, COST_MAX_US) / 1e6;
    kib_seconds = parse_number("the cost of a KiB", argv[4], 0, COST_MAX_US) / 1e6;
    flush_seconds = parse_number("the cost of a flush", argv[5], 0, COST_MAX_US) / 1e6;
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
