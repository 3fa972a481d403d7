#include "test/sim/actor.h"

#include "test/sim/arena.h"
#include "test/sim/report.h"
#include "test/sim/rng.h"
#include "test/sim/wrap.h"

#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define NEVER UINT64_MAX

enum {
    ACTORS_MAX = 32,
    MAPPINGS_MAX = 16,
    MAPPING_BYTES = 32768, /* as far as it has futexes */
    POINT_US = 3,
    RARE_POINTS = 300,
    POINTS_A_STALL = 1500,
};

/* What an actor waits for: an address in one process or, with process 0, a place in a segment. */
struct key {
    unsigned process;
    uintptr_t place;
};

struct actor {
    unsigned process; /* 0 if the entry is free */
    pid_t pid;
    uint32_t may_run; /* a real futex */
    uint64_t wake_us;
    uint64_t stranded_us; /* or 0 */
    struct key key;
    pthread_t thread;
    void *(*body)(void *context);
    void *context;
};

static struct stage {
    struct rng rng;
    uint64_t now_us;
    uint32_t points_a_switch;
    uint32_t stall_most_ms;
    unsigned last_process;
    unsigned count; /* no actor is listed from here on */
    struct actor actors[ACTORS_MAX];
} * stage;

static unsigned process = 1;
static uintptr_t mappings[MAPPINGS_MAX];
static _Thread_local struct actor *self;
static _Thread_local bool is_uninterruptible;

long real_syscall(long number, ...) __asm__("__real_syscall");

static void await_turn(struct actor *actor)
{
    while (!__atomic_exchange_n(&actor->may_run, 0, __ATOMIC_ACQUIRE))
        real_syscall(SYS_futex, &actor->may_run, FUTEX_WAIT, 0, NULL, NULL, 0);
}

static void give_turn(struct actor *actor)
{
    __atomic_store_n(&actor->may_run, 1, __ATOMIC_RELEASE);
    real_syscall(SYS_futex, &actor->may_run, FUTEX_WAKE, 1, NULL, NULL, 0);
}

static struct actor *choose(void)
{
    uint64_t earliest_us = NEVER;
    for (unsigned i = 0; i < stage->count; i++)
        if (stage->actors[i].process != 0 && stage->actors[i].wake_us < earliest_us)
            earliest_us = stage->actors[i].wake_us;
    REQUIRE(earliest_us != NEVER, "every thread waits for another");
    if (earliest_us > stage->now_us)
        stage->now_us = earliest_us;
    struct actor *chosen = NULL;
    for (unsigned i = 0, seen = 0; i < stage->count; i++)
        if (stage->actors[i].process != 0 && stage->actors[i].wake_us <= stage->now_us &&
            rng_one_in(&stage->rng, ++seen))
            chosen = &stage->actors[i];
    return chosen;
}

static void switch_to(struct actor *next)
{
    report_note("-- %llu us: thread %d of process %u", (unsigned long long)stage->now_us,
                (int)(next - stage->actors), next->process);
    give_turn(next);
}

/* True if it was roused, and false if the time ran out. */
static bool wait_for(struct key key, uint64_t span_us)
{
    int saved = errno;
    self->key = key;
    self->wake_us = span_us == NEVER ? NEVER : stage->now_us + span_us;
    struct actor *next = choose();
    if (next != self) {
        switch_to(next);
        await_turn(self);
    }
    REQUIRE(self->stranded_us == 0 || stage->now_us < self->stranded_us, "a thread is stranded");
    self->key = (struct key){0};
    errno = saved;
    return self->wake_us == 0;
}

static void rouse(struct key key, long most)
{
    for (unsigned i = 0; i < stage->count && most > 0; i++) {
        struct actor *actor = &stage->actors[i];
        if (actor->process != 0 && actor->key.process == key.process &&
            actor->key.place == key.place) {
            actor->key = (struct key){0};
            actor->wake_us = 0;
            most--;
        }
    }
}

