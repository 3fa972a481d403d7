/* Pinning and looking take four system calls a transaction. A member that reads in quick succession
 * saves three of them: it keeps its pin in between, and watches only the first superblock. */
#include "base/clock.h"
#include "journal/party/inner.h"

enum {
    STREAK_GAP_MS = 20,
    STREAK_LEAST = 16
};

static uint64_t pins_of(const struct ow_party *party)
{
    return party->is_guest ? OW_GUEST_PINS : OW_MEMBER_PINS;
}

void ow_party_begin_read(struct ow_party *party)
{
    uint64_t now_ms = ow_clock_ms();
    pthread_mutex_lock(&party->mutex);
    party->readers++;
    party->streak = now_ms - party->last_read_ms <= STREAK_GAP_MS ? party->streak + 1 : 0;
    party->last_read_ms = now_ms;
    pthread_mutex_unlock(&party->mutex);
}

void ow_party_end_read(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    bool lingers = OW_LOAD(party->trusted) && party->streak >= STREAK_LEAST;
    if (--party->readers == 0 && !lingers && party->pin_count > 0) {
        OW_STORE(party->trusted, 0);
        OW_STORE(party->pinned, 0);
        ow_bytes_unlock(party, pins_of(party), OW_CHECKPOINT_BYTES);
        party->pin_count = 0;
    }
    pthread_mutex_unlock(&party->mutex);
}

static bool contains(const uint64_t *checkpoints, uint32_t count, uint64_t checkpoint)
{
    for (uint32_t i = 0; i < count; i++) {
        if (checkpoints[i] == checkpoint)
            return true;
    }
    return false;
}

/* Another thread may have made the list a moment ago, so nothing newer than its first is dropped.
 */
static void drop_others(struct ow_party *party, const uint64_t *checkpoints, uint32_t count)
{
    for (uint32_t i = party->pin_count; i-- > 0;) {
        if (party->pins[i] > checkpoints[0] || contains(checkpoints, count, party->pins[i]))
            continue;
        ow_bytes_unlock(party, pins_of(party) + party->pins[i] % OW_CHECKPOINT_BYTES, 1);
        party->pins[i] = party->pins[--party->pin_count];
    }
}

static int pin(struct ow_party *party, const uint64_t *checkpoints, uint32_t count, bool only)
{
    for (uint32_t i = 0; i < count; i++) {
        if (contains(party->pins, party->pin_count, checkpoints[i]))
            continue;
        if (party->pin_count == OW_PINS_MAX)
            return ow_fail(OW_BUSY, "readers hold snapshots of too many checkpoints");
        OW_TRY(ow_bytes_lock(party, pins_of(party) + checkpoints[i] % OW_CHECKPOINT_BYTES, 1,
                             OW_DEV_SHARED));
        party->pins[party->pin_count++] = checkpoints[i];
    }
    if (only) {
        drop_others(party, checkpoints, count);
        OW_STORE(party->pinned, OW_MAX(party->pinned, checkpoints[0] + 1));
    }
    return OW_OK;
}

int ow_party_pin(struct ow_party *party, const uint64_t *checkpoints, uint32_t count, bool only)
{
    pthread_mutex_lock(&party->mutex);
    int rc =
        party->readers > 0 || party->pin_count > 0 ? pin(party, checkpoints, count, only) : OW_OK;
    pthread_mutex_unlock(&party->mutex);
    return rc;
}

bool ow_party_may_trust(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    /* Beside a guest that writes, it asks only now and then. */
    bool is_due = !party->is_guest && party->pin_count > 0 && party->streak >= STREAK_LEAST &&
                  party->streak % STREAK_LEAST == 0;
    pthread_mutex_unlock(&party->mutex);
    return is_due && !ow_bytes_are_held(party, OW_GUEST_WRITER_BYTE, 1);
}

void ow_party_trust(struct ow_party *party, uint64_t mark)
{
    pthread_mutex_lock(&party->mutex);
    OW_STORE(party->trusted, party->is_guest || party->readers == 0 ? 0 : mark);
    pthread_mutex_unlock(&party->mutex);
}

bool ow_party_is_undisturbed(struct ow_party *party)
{
    if (!OW_LOAD(party->trusted))
        return false;
    pthread_mutex_lock(&party->mutex);
    bool is_quick =
        party->streak >= STREAK_LEAST && ow_clock_ms() - party->last_read_ms <= STREAK_GAP_MS;
    pthread_mutex_unlock(&party->mutex);
    return is_quick;
}

/* For the bytes before `end`. A member that becomes a guest takes a guest's pins before it drops
 * its own, so we look for a member's first. */
static bool are_pinned(const struct ow_party *party, uint64_t member_first, uint64_t guest_first,
                       uint64_t end)
{
    if (OW_LOAD(party->is_guest) &&
        ow_bytes_are_held(party, OW_MEMBER_PINS + member_first, end - member_first))
        return true;
    return ow_bytes_are_held(party, OW_GUEST_PINS + guest_first, end - guest_first);
}

bool ow_party_is_pinned(const struct ow_party *party, uint64_t checkpoint, bool made_by_guest)
{
    uint64_t byte = checkpoint % OW_CHECKPOINT_BYTES;
    return are_pinned(party, made_by_guest ? byte : 0, byte, byte + 1);
}

bool ow_party_is_pinned_before(const struct ow_party *party, uint64_t checkpoint)
{
    return are_pinned(party, 0, 0, checkpoint % OW_CHECKPOINT_BYTES);
}
