#include "journal/shm/shm.h"

#include "base/clock.h"
#include "base/random.h"
#include "blockdev/fd.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define FOLDER "/dev/shm"
#define PREFIX "onewrite-"

/* Lock bytes of the container; docs/format.md has them all. */
#define FIRST_MEMBER_BYTE ((uint64_t)1 << 60)
#define FIRST_TOKEN_BYTE ((uint64_t)1 << 61)
#define TOKEN_COUNT ((uint64_t)1 << 60)

enum {
    FIRST_MEMBER = 1,
    ATTEMPTS = 6,
    READY_WAIT_MS = 1000,
    PATH_BYTES = 64
};

enum outcome {
    JOINED,
    RACED, /* try again */
    LEFT_OUT
};

static const size_t window_bytes = (size_t)OW_WINDOW_CHUNKS * OW_CHUNK_BYTES;

static void path_of(uint64_t token, char *path)
{
    (void)snprintf(path, PATH_BYTES, FOLDER "/" PREFIX "%015" PRIx64, token);
}

/* All members share a lock on the segment's file, which keeps it from being swept. */
static bool lock_file(int fd, short type)
{
    struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &lock) == 0;
}

/* Never returns a standard stream's descriptor: the host's output would land in the segment. */
static int open_file(const char *path, int flags)
{
    return ow_fd_lift(open(path, flags | O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600));
}

/* Removes the segments whose last member ended without closing. Once in each process. */
static void sweep(void)
{
    static pid_t sweeper;
    if (__atomic_exchange_n(&sweeper, getpid(), __ATOMIC_RELAXED) == getpid())
        return;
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
        if (lock_file(fd, F_WRLCK))
            unlink(path);
        close(fd);
    }
    closedir(folder);
}

/* False only if nobody else has a lock there. */
static bool is_held(struct ow_dev *dev, uint64_t first, uint64_t count)
{
    struct ow_dev_range found;
    return dev->ops->find_lock(dev, first, count, &found) != OW_MISSING;
}

bool ow_segment_is_alive(const struct ow_segment *segment, uint32_t member)
{
    struct ow_dev *dev = OW_LOAD(segment->dev);
    return member == segment->member || (dev && is_held(dev, FIRST_MEMBER_BYTE + member, 1));
}

static void unmap(struct ow_segment *segment)
{
    for (uint32_t i = 0; i < segment->window_count; i++)
        munmap(segment->windows[i], window_bytes);
    segment->window_count = 0;
    segment->header = NULL;
    ow_fd_close(&segment->fd);
}

static void unlink_if_last(const struct ow_segment *segment, struct ow_dev *dev)
{
    char path[PATH_BYTES];
    path_of(segment->token, path);
    if (!is_held(dev, FIRST_TOKEN_BYTE + segment->token, 1))
        unlink(path);
}

void ow_segment_unlink(struct ow_segment *segment)
{
    if (segment->dev)
        unlink_if_last(segment, segment->dev);
}

void ow_segment_resign(struct ow_segment *segment)
{
    struct ow_dev *dev = segment->dev;
    if (!dev)
        return;
    OW_STORE(segment->dev, NULL);
    (void)dev->ops->lock(dev, FIRST_MEMBER_BYTE, FIRST_TOKEN_BYTE + TOKEN_COUNT - FIRST_MEMBER_BYTE,
                         OW_DEV_UNLOCK, false);
    unlink_if_last(segment, dev);
}

void ow_segment_leave(struct ow_segment *segment)
{
    ow_segment_resign(segment);
    unmap(segment);
}

static int initialise(struct ow_segment *segment, uint32_t layout)
{
    OW_TRY(ow_segment_back(segment, 0));
    segment->header = ow_chunk(segment, 0);
    segment->header->token = segment->token;
    segment->header->layout = layout;
    segment->header->chunk_count = 1;
    return OW_OK;
}

