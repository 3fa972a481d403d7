/* Becoming a guest, and a guest's first write. */
#include "base/clock.h"
#include "journal/writer/inner.h"

enum {
    TURN_WAIT_MS = 300 /* for other members' timers to let go of it */
};

int ow_knock(struct ow_store *store)
{
    bool must_knock;
    OW_TRY(ow_party_announce_writer(&store->party, &must_knock));
    if (must_knock)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    ow_party_knocked(&store->party);
    return OW_OK;
}

/* While no other member writes, its wal-index and the rest stand still enough to be copied. */
static int secede(struct ow_store *store)
{
    bool is_writing = store->writer->writing == store->segment.member;
    if (!ow_maintenance_begin_among_own(store) || (!is_writing && !ow_tail_is_empty(store)))
        return OW_BUSY;
    if (is_writing)
        OW_TRY(ow_log_sync(store));
    OW_TRY(ow_repin(store));
    OW_TRY(ow_state_lock(store));
    int rc = ow_party_secede(&store->party);
    for (int i = 0; rc == OW_BUSY && i < TURN_WAIT_MS; i++) {
        ow_sleep_us(1000);
        rc = ow_party_secede(&store->party);
    }
    if (rc == OW_OK) {
        ow_word_ring(&own_state(store)->alarm);
        rc = ow_segment_secede(&store->segment);
    }
    ow_state_unlock(store);
    OW_TRY(rc);
    OW_TRY(ow_slots_reap(store));
    return is_writing && store->writer->settled ? ow_knock(store) : OW_OK;
}

bool ow_writer_secede(struct ow_store *store, int rc)
{
    if (rc != OW_NOMEM || !OW_LOAD(store->segment.exhausted) || store->party.is_guest)
        return false;
    struct ow_saved_error saved = ow_error_save(rc);
    bool has_seceded = secede(store) == OW_OK;
    (void)ow_error_restore(&saved);
    return has_seceded;
}
