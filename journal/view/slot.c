/* Handles and their slots. */
#include "journal/view/inner.h"

#include <stdlib.h>

enum {
    SLOTS_A_CHUNK = OW_CHUNK_BYTES / sizeof(struct ow_slot)
};

/* Only the first chunk of them, if the rest cannot be mapped. */
uint32_t ow_slot_count(const struct ow_store *store)
{
    uint32_t count = OW_CHECK(store->view->slot_count);
    if (count <= SLOTS_A_CHUNK || ow_segment_refresh((struct ow_segment *)&store->segment) == OW_OK)
        return count;
    return SLOTS_A_CHUNK;
}

static int make_slot(struct ow_store *store, uint32_t index)
{
    struct ow_region *slots = &own_state(store)->slots;
    if (index % SLOTS_A_CHUNK != 0)
        return OW_OK;
    OW_TRY(ow_segment_refresh(&store->segment));
    if (ow_region_chunk(&store->segment, slots, index / SLOTS_A_CHUNK))
        return ow_segment_refresh(&store->segment);
    OW_TRY(ow_state_lock(store));
    int rc = ow_region_ensure(&store->segment, slots, index / SLOTS_A_CHUNK);
    ow_state_unlock(store);
    return rc;
}

static bool swap(uint32_t *place, uint32_t expected, uint32_t desired)
{
    return __atomic_compare_exchange_n(place, &expected, desired, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

static int claim_slot(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    for (uint32_t index = 0;; index++) {
        OW_TRY(make_slot(store, index));
        struct ow_slot *slot = own_slot(ow_slot(store, index));
        if (OW_LOAD(slot->member))
            continue;
        (void)swap(&own_state(store)->slot_count, index, index + 1);
        if (!swap(&slot->member, 0, store->segment.member))
            continue;
        OW_STORE(slot->file, handle->file);
        handle->slot = slot;
        handle->slot_index = index;
        handle->live = ow_live(store, handle->file);
        return OW_OK;
    }
}

int ow_handle_new(struct ow_store *store, uint32_t file, struct ow_handle **out)
{
    OW_TRY(ow_segment_check(&store->segment));
    struct ow_handle *handle =
        malloc(sizeof *handle + store->block_bytes + ow_scratch_bytes(store));
    if (!handle)
        return ow_fail_memory();
    *handle = (struct ow_handle){.store = store, .file = file, .page = (uint8_t *)(handle + 1)};
    handle->scratch = handle->page + store->block_bytes;
    int rc = ow_local_open(&store->party, file, &handle->local);
    if (rc == OW_OK) {
        rc = claim_slot(handle);
        if (rc != OW_OK)
            ow_local_close(&store->party, handle->local);
    }
    if (rc == OW_OK)
        *out = handle;
    else
        free(handle);
    return rc;
}

static void vacate(struct ow_slot *slot)
{
    OW_STORE(slot->snapshot, 0);
    OW_STORE(slot->reading, 0);
    OW_STORE(slot->kept, 0);
    OW_STORE(slot->exclusive, 0);
    OW_STORE(slot->shared, 0);
    OW_STORE(slot->member, 0);
}

void ow_handle_free(struct ow_handle *handle)
{
    vacate(own_slot(handle->slot));
    ow_local_close(&handle->store->party, handle->local);
    free(handle->ahead.bytes);
    free(handle);
}

const struct ow_generation *ow_handle_keep(struct ow_handle *handle)
{
    ow_pin pin = OW_LOAD(handle->slot->snapshot);
    OW_STORE(own_slot(handle->slot)->kept, (uint32_t)(pin >> 32));
    return ow_pin_generation(handle->store, pin);
}

/* What a dead writer held back is committed, and the next reader announces it. */
static void let_go(struct ow_store *store, const struct ow_slot *slot)
{
    struct ow_live *live = own_live(ow_live(store, slot->file));
    if (!OW_LOAD(live->held) || OW_LOAD(live->held_by) != slot->member)
        return;
    ow_raise(&live->unheard, OW_LOAD(live->changed));
    OW_ANNOUNCE(live->held, 0);
}

int ow_slots_reap(struct ow_store *store)
{
    uint32_t known_alive = 0;
    for (uint32_t i = 0, count = ow_slot_count(store); i < count; i++) {
        struct ow_slot *slot = own_slot(ow_slot(store, i));
        uint32_t member = OW_LOAD(slot->member);
        if (!member || member == known_alive)
            continue;
        if (ow_segment_is_alive(&store->segment, member)) {
            known_alive = member;
        } else if (OW_LOAD(slot->member) == member) { /* or else it left in good order */
            own_state(store)->departures++;
            let_go(store, slot);
            vacate(slot);
        }
    }
    return ow_segment_refresh(&store->segment);
}

bool ow_has_neighbours(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    for (uint32_t i = 0, count = ow_slot_count(store); i < count; i++) {
        if (OW_LOAD(ow_slot(store, i)->member) && OW_LOAD(ow_slot(store, i)->file) != handle->file)
            return true;
    }
    return false;
}

void ow_count_asked(struct ow_handle *handle, size_t length)
{
    OW_COUNT(handle->store, asked_bytes, length);
}
