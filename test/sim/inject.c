#include "test/sim/inject.h"

#include "test/sim/arena.h"
#include "test/sim/crash.h"
#include "test/sim/judge.h"
#include "test/sim/report.h"
#include "test/sim/workload.h"

#include <fcntl.h>
#include <inttypes.h>

enum {
    DESCRIPTORS_WATCHED = 40
};

static long resources_held(void)
{
    long count = fault_resources_held() + (long)sqlite3_memory_used();
    for (int fd = 0; fd < DESCRIPTORS_WATCHED; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

/* The fault is over, but the cache still shows whatever a failed flush left in it. What is
 * committed now must not rest on that. */
static void carry_on(uint64_t seed)
{
    struct machine *start = machine_clone(machine);
    machine_boot(machine);
    struct session *session = session_new(seed, false);
    judge_recovery(session);
    workload_resume(session);
    session_close(session);
    crash_explore(start, (struct crash_plan){trace->count - 1, 1, 2, false, seed});
}

/* Returns how many sites the run passed, if the fault never struck. */
static uint64_t run_with_fault(enum fault_kind kind, uint64_t site, bool lasting)
{
    size_t mark = arena_mark();
    size_t place = report_enter(" site %" PRIu64 "%s", site, lasting ? " and all after it" : "");
    scenario_begin(scenario.family, scenario.seed);
    struct machine *start = machine_clone(machine);
    long before = resources_held();
    fault_arm(kind, site, lasting);
    workload_from_scratch(scenario.family->steps);
    struct faults outcome = *faults;
    fault_disarm();
    REQUIRE(resources_held() == before, "memory, a mapping or a descriptor leaked");

    if (outcome.strikes != 0) {
        struct machine *end = machine;
        uint64_t seed = rng_mix(scenario.seed, site);
        crash_explore(start, (struct crash_plan){outcome.first_event, 1, 2, false, seed});
        machine = end;
        size_t inner = report_enter(" carrying on");
        carry_on(seed);
        report_leave(inner);
        report->faults++;
    }
    report_leave(place);
    arena_release(mark);
    return site - outcome.countdown;
}

void inject_test(enum fault_kind kind, unsigned sites)
{
    /* A first run takes whatever the process keeps for good, and must not count as a leak. */
    workload_from_scratch(scenario.family->steps);
    uint64_t count = run_with_fault(kind, UINT32_MAX, false);
    uint64_t stride = sites == 0 ? 1 : count / sites + 1;
    struct rng rng = {scenario.seed};
    for (uint64_t first = 0; first < count; first += stride) {
        uint64_t site = first + rng_below(&rng, (size_t)stride);
        run_with_fault(kind, site, false);
        if (rng_one_in(&rng, 4))
            run_with_fault(kind, site, true);
    }
}
