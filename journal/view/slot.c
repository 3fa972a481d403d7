/* Handles, their slots, and their snapshots. */
#include "journal/view/inner.h"

#include <stdlib.h>

/* With the state lock. */
static int claim_slot(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    struct ow_view_state *view = own_state(store);
    uint32_t index = 0;
    while (index < view->slot_count && OW_LOAD(ow_slot(store, index)->member))
        index++;
    OW_TRY(ow_region_ensure_items(&store->segment, &view->slots, index, index + 1,
                                  sizeof(struct ow_slot)));
    OW_TRY(ow_region_ensure_items(&store->segment, &view->lives, handle->file, handle->file + 1,
                                  sizeof(struct ow_live)));
    OW_STORE(view->slot_count, OW_MAX(view->slot_count, index + 1));
    handle->slot = ow_slot(store, index);
    handle->live = ow_live(store, handle->file);
    handle->slot_index = index;
    own_slot(handle->slot)->file = handle->file;
    OW_STORE(own_slot(handle->slot)->member, store->segment.member);
    return OW_OK;
}

int ow_handle_new(struct ow_store *store, uint32_t file, struct ow_handle **out)
{
    struct ow_handle *handle =
        malloc(sizeof *handle + store->block_bytes + ow_scratch_bytes(store));
    if (!handle)
        return ow_fail_memory();
    *handle = (struct ow_handle){.store = store, .file = file, .page = (uint8_t *)(handle + 1)};
    handle->scratch = handle->page + store->block_bytes;
    int rc = ow_state_lock(store);
    if (rc == OW_OK) {
        rc = claim_slot(handle);
        ow_state_unlock(store);
    }
    if (rc == OW_OK)
        *out = handle;
    else
        free(handle);
    return rc;
}

/* Needs no lock, so it cannot fail. */
static void vacate(struct ow_slot *slot)
{
    OW_STORE(slot->snapshot, 0);
    OW_STORE(slot->reading, 0);
    OW_STORE(slot->exclusive, 0);
    OW_STORE(slot->shared, 0);
    OW_STORE(slot->member, 0);
}

void ow_handle_free(struct ow_handle *handle)
{
    ow_boards_detach(handle);
    vacate(own_slot(handle->slot));
    free(handle->ahead.bytes);
    free(handle);
}

void ow_handle_keep_current(struct ow_handle *handle)
{
    OW_STORE(own_slot(handle->slot)->reading, handle->store->view->current);
}

int ow_slots_reap(struct ow_store *store)
{
    OW_TRY(ow_state_lock(store));
    uint32_t known_alive = 0;
    for (uint32_t i = 0; i < store->view->slot_count; i++) {
        struct ow_slot *slot = own_slot(ow_slot(store, i));
        uint32_t member = OW_LOAD(slot->member);
        if (!member || member == known_alive)
            continue;
        if (ow_segment_is_alive(&store->segment, member)) {
            known_alive = member;
            continue;
        }
        own_state(store)->departures++;
        vacate(slot);
    }
    ow_state_unlock(store);
    return OW_OK;
}

bool ow_has_neighbours(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    if (ow_state_lock(store) != OW_OK)
        return false;
    bool found = false;
    for (uint32_t i = 0; i < store->view->slot_count && !found; i++)
        found = OW_LOAD(ow_slot(store, i)->member) && ow_slot(store, i)->file != handle->file;
    ow_state_unlock(store);
    return found;
}

void ow_count_asked(struct ow_handle *handle, size_t length)
{
    OW_COUNT(handle->store, asked_bytes, length);
}

int ow_snapshot_take(struct ow_handle *handle, const volatile uint32_t *tag)
{
    struct ow_live *live = own_live(handle->live);
    OW_TRY(ow_state_lock(handle->store));
    ow_pin pin = OW_LOAD(live->held);
    if (!pin || !tag || OW_LOAD(*tag) != live->held_tag)
        pin = ow_pin_latest(handle->store);
    OW_STORE(own_slot(handle->slot)->snapshot, pin);
    ow_state_unlock(handle->store);
    return OW_OK;
}

void ow_snapshot_drop(struct ow_handle *handle)
{
    OW_STORE(own_slot(handle->slot)->snapshot, 0);
}

int ow_hold_back(struct ow_handle *handle, uint32_t tag)
{
    struct ow_live *live = own_live(handle->live);
    OW_TRY(ow_state_lock(handle->store));
    OW_STORE(live->held, 0);
    OW_STORE(live->held_tag, tag);
    OW_STORE(live->held_changed, OW_LOAD(live->changed));
    OW_STORE(live->held, ow_pin_latest(handle->store));
    ow_state_unlock(handle->store);
    return OW_OK;
}

bool ow_is_holding(const struct ow_handle *handle)
{
    return OW_LOAD(handle->live->held) != 0;
}

bool ow_is_held_back(struct ow_handle *handle, uint32_t tag)
{
    struct ow_live *live = own_live(handle->live);
    return ow_is_holding(handle) && OW_LOAD(live->held_tag) == tag &&
           OW_LOAD(live->held_changed) != OW_LOAD(live->changed);
}

void ow_hold_release(struct ow_handle *handle)
{
    OW_STORE(own_live(handle->live)->held, 0);
}
