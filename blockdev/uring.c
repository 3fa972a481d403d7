#include "blockdev/uring.h"

#if OW_HAVE_URING

#include "blockdev/fd.h"

#include <fcntl.h>
#include <inttypes.h>
#include <liburing.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    RING_ENTRIES = 64,
    BATCH_SPANS = 256
};

enum ring_state {
    RING_UNMADE,
    RING_READY,
    RING_GONE
};

struct ring {
    struct io_uring queue;
    enum ring_state state;
    unsigned in_flight;
    int results[RING_ENTRIES]; /* by position in the last submission */
};

/* Two rings, so that a commit never queues behind another thread's batch. */
struct uring {
    pid_t owner;
    struct ring commits; /* for the operations that one thread calls at a time */
    bool flush_begun;
    struct ring batches;
    atomic_bool batches_taken;
};

/* Adjacent spans, written by one request. */
struct run {
    size_t first;
    size_t count;
    size_t bytes;
};

static struct uring *uring_of(struct ow_dev *dev)
{
    return ow_plain_of(dev)->state;
}

static void ring_drop(struct ow_dev *dev, struct ring *ring)
{
    if (ring->state == RING_READY)
        io_uring_queue_exit(&ring->queue);
    ring->state = RING_GONE;
    __atomic_store_n(&dev->info.backend, "sync", __ATOMIC_RELAXED);
}

/* liburing keeps the ring's descriptor to itself, so the standard streams' numbers are filled
 * while it picks one. */
static bool ring_make(struct ring *ring)
{
    int plugs[STDERR_FILENO + 1];
    for (int i = 0; i <= STDERR_FILENO; i++)
        plugs[i] = fcntl(i, F_GETFD) < 0 ? open("/", O_PATH | O_CLOEXEC) : -1;
    bool made = io_uring_queue_init(RING_ENTRIES, &ring->queue, 0) == 0;
    for (int i = 0; i <= STDERR_FILENO; i++)
        ow_fd_close(&plugs[i]);
    if (made)
        (void)io_uring_ring_dontfork(&ring->queue);
    return made;
}

static bool ring_ready(struct ow_dev *dev, struct ring *ring)
{
    if (ow_plain_is_read_only(dev) || uring_of(dev)->owner != getpid())
        return false;
    if (ow_coarse_applies(ow_plain_of(dev)))
        ring_drop(dev, ring);
    if (ring->state == RING_UNMADE && ring_make(ring))
        ring->state = RING_READY;
    if (ring->state == RING_UNMADE)
        ring_drop(dev, ring);
    return ring->state == RING_READY;
}

/* Returns only when the kernel is done with the caller's buffers. */
static void ring_wait(struct ring *ring)
{
    while (ring->in_flight > 0) {
        struct io_uring_cqe *done;
        int result = io_uring_wait_cqe(&ring->queue, &done);
        if (result == 0) {
            ring->results[done->user_data] = done->res;
            io_uring_cqe_seen(&ring->queue, done);
            ring->in_flight--;
        } else if (result != -EINTR) {
            /* Completions arrive even if we may no longer ask to wait for them. */
            (void)nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
        }
    }
}

/* Requests that the kernel does not take count as cancelled, and go with the ring. */
static void ring_submit(struct ow_dev *dev, struct ring *ring, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        ring->results[i] = -ECANCELED;
    int taken = io_uring_submit(&ring->queue);
    ring->in_flight = taken > 0 ? (unsigned)taken : 0;
    if (ring->in_flight < count) {
        ring_wait(ring);
        ring_drop(dev, ring);
    }
}

static struct io_uring_sqe *queue_write(struct ow_dev *dev, struct ring *ring, unsigned position,
                                        const struct iovec *parts, size_t count, uint64_t offset)
{
    struct io_uring_sqe *request = io_uring_get_sqe(&ring->queue);
    io_uring_prep_writev(request, ow_plain_of(dev)->fd, parts, (unsigned)count, offset);
    request->user_data = position;
    return request;
}

static void queue_flush(struct ow_dev *dev, struct ring *ring, unsigned position)
{
    struct io_uring_sqe *request = io_uring_get_sqe(&ring->queue);
    io_uring_prep_fsync(request, ow_plain_of(dev)->fd, IORING_FSYNC_DATASYNC);
    request->user_data = position;
}

/* False also for a request that never reached the device. Only those may be tried again: a flush
 * that is repeated after a real failure can succeed with the data lost. */
static bool has_failed(int result)
{
    return result < 0 && result != -ECANCELED && result != -EINTR && result != -EAGAIN &&
           result != -EINVAL;
}

static int check_write(struct ow_dev *dev, int result, uint64_t offset)
{
    if (!has_failed(result))
        return OW_OK;
    int rc = ow_fail_errno(-result, "cannot write at byte %" PRIu64, offset);
    return ow_plain_judge_write(ow_plain_of(dev), rc);
}

static int check_flush(int result)
{
    return has_failed(result) ? ow_fail_flush(-result, "cannot flush") : OW_OK;
}

static bool is_whole(int result, size_t bytes)
{
    return result >= 0 && (size_t)result == bytes;
}

