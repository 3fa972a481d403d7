/* A transaction's look at the device, and the snapshot that rests on it. Unless something is new,
 * neither takes a lock. */
#include "base/clock.h"
#include "journal/writer/inner.h"

enum {
    ATTEMPTS = 1000
};

static int find_news(struct ow_handle *handle, bool only_gone, bool *has_news)
{
    ow_pin pin;
    enum ow_news news = OW_NEWS;
    int rc = ow_page_pin(handle, true, &pin);
    if (rc == OW_OK)
        rc = ow_probe_log(handle->store, ow_pin_generation(handle->store, pin), only_gone,
                          handle->scratch, &news);
    ow_page_done(handle);
    *has_news = rc != OW_OK || news != OW_NO_NEWS;
    return rc == OW_CORRUPT ? OW_OK : rc;
}

/* Then what we saw is its doing: it has the turn, and has looked. */
static bool member_has_written(const struct ow_store *store, uint32_t entries_before)
{
    uint32_t writing = OW_CHECK(store->writer->writing);
    return OW_CHECK(store->writer->entries) != entries_before ||
           (writing && ow_segment_is_alive(&store->segment, writing));
}

static int catch_up(struct ow_store *store)
{
    OW_TRY(ow_writer_lock(store));
    int rc = OW_LOAD(store->media->failed) ? OW_OK : ow_catch_up(store, false);
    if (ow_writer_secede(store, rc))
        rc = ow_catch_up(store, false);
    ow_writer_unlock(store);
    return rc;
}

/* Only the log tells a copy with the same superblock from the original. A writer always looks
 * there; one who reads without pause does so every few milliseconds. */
static bool is_first_in_tick(struct ow_handle *handle)
{
    uint64_t before_ms = handle->looked_ms;
    handle->looked_ms = ow_clock_ms();
    return handle->looked_ms != before_ms;
}

int ow_look(struct ow_handle *handle, enum ow_look what)
{
    struct ow_store *store = handle->store;
    struct ow_party *party = &store->party;
    OW_TRY(ow_segment_check(&store->segment));
    if (store->alone)
        return OW_OK;
    if (OW_LOAD(store->media->failed)) {
        /* The device may have lost what we know of. Nobody must build on it while we are here. */
        ow_party_fail(party);
        return OW_OK;
    }
    uint32_t entries = OW_CHECK(store->writer->entries);
    uint32_t catching = OW_CHECK(store->writer->catching);
    uint64_t mark = ow_probe_super(store, 0);
    bool trusts = mark == OW_LOAD(party->trusted);
    if (trusts && (what == OW_LOOK_FOR_COMMITS ||
                   (what == OW_LOOK_FOR_REPLACEMENT && !is_first_in_tick(handle))))
        return OW_OK;
    if (!trusts && OW_LOAD(party->trusted))
        ow_party_trust(party, 0);
    /* A guest knocks at a container that exists. Creating one may end at the other superblock. */
    bool may_trust = !trusts && !OW_LOAD(store->log->blank) && ow_party_may_trust(party);

    bool has_news = mark != OW_LOAD(store->log->marks[0]);
    if (!has_news && !trusts && (may_trust || what >= OW_LOOK_TO_SETTLE))
        has_news = ow_probe_super(store, 1) != OW_LOAD(store->log->marks[1]);
    if (!has_news)
        OW_TRY(find_news(handle, trusts, &has_news));
    bool is_unsure = catching % 2 || OW_CHECK(store->writer->catching) != catching;
    if ((has_news || is_unsure) && !member_has_written(store, entries))
        OW_TRY(catch_up(store));
    if (may_trust)
        ow_party_trust(party, mark);
    if (trusts && !has_news && what == OW_LOOK_TO_WRITE)
        ow_turn_note_look(party);
    return OW_OK;
}

/* A foreign commit shows as soon as it is written, and must not count before its flush. */
static int leave_out_flight(struct ow_handle *handle)
{
    if (OW_LOAD(handle->live->unheard) <= OW_LOAD(handle->live->landed))
        return OW_OK;
    uint64_t sequence;
    OW_TRY(ow_party_in_flight(&handle->store->party, handle->file, handle->sequence, &sequence));
    if (sequence)
        return ow_pin_rewind(handle, sequence);
    ow_pin_landed(handle);
    return OW_OK;
}

/* A checkpoint is safe to read if we pinned it before a look that still found it the newest; or
 * before a look that did not take it from us, while a member held it back. */
static int take_snapshot(struct ow_handle *handle, const volatile uint32_t *tag)
{
    struct ow_store *store = handle->store;
    uint64_t taken = 0;
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (attempt > 0 || OW_LOAD(store->party.pinned) != OW_CHECK(store->view->checkpoint) + 1)
            OW_TRY(ow_repin(store));
        uint64_t pinned = OW_LOAD(store->party.pinned) - 1;
        uint64_t before = taken;
        if (!handle->has_turn)
            OW_TRY(ow_look(handle, tag ? OW_LOOK_FOR_COMMITS : OW_LOOK_FOR_REPLACEMENT));
        OW_TRY(ow_pin_take(handle, tag, &taken));
        if (taken == pinned || (attempt > 0 && taken == before))
            return handle->has_turn ? OW_OK : leave_out_flight(handle);
    }
    return ow_fail(OW_BUSY, "the container changes faster than a snapshot can be taken");
}

int ow_snapshot_take(struct ow_handle *handle, const volatile uint32_t *tag)
{
    OW_TRY(ow_segment_check(&handle->store->segment));
    if (!handle->is_reading)
        ow_party_begin_read(&handle->store->party);
    handle->is_reading = true;
    int rc = take_snapshot(handle, tag);
    if (rc != OW_OK)
        ow_snapshot_drop(handle);
    return rc;
}

void ow_snapshot_drop(struct ow_handle *handle)
{
    if (!handle->is_reading)
        return;
    ow_pin_drop(handle);
    ow_party_end_read(&handle->store->party);
    handle->is_reading = false;
}
