#include "blockdev/description.h"

#include "blockdev/fd.h"
#include "blockdev/plain.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

static int set_lock(int fd, struct ow_dev_range range, enum ow_dev_lock kind, bool wait)
{
    static const short types[] = {
        [OW_DEV_UNLOCK] = F_UNLCK, [OW_DEV_SHARED] = F_RDLCK, [OW_DEV_EXCLUSIVE] = F_WRLCK};
    struct flock lock = {
        .l_type = types[kind], .l_start = (off_t)range.first, .l_len = (off_t)range.count};
    int result;
    OW_RETRY(result, fcntl(fd, wait ? F_OFD_SETLKW : F_OFD_SETLK, &lock));
    if (result == 0)
        return OW_OK;
    if (errno == EAGAIN || errno == EACCES)
        return ow_fail(OW_BUSY, "locked by another user");
    return ow_fail_errno(errno, "cannot lock");
}

static void remember(struct ow_held *held, uint64_t first, uint64_t end)
{
    if (first >= end)
        return;
    if (held->count == OW_HELD_MAX)
        held->overflowed = true;
    else
        held->ranges[held->count++] = (struct ow_dev_range){first, end - first};
}

static void forget(struct ow_held *held, uint64_t first, uint64_t end)
{
    for (size_t i = held->count; i-- > 0;) {
        struct ow_dev_range old = held->ranges[i];
        if (old.first >= end || old.first + old.count <= first)
            continue;
        held->ranges[i] = held->ranges[--held->count];
        remember(held, old.first, first);
        remember(held, end, old.first + old.count);
    }
}

int ow_description_lock(struct ow_dev *dev, uint64_t first, uint64_t count, enum ow_dev_lock kind,
                        bool wait)
{
    struct ow_plain *self = ow_plain_of(dev);
    struct ow_dev_range range = {first, count};
    if (kind == OW_DEV_EXCLUSIVE)
        OW_TRY(ow_plain_writable(dev));
    /* To the kernel, a length of 0 means all the rest, and a negative one counts backwards. */
    if (count == 0 || count > INT64_MAX)
        return ow_fail(OW_INVALID, "cannot lock %" PRIu64 " bytes", count);
    bool was_read_only = ow_plain_is_read_only(dev);
    int rc = set_lock(self->fd, range, kind, wait);
    if (rc != OW_OK || !was_read_only)
        return rc;

    (void)pthread_mutex_lock(&self->held.mutex);
    bool upgraded = !ow_plain_is_read_only(dev);
    forget(&self->held, first, first + count);
    if (kind != OW_DEV_UNLOCK)
        remember(&self->held, first, first + count);
    (void)pthread_mutex_unlock(&self->held.mutex);
    /* The call may have gone to the description that an upgrade has just replaced. */
    return upgraded ? set_lock(self->fd, range, kind, wait) : OW_OK;
}

int ow_description_find_lock(struct ow_dev *dev, uint64_t first, uint64_t count,
                             struct ow_dev_range *found)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = (off_t)count};
    if (count > 0 && fcntl(ow_plain_of(dev)->fd, F_OFD_GETLK, &lock) < 0)
        return ow_fail_errno(errno, "cannot look for locks");
    if (count == 0 || lock.l_type == F_UNLCK)
        return OW_MISSING;
    uint64_t end = (uint64_t)lock.l_start + (uint64_t)lock.l_len;
    if (lock.l_len == 0 || end > first + count)
        end = first + count;
    found->first = (uint64_t)lock.l_start > first ? (uint64_t)lock.l_start : first;
    found->count = end - found->first;
    return OW_OK;
}

/* The descriptor keeps its number, so that other threads can go on using it. */
static int replace(struct ow_plain *self, int fresh)
{
    int result;
    OW_RETRY(result, dup3(fresh, self->fd, O_CLOEXEC));
    return result;
}

/* The mutex is held. All the locks are shared, so both descriptions can hold them for a moment. */
static int move_to(struct ow_plain *self, int fresh)
{
    int protected = 0;
    if (!self->dev.info.is_file && ioctl(fresh, BLKROGET, &protected) == 0 && protected)
        return ow_fail(OW_READONLY, "the device is write-protected");
    if (self->held.overflowed)
        return ow_fail(OW_REFUSED, "too many locks are held");
    for (size_t i = 0; i < self->held.count; i++)
        OW_TRY(set_lock(fresh, self->held.ranges[i], OW_DEV_SHARED, false));
    if (replace(self, fresh) < 0)
        return ow_fail_errno(errno, "cannot replace the descriptor");
    __atomic_store_n(&self->dev.info.read_only, false, __ATOMIC_RELEASE);
    return OW_OK;
}

int ow_description_upgrade(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    int rc = OW_OK;
    (void)pthread_mutex_lock(&self->held.mutex);
    if (ow_plain_is_read_only(dev)) {
        int fresh = ow_fd_reopen(self->fd, self->path, O_RDWR);
        rc = fresh < 0 ? ow_fail_errno(errno, "cannot open for writing") : move_to(self, fresh);
        ow_fd_close(&fresh);
    }
    (void)pthread_mutex_unlock(&self->held.mutex);
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "%s", self->path);
}

static int access_flags(const struct ow_dev *dev)
{
    return dev->info.read_only ? O_RDONLY : O_RDWR;
}

/* It opens the file now, while the child still has the parent's rights and root folder. The other
 * descriptors carry no locks, and stay. */
void ow_description_abandon(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    int saved = errno;
    self->held = (struct ow_held){.mutex = PTHREAD_MUTEX_INITIALIZER};
    ow_window_close(&self->window);
    ow_fd_close(&self->claim_fd);
    int fresh = ow_fd_reopen(self->fd, self->path, access_flags(dev));
    if (fresh < 0 || replace(self, fresh) < 0)
        ow_fd_close(&self->fd);
    ow_fd_close(&fresh);
    errno = saved;
}

static bool is_same(const struct ow_dev *dev, const struct stat *status)
{
    if (!dev->info.is_file)
        return !S_ISREG(status->st_mode) && status->st_rdev == dev->info.id[1];
    return status->st_dev == dev->info.id[0] && status->st_ino == dev->info.id[1];
}

int ow_description_reopen(struct ow_dev *dev)
{
    struct ow_plain *self = ow_plain_of(dev);
    if (self->fd >= 0)
        return OW_OK;
    struct stat status;
    if (stat(self->path, &status) != 0 || is_same(dev, &status)) {
        self->fd = ow_fd_open(self->path, access_flags(dev));
        if (self->fd < 0)
            return ow_fail_errno(errno, "%s: cannot open it again after a fork", self->path);
        if (fstat(self->fd, &status) == 0 && is_same(dev, &status))
            return OW_OK;
        ow_fd_close(&self->fd);
    }
    return ow_fail(OW_MISSING, "%s: it is no longer the file that was open before the fork",
                   self->path);
}
