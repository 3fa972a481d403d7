#include "journal/shm/shm.h"

#include "base/random.h"
#include "blockdev/fd.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLDER "/dev/shm"
#define PREFIX "onewrite-"

/* Lock bytes of a container, far beyond its end and SQLite's own. */
#define GATE_BYTE ((uint64_t)1 << 62)
#define PRIVATE_READER_BYTE (GATE_BYTE + 2)
#define TOKEN_COUNT ((uint64_t)1 << 60)
#define FIRST_TOKEN_BYTE (GATE_BYTE + TOKEN_COUNT)

/* Of the segment's lock bytes, this one is shared by all members, and byte n is member n's. */
enum {
    PRESENCE_BYTE = 0,
    ATTEMPTS = 16,
    PATH_BYTES = 64
};

static const size_t window_bytes = (size_t)OW_WINDOW_CHUNKS * OW_CHUNK_BYTES;

static void path_of(uint64_t token, char *path)
{
    (void)snprintf(path, PATH_BYTES, FOLDER "/" PREFIX "%015" PRIx64, token);
}

static int lock_byte(int fd, int command, short type, off_t byte)
{
    struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    int result;
    OW_RETRY(result, fcntl(fd, command, &lock));
    return result;
}

bool ow_segment_is_alive(const struct ow_segment *segment, uint32_t member)
{
    if (member == segment->member)
        return true;
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = member, .l_len = 1};
    return fcntl(segment->lock_fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

/* Never returns a standard stream's descriptor: the host's output would land in the segment. */
static int open_file(const char *path, int flags)
{
    return ow_fd_lift(open(path, flags | O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600));
}

static void close_files(struct ow_segment *segment)
{
    ow_fd_close(&segment->map_fd);
    ow_fd_close(&segment->lock_fd);
}

/* Removes the segments of containers whose last member was killed. */
static void sweep(void)
{
    DIR *folder = opendir(FOLDER);
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        char path[PATH_BYTES];
        const char *token = entry->d_name + strlen(PREFIX);
        if (strncmp(entry->d_name, PREFIX, strlen(PREFIX)) != 0 || strlen(token) != 15 ||
            strspn(token, "0123456789abcdef") != 15)
            continue;
        (void)snprintf(path, sizeof path, FOLDER "/" PREFIX "%.15s", token);
        int fd = open_file(path, 0);
        if (fd < 0)
            continue;
        if (lock_byte(fd, F_OFD_SETLK, F_WRLCK, PRESENCE_BYTE) == 0)
            unlink(path);
        close(fd);
    }
    closedir(folder);
}

/* Opens the token's file twice and takes the presence lock. Returns 0 or an errno; ENOENT if the
 * file was removed before we had the lock. */
static int attach(struct ow_segment *segment, int flags, struct stat *status)
{
    char path[PATH_BYTES];
    path_of(segment->token, path);
    segment->lock_fd = open_file(path, flags);
    int error = 0;
    if (segment->lock_fd < 0 ||
        lock_byte(segment->lock_fd, F_OFD_SETLKW, F_RDLCK, PRESENCE_BYTE) != 0)
        error = errno;
    if (!error) {
        segment->map_fd = open_file(path, 0);
        if (segment->map_fd < 0 || fstat(segment->map_fd, status) != 0)
            error = errno;
    }
    if (error)
        close_files(segment);
    return error;
}

/* Whoever may write the container may use the segment, and nobody else. */
static void copy_permissions(int fd, const struct ow_dev_info *info)
{
    mode_t mode = 0600;
    bool same_group =
        fchown(fd, info->uid, info->gid) == 0 || fchown(fd, (uid_t)-1, info->gid) == 0;
    if (info->mode & S_IWOTH)
        mode = 0666;
    else if (same_group && (info->mode & S_IWGRP))
        mode = 0660;
    (void)fchmod(fd, mode);
}

