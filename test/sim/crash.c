#include "test/sim/crash.h"

#include "test/sim/arena.h"
#include "test/sim/fault.h"
#include "test/sim/judge.h"
#include "test/sim/report.h"
#include "test/sim/workload.h"

enum {
    DEPTH_MAX = 4,
    OUTCOMES_PER_CUT = 3,
    SUSPECTS_MOST = 3
};

/* A killed process leaves the machine as it is: all writes visible, the unflushed ones at risk. */
static void crash(const struct machine *moment, bool killed, const struct crash_plan *plan,
                  uint64_t seed)
{
    size_t mark = arena_mark();
    struct rng rng = {seed};
    struct machine *start = machine_clone(moment);
    if (!killed)
        machine_cut_power(start, rng_next(&rng));
    else if (scenario.family->defers)
        machine_apply(start, &(struct event){.kind = EVENT_DOUBT});
    machine_boot(machine_clone(start));
    faults->rng.state = rng_next(&rng);

    bool can_move = !scenario.family->second_container && !scenario.family->second_log;
    bool moved = plan->moved || ((can_move || plan->depth == 0) && rng_one_in(&rng, 4));
    struct session *session = session_new(rng_next(&rng), moved);
    session->fresh_boot = !killed;
    judge_recovery(session);
    session->fresh_boot = false;
    uint64_t lost_stamp = session->lost_stamp[0];
    workload_resume(session);
    judge_repair(session);
    if (rng_one_in(&rng, 8) && scenario.family->weights[EDIT_HUGE] == 0)
        workload_run(session, 3);
    session_close(session);
    if (lost_stamp != 0)
        judge_rows(session);
    report->states++;

    /* Redoing a large transaction can put back the very blocks that a lost record lacked. */
    bool risky = scenario.family->unsynced && plan->depth == 0 && lost_stamp != 0 &&
                 rows_kind(lost_stamp) == EDIT_LARGE;
    /* What recovery read after a kill may never have been durable, so a cut always follows. */
    if (plan->depth + 1 < DEPTH_MAX && (killed || risky || rng_one_in(&rng, 2)))
        crash_explore(
            start, (struct crash_plan){0, risky ? 8 : 1, plan->depth + 1, moved, rng_next(&rng)});
    arena_release(mark);
}

static void crash_at(const struct machine *moment, size_t event, bool thoroughly,
                     const struct crash_plan *plan)
{
    struct rng rng = {rng_mix(plan->seed, event)};
    bool unsettled = machine_is_unsettled(moment);
    unsigned outcomes = unsettled && thoroughly ? OUTCOMES_PER_CUT : 1;
    for (unsigned i = 0; i < outcomes; i++) {
        bool killed = (unsettled || scenario.family->defers) && rng_one_in(&rng, 5);
        size_t place = report_enter(" %s after event %zu.%u", killed ? "kill" : "cut", event, i);
        crash(moment, killed, plan, rng_next(&rng));
        report_leave(place);
    }
}

/* Random cuts favour the rare moments: most operations are those of a routine commit, and what is
 * delicate lies around a superblock, a change of size, or a flush of many writes. */
static unsigned weight_of(const struct trace *recorded, size_t index)
{
    const struct event *event = &recorded->events[index];
    if (!event->boundary)
        return 0;
    for (size_t i = index < 2 ? 0 : index - 2; i <= index + 2 && i < recorded->count; i++) {
        const struct event *near = &recorded->events[i];
        if (event_writes_superblock(near) ||
            (near->kind == EVENT_CHANGE && near->change.page == NULL))
            return 8;
    }
    return 1;
}

void crash_explore(struct machine *start, struct crash_plan plan)
{
    const struct trace *recorded = trace;
    struct rng rng = {plan.seed};
    uint64_t total = 0;
    for (size_t i = plan.first_event; i < recorded->count; i++)
        total += weight_of(recorded, i);
    if (total == 0)
        return;
    /* One cut at random in each of `cuts` equal stretches of weight. */
    uint64_t stretch = plan.cuts == 0 ? 0 : (total + plan.cuts - 1) / plan.cuts;
    uint64_t stretch_start = 0;
    uint64_t next = rng_below(&rng, (size_t)stretch);
    uint64_t passed = 0;
    unsigned suspects_left = plan.depth == 0 ? SUSPECTS_MOST : 0;
    for (size_t i = 0; i < recorded->count; i++) {
        machine_apply(start, &recorded->events[i]);
        if (i < plan.first_event || !recorded->events[i].boundary)
            continue;
        passed += weight_of(recorded, i);
        bool is_suspect = recorded->events[i].is_suspect && suspects_left > 0;
        suspects_left -= is_suspect;
        if (is_suspect || passed > next)
            crash_at(start, i, is_suspect || plan.cuts == 0, &plan);
        if (passed <= next)
            continue;
        stretch_start += stretch;
        next = stretch_start + rng_below(&rng, (size_t)stretch);
    }
}

void crash_test(unsigned cuts)
{
    struct machine *start = machine_clone(machine);
    workload_from_scratch(scenario.family->steps);
    crash_explore(start, (struct crash_plan){.cuts = cuts, .seed = rng_next(&faults->rng)});
}
