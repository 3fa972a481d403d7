/* The word holds the member number of its holder. A robust pthread mutex would hold a thread id,
 * which two PID namespaces can both use, and its layout differs between 32- and 64-bit hosts. */
#include "journal/shm/shm.h"

#include <limits.h>
#include <sys/syscall.h>
#include <unistd.h>

#define WAITERS ((uint32_t)1 << 31)

enum {
    FUTEX_SLEEP = 0,
    FUTEX_ROUSE = 1,
    SPINS = 200,
    POLL_MS = 20,
    /* A stopped process looks like a slow one, and a card can take seconds for a flush. */
    PATIENCE_MS = 2000,
    FLUSH_PATIENCE_MS = 8000,
};

/* True if the time ran out. SYS_futex takes two longs, whatever the size of time_t. */
static bool sleep_on(const uint32_t *word, uint32_t value, uint32_t milliseconds)
{
    const long timeout[2] = {(long)(milliseconds / 1000), (long)(milliseconds % 1000) * 1000000};
    return syscall(SYS_futex, word, FUTEX_SLEEP, value, milliseconds ? timeout : NULL, NULL, 0) !=
               0 &&
           errno == ETIMEDOUT;
}

void ow_word_wait(const uint32_t *word, uint32_t value, uint32_t milliseconds)
{
    (void)sleep_on(word, value, milliseconds);
}

void ow_word_ring(uint32_t *word)
{
    __atomic_fetch_add(word, 1, __ATOMIC_SEQ_CST);
    syscall(SYS_futex, word, FUTEX_ROUSE, INT_MAX, NULL, NULL, 0);
}

static bool swap(uint32_t *mutex, uint32_t expected, uint32_t desired)
{
    return __atomic_compare_exchange_n(mutex, &expected, desired, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

uint32_t ow_mutex_holder(const uint32_t *mutex)
{
    return OW_LOAD(*mutex) & ~WAITERS;
}

static uint64_t standing(const struct ow_segment *segment, const uint32_t *mutex)
{
    return (uint64_t)ow_mutex_holder(mutex) << 32 | OW_LOAD(segment->header->progress);
}

bool ow_mutex_is_stuck(const struct ow_segment *segment, const uint32_t *mutex)
{
    uint32_t holder = ow_mutex_holder(mutex);
    return holder && standing(segment, mutex) == OW_LOAD(segment->stuck) &&
           ow_segment_is_alive(segment, holder);
}

int ow_mutex_lock(struct ow_segment *segment, uint32_t *mutex, bool *orphaned)
{
    uint32_t self = segment->member;
    *orphaned = false;
    for (int spin = 0; spin < SPINS; spin++) {
        if (__atomic_load_n(mutex, __ATOMIC_RELAXED) == 0 && swap(mutex, 0, self))
            return OW_OK;
    }
    for (uint32_t still_ms = 0; !ow_mutex_is_stuck(segment, mutex);) {
        uint32_t seen = __atomic_load_n(mutex, __ATOMIC_RELAXED);
        uint64_t before = standing(segment, mutex);
        if (seen == 0 || !ow_segment_is_alive(segment, seen & ~WAITERS)) {
            *orphaned = seen != 0;
            /* Others may be asleep, so our unlock must wake one. */
            if (swap(mutex, seen, self | WAITERS))
                return OW_OK;
        } else if (swap(mutex, seen, seen | WAITERS)) {
            bool timed_out = sleep_on(mutex, seen | WAITERS, POLL_MS);
            bool moved = standing(segment, mutex) != before || before >> 32 == self;
            still_ms = moved ? 0 : still_ms + (timed_out ? POLL_MS : 1);
            if (still_ms >= (OW_LOAD(segment->header->flushing) ? FLUSH_PATIENCE_MS : PATIENCE_MS))
                OW_STORE(segment->stuck, before);
        }
    }
    return ow_fail(OW_BUSY, "another process has stopped while it was changing the container");
}

void ow_mutex_unlock(struct ow_segment *segment, uint32_t *mutex)
{
    OW_STORE(segment->header->progress, OW_LOAD(segment->header->progress) + 1);
    if (__atomic_exchange_n(mutex, 0, __ATOMIC_RELEASE) & WAITERS)
        syscall(SYS_futex, mutex, FUTEX_ROUSE, 1, NULL, NULL, 0);
}

void ow_segment_progress(struct ow_segment *segment, bool flushing)
{
    OW_STORE(segment->header->progress, OW_LOAD(segment->header->progress) + 1);
    OW_STORE(segment->header->flushing, flushing);
}

int ow_segment_lock(struct ow_segment *segment)
{
    bool orphaned;
    OW_TRY(ow_segment_check(segment));
    OW_TRY(ow_mutex_lock(segment, &segment->header->state_mutex, &orphaned));
    int rc = ow_segment_refresh(segment);
    if (rc != OW_OK)
        ow_segment_unlock(segment);
    return rc;
}

void ow_segment_unlock(struct ow_segment *segment)
{
    ow_mutex_unlock(segment, &segment->header->state_mutex);
}
