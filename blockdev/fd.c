#include "blockdev/fd.h"

#include "base/error.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert(sizeof(off_t) == 8, "build with -D_FILE_OFFSET_BITS=64");

int ow_fd_lift(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int lifted = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    ow_fd_close(&fd);
    return lifted;
}

int ow_fd_open(const char *path, int flags)
{
    int fd;
    flags |= O_CLOEXEC | O_NOCTTY;
    OW_RETRY(fd, open(path, flags | O_NOATIME, 0644));
    if (fd < 0 && errno == EPERM)
        OW_RETRY(fd, open(path, flags, 0644));
    return ow_fd_lift(fd);
}

static bool names_descriptor(const char *path, int fd)
{
    struct stat named;
    struct stat held;
    return stat(path, &named) == 0 && fstat(fd, &held) == 0 && named.st_dev == held.st_dev &&
           named.st_ino == held.st_ino;
}

int ow_fd_reopen(int fd, const char *path, int flags)
{
    char link[32] = "/proc/self/fd/";
    char *digit = link + strlen(link);
    for (int rest = fd; rest >= 10; rest /= 10)
        digit++;
    for (int rest = fd; rest > 0; rest /= 10)
        *digit-- = (char)('0' + rest % 10);
    if (names_descriptor(link, fd))
        return ow_fd_open(link, flags);
    if (names_descriptor(path, fd))
        return ow_fd_open(path, flags);
    errno = ESTALE;
    return -1;
}

int ow_fd_reopen_once(atomic_int *kept, int fd, const char *path, int flags)
{
    int known = atomic_load(kept);
    if (known >= 0)
        return known;
    int opened = ow_fd_reopen(fd, path, flags);
    if (opened < 0 || atomic_compare_exchange_strong(kept, &known, opened))
        return opened;
    ow_fd_close(&opened);
    return known;
}

void ow_fd_close(int *fd)
{
    int saved = errno;
    if (*fd >= 0)
        (void)close(*fd);
    *fd = -1;
    errno = saved;
}

int ow_fd_read(int fd, void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        uint64_t at = offset + done;
        ssize_t got = 0;
        if (at >= offset && at <= INT64_MAX - (uint64_t)(length - done))
            OW_RETRY(got, pread(fd, (char *)data + done, length - done, (off_t)at));
        if (got < 0)
            return ow_fail_errno(errno, "cannot read at byte %" PRIu64, at);
        if (got == 0)
            return ow_fail(OW_CORRUPT, "cut off: there is no byte %" PRIu64 " to read", at);
        done += (size_t)got;
    }
    return OW_OK;
}

static ssize_t write_once(int fd, const struct iovec *parts, int count, off_t offset)
{
    if (count == 1)
        return pwrite(fd, parts->iov_base, parts->iov_len, offset);
    return pwritev(fd, parts, count, offset);
}

int ow_fd_write(int fd, struct iovec *parts, int count, uint64_t offset, int flags)
{
    if (flags != 0)
        return ow_fail(OW_INVALID, "a write takes no flags");
    size_t done = 0;
    for (;;) {
        for (; count > 0 && done >= parts->iov_len; parts++, count--)
            done -= parts->iov_len;
        if (count == 0)
            return OW_OK;
        parts->iov_base = (char *)parts->iov_base + done;
        parts->iov_len -= done;

        ssize_t put;
        OW_RETRY(put, write_once(fd, parts, count, (off_t)offset));
        if (put <= 0)
            return ow_fail_errno(put < 0 ? errno : ENOSPC, "cannot write at byte %" PRIu64, offset);
        done = (size_t)put;
        offset += done;
    }
}
