/* System calls that are short, interrupted or refused. The linker sends them through here.
 * Usage: faults LABEL PATH BACKEND, with sync or direct for the back end. */
#include "test/blockdev/rig.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

static struct faults {
    size_t most_bytes; /* if set, every other call is interrupted and the rest move no more */
    int direct_open_errno;
    int direct_write_errno;
    int flush_errno;
    bool fallocate_runs_out;
    bool writes_nothing;
    int calls;
    int flushes;
    int direct_writes;
} faults;

ssize_t __real_pread64(int fd, void *data, size_t length, off_t offset);
ssize_t __real_pwritev64(int fd, const struct iovec *parts, int count, off_t offset);
int __real_open64(const char *path, int flags, ...);
int __real_fdatasync(int fd);
int __real_msync(void *start, size_t length, int flags);
int __real_fallocate64(int fd, int mode, off_t offset, off_t length);

static int fail_with(int cause)
{
    errno = cause;
    return -1;
}

static bool interrupted(void)
{
    return faults.most_bytes && faults.calls++ % 2 == 0;
}

ssize_t __wrap_pread64(int fd, void *data, size_t length, off_t offset)
{
    if (interrupted())
        return fail_with(EINTR);
    if (faults.most_bytes && length > faults.most_bytes)
        length = faults.most_bytes;
    return __real_pread64(fd, data, length, offset);
}

ssize_t __wrap_pwritev64(int fd, const struct iovec *parts, int count, off_t offset)
{
    int mode = fcntl(fd, F_GETFL);
    if (interrupted())
        return fail_with(EINTR);
    if (mode & O_DIRECT && faults.direct_write_errno)
        return fail_with(faults.direct_write_errno);
    if (faults.writes_nothing)
        return 0;
    faults.direct_writes += (mode & O_DIRECT) != 0;
    faults.flushes += (mode & O_DSYNC) != 0;

    struct iovec cut[8];
    size_t left = faults.most_bytes ? faults.most_bytes : SIZE_MAX;
    int used = 0;
    for (; used < count && used < 8 && left > 0; left -= cut[used++].iov_len) {
        cut[used] = parts[used];
        cut[used].iov_len = parts[used].iov_len < left ? parts[used].iov_len : left;
    }
    return __real_pwritev64(fd, cut, used, offset);
}

ssize_t __wrap_pwrite64(int fd, const void *data, size_t length, off_t offset)
{
    return __wrap_pwritev64(fd, &(struct iovec){(void *)data, length}, 1, offset);
}

int __wrap_open64(const char *path, int flags, mode_t mode)
{
    if (interrupted())
        return fail_with(EINTR);
    if (flags & O_DIRECT && faults.direct_open_errno)
        return fail_with(faults.direct_open_errno);
    return __real_open64(path, flags, mode);
}

int __wrap_fdatasync(int fd)
{
    if (interrupted())
        return fail_with(EINTR);
    faults.flushes++;
    return faults.flush_errno ? fail_with(faults.flush_errno) : __real_fdatasync(fd);
}

int __wrap_msync(void *start, size_t length, int flags)
{
    if (interrupted())
        return fail_with(EINTR);
    faults.flushes++;
    return faults.flush_errno ? fail_with(faults.flush_errno) : __real_msync(start, length, flags);
}

int __wrap_fallocate64(int fd, int mode, off_t offset, off_t length)
{
    if (interrupted())
        return fail_with(EINTR);
    int result = __real_fallocate64(fd, mode, offset, length / (faults.fallocate_runs_out ? 2 : 1));
    return faults.fallocate_runs_out ? fail_with(ENOSPC) : result;
}

static struct ow_dev *open_with(struct faults wanted)
{
    faults = wanted;
    return rig_open_roomy();
}

static void finishes_short_and_interrupted_calls(void)
{
    static const size_t limits[] = {97, 300, 1024};
    for (unsigned round = 0; round < 3; round++) {
        struct ow_dev *dev = open_with((struct faults){.most_bytes = limits[round]});
        struct ow_dev_span spans[] = {
            *rig_span(5, 100, round),       *rig_span(105, 0, round),
            *rig_span(105, 200, round),     *rig_span(305, 3000, round),
            *rig_span(BLOCK, BLOCK, round), *rig_span(3 * BLOCK, BLOCK, round)};
        CHECK_OK(dev->ops->write(dev, spans, 4));
        CHECK_OK(dev->ops->write_fua(dev, &spans[4]));
        CHECK_GE(faults.flushes, 1);
        CHECK_OK(dev->ops->write_flush(dev, &spans[5]));
        for (unsigned i = 0; i < 6; i++)
            rig_expect(dev, &spans[i]);
        dev->ops->close(dev);
    }
}

