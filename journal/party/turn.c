#include "base/clock.h"
#include "journal/party/inner.h"

enum {
    REFUSAL_LASTS_MS = 500, /* who tries again that soon has a busy handler to do the waiting */
    KEPT_WAIT_MS = 1000     /* for a keeper to notice that we want it, and to flush */
};

static int try_to_take(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    int rc = party->turns ? OW_OK
                          : ow_bytes_lock(party, OW_TURN_BYTE, 1,
                                          party->is_guest ? OW_DEV_EXCLUSIVE : OW_DEV_SHARED);
    party->turns += rc == OW_OK;
    if (rc == OW_OK)
        OW_STORE(party->refused_ms, 0);
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

static void want(struct ow_party *party, bool wanted)
{
    pthread_mutex_lock(&party->mutex);
    if (party->wants_turn != wanted)
        (void)ow_bytes_lock(party, OW_WANTED_BYTE, 1, wanted ? OW_DEV_SHARED : OW_DEV_UNLOCK);
    party->wants_turn = wanted;
    pthread_mutex_unlock(&party->mutex);
}

int ow_turn_take(struct ow_party *party, uint32_t wait_ms)
{
    int rc = try_to_take(party);
    if (rc != OW_BUSY)
        return rc;
    uint64_t refused_ms = OW_LOAD(party->refused_ms);
    bool is_retry = refused_ms && ow_clock_ms() - refused_ms < REFUSAL_LASTS_MS;
    if (ow_bytes_are_held(party, OW_KEPT_BYTE, 1))
        wait_ms = OW_MAX(wait_ms, (uint32_t)KEPT_WAIT_MS);
    else if (is_retry)
        wait_ms = 0;
    for (uint32_t waited_ms = 0; rc == OW_BUSY && waited_ms < wait_ms; waited_ms++) {
        want(party, true);
        ow_sleep_us(1000);
        rc = try_to_take(party);
    }
    want(party, false);
    if (rc == OW_BUSY && (wait_ms || is_retry))
        OW_STORE(party->refused_ms, ow_clock_ms());
    return rc == OW_BUSY ? ow_fail(OW_BUSY, "another process is writing to the container") : rc;
}

void ow_turn_give(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    if (--party->turns == 0) {
        OW_STORE(party->looked_ms, 0);
        ow_bytes_unlock(party, OW_TURN_BYTE, 1);
    }
    pthread_mutex_unlock(&party->mutex);
}

void ow_turn_note_look(struct ow_party *party)
{
    OW_STORE(party->looked_ms, ow_clock_ms());
}

bool ow_turn_use_look(struct ow_party *party)
{
    uint64_t looked_ms = __atomic_exchange_n(&party->looked_ms, 0, __ATOMIC_RELAXED);
    return looked_ms && looked_ms == ow_clock_ms();
}

int ow_turn_keep(struct ow_party *party, bool keep)
{
    if (party->keeps_turn == keep)
        return OW_OK;
    OW_TRY(ow_bytes_lock(party, OW_KEPT_BYTE, 1, keep ? OW_DEV_SHARED : OW_DEV_UNLOCK));
    OW_STORE(party->keeps_turn, keep);
    if (keep)
        return try_to_take(party);
    ow_turn_give(party);
    return OW_OK;
}

bool ow_turn_is_wanted(const struct ow_party *party)
{
    return ow_bytes_are_held(party, OW_WANTED_BYTE, 1);
}

int ow_party_announce_writer(struct ow_party *party, bool *must_knock)
{
    *must_knock = false;
    if (!party->is_guest || party->has_knocked)
        return OW_OK;
    OW_TRY(ow_bytes_lock(party, OW_GUEST_WRITER_BYTE, 1, OW_DEV_SHARED));
    *must_knock = ow_bytes_are_held(party, OW_MEMBER_PINS, OW_CHECKPOINT_BYTES);
    return OW_OK;
}

void ow_party_knocked(struct ow_party *party)
{
    party->has_knocked = party->is_guest;
}

static int secede(struct ow_party *party)
{
    int rc = OW_OK;
    for (uint32_t i = 0; rc == OW_OK && i < party->pin_count; i++)
        rc = ow_bytes_lock(party, OW_GUEST_PINS + party->pins[i] % OW_CHECKPOINT_BYTES, 1,
                           OW_DEV_SHARED);
    if (rc == OW_OK && party->turns)
        rc = ow_bytes_lock(party, OW_TURN_BYTE, 1, OW_DEV_EXCLUSIVE);
    ow_bytes_unlock(party, rc == OW_OK ? OW_MEMBER_PINS : OW_GUEST_PINS, OW_CHECKPOINT_BYTES);
    OW_TRY(rc);
    OW_STORE(party->trusted, 0);
    OW_STORE(party->is_guest, true);
    return OW_OK;
}

int ow_party_secede(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    int rc = secede(party);
    pthread_mutex_unlock(&party->mutex);
    return rc;
}
