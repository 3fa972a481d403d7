/* The locks of store.h: lock bits, with the dead cleared out of the way. */
#include "journal/writer/writer.h"

typedef int attempt_fn(struct ow_handle *handle, uint32_t mask, bool exclusive, uint32_t *holder);

/* OW_BUSY only if someone alive is in the way. */
static int past_the_dead(attempt_fn *attempt, struct ow_handle *handle, uint32_t mask,
                         bool exclusive)
{
    struct ow_store *store = handle->store;
    for (;;) {
        uint32_t holder = 0;
        int rc = attempt(handle, mask, exclusive, &holder);
        if (!holder || ow_segment_is_alive(&store->segment, holder))
            return rc;
        /* Through the writer lock, so that a commit which the holder got onto the device shows
         * before anyone takes its place. */
        OW_TRY(ow_writer_lock(store));
        rc = ow_slots_reap(store);
        ow_writer_unlock(store);
        OW_TRY(rc);
    }
}

int ow_lock(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    struct ow_store *store = handle->store;
    OW_TRY(past_the_dead(ow_bits_take, handle, mask, exclusive));
    /* A new writer may be about to copy the container, so maintenance must end first. */
    if (exclusive && (mask & OW_LOCK_WRITERS) && OW_LOAD(store->view->maintaining) &&
        ow_writer_lock(store) == OW_OK)
        ow_writer_unlock(store);
    return OW_OK;
}

bool ow_is_locked(struct ow_handle *handle, uint32_t mask)
{
    return (handle->slot->exclusive & mask) ||
           past_the_dead(ow_bits_find, handle, mask, false) != OW_OK;
}

int ow_boards_attach(struct ow_handle *handle)
{
    int rc = past_the_dead(ow_bits_find, handle, OW_BIT_BOARDS, true);
    return rc == OW_OK || rc == OW_BUSY ? ow_boards_join(handle) : rc;
}
