#include "test/sim/machine.h"

#include "journal/store.h"
#include "test/sim/arena.h"
#include "test/sim/report.h"
#include "test/sim/rng.h"

enum {
    EVENTS_MAX = 400000
};

struct machine *machine;
struct trace *trace;

struct machine *machine_new(void)
{
    struct machine *made = arena_take(sizeof *made);
    for (unsigned i = 0; i < DISKS; i++)
        disk_init(&made->disks[i], NULL, 0);
    for (unsigned i = 0; i < DATABASES; i++)
        ledger_init(&made->ledgers[i]);
    return made;
}

struct machine *machine_clone(const struct machine *from)
{
    struct machine *made = arena_take(sizeof *made);
    for (unsigned i = 0; i < DISKS; i++)
        disk_copy(&made->disks[i], &from->disks[i]);
    for (unsigned i = 0; i < DATABASES; i++)
        ledger_copy(&made->ledgers[i], &from->ledgers[i]);
    return made;
}

static void doubt_all(struct machine *target)
{
    for (unsigned i = 0; i < DATABASES; i++)
        ledger_doubt(&target->ledgers[i]);
}

/* A joint commit binds its databases only until one of them moves on. */
static void attempt(struct machine *target, const struct event *event)
{
    for (unsigned i = 0; i < DATABASES; i++) {
        struct ledger *ledger = &target->ledgers[i];
        for (size_t at = 0; at < ledger->count; at++)
            if (ledger->versions[at].stamp != event->version.stamp || event->version.joint == 0)
                ledger->versions[at].joint &= ~(1U << event->target);
    }
    ledger_attempt(&target->ledgers[event->target], &event->version);
}

void machine_apply(struct machine *target, const struct event *event)
{
    unsigned index = event->target;
    switch (event->kind) {
    case EVENT_CHANGE:
        disk_change(&target->disks[index], &event->change);
        break;
    case EVENT_FLUSH:
        disk_flush(&target->disks[index], event->change.serial);
        break;
    case EVENT_FLUSH_RANGE:
    case EVENT_FUA_DONE:
        disk_flush_range(&target->disks[index], &event->change);
        break;
    case EVENT_FLUSH_FAILED:
        disk_fail_flush(&target->disks[index], event->number);
        doubt_all(target);
        break;
    case EVENT_INVALIDATE:
        disk_invalidate(&target->disks[index], event->change.offset, event->change.length);
        break;
    case EVENT_NAMED:
        target->disks[index].named = true;
        break;
    case EVENT_ATTEMPT:
        attempt(target, event);
        break;
    case EVENT_CONFIRM:
        ledger_confirm(&target->ledgers[index], event->number);
        break;
    case EVENT_SYNC:
        ledger_sync(&target->ledgers[index]);
        break;
    case EVENT_REACHED:
        ledger_reach(&target->ledgers[index], event->number);
        break;
    case EVENT_BUILT_ON:
        ledger_build_on(&target->ledgers[index], event->number);
        break;
    case EVENT_DURABLE:
        ledger_forget_before(&target->ledgers[index], event->number);
        break;
    case EVENT_DOUBT:
        doubt_all(target);
        break;
    }
}

void machine_cut_power(struct machine *target, uint64_t seed)
{
    for (unsigned i = 0; i < DISKS; i++)
        if (target->disks[i].hardware != NULL)
            disk_cut_power(&target->disks[i], rng_mix(seed, i));
    doubt_all(target);
}

bool machine_is_unsettled(const struct machine *target)
{
    for (unsigned i = 0; i < DISKS; i++) {
        const struct disk *disk = &target->disks[i];
        if (disk->pending_count != 0 || (!disk->named && disk->medium.size_bytes != 0))
            return true;
    }
    return false;
}

bool event_writes_superblock(const struct event *event)
{
    return event->kind == EVENT_CHANGE && event->target != LOG_DISK && event->change.page != NULL &&
           memcmp(event->change.page, "onewrite store", strlen("onewrite store")) == 0;
}

void machine_boot(struct machine *target)
{
    machine = target;
    trace = arena_take(sizeof *trace + EVENTS_MAX * sizeof(struct event));
    trace->count = 0;
}

void machine_record(struct event event)
{
    REQUIRE(trace->count < EVENTS_MAX, "too many device operations to simulate");
    trace->events[trace->count++] = event;
    machine_apply(machine, &event);
}