/* Of two who announce different tokens at the same time, at least one sees the other. */
static enum outcome enrol(struct ow_segment *segment, struct ow_dev *dev)
{
    uint64_t token = FIRST_TOKEN_BYTE + segment->token;
    struct stat status;
    segment->member = OW_ADD(segment->header->last_member, 1) % INT32_MAX + FIRST_MEMBER;
    if (dev->ops->lock(dev, FIRST_MEMBER_BYTE + segment->member, 1, OW_DEV_SHARED, false) !=
            OW_OK ||
        dev->ops->lock(dev, token, 1, OW_DEV_SHARED, false) != OW_OK)
        return LEFT_OUT;
    bool is_sole = !is_held(dev, FIRST_TOKEN_BYTE, segment->token) &&
                   !is_held(dev, token + 1, TOKEN_COUNT - segment->token - 1);
    bool has_name =
        lock_file(segment->fd, F_RDLCK) && fstat(segment->fd, &status) == 0 && status.st_nlink > 0;
    return is_sole && has_name ? JOINED : RACED;
}

/* The last quarter of /dev/shm is left to programs that cannot do without it. */
static bool has_room(void)
{
    struct statvfs system;
    return statvfs(FOLDER, &system) == 0 && system.f_bavail >= system.f_blocks / 4;
}

/* Only one user and root can open a segment: one who has opened the container for writing, or its
 * owner, who could give itself that right. */
static enum outcome create(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout)
{
    uid_t user = geteuid();
    if (dev->info.read_only && user != 0 && user != dev->info.uid)
        return LEFT_OUT;
    sweep();
    if (!has_room())
        return LEFT_OUT;
    char path[PATH_BYTES];
    ow_random(&segment->token, sizeof segment->token);
    segment->token = (segment->token ^ (uint64_t)getpid()) % TOKEN_COUNT;
    path_of(segment->token, path);
    segment->fd = open_file(path, O_CREAT | O_EXCL);
    if (segment->fd < 0)
        return errno == EEXIST ? RACED : LEFT_OUT;
    segment->dev = dev;
    (void)fchmod(segment->fd, 0600);
    if (user == 0 && fchown(segment->fd, dev->info.uid, (gid_t)-1) != 0)
        errno = 0; /* it stays root's, and the owner is a guest */
    return initialise(segment, layout) == OW_OK ? enrol(segment, dev) : LEFT_OUT;
}

/* Whoever may read the container can announce a token. */
static bool is_trusted(const struct stat *status, const struct ow_dev_info *info)
{
    return S_ISREG(status->st_mode) && status->st_size >= OW_CHUNK_BYTES &&
           !(status->st_mode & 077) && (status->st_uid == geteuid() || status->st_uid == info->uid);
}

static enum outcome await_ready(const struct ow_segment *segment)
{
    for (int waited_ms = 0; !OW_LOAD(segment->header->ready); waited_ms++) {
        if (!ow_segment_is_alive(segment, FIRST_MEMBER) && !OW_LOAD(segment->header->ready))
            return RACED;
        if (waited_ms == READY_WAIT_MS)
            return LEFT_OUT;
        ow_sleep_us(1000);
    }
    return OW_LOAD(segment->header->stale) ? LEFT_OUT : JOINED;
}

static enum outcome join_existing(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout)
{
    char path[PATH_BYTES];
    struct stat status;
    path_of(segment->token, path);
    segment->fd = open_file(path, 0);
    if (segment->fd < 0)
        return is_held(dev, FIRST_TOKEN_BYTE + segment->token, 1) ? LEFT_OUT : RACED;
    if (fstat(segment->fd, &status) != 0 || !is_trusted(&status, &dev->info) ||
        ow_segment_map(segment, 1) != OW_OK)
        return LEFT_OUT;
    segment->header = ow_chunk(segment, 0);
    if (segment->header->token != segment->token || segment->header->layout != layout)
        return LEFT_OUT;
    segment->dev = dev;
    enum outcome outcome = enrol(segment, dev);
    return outcome == JOINED ? await_ready(segment) : outcome;
}

