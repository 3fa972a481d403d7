/* Locks between handles, and the boards that they guard. A lock is a bit in its holder's slot, so
 * taking one needs no system call unless another process is in the way. */
#include "journal/view/inner.h"

_Static_assert((int)OW_BOARD_PAGE_BYTES == (int)OW_CHUNK_BYTES, "a board's page is a chunk");

/* With the state lock: the member whose handle is in the way, or 0. */
static uint32_t find_holder(const struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    const struct ow_store *store = handle->store;
    for (uint32_t i = 0; i < store->view->slot_count; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        uint32_t held = OW_LOAD(slot->exclusive) | (exclusive ? OW_LOAD(slot->shared) : 0);
        if ((held & mask) && slot->file == handle->file && slot != handle->slot) {
            uint32_t member = OW_LOAD(slot->member);
            if (member)
                return member;
        }
    }
    return 0;
}

static void grant(struct ow_slot *slot, uint32_t mask, bool exclusive)
{
    uint32_t *gains = exclusive ? &slot->exclusive : &slot->shared;
    uint32_t *loses = exclusive ? &slot->shared : &slot->exclusive;
    OW_STORE(*gains, *gains | mask);
    OW_STORE(*loses, *loses & ~mask);
}

int ow_bits_find(struct ow_handle *handle, uint32_t mask, bool exclusive, uint32_t *holder)
{
    OW_TRY(ow_state_lock(handle->store));
    *holder = find_holder(handle, mask, exclusive);
    ow_state_unlock(handle->store);
    return *holder ? OW_BUSY : OW_OK;
}

int ow_bits_take(struct ow_handle *handle, uint32_t mask, bool exclusive, uint32_t *holder)
{
    OW_TRY(ow_state_lock(handle->store));
    *holder = find_holder(handle, mask, exclusive);
    if (!*holder)
        grant(own_slot(handle->slot), mask, exclusive);
    ow_state_unlock(handle->store);
    return *holder ? OW_BUSY : OW_OK;
}

void ow_downgrade(struct ow_handle *handle, uint32_t mask)
{
    grant(own_slot(handle->slot), mask, false);
}

void ow_unlock(struct ow_handle *handle, uint32_t mask)
{
    OW_STORE(own_slot(handle->slot)->exclusive, handle->slot->exclusive & ~mask);
    OW_STORE(own_slot(handle->slot)->shared, handle->slot->shared & ~mask);
}

bool ow_is_locked_elsewhere(struct ow_handle *handle, uint32_t mask)
{
    struct ow_store *store = handle->store;
    if (ow_state_lock(store) != OW_OK)
        return true;
    bool found = false;
    for (uint32_t i = 0; i < store->view->slot_count && !found; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        uint32_t member = OW_LOAD(slot->member);
        found = member && member != store->segment.member && slot->file == handle->file &&
                ((OW_LOAD(slot->shared) | OW_LOAD(slot->exclusive)) & mask) &&
                ow_segment_is_alive(&store->segment, member);
    }
    ow_state_unlock(store);
    return found;
}

bool ow_maintenance_begin(struct ow_store *store, const struct ow_handle *handle)
{
    if (ow_slots_reap(store) != OW_OK || ow_state_lock(store) != OW_OK)
        return false;
    bool clear = !handle || !find_holder(handle, OW_LOCK_WRITERS, false);
    for (uint32_t i = 0; !handle && clear && i < store->view->slot_count; i++)
        clear = !(OW_LOAD(ow_slot(store, i)->exclusive) & OW_LOCK_WRITERS);
    OW_STORE(own_state(store)->maintaining, clear);
    ow_state_unlock(store);
    return clear;
}

void ow_maintenance_end(struct ow_store *store)
{
    OW_STORE(own_state(store)->maintaining, 0);
}

/* With the state lock. */
static void empty_boards(struct ow_handle *handle)
{
    ow_hold_release(handle);
    for (unsigned board = 0; board < OW_BOARDS; board++)
        ow_region_free(&handle->store->segment, &own_live(handle->live)->boards[board]);
}

int ow_boards_join(struct ow_handle *handle)
{
    OW_TRY(ow_state_lock(handle->store));
    if (!find_holder(handle, OW_BIT_BOARDS, true))
        empty_boards(handle);
    grant(own_slot(handle->slot), OW_BIT_BOARDS, false);
    ow_state_unlock(handle->store);
    return OW_OK;
}

void ow_boards_detach(struct ow_handle *handle)
{
    if (!(handle->slot->shared & OW_BIT_BOARDS))
        return;
    ow_unlock(handle, OW_BIT_BOARDS);
    if (ow_state_lock(handle->store) != OW_OK)
        return;
    if (!find_holder(handle, OW_BIT_BOARDS, true))
        empty_boards(handle);
    ow_state_unlock(handle->store);
}

int ow_board_page(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page)
{
    struct ow_segment *segment = &handle->store->segment;
    struct ow_region *region = &own_live(handle->live)->boards[board];
    OW_TRY(ow_state_lock(handle->store));
    int rc = create ? ow_region_ensure(segment, region, index) : OW_OK;
    *page = ow_region_get(segment, region, index);
    ow_state_unlock(handle->store);
    return rc;
}
