/* Locks between the handles of one party. A lock is a bit in its holder's slot: a handle sets it,
 * and then looks whether anybody is in the way. */
#include "journal/view/inner.h"

uint32_t ow_bits_holder(const struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    const struct ow_store *store = handle->store;
    uint32_t count = ow_slot_count(store);
    for (uint32_t i = 0; i < count; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        /* A bit that changes its kind is set in one word before it is cleared in the other. */
        uint32_t held = OW_CHECK(slot->exclusive);
        if (exclusive) {
            held |= OW_CHECK(slot->shared);
            held |= OW_CHECK(slot->exclusive);
        }
        uint32_t member = (held & mask) && slot != handle->slot ? OW_LOAD(slot->member) : 0;
        if (member && OW_LOAD(slot->file) == handle->file)
            return member;
    }
    /* Those that we cannot see may be in the way. */
    return count < OW_CHECK(store->view->slot_count) && ow_slot_count(store) == count
               ? store->segment.member
               : 0;
}

void ow_bits_set(struct ow_handle *handle, uint32_t shared, uint32_t exclusive)
{
    struct ow_slot *slot = own_slot(handle->slot);
    OW_STORE(slot->shared, shared);
    OW_STORE(slot->exclusive, exclusive);
}

uint32_t ow_bits_take(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    struct ow_slot *slot = own_slot(handle->slot);
    uint32_t *gains = exclusive ? &slot->exclusive : &slot->shared;
    uint32_t *loses = exclusive ? &slot->shared : &slot->exclusive;
    uint32_t before = *gains;
    /* Two who meet both step back, and the second look finds one of them gone. */
    for (;;) {
        uint32_t holder = ow_bits_holder(handle, mask, exclusive);
        if (holder)
            return holder;
        OW_ANNOUNCE(*gains, before | mask);
        if (!ow_bits_holder(handle, mask, exclusive))
            break;
        OW_ANNOUNCE(*gains, before);
    }
    OW_STORE(*loses, *loses & ~mask);
    return 0;
}

bool ow_is_locked_elsewhere(struct ow_handle *handle, uint32_t mask)
{
    struct ow_store *store = handle->store;
    for (uint32_t i = 0, count = ow_slot_count(store); i < count; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        uint32_t member = OW_LOAD(slot->member);
        uint32_t held = OW_LOAD(slot->exclusive);
        held |= OW_LOAD(slot->shared);
        if (member && member != store->segment.member && OW_LOAD(slot->file) == handle->file &&
            (held & mask) && ow_segment_is_alive(&store->segment, member))
            return true;
    }
    return false;
}

bool ow_has_writers(const struct ow_store *store, const struct ow_handle *handle, bool elsewhere)
{
    for (uint32_t i = 0, count = ow_slot_count(store); i < count; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        if ((OW_CHECK(slot->exclusive) & OW_LOCK_WRITERS) && !(handle && slot == handle->slot) &&
            !(elsewhere && OW_LOAD(slot->member) == store->segment.member))
            return true;
    }
    return false;
}

static bool announce_maintenance(struct ow_store *store)
{
    OW_ANNOUNCE(own_state(store)->maintaining, 1);
    return ow_slots_reap(store) == OW_OK;
}

static bool conclude(struct ow_store *store, bool is_clear)
{
    OW_STORE(own_state(store)->maintaining, is_clear);
    return is_clear;
}

bool ow_maintenance_begin(struct ow_store *store, const struct ow_handle *handle)
{
    bool is_clear =
        announce_maintenance(store) && (handle ? !ow_bits_holder(handle, OW_LOCK_WRITERS, false)
                                               : !ow_has_writers(store, NULL, false));
    return conclude(store, is_clear && !(store->view->is_divided &&
                                         ow_party_is_engaged(
                                             &store->party, handle ? handle->file : OW_FILES_MAX)));
}

bool ow_maintenance_begin_among_own(struct ow_store *store)
{
    return conclude(store, announce_maintenance(store) && !ow_has_writers(store, NULL, true));
}

void ow_maintenance_end(struct ow_store *store)
{
    if (store->view->maintaining)
        OW_STORE(own_state(store)->maintaining, 0);
}