int ow_segment_join(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout, bool *first)
{
    segment->fd = -1;
    pthread_mutex_init(&segment->mapping, NULL);
    enum outcome outcome = RACED;
    for (uint32_t attempt = 0; dev && outcome == RACED && attempt < ATTEMPTS; attempt++) {
        struct ow_dev_range found;
        if (attempt > 0)
            ow_sleep_us((uint32_t)(segment->token ^ (uint64_t)getpid() * 997) % (500U << attempt));
        *first = dev->ops->find_lock(dev, FIRST_TOKEN_BYTE, TOKEN_COUNT, &found) != OW_OK;
        if (!*first)
            segment->token = found.first - FIRST_TOKEN_BYTE;
        outcome = *first ? create(segment, dev, layout) : join_existing(segment, dev, layout);
        if (outcome == JOINED)
            return ow_segment_refresh(segment);
        ow_segment_leave(segment);
    }
    *first = true;
    segment->exhausted = false;
    segment->member = FIRST_MEMBER;
    return initialise(segment, layout);
}

void ow_segment_ready(struct ow_segment *segment)
{
    OW_STORE(segment->header->ready, 1);
}

void ow_segment_retire(struct ow_segment *segment, enum ow_staleness why)
{
    OW_STORE(segment->header->stale, why);
}

int ow_segment_check(const struct ow_segment *segment)
{
    if (segment->abandoned)
        return ow_fail(OW_STALE, "a transaction that was open at a fork cannot go on in the child");
    uint32_t why = OW_LOAD(segment->header->stale);
    if (why == OW_OVERTAKEN)
        return ow_fail(OW_STALE, "commits that flush_interval had deferred are lost, as another "
                                 "process wrote to the file first; open it anew");
    return why ? ow_fail(OW_STALE, "the file's content was replaced while it was open") : OW_OK;
}

/* In one step for each window, so that no store of another thread is lost. */
static bool remap_privately(struct ow_segment *segment)
{
    bool all = true;
    for (uint32_t i = 0; i < segment->window_count; i++)
        all &=
            mmap(segment->windows[i], window_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED,
                 segment->fd, (off_t)i * (off_t)window_bytes) != MAP_FAILED;
    return all;
}

/* A private mapping shows the file until it is written to, and faults where the file has nothing.
 */
static bool copy_on_write(struct ow_segment *segment)
{
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    uint32_t count = segment->header->chunk_count;
    for (uint32_t chunk = 0; chunk < count; chunk++) {
        uint8_t *bytes = ow_chunk(segment, chunk);
        if (ow_chunk_is_hollow(segment, chunk) && !ow_map_zeros(bytes, OW_CHUNK_BYTES))
            return false;
        for (size_t at = 0; !ow_chunk_is_hollow(segment, chunk) && at < OW_CHUNK_BYTES;
             at += page_bytes) {
            /* Another thread's store must survive, and a compiler may make a load of adding zero.
             */
            uint32_t *word = (uint32_t *)(void *)(bytes + at);
            uint32_t seen = OW_LOAD(*word);
            while (!__atomic_compare_exchange_n(word, &seen, seen, false, __ATOMIC_SEQ_CST,
                                                __ATOMIC_SEQ_CST))
                continue;
        }
    }
    size_t used = ow_align_up((count - 1) % OW_WINDOW_CHUNKS * OW_CHUNK_BYTES + OW_CHUNK_BYTES,
                              (uint32_t)page_bytes);
    for (uint32_t i = (count - 1) / OW_WINDOW_CHUNKS; i < segment->window_count; i++, used = 0) {
        if (used < window_bytes && !ow_map_zeros(segment->windows[i] + used, window_bytes - used))
            return false;
    }
    return true;
}

int ow_segment_secede(struct ow_segment *segment)
{
    pthread_mutex_lock(&segment->mapping);
    bool is_private = remap_privately(segment) && copy_on_write(segment);
    if (!is_private)
        segment->abandoned = true; /* half of it may be, so none can be used */
    ow_fd_close(&segment->fd);
    pthread_mutex_unlock(&segment->mapping);
    OW_STORE(segment->exhausted, false);
    ow_segment_resign(segment);
    return is_private ? OW_OK : ow_fail_memory();
}

void ow_segment_abandon(struct ow_segment *segment)
{
    segment->abandoned = true;
    segment->dev = NULL;
    /* SQLite keeps pointers to the wal-index, and writes to it when it rolls back. */
    if (segment->fd >= 0)
        (void)remap_privately(segment);
    ow_fd_close(&segment->fd);
}