static bool is_trusted(const struct stat *status, const struct ow_dev_info *info)
{
    if (!S_ISREG(status->st_mode) || status->st_size < OW_CHUNK_BYTES)
        return false;
    return status->st_uid == 0 || status->st_uid == geteuid() || status->st_uid == info->uid ||
           (info->mode & S_IWOTH) || ((info->mode & S_IWGRP) && status->st_gid == info->gid);
}

static int enrol(struct ow_segment *segment)
{
    segment->member = OW_ADD(segment->header->last_member, 1) % INT32_MAX + 1;
    if (segment->lock_fd >= 0 &&
        lock_byte(segment->lock_fd, F_OFD_SETLK, F_WRLCK, segment->member) != 0)
        return ow_fail_errno(errno, "cannot lock the shared memory segment");
    return ow_segment_refresh(segment);
}

static int initialise(struct ow_segment *segment, uint32_t layout)
{
    OW_TRY(ow_segment_back(segment, 0));
    segment->header = ow_chunk(segment, 0);
    *segment->header =
        (struct ow_segment_header){.token = segment->token, .layout = layout, .chunk_count = 1};
    return enrol(segment);
}

/* Where /dev/shm cannot be used the memory stays private, and the token then keeps others out. */
static int create(struct ow_segment *segment, const struct ow_dev_info *info, uint32_t layout)
{
    static pthread_once_t swept = PTHREAD_ONCE_INIT;
    pthread_once(&swept, sweep);
    int error = EEXIST;
    for (int i = 0; i < ATTEMPTS && (error == EEXIST || error == ENOENT); i++) {
        struct stat status;
        ow_random(&segment->token, sizeof segment->token);
        segment->token = (segment->token ^ (uint64_t)getpid()) % TOKEN_COUNT;
        error = attach(segment, O_CREAT | O_EXCL, &status);
    }
    if (error == 0)
        copy_permissions(segment->map_fd, info);
    else if (error != ENOENT && error != EACCES && error != EPERM && error != EROFS)
        return ow_fail_errno(error, "cannot create a shared memory segment in " FOLDER);
    return initialise(segment, layout);
}

static int join_existing(struct ow_segment *segment, const struct ow_dev_info *info,
                         uint32_t layout)
{
    struct stat status = {0};
    int error = attach(segment, 0, &status);
    if (error == ENOENT)
        return ow_fail(OW_MISSING, "the container is in use by a process that does not share "
                                   "this " FOLDER ", so its state cannot be shared");
    if (error) {
        ow_error_set_errno(error, "the container is in use, and its shared state in " FOLDER
                                  " cannot be opened for writing");
        return OW_REFUSED;
    }
    if (!is_trusted(&status, info))
        return ow_fail(OW_REFUSED,
                       "the container's shared state in " FOLDER " belongs to user %u, "
                       "who may not write the container",
                       (unsigned)status.st_uid);
    OW_TRY(ow_segment_map(segment, 1));
    segment->header = ow_chunk(segment, 0);
    if (segment->header->token != segment->token || segment->header->layout != layout)
        return ow_fail(OW_REFUSED, "the container is in use by another release of onewrite, "
                                   "whose state cannot be shared");
    return enrol(segment);
}

/* OW_MISSING if no other process is announced. */
static int find_token(struct ow_dev *dev, uint64_t *token)
{
    struct ow_dev_range found;
    OW_TRY(dev->ops->find_lock(dev, FIRST_TOKEN_BYTE, TOKEN_COUNT, &found));
    *token = found.first - FIRST_TOKEN_BYTE;
    return OW_OK;
}

/* io_uring can keep a killed process's file open, and so its locks, for a moment. */
static bool token_stays(struct ow_dev *dev, uint64_t *token)
{
    for (int waited_ms = 0; find_token(dev, token) != OW_MISSING; waited_ms += 10) {
        if (waited_ms >= 1000)
            return true;
        (void)usleep(10000);
    }
    return false;
}

static bool has_private_reader(struct ow_dev *dev)
{
    struct ow_dev_range found;
    return dev->ops->find_lock(dev, PRIVATE_READER_BYTE, 1, &found) != OW_MISSING;
}

