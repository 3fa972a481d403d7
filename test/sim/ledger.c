#include "test/sim/ledger.h"

#include "test/sim/report.h"

#include <string.h>

void ledger_init(struct ledger *ledger)
{
    ledger->count = 1;
    ledger->versions[0] = (struct version){.current = true};
}

void ledger_copy(struct ledger *to, const struct ledger *from)
{
    to->count = from->count;
    memcpy(to->versions, from->versions, from->count * sizeof(struct version));
}

const struct version *ledger_find(const struct ledger *ledger, uint64_t digest)
{
    for (size_t i = ledger->count; i-- > 0;)
        if (ledger->versions[i].current && ledger->versions[i].digest == digest)
            return &ledger->versions[i];
    return NULL;
}

void ledger_attempt(struct ledger *ledger, const struct version *version)
{
    REQUIRE(ledger->count < VERSIONS_MAX, "too many unsynced commits to simulate");
    ledger->versions[ledger->count] = *version;
    ledger->versions[ledger->count++].current = true;
}

void ledger_confirm(struct ledger *ledger, uint64_t digest)
{
    for (size_t i = 0; i < ledger->count; i++)
        ledger->versions[i].current = ledger->versions[i].digest == digest;
}

void ledger_sync(struct ledger *ledger)
{
    size_t count = 0;
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->versions[i].current)
            ledger->versions[count++] = ledger->versions[i];
    ledger->count = count;
}

/* 0 if it has been forgotten. */
static size_t place_of(const struct ledger *ledger, uint64_t digest)
{
    size_t place = ledger->count - 1;
    while (place > 0 && ledger->versions[place].digest != digest)
        place--;
    return place;
}

void ledger_reach(struct ledger *ledger, uint64_t digest)
{
    for (size_t i = place_of(ledger, digest); i-- > 0;)
        ledger->versions[i].current = false;
}

void ledger_build_on(struct ledger *ledger, uint64_t digest)
{
    for (size_t i = place_of(ledger, digest) + 1; i < ledger->count; i++)
        ledger->versions[i].current = false;
}

void ledger_forget_before(struct ledger *ledger, uint64_t digest)
{
    size_t place = place_of(ledger, digest);
    ledger->count -= place;
    memmove(ledger->versions, ledger->versions + place, ledger->count * sizeof(struct version));
}

void ledger_doubt(struct ledger *ledger)
{
    for (size_t i = 0; i < ledger->count; i++)
        ledger->versions[i].current = true;
}
