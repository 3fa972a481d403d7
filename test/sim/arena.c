#include "test/sim/arena.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum {
    ARENA_BYTES = 1 << 30,
    ALIGNMENT = 64
};

/* The first word of the arena, so that it is shared too. */
static size_t *used;

size_t arena_mark(void)
{
    if (used == NULL) {
        used = mmap(NULL, ARENA_BYTES, PROT_READ | PROT_WRITE,
                    MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (used == MAP_FAILED) {
            perror("cannot map the simulator's arena");
            abort();
        }
        *used = ALIGNMENT;
    }
    return *used;
}

void *arena_take(size_t bytes)
{
    size_t start = arena_mark();
    if (bytes > ARENA_BYTES - start) {
        (void)fputs("the simulator's arena is full\n", stderr);
        abort();
    }
    *used += (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return (char *)used + start;
}

void arena_release(size_t mark)
{
    *used = mark;
}