bool ow_segment_has_company(struct ow_dev *dev)
{
    uint64_t token = 0;
    return find_token(dev, &token) != OW_MISSING || has_private_reader(dev);
}

int ow_segment_gate(struct ow_dev *dev, bool closed)
{
    /* A descriptor that cannot write can only share a lock. That is enough to exclude writers, and
     * readers have nothing to fear from each other. */
    enum ow_dev_lock kind = dev->info.read_only ? OW_DEV_SHARED : OW_DEV_EXCLUSIVE;
    return dev->ops->lock(dev, GATE_BYTE, 1, closed ? kind : OW_DEV_UNLOCK, true);
}

int ow_segment_join(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout, bool alone,
                    bool *first)
{
    segment->map_fd = segment->lock_fd = -1;
    pthread_mutex_init(&segment->mapping, NULL);
    *first = true;
    if (alone)
        return initialise(segment, layout);
    OW_TRY(ow_segment_gate(dev, true));
    segment->announced = true;
    int rc = find_token(dev, &segment->token);
    if (rc == OW_OK) {
        rc = join_existing(segment, &dev->info, layout);
        /* The member may have been killed, and its segment swept, since we saw its lock. */
        if (rc != OW_MISSING || token_stays(dev, &segment->token)) {
            *first = false;
            return rc == OW_MISSING ? OW_REFUSED : rc;
        }
    }
    if (rc != OW_MISSING)
        return rc;
    if (dev->info.read_only)
        return initialise(segment, layout);
    if (has_private_reader(dev))
        return ow_fail(OW_BUSY, "the container is in use by a process that may only read it, "
                                "whose state cannot be shared");
    return create(segment, &dev->info, layout);
}

int ow_segment_mark(const struct ow_segment *segment, struct ow_dev *dev)
{
    if (!segment->announced)
        return OW_OK;
    bool private_reader = segment->token == 0;
    uint64_t own = private_reader ? PRIVATE_READER_BYTE : FIRST_TOKEN_BYTE + segment->token;
    /* Locked before we look, so that of two who race at least one sees the other. */
    OW_TRY(dev->ops->lock(dev, own, 1, OW_DEV_SHARED, false));
    uint64_t token = 0;
    if (find_token(dev, &token) == OW_OK && token != segment->token)
        return ow_fail(OW_BUSY, "it is in use with another container");
    return OW_OK;
}

int ow_segment_announce(struct ow_segment *segment, struct ow_dev *dev)
{
    OW_TRY(ow_segment_mark(segment, dev));
    return segment->announced ? ow_segment_gate(dev, false) : OW_OK;
}

void ow_segment_leave(struct ow_segment *segment, struct ow_dev *dev)
{
    if (dev && segment->announced) {
        bool gated = ow_segment_gate(dev, true) == OW_OK;
        uint64_t token = 0;
        (void)dev->ops->lock(dev, FIRST_TOKEN_BYTE + segment->token, 1, OW_DEV_UNLOCK, false);
        (void)dev->ops->lock(dev, PRIVATE_READER_BYTE, 1, OW_DEV_UNLOCK, false);
        if (gated && segment->lock_fd >= 0 && find_token(dev, &token) == OW_MISSING) {
            char path[PATH_BYTES];
            path_of(segment->token, path);
            unlink(path);
        }
    }
    for (uint32_t i = 0; i < segment->window_count; i++)
        munmap(segment->windows[i], window_bytes);
    close_files(segment);
}

void ow_segment_abandon(struct ow_segment *segment)
{
    segment->abandoned = true;
    /* SQLite keeps pointers to the wal-index, and writes to it when it rolls back. */
    for (uint32_t i = 0; segment->map_fd >= 0 && i < segment->window_count; i++)
        (void)mmap(segment->windows[i], window_bytes, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_FIXED, segment->map_fd, (off_t)i * (off_t)window_bytes);
    close_files(segment);
}
