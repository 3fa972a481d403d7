/* Which state a handle reads, and what the users of a file's boards know of its commits. */
#include "journal/view/inner.h"

/* The latest is read first: a commit that is in it is either still held back, or announced. */
static ow_pin choose(const struct ow_handle *handle, const volatile uint32_t *tag)
{
    ow_pin latest = ow_pin_latest(handle->store);
    ow_pin held = tag ? OW_CHECK(handle->live->held) : 0;
    return held && OW_LOAD(handle->live->held_tag) == OW_LOAD(*tag) ? held : latest;
}

static int describe(struct ow_handle *handle, uint64_t *checkpoint)
{
    ow_pin pin;
    int rc = ow_page_pin(handle, false, &pin);
    if (rc == OW_OK) {
        handle->sequence = ow_pin_sequence(handle->store, pin);
        *checkpoint = ow_pin_generation(handle->store, pin)->super.checkpoint;
    }
    ow_page_done(handle);
    return rc;
}

int ow_pin_take(struct ow_handle *handle, const volatile uint32_t *tag, uint64_t *checkpoint)
{
    ow_pin pin;
    do {
        pin = choose(handle, tag);
        OW_ANNOUNCE(own_slot(handle->slot)->snapshot, pin);
    } while (choose(handle, tag) != pin);
    return describe(handle, checkpoint);
}

void ow_pin_drop(struct ow_handle *handle)
{
    OW_STORE(own_slot(handle->slot)->snapshot, 0);
}

int ow_pin_rewind(struct ow_handle *handle, uint64_t sequence)
{
    ow_pin pin;
    int rc = ow_page_pin(handle, false, &pin);
    const struct ow_generation *gen = rc == OW_OK ? ow_pin_generation(handle->store, pin) : NULL;
    if (gen && sequence > gen->super.base + gen->start_number &&
        sequence <= gen->super.base + (uint32_t)pin) {
        ow_pin earlier = pin - (uint32_t)pin + (sequence - 1 - gen->super.base);
        if (__atomic_compare_exchange_n(&own_slot(handle->slot)->snapshot, &pin, earlier, false,
                                        __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
            handle->sequence = sequence - 1;
    }
    ow_page_done(handle);
    return rc;
}

void ow_pin_landed(struct ow_handle *handle)
{
    ow_raise(&own_live(handle->live)->landed, handle->sequence);
}

/* From the list of generations, since another thread's may be freed while we look. */
static void add_checkpoint(const struct ow_store *store, uint32_t chunk, uint64_t *checkpoints,
                           uint32_t *count)
{
    const struct ow_view_state *view = store->view;
    for (uint32_t place = 0; chunk && place < OW_LOAD(view->generation_end); place++) {
        uint64_t checkpoint = OW_LOAD(view->checkpoints[place]);
        bool is_new = OW_LOAD(view->generations[place]) == chunk && *count < OW_GENERATIONS_MAX;
        for (uint32_t i = 0; is_new && i < *count; i++)
            is_new = checkpoints[i] != checkpoint;
        if (is_new)
            checkpoints[(*count)++] = checkpoint;
    }
}

uint32_t ow_pins_in_use(const struct ow_store *store, uint64_t *checkpoints)
{
    uint32_t count = 1;
    checkpoints[0] = OW_CHECK(store->view->checkpoint);
    for (uint32_t i = 0, slots = ow_slot_count(store); i < slots; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        if (OW_LOAD(slot->member) != store->segment.member)
            continue;
        add_checkpoint(store, (uint32_t)(OW_CHECK(slot->snapshot) >> 32), checkpoints, &count);
        add_checkpoint(store, OW_CHECK(slot->kept), checkpoints, &count);
        add_checkpoint(store, OW_CHECK(slot->reading), checkpoints, &count);
    }
    return count;
}

int ow_hold_back(struct ow_handle *handle, uint32_t tag)
{
    struct ow_live *live = own_live(handle->live);
    ow_pin pin;
    OW_STORE(live->held, 0);
    OW_STORE(live->held_tag, tag);
    OW_STORE(live->held_by, handle->store->segment.member);
    OW_STORE(live->held_changed, OW_LOAD(live->changed));
    OW_TRY(ow_segment_check(&handle->store->segment));
    do {
        pin = ow_pin_latest(handle->store);
        OW_ANNOUNCE(live->held, pin);
    } while (ow_pin_latest(handle->store) >> 32 != pin >> 32);
    return OW_OK;
}

bool ow_is_holding(const struct ow_handle *handle)
{
    return OW_LOAD(handle->live->held) != 0;
}

bool ow_is_held_back(struct ow_handle *handle, uint32_t tag)
{
    const struct ow_live *live = handle->live;
    return ow_is_holding(handle) && OW_LOAD(live->held_tag) == tag &&
           OW_LOAD(live->held_changed) != OW_LOAD(live->changed);
}

void ow_hold_release(struct ow_handle *handle)
{
    OW_STORE(own_live(handle->live)->held, 0);
}

bool ow_snapshot_may_be_old(const struct ow_handle *handle)
{
    return OW_LOAD(handle->live->changed) > handle->sequence;
}

uint64_t ow_unheard(const struct ow_handle *handle, bool in_snapshot)
{
    uint64_t unheard = OW_LOAD(handle->live->unheard);
    uint64_t seen = in_snapshot ? handle->sequence : OW_LOAD(handle->store->view->sequence);
    return OW_MIN(unheard, seen) > OW_LOAD(handle->live->announced) ? OW_MIN(unheard, seen) : 0;
}

void ow_announced(struct ow_handle *handle, uint64_t sequence)
{
    ow_raise(&own_live(handle->live)->announced, sequence);
}
