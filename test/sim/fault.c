#include "test/sim/fault.h"

#include "test/sim/actor.h"
#include "test/sim/arena.h"
#include "test/sim/machine.h"
#include "test/sim/report.h"
#include "test/sim/wrap.h"

#include <sqlite3.h>
#include <sys/mman.h>
#include <unistd.h>

struct faults *faults;

const char *const fault_names[FAULT_KINDS] = {
    "none",  "read",   "write",         "short-write", "no-space",
    "flush", "memory", "sqlite-memory", "system",
};

static long held;

enum {
    BLOCKS_PER_DOOMED_BLOCK = 1000
};

/* How this process is to die. */
static struct {
    bool blocks_are_traced;
    bool at_a_superblock, at_a_site;
    bool only_writing;
    uint64_t block_seed; /* picks the doomed basic blocks, if not 0 */
    uint32_t visits_left;
} doom;

static sqlite3_mem_methods host;

static void *host_malloc(int bytes)
{
    return fault_strikes(FAULT_HOST_MEMORY) ? NULL : host.xMalloc(bytes);
}

static void *host_realloc(void *block, int bytes)
{
    return fault_strikes(FAULT_HOST_MEMORY) ? NULL : host.xRealloc(block, bytes);
}

void fault_init(void)
{
    sqlite3_config(SQLITE_CONFIG_GETMALLOC, &host);
    sqlite3_mem_methods methods = host;
    methods.xMalloc = host_malloc;
    methods.xRealloc = host_realloc;
    sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    struct faults *shared = arena_take(sizeof *shared);
    *shared = (struct faults){0};
    faults = shared;
}

void fault_arm(enum fault_kind kind, uint64_t site, bool lasting)
{
    *faults = (struct faults){kind, site, lasting, .rng = faults->rng};
}

void fault_disarm(void)
{
    fault_arm(FAULT_NONE, 0, false);
}

void fault_doom(uint64_t seed)
{
    struct rng rng = {seed};
    if (doom.blocks_are_traced) {
        doom.visits_left = rng_below(&rng, 1U << rng_below(&rng, 5));
        doom.block_seed = rng_next(&rng) | 1;
        return;
    }
    doom.at_a_superblock = rng_one_in(&rng, 4);
    if (doom.at_a_superblock) {
        doom.visits_left = rng_below(&rng, 8);
        return;
    }
    doom.only_writing = !rng_one_in(&rng, 3);
    doom.at_a_site = true;
    doom.visits_left = rng_below(&rng, 1U << ((doom.only_writing ? 3U : 7U) + rng_below(&rng, 5)));
}

/* Picking among the blocks, not among their executions, keeps hot loops from taking every death. */
void enter_block(void) __asm__("__sanitizer_cov_trace_pc");
void enter_block(void)
{
    doom.blocks_are_traced = true;
    uintptr_t block = (uintptr_t)__builtin_return_address(0) - (uintptr_t)enter_block;
    if (doom.block_seed != 0 && rng_mix(doom.block_seed, block) % BLOCKS_PER_DOOMED_BLOCK == 0 &&
        doom.visits_left-- == 0) {
        report_note("    death at enter_block%+ld", (long)block);
        _exit(FAULT_DEATH_STATUS);
    }
    actor_point(true);
}

void fault_at_superblock(void)
{
    if (doom.at_a_superblock && doom.visits_left-- == 0)
        _exit(FAULT_DEATH_STATUS);
}

bool fault_strikes(enum fault_kind kind)
{
    if (doom.at_a_site && (!doom.only_writing || kind == FAULT_WRITE || kind == FAULT_FLUSH) &&
        doom.visits_left-- == 0)
        _exit(FAULT_DEATH_STATUS);
    if (faults == NULL || faults->kind != kind)
        return false;
    if (faults->countdown > 0) {
        faults->countdown--;
        return false;
    }
    if (faults->strikes > 0 && !faults->lasting)
        return false;
    if (faults->strikes++ == 0)
        faults->first_event = trace->count;
    report_note("    a %s fault strikes", fault_names[kind]);
    return true;
}

long fault_resources_held(void)
{
    return held;
}

bool fault_refuses(enum fault_kind kind, int number)
{
    if (!fault_strikes(kind))
        return false;
    errno = number;
    return true;
}

static void *counted(void *block)
{
    held += block != NULL;
    return block;
}

WRAP(void *, malloc, size_t bytes)
{
    return fault_refuses(FAULT_MEMORY, ENOMEM) ? NULL : counted(real_malloc(bytes));
}

WRAP(void *, calloc, size_t count, size_t bytes)
{
    return fault_refuses(FAULT_MEMORY, ENOMEM) ? NULL : counted(real_calloc(count, bytes));
}

WRAP(void *, realloc, void *block, size_t bytes)
{
    if (fault_refuses(FAULT_MEMORY, ENOMEM))
        return NULL;
    return block == NULL ? counted(real_realloc(NULL, bytes)) : real_realloc(block, bytes);
}

WRAP(char *, strdup, const char *text)
{
    return fault_refuses(FAULT_MEMORY, ENOMEM) ? NULL : counted(real_strdup(text));
}

WRAP(void, free, void *block)
{
    held -= block != NULL;
    real_free(block);
}

WRAP(void *, mmap64, void *address, size_t bytes, int protection, int flags, int fd, off_t offset)
{
    if (fault_refuses(FAULT_SYSTEM, ENOMEM))
        return MAP_FAILED;
    held += address == NULL;
    void *start = real_mmap64(address, bytes, protection, flags, fd, offset);
    if (fd >= 0 && offset == 0)
        actor_note_mapping(start, flags & MAP_SHARED);
    return start;
}

WRAP(int, munmap, void *address, size_t bytes)
{
    held--;
    actor_note_mapping(address, false);
    return real_munmap(address, bytes);
}

WRAP(void, ow_random, void *data, size_t length)
{
    rng_fill(&faults->rng, data, length);
}
