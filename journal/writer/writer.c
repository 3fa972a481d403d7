#include "journal/writer/inner.h"

static int repair_if_needed(struct ow_store *store)
{
    if (!store->writer->needs_repair || OW_LOAD(store->media->failed))
        return OW_OK;
    int rc = ow_repair(store);
    return ow_writer_secede(store, rc) ? ow_repair(store) : rc;
}

int ow_writer_lock(struct ow_store *store)
{
    struct ow_writer_state *writer = own_state(store);
    bool orphaned;
    OW_TRY(ow_segment_check(&store->segment));
    OW_TRY(ow_mutex_lock(&store->segment, &writer->mutex, &orphaned));
    writer->needs_repair |= orphaned;
    int rc = ow_segment_refresh(&store->segment);
    if (rc == OW_OK)
        rc = ow_segment_check(&store->segment);
    if (rc == OW_OK)
        rc = repair_if_needed(store);
    if (rc != OW_OK)
        ow_mutex_unlock(&store->segment, &writer->mutex);
    return rc;
}

static void set_writing(struct ow_store *store, bool writing)
{
    struct ow_writer_state *writer = own_state(store);
    OW_ANNOUNCE(writer->entries, writer->entries + 1);
    OW_STORE(writer->writing, writing ? store->segment.member : 0);
    ow_space_allow_discards(store, false);
}

/* Leaves the thread's error as it is: the caller may be on its way out with one. */
static void finish_writing(struct ow_store *store)
{
    bool is_halted = store->media->halted;
    /* A guest's own checkpoints move its snapshots, and its pins must follow within its turn. */
    bool has_moved =
        store->party.is_guest && OW_LOAD(store->party.pinned) != store->view->checkpoint + 1;
    if (!is_halted)
        ow_log_note_stored(store);
    set_writing(store, false);
    if (!is_halted && !has_moved)
        return;
    struct ow_saved_error saved = ow_error_save(OW_OK);
    own_state(store)->needs_repair |= is_halted;
    (void)repair_if_needed(store);
    (void)ow_repin(store);
    (void)ow_error_restore(&saved);
}

void ow_writer_unlock(struct ow_store *store)
{
    bool has_entered = store->has_entered;
    store->has_entered = false;
    if (store->writer->writing == store->segment.member)
        finish_writing(store);
    ow_maintenance_end(store);
    ow_mutex_unlock(&store->segment, &own_state(store)->mutex);
    if (has_entered)
        ow_turn_give(&store->party);
}

bool ow_store_secede(struct ow_store *store, int rc)
{
    if (rc != OW_NOMEM || !OW_LOAD(store->segment.exhausted))
        return false;
    /* Deferred commits must be written first, which takes the turn. */
    if ((ow_tail_is_empty(store) ? ow_writer_lock(store) : ow_writer_enter(store, 0)) != OW_OK)
        return false;
    bool has_seceded = ow_writer_secede(store, rc);
    ow_writer_unlock(store);
    return has_seceded;
}

void ow_writer_owe_seal(struct ow_store *store, bool owed)
{
    OW_STORE(own_state(store)->seal_owed, owed);
}

/* Seals an empty record before a session's first commit, so that no earlier copy of the second log
 * can pass for this one, even if the session ends in a crash. */
static int begin_second_log(struct ow_store *store)
{
    struct ow_record record = {0};
    int rc = ow_record_start(&record);
    if (rc == OW_OK)
        rc = ow_admit(store, &(struct ow_demand){.record_bytes = OW_RECORD_HEADER_BYTES});
    if (rc == OW_OK)
        rc = ow_log_append(store, &record, false, OW_APPEND_DURABLY);
    ow_buffer_free(&record.bytes);
    return rc == OW_OK ? ow_super_seal(store) : rc;
}

static int settle(struct ow_store *store)
{
    if (store->log->blank)
        OW_TRY(ow_super_create(store));
    OW_TRY(ow_recover_confirm(store));
    OW_TRY(ow_label_repair(store));
    if (store->log->supers_differ)
        OW_TRY(ow_super_update(store, &ow_current(store)->super.log));
    ow_label_touch(store); /* a crash may have left it behind */
    OW_TRY(ow_knock(store));
    OW_TRY(ow_survey_readers(store));
    /* A new salt, or the rejected record would come back if its blocks were written again. */
    if (ow_log_has_rejected(store))
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){0}));
    if (store->second)
        OW_TRY(begin_second_log(store));
    OW_STORE(own_state(store)->settled, 1);
    return OW_OK;
}

/* A look that this transaction has only just taken is as good, if no guest writes. But a guest may
 * fail before it has said that it does. */
static int look_before_writing(struct ow_store *store)
{
    bool has_looked = ow_turn_use_look(&store->party);
    if (ow_party_has_failed(&store->party))
        return ow_fail(
            OW_IO, "writing stopped until a process whose flush failed has closed the container");
    return has_looked ? OW_OK : ow_catch_up(store, true);
}

static int get_ready(struct ow_store *store)
{
    OW_TRY(ow_io_failure(store));
    OW_TRY(ow_party_claim(&store->party));
    OW_TRY(look_before_writing(store));
    set_writing(store, true);
    if (!store->writer->settled)
        OW_TRY(settle(store));
    OW_TRY(ow_knock(store));
    OW_TRY(ow_survey_readers(store));
    ow_space_allow_discards(store, true);
    return OW_OK;
}

int ow_writer_enter(struct ow_store *store, uint32_t wait_ms)
{
    if (OW_LOAD(store->read_only))
        return ow_fail(OW_READONLY, "the container is read-only");
    OW_TRY(ow_turn_take(&store->party, wait_ms));
    int rc = ow_writer_lock(store);
    if (rc != OW_OK) {
        ow_turn_give(&store->party);
        return rc;
    }
    store->has_entered = true;
    rc = get_ready(store);
    if (ow_writer_secede(store, rc))
        rc = get_ready(store);
    if (rc == OW_OK)
        store->wrote = true;
    else
        ow_writer_unlock(store);
    return rc;
}

int ow_handle_enter(struct ow_handle *handle)
{
    if (handle->writer_depth == 0)
        OW_TRY(ow_writer_enter(handle->store, OW_TURN_WAIT_MS));
    handle->writer_depth++;
    return OW_OK;
}

void ow_handle_leave(struct ow_handle *handle)
{
    if (--handle->writer_depth == 0)
        ow_writer_unlock(handle->store);
}