/* Writes as many spans as fit in one submission, and adds their number to *done. */
static int write_batch(struct ow_dev *dev, struct ring *ring, const struct ow_dev_span *spans,
                       size_t count, size_t *done)
{
    struct iovec parts[BATCH_SPANS];
    struct run runs[RING_ENTRIES];
    unsigned used = 0;
    size_t next = 0;
    count = count < BATCH_SPANS ? count : BATCH_SPANS;
    for (; next < count && used < RING_ENTRIES; used++) {
        struct run run = {.first = next};
        uint64_t offset = spans[next].offset;
        for (; next < count && spans[next].offset == offset + run.bytes; next++, run.count++) {
            parts[next] = (struct iovec){(void *)spans[next].data, spans[next].length};
            run.bytes += spans[next].length;
        }
        queue_write(dev, ring, used, &parts[run.first], run.count, offset);
        runs[used] = run;
    }
    ring_submit(dev, ring, used);
    ring_wait(ring);
    for (unsigned i = 0; i < used; i++) {
        OW_TRY(check_write(dev, ring->results[i], spans[runs[i].first].offset));
        if (!is_whole(ring->results[i], runs[i].bytes))
            OW_TRY(ow_plain_ops.write(dev, &spans[runs[i].first], runs[i].count));
    }
    *done += next;
    return OW_OK;
}

static int uring_write(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count)
{
    struct uring *self = uring_of(dev);
    if (count < 2 || atomic_exchange(&self->batches_taken, true))
        return ow_plain_ops.write(dev, spans, count);
    int rc = OW_OK;
    size_t done = 0;
    while (rc == OW_OK && done < count && ring_ready(dev, &self->batches))
        rc = write_batch(dev, &self->batches, spans + done, count - done, &done);
    atomic_store(&self->batches_taken, false);
    return rc == OW_OK ? ow_plain_ops.write(dev, spans + done, count - done) : rc;
}

/* The result of the flush that flush_begin set going; cancelled if there is none. */
static int collect_flush(struct uring *self)
{
    if (!self->flush_begun || self->owner != getpid())
        return -ECANCELED;
    self->flush_begun = false;
    ring_wait(&self->commits);
    return self->commits.results[0];
}

static int uring_flush_begin(struct ow_dev *dev)
{
    struct uring *self = uring_of(dev);
    OW_TRY(check_flush(collect_flush(self)));
    if (!ring_ready(dev, &self->commits))
        return ow_plain_ops.flush_begin(dev);
    queue_flush(dev, &self->commits, 0);
    ring_submit(dev, &self->commits, 1);
    self->flush_begun = true;
    return OW_OK;
}

static int uring_flush(struct ow_dev *dev)
{
    int result = collect_flush(uring_of(dev));
    OW_TRY(check_flush(result));
    return result == 0 ? OW_OK : ow_plain_ops.flush(dev);
}

static int uring_write_flush(struct ow_dev *dev, const struct ow_dev_span *span)
{
    struct uring *self = uring_of(dev);
    struct ring *ring = &self->commits;
    OW_TRY(check_flush(collect_flush(self)));
    if (!ring_ready(dev, ring))
        return ow_plain_ops.write_flush(dev, span);
    struct iovec part = {(void *)span->data, span->length};
    queue_write(dev, ring, 0, &part, 1, span->offset)->flags |= IOSQE_IO_LINK;
    queue_flush(dev, ring, 1);
    ring_submit(dev, ring, 2);
    ring_wait(ring);
    OW_TRY(check_write(dev, ring->results[0], span->offset));
    OW_TRY(check_flush(ring->results[1]));
    if (is_whole(ring->results[0], span->length) && ring->results[1] == 0)
        return OW_OK;
    return ow_plain_ops.write_flush(dev, span);
}

/* A child has the rings' descriptors, but not their memory. It goes on with plain calls. */
static void close_descriptors(struct uring *self)
{
    struct ring *rings[] = {&self->commits, &self->batches};
    for (size_t i = 0; i < 2; i++) {
        if (rings[i]->state == RING_READY)
            ow_fd_close(&rings[i]->queue.ring_fd);
        rings[i]->state = RING_GONE;
    }
}

static void uring_abandon(struct ow_dev *dev)
{
    struct uring *self = uring_of(dev);
    close_descriptors(self);
    self->owner = 0;
    dev->info.backend = "sync";
    ow_plain_ops.abandon(dev);
}

static void uring_close(struct ow_dev *dev)
{
    struct uring *self = uring_of(dev);
    struct ow_plain *plain = ow_plain_of(dev);
    if (self->owner == getpid()) {
        (void)collect_flush(self);
        ring_drop(dev, &self->commits);
        ring_drop(dev, &self->batches);
        /* A kernel worker may hold the file a moment longer, and our locks with it. */
        ow_fd_close(&plain->claim_fd);
        (void)fcntl(plain->fd, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK});
    }
    close_descriptors(self);
    ow_plain_ops.close(dev);
}

/* Asks for a ring of no entries: that is invalid where rings are allowed, and costs nothing. */
static bool is_permitted(void)
{
    struct io_uring_params params = {0};
    return syscall(SYS_io_uring_setup, 0, &params) < 0 && errno == EINVAL;
}

int ow_uring_attach(struct ow_plain *self)
{
    if (!is_permitted())
        return OW_OK;
    struct uring *state = calloc(1, sizeof *state);
    if (!state)
        return ow_fail_memory();
    state->owner = getpid();
    self->state = state;
    self->dev.info.backend = "uring";
    self->table.write = uring_write;
    self->table.write_flush = uring_write_flush;
    self->table.flush_begin = uring_flush_begin;
    self->table.flush = uring_flush;
    self->table.abandon = uring_abandon;
    self->table.close = uring_close;
    return OW_OK;
}

#else

int ow_uring_attach(struct ow_plain *self)
{
    (void)self;
    return OW_OK;
}

#endif
