#include "blockdev/window.h"

#include <stddef.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    WINDOW_BYTES = 8 * 1024 * 1024
};

/* The address is on record before the file is mapped there, so that a child can unmap it whenever
 * another thread forks. */
static bool place(struct ow_window *window, int fd, uint64_t offset)
{
    if (!window->base) {
        void *base = mmap(NULL, WINDOW_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (base == MAP_FAILED)
            return false;
        window->base = base;
    }
    if (mmap(window->base, WINDOW_BYTES, PROT_NONE, MAP_SHARED | MAP_FIXED, fd, (off_t)offset) ==
        MAP_FAILED) {
        /* The kernel may have freed the addresses, and another thread may have them by now. */
        *window = (struct ow_window){.refused = true};
        return false;
    }
    window->offset = offset;
    window->placed = true;
    return true;
}

void *ow_window_over(struct ow_window *window, int fd, uint64_t offset, uint64_t length)
{
    uint64_t first = offset - offset % (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t end = offset + length;
    if (window->refused || length > WINDOW_BYTES || end - first > WINDOW_BYTES)
        return NULL;
    bool covered =
        window->placed && first >= window->offset && end - window->offset <= WINDOW_BYTES;
    if (!covered && !place(window, fd, first))
        return NULL;
    return window->base + (first - window->offset);
}

void ow_window_close(struct ow_window *window)
{
    if (window->base)
        (void)munmap(window->base, WINDOW_BYTES);
    *window = (struct ow_window){0};
}