static struct actor *enter(unsigned its_process)
{
    unsigned index = 0;
    while (index < stage->count && stage->actors[index].process != 0)
        index++;
    REQUIRE(index < ACTORS_MAX, "too many threads to simulate");
    stage->count += index == stage->count;
    stage->actors[index] = (struct actor){.process = its_process};
    return &stage->actors[index];
}

void actor_sleep_us(uint64_t microseconds)
{
    (void)wait_for((struct key){0}, microseconds);
}

static int sleep_for_sqlite(sqlite3_vfs *vfs, int microseconds)
{
    (void)vfs;
    actor_sleep_us((uint64_t)microseconds);
    return microseconds;
}

void actor_init(void)
{
    stage = memset(arena_take(sizeof *stage), 0, sizeof *stage);
    sqlite3_vfs_find(NULL)->xSleep = sleep_for_sqlite;
}

void actor_begin(uint64_t seed)
{
    *stage = (struct stage){.rng = {seed}, .now_us = 1000000, .last_process = process};
    stage->points_a_switch = 4U << rng_below(&stage->rng, 5);
    self = enter(process);
}

void actor_allow_stalls(uint32_t most_ms)
{
    stage->stall_most_ms = most_ms;
}

void actor_may_stall(uint32_t odds)
{
    if (stage->stall_most_ms != 0 && rng_one_in(&stage->rng, odds))
        actor_sleep_us(1000 * (uint64_t)rng_below(&stage->rng, stage->stall_most_ms));
}

void actor_limit_waits(uint32_t most_ms)
{
    self->stranded_us = stage->now_us + 1000 * (uint64_t)most_ms;
}

void actor_point(bool rarely)
{
    if (self == NULL || is_uninterruptible)
        return;
    stage->now_us += rarely ? 0 : POINT_US;
    if (stage->count == 1 || (rarely && !rng_one_in(&stage->rng, RARE_POINTS)))
        return;
    actor_may_stall(POINTS_A_STALL);
    if (rarely || rng_one_in(&stage->rng, stage->points_a_switch))
        actor_sleep_us(rng_one_in(&stage->rng, 8) ? rng_below(&stage->rng, 5000) : 0);
}

uint64_t actor_now_ms(void)
{
    return stage->now_us / 1000;
}

bool actor_others_rest(void)
{
    for (unsigned i = 0; i < stage->count; i++) {
        const struct actor *actor = &stage->actors[i];
        if (actor != self && actor->process != 0 && actor->wake_us != NEVER)
            return false;
    }
    return true;
}

/* ---- Processes ---- */

unsigned actor_spawn(void (*body)(void *context), void *context)
{
    is_uninterruptible = true;
    pid_t pid = fork();
    REQUIRE(pid >= 0, "cannot fork");
    is_uninterruptible = false;
    if (pid != 0) {
        await_turn(self); /* until the child has let go of what it inherited */
        return stage->last_process;
    }
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct actor *parent = self;
    process = ++stage->last_process;
    memset(mappings, 0, sizeof mappings);
    self = enter(process);
    self->pid = (pid_t)real_syscall(SYS_getpid);
    give_turn(parent);
    await_turn(self);
    body(context);
    _exit(0);
}

/* A process ends while it has the turn, which so comes to us once the kernel has freed its locks.
 */
unsigned actor_await(int *wait_status)
{
    self->wake_us = NEVER;
    switch_to(choose());
    pid_t pid = wait(wait_status);
    unsigned ended = 0;
    for (unsigned i = 0; i < stage->count; i++)
        if (stage->actors[i].process != 0 && stage->actors[i].pid == pid)
            ended = stage->actors[i].process;
    REQUIRE(ended != 0, "cannot wait for a process");
    for (unsigned i = 0; i < stage->count; i++)
        if (stage->actors[i].process == ended)
            stage->actors[i].process = 0;
    while (stage->actors[stage->count - 1].process == 0)
        stage->count--;
    self->wake_us = 0;
    return ended;
}

WRAP(pid_t, getpid, void)
{
    return (pid_t)process;
}

/* ---- Threads ---- */

