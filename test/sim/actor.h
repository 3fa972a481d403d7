/* Threads and processes that take turns, and the clock that they see.
 *
 * Only one actor runs at a time, and the seed decides which, so a run with many replays like any
 * other. The linker sends the product's threads, mutexes, futexes, sleeps and clock here. Time
 * passes a little at each point, and jumps ahead when everyone waits. */
#ifndef SIM_ACTOR_H
#define SIM_ACTOR_H

#include <stdbool.h>
#include <stdint.h>

/* Call once, before forking. */
void actor_init(void);
/* Makes the caller the only actor. */
void actor_begin(uint64_t seed);
/* Another actor may run here. With `rarely`, at few such points. */
void actor_point(bool rarely);
/* From now on an actor may also stop at a point, for up to this long. */
void actor_allow_stalls(uint32_t most_ms);
/* Stops once in so many calls, if that is allowed. */
void actor_may_stall(uint32_t odds);
/* Fails the run if the caller is still waiting for anything after this long. */
void actor_limit_waits(uint32_t most_ms);
void actor_sleep_us(uint64_t microseconds);
uint64_t actor_now_ms(void);
/* True if all others wait without a time limit. */
bool actor_others_rest(void);

/* Starts a process, which exits with 0 when `body` returns. Returns its number. */
unsigned actor_spawn(void (*body)(void *context), void *context);
/* Lets the others run until one of the caller's processes has ended. Returns its number. */
unsigned actor_await(int *wait_status);

/* A futex in a shared mapping is the same one in every process. */
void actor_note_mapping(const void *start, bool is_shared);

#endif