static void stops_when_nothing_is_written(void)
{
    struct ow_dev *dev = open_with((struct faults){.writes_nothing = true});
    CHECK_FAILS(dev->ops->write(dev, rig_span(7, 1, 0), 1), OW_FULL, "cannot write at byte 7");
    dev->ops->close(dev);
}

static void never_repeats_a_failed_flush(void)
{
    struct ow_dev *dev = open_with((struct faults){.flush_errno = EIO});
    CHECK_FAILS(dev->ops->write_flush(dev, rig_span(0, BLOCK, 0)), OW_IO, "cannot flush");
    CHECK_EQ(faults.flushes, 1);
    dev->ops->close(dev);
}

static void tells_a_full_write_from_a_failed_flush(void)
{
    struct ow_dev *dev = open_with((struct faults){.flush_errno = ENOSPC});
    const struct ow_dev_span *span = rig_span(0, BLOCK, 0);
    faults.direct_write_errno = ENOSPC;
    CHECK_EQ(dev->ops->flush(dev), OW_IO);
    CHECK_EQ(dev->ops->flush_range(dev, 0, BLOCK), OW_IO);
    CHECK_EQ(dev->ops->write_flush(dev, span), OW_IO);
    CHECK_EQ(dev->ops->write_fua(dev, span), OW_IO);
    faults = (struct faults){.writes_nothing = true};
    if (!rig_is("direct")) {
        CHECK_EQ(dev->ops->write_flush(dev, span), OW_FULL);
        CHECK_EQ(dev->ops->write_fua(dev, span), OW_FULL);
        CHECK_EQ(faults.flushes, 0);
    }
    dev->ops->close(dev);
}

static void failed_growth_keeps_the_size(void)
{
    struct ow_dev *dev = open_with((struct faults){0});
    uint64_t size = rig_size(dev);
    faults.fallocate_runs_out = true;
    CHECK_EQ(dev->ops->grow(dev, size + MIB), OW_FULL);
    CHECK_EQ(rig_size(dev), size);
    dev->ops->close(dev);
}

/* Two commits, the second with the fault gone. */
static void commit_twice(struct faults wanted, int direct_writes)
{
    struct ow_dev *dev = open_with(wanted);
    for (unsigned seed = 0; seed < 2; seed++) {
        const struct ow_dev_span *span = rig_span(BLOCK, BLOCK, seed);
        CHECK_OK(dev->ops->write_fua(dev, span));
        rig_expect(dev, span);
        faults.direct_open_errno = faults.direct_write_errno = 0;
    }
    CHECK_EQ(faults.flushes, 2);
    CHECK_EQ(faults.direct_writes, direct_writes);
    dev->ops->close(dev);
}

static void stays_durable_where_direct_io_is_refused(void)
{
    commit_twice((struct faults){0}, 2);
    commit_twice((struct faults){.direct_open_errno = EINVAL}, 0);
    commit_twice((struct faults){.direct_write_errno = EINVAL}, 0);
    commit_twice((struct faults){.direct_open_errno = EMFILE}, 1);
}

static void reports_a_failed_direct_write(void)
{
    struct ow_dev *dev = open_with((struct faults){.direct_write_errno = EIO});
    CHECK_EQ(dev->ops->write_fua(dev, rig_span(0, BLOCK, 0)), OW_IO);
    CHECK_EQ(faults.flushes, 0);
    dev->ops->close(dev);
}

int main(int argc, char **argv)
{
    rig_start(argc, argv);
    TEST(finishes_short_and_interrupted_calls);
    TEST(stops_when_nothing_is_written);
    TEST(never_repeats_a_failed_flush);
    TEST(tells_a_full_write_from_a_failed_flush);
    TEST(failed_growth_keeps_the_size);
    if (rig_is("direct")) {
        TEST(stays_durable_where_direct_io_is_refused);
        TEST(reports_a_failed_direct_write);
    }
    return 0;
}