static struct key key_of(const void *address)
{
    return (struct key){process, (uintptr_t)address};
}

static void *run_thread(void *actor)
{
    self = actor;
    await_turn(self);
    (void)self->body(self->context);
    self->body = NULL;
    self->wake_us = NEVER;
    rouse(key_of(self), 1);
    struct actor *next = choose();
    self = NULL;
    switch_to(next);
    return NULL;
}

WRAP(int, pthread_create, pthread_t *thread, const pthread_attr_t *attributes,
     void *(*body)(void *), void *context)
{
    struct actor *actor = enter(process);
    actor->body = body;
    actor->context = context;
    REQUIRE(real_pthread_create(thread, attributes, run_thread, actor) == 0,
            "cannot start a thread");
    actor->thread = *thread;
    return 0;
}

WRAP(int, pthread_join, pthread_t thread, void **result)
{
    struct actor *actor = stage->actors;
    while (actor->process != process || !pthread_equal(actor->thread, thread))
        actor++;
    if (actor->body != NULL)
        (void)wait_for(key_of(actor), NEVER);
    actor->process = 0;
    while (stage->actors[stage->count - 1].process == 0)
        stage->count--;
    return real_pthread_join(thread, result);
}

WRAP(int, pthread_mutex_lock, pthread_mutex_t *mutex)
{
    while (pthread_mutex_trylock(mutex) != 0)
        (void)wait_for(key_of(mutex), NEVER);
    return 0;
}

WRAP(int, pthread_mutex_unlock, pthread_mutex_t *mutex)
{
    if (self != NULL && stage->count > 1)
        rouse(key_of(mutex), ACTORS_MAX);
    return real_pthread_mutex_unlock(mutex);
}

WRAP(int, pthread_once, pthread_once_t *once, void (*body)(void))
{
    bool before = is_uninterruptible;
    is_uninterruptible = true;
    int error = real_pthread_once(once, body);
    is_uninterruptible = before;
    return error;
}

/* ---- Futexes and time ---- */

void actor_note_mapping(const void *start, bool is_shared)
{
    for (size_t i = 0; i < MAPPINGS_MAX; i++) {
        if (mappings[i] == (is_shared ? 0 : (uintptr_t)start)) {
            mappings[i] = is_shared ? (uintptr_t)start : 0;
            return;
        }
    }
}

static struct key futex_key(const uint32_t *word)
{
    for (size_t i = 0; i < MAPPINGS_MAX; i++)
        if (mappings[i] != 0 && (uintptr_t)word - mappings[i] < MAPPING_BYTES)
            return (struct key){0, (uintptr_t)word - mappings[i]};
    return key_of(word);
}

static long sleep_on(const uint32_t *word, uint32_t value, const long *timeout)
{
    actor_point(false);
    uint64_t span_us =
        timeout == NULL ? NEVER : (uint64_t)timeout[0] * 1000000 + (uint64_t)timeout[1] / 1000;
    bool has_changed = __atomic_load_n(word, __ATOMIC_SEQ_CST) != value;
    if (!has_changed && wait_for(futex_key(word), span_us))
        return 0;
    errno = has_changed ? EAGAIN : ETIMEDOUT;
    return -1;
}

long wrap_syscall(long number, ...) __asm__("__wrap_syscall");
long wrap_syscall(long number, ...)
{
    REQUIRE(number == SYS_futex, "system call %ld is not simulated", number);
    va_list arguments;
    va_start(arguments, number);
    const uint32_t *word = va_arg(arguments, const uint32_t *);
    int operation = va_arg(arguments, int);
    uint32_t value = va_arg(arguments, uint32_t);
    const long *timeout = va_arg(arguments, const long *);
    va_end(arguments);
    if (operation == FUTEX_WAIT)
        return sleep_on(word, value, timeout);
    rouse(futex_key(word), value);
    return 0;
}

WRAP(uint64_t, ow_clock_ms, void)
{
    return actor_now_ms();
}

WRAP(void, ow_sleep_us, uint32_t microseconds)
{
    actor_sleep_us(microseconds);
}
