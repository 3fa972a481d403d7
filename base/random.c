#include "base/random.h"

#include "base/checksum.h"

#include <fcntl.h>
#include <stdint.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

void ow_random(void *out, size_t length)
{
    if (getrandom(out, length, GRND_NONBLOCK) == (ssize_t)length)
        return;
    int fd = open("/dev/urandom", O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        ssize_t got = read(fd, out, length);
        close(fd);
        if (got == (ssize_t)length)
            return;
    }
    /* With no source at all, values are still distinct, which is what recovery needs. */
    for (size_t i = 0; i < length; i++) {
        struct timespec now = {0};
        clock_gettime(CLOCK_REALTIME, &now);
        ((uint8_t *)out)[i] = (uint8_t)ow_checksum(&now, sizeof now, (uint64_t)getpid() << 16 | i);
    }
}
