/* The word holds the member number of its holder. A robust pthread mutex would hold a thread id,
 * which two PID namespaces can both use, and its layout differs between 32- and 64-bit hosts. */
#include "journal/shm/shm.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#define WAITERS ((uint32_t)1 << 31)

enum {
    SPINS = 200,
    DEATH_POLL_NS = 20 * 1000 * 1000
};

static bool swap(uint32_t *mutex, uint32_t expected, uint32_t desired)
{
    return __atomic_compare_exchange_n(mutex, &expected, desired, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

bool ow_mutex_lock(const struct ow_segment *segment, uint32_t *mutex)
{
    uint32_t self = segment->member;
    for (int spin = 0; spin < SPINS; spin++) {
        if (__atomic_load_n(mutex, __ATOMIC_RELAXED) == 0 && swap(mutex, 0, self))
            return false;
    }
    for (;;) {
        uint32_t seen = __atomic_load_n(mutex, __ATOMIC_RELAXED);
        if (seen == 0 || !ow_segment_is_alive(segment, seen & ~WAITERS)) {
            /* Others may be asleep, so our unlock must wake one. */
            if (swap(mutex, seen, self | WAITERS))
                return seen != 0;
        } else if (swap(mutex, seen, seen | WAITERS)) {
            /* SYS_futex takes two longs, whatever the size of time_t. */
            const long timeout[2] = {0, DEATH_POLL_NS};
            syscall(SYS_futex, mutex, FUTEX_WAIT, seen | WAITERS, timeout, NULL, 0);
        }
    }
}

void ow_mutex_unlock(uint32_t *mutex)
{
    if (__atomic_exchange_n(mutex, 0, __ATOMIC_RELEASE) & WAITERS)
        syscall(SYS_futex, mutex, FUTEX_WAKE, 1, NULL, NULL, 0);
}

int ow_segment_check(const struct ow_segment *segment)
{
    if (segment->abandoned)
        return ow_fail(OW_IO, "a connection cannot be used in a forked child; open a new one");
    return OW_OK;
}

int ow_segment_lock(struct ow_segment *segment)
{
    OW_TRY(ow_segment_check(segment));
    (void)ow_mutex_lock(segment, &segment->header->state_mutex);
    int rc = ow_segment_refresh(segment);
    if (rc != OW_OK)
        ow_segment_unlock(segment);
    return rc;
}

void ow_segment_unlock(struct ow_segment *segment)
{
    ow_mutex_unlock(&segment->header->state_mutex);
}
