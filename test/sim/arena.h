/* A stack of memory that forked processes share, at the same address. */
#ifndef SIM_ARENA_H
#define SIM_ARENA_H

#include <stddef.h>

/* Not cleared: memory given back by arena_release is handed out again as it is. */
void *arena_take(size_t bytes);
size_t arena_mark(void);
void arena_release(size_t mark);

#endif
