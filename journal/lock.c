/* Locks between handles, and the boards that they guard. A lock is a bit in its holder's slot, so
 * taking one needs no system call unless another process is in the way. */
#include "journal/state.h"

#define BOARDS_LOCK ((uint32_t)1 << 31)

_Static_assert((int)OW_BOARD_PAGE_BYTES == (int)OW_CHUNK_BYTES, "a board's page is a chunk");

/* With the state lock: the member whose handle is in the way, or 0. */
static uint32_t find_holder(const struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    const struct ow_store *store = handle->store;
    for (uint32_t i = 0; i < store->shared->slot_count; i++) {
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

/* Takes the state lock and returns OW_OK if nobody alive is in the way; otherwise OW_BUSY. */
static int lock_state_if_free(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    struct ow_store *store = handle->store;
    for (;;) {
        OW_TRY(ow_state_lock(store));
        uint32_t holder = find_holder(handle, mask, exclusive);
        if (!holder)
            return OW_OK;
        ow_state_unlock(store);
        if (ow_segment_is_alive(&store->segment, holder))
            return OW_BUSY;
        /* Through the writer lock, so that a commit which the holder got onto the device shows
         * before anyone takes its place. */
        OW_TRY(ow_writer_lock(store));
        int rc = ow_slots_reap(store);
        ow_writer_unlock(store);
        OW_TRY(rc);
    }
}

static void grant(struct ow_slot *slot, uint32_t mask, bool exclusive)
{
    uint32_t *gains = exclusive ? &slot->exclusive : &slot->shared;
    uint32_t *loses = exclusive ? &slot->shared : &slot->exclusive;
    OW_STORE(*gains, *gains | mask);
    OW_STORE(*loses, *loses & ~mask);
}

int ow_lock(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    struct ow_store *store = handle->store;
    OW_TRY(lock_state_if_free(handle, mask, exclusive));
    grant(handle->slot, mask, exclusive);
    ow_state_unlock(store);
    /* A new writer may be about to copy the container, so maintenance must end first. */
    if (exclusive && (mask & OW_LOCK_WRITERS) && OW_LOAD(store->shared->maintaining) &&
        ow_writer_lock(store) == OW_OK)
        ow_writer_unlock(store);
    return OW_OK;
}

void ow_downgrade(struct ow_handle *handle, uint32_t mask)
{
    grant(handle->slot, mask, false);
}

void ow_unlock(struct ow_handle *handle, uint32_t mask)
{
    OW_STORE(handle->slot->exclusive, handle->slot->exclusive & ~mask);
    OW_STORE(handle->slot->shared, handle->slot->shared & ~mask);
}

bool ow_is_locked(struct ow_handle *handle, uint32_t mask)
{
    if ((handle->slot->exclusive & mask) || lock_state_if_free(handle, mask, false) != OW_OK)
        return true;
    ow_state_unlock(handle->store);
    return false;
}

bool ow_is_locked_elsewhere(struct ow_handle *handle, uint32_t mask)
{
    struct ow_store *store = handle->store;
    if (ow_state_lock(store) != OW_OK)
        return true;
    bool found = false;
    for (uint32_t i = 0; i < store->shared->slot_count && !found; i++) {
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
    for (uint32_t i = 0; !handle && clear && i < store->shared->slot_count; i++)
        clear = !(OW_LOAD(ow_slot(store, i)->exclusive) & OW_LOCK_WRITERS);
    OW_STORE(store->shared->maintaining, clear);
    ow_state_unlock(store);
    return clear;
}

/* With the state lock. */
static void empty_boards(struct ow_handle *handle)
{
    ow_hold_release(handle);
    for (unsigned board = 0; board < OW_BOARDS; board++)
        ow_region_free(&handle->store->segment, &handle->live->boards[board]);
}

int ow_boards_attach(struct ow_handle *handle)
{
    int rc = lock_state_if_free(handle, BOARDS_LOCK, true);
    if (rc == OW_BUSY)
        rc = ow_state_lock(handle->store);
    OW_TRY(rc);
    if (!find_holder(handle, BOARDS_LOCK, true))
        empty_boards(handle);
    grant(handle->slot, BOARDS_LOCK, false);
    ow_state_unlock(handle->store);
    return OW_OK;
}

void ow_boards_detach(struct ow_handle *handle)
{
    if (!(handle->slot->shared & BOARDS_LOCK))
        return;
    ow_unlock(handle, BOARDS_LOCK);
    if (ow_state_lock(handle->store) != OW_OK)
        return;
    if (!find_holder(handle, BOARDS_LOCK, true))
        empty_boards(handle);
    ow_state_unlock(handle->store);
}

int ow_board_page(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page)
{
    struct ow_segment *segment = &handle->store->segment;
    struct ow_region *region = &handle->live->boards[board];
    OW_TRY(ow_state_lock(handle->store));
    int rc = create ? ow_region_ensure(segment, region, index) : OW_OK;
    *page = ow_region_get(segment, region, index);
    ow_state_unlock(handle->store);
    return rc;
}
