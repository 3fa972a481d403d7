/* What the device shows, and what that makes of our state:
 *
 *   The device has                                         so
 *   our checkpoint, and our last record                    enter the records behind it
 *   a later checkpoint of this container                   load that, and its records
 *   anything else: no container, another one, an earlier   the content was replaced, and our
 *   superblock, too few bytes, or not our last record      state is stale for good
 */
#include "journal/writer/inner.h"

enum {
    ATTEMPTS = 16 /* another party may make checkpoints faster than we load them */
};

static int retire(struct ow_store *store)
{
    ow_segment_retire(&store->segment, ow_tail_is_empty(store) ? OW_REPLACED : OW_OVERTAKEN);
    return ow_segment_check(&store->segment);
}

static bool marks_differ(struct ow_store *store)
{
    return ow_probe_super(store, 0) != store->log->marks[0] ||
           ow_probe_super(store, 1) != store->log->marks[1];
}

static int probe(struct ow_store *store, enum ow_news *news)
{
    int rc = ow_probe_log(store, ow_current(store), false, store->scratch, news);
    if (rc == OW_OK && *news == OW_NEWS && !ow_tail_is_empty(store))
        rc = ow_probe_confirm(store, news);
    if (rc == OW_CORRUPT)
        *news = OW_GONE;
    return rc == OW_CORRUPT ? OW_OK : rc;
}

static bool is_replacement(const struct ow_store *store, const struct ow_supers *found)
{
    const struct ow_super *ours = &ow_current(store)->super;
    const struct ow_super *theirs = &found->newest;
    if (found->blank)
        return !store->log->blank;
    if (memcmp(theirs->id, ours->id, OW_ID_BYTES) != 0 ||
        memcmp(theirs->second_id, ours->second_id, OW_ID_BYTES) != 0 ||
        found->device_bytes / store->block_bytes < theirs->block_count)
        return true;
    if (theirs->checkpoint > ours->checkpoint)
        return theirs->base <= store->view->sequence;
    /* With the newer copy damaged or stale, the other may well know less than we do. */
    if (theirs->serial < ours->serial)
        return !found->damaged && theirs->layout != ours->layout;
    return theirs->salt != ours->salt;
}

static int load_checkpoint(struct ow_store *store, const struct ow_super *super, bool is_repair)
{
    /* The rest of the old log tells which files have not changed, unless it has been cut off. */
    bool is_next = super->checkpoint == ow_current(store)->super.checkpoint + 1;
    int rc = is_next ? ow_recover_tail(store) : OW_OK;
    OW_TRY(rc == OW_CORRUPT ? OW_OK : rc);
    bool missed_some = !is_next || super->base != store->view->sequence + 1;
    uint32_t chunk;
    OW_TRY(ow_party_pin(&store->party, &super->checkpoint, 1, false));
    OW_TRY(ow_generations_collect(store));
    OW_TRY(ow_recover_checkpoint(store, super, &chunk));
    for (uint32_t file = 0; file < ow_generation(store, chunk)->file_count; file++) {
        if (missed_some || file + 1 == super->merged_file)
            ow_file_was_changed(store, file, super->base);
    }
    /* A seal or a longer log may have come since the checkpoint, with the commits before it. */
    const struct ow_generation *gen = ow_generation(store, chunk);
    ow_files_were_changed(store, gen, gen->start_number);
    own_state(store)->surveyed = 0;
    /* Pins follow a snapshot only to a checkpoint of its own party. */
    ow_generation_publish(
        store, chunk, is_repair && !store->party.is_guest && !(super->origin & OW_MADE_BY_GUEST));
    ow_space_begin(store, super->written_blocks, super->cursor);
    return OW_OK;
}

static int take_superblocks(struct ow_store *store, bool is_repair, bool is_gone)
{
    struct ow_supers found;
    int rc = ow_supers_read(store->dev, &found);
    if (rc == OW_FOREIGN || rc == OW_CORRUPT || rc == OW_NEWER ||
        (rc == OW_OK && is_replacement(store, &found)))
        return retire(store);
    OW_TRY(rc);
    const struct ow_generation *gen = ow_current(store);
    bool is_later = !found.blank && found.newest.checkpoint > gen->super.checkpoint;
    /* A mark also changes with damage or a failed read, which must not cost deferred commits. */
    bool is_overtaken = !ow_tail_is_empty(store) && found.newest.serial > gen->super.serial;
    if ((is_gone && !is_later) || is_overtaken)
        return retire(store);
    if (!found.blank && store->dev->info.is_file)
        ow_io_resized(store, found.device_bytes / store->block_bytes);
    if (is_later)
        OW_TRY(load_checkpoint(store, &found.newest, is_repair));
    else if (!found.blank && found.newest.serial >= gen->super.serial)
        ow_generation_adopt(store, gen, &found.newest);
    if (found.differ || (!found.blank && found.start != OW_START_SOUND))
        OW_STORE(own_state(store)->settled, 0);
    ow_supers_take(store, &found);
    return OW_OK;
}

static int take_in(struct ow_store *store, bool is_repair, bool rereads, enum ow_news news)
{
    ow_io_doubt(store);
    ow_space_doubt(store);
    if (rereads || news == OW_GONE)
        OW_TRY(take_superblocks(store, is_repair, news == OW_GONE));
    if (!store->log->blank)
        OW_TRY(ow_recover_tail(store));
    if (!ow_log_is_durable(store))
        ow_io_blocks_written(store);
    return ow_generations_collect(store);
}

/* From here until it has succeeded, a reader cannot go by our state and waits for the lock. */
static void begin_catching(struct ow_store *store)
{
    OW_ANNOUNCE(own_state(store)->catching, store->writer->catching | 1);
}

static int catch_up(struct ow_store *store, bool is_repair, bool has_new_size)
{
    enum ow_news news;
    OW_TRY(probe(store, &news));
    bool has_new_supers = marks_differ(store);
    if (!is_repair && !has_new_size && !has_new_supers && news == OW_NO_NEWS)
        return OW_OK;
    begin_catching(store);
    /* Deferred commits whose process died have lost their place to a guest's. */
    if (!ow_tail_is_empty(store) && news != OW_NO_NEWS)
        return retire(store);
    int rc = take_in(store, is_repair, is_repair || has_new_size || has_new_supers, news);
    /* The party that got in our way may have left since. */
    for (int i = 0; rc != OW_OK && rc != OW_STALE && rc != OW_NOMEM && rc != OW_IO &&
                    i < ATTEMPTS && (i == 0 || ow_party_has_company(store->dev));
         i++)
        rc = take_in(store, is_repair, true, OW_NEWS);
    OW_TRY(rc);
    ow_log_note_stored(store);
    OW_ANNOUNCE(own_state(store)->catching, store->writer->catching + 1);
    return OW_OK;
}

int ow_catch_up(struct ow_store *store, bool to_write)
{
    /* A foreign transaction that was rolled back leaves no other trace. */
    uint64_t size_bytes = ow_block_offset(store, store->media->block_count);
    if (to_write && store->dev->info.is_file && !store->log->blank)
        OW_TRY(store->dev->ops->size(store->dev, &size_bytes));
    /* The last attempt may have failed half-way. */
    bool rereads =
        size_bytes / store->block_bytes != store->media->block_count || store->writer->catching % 2;
    return catch_up(store, false, rereads);
}

int ow_repair(struct ow_store *store)
{
    struct ow_writer_state *writer = own_state(store);
    OW_STORE(writer->writing, 0);
    OW_STORE(writer->settled, 0);
    ow_space_allow_discards(store, false);
    ow_io_resume(store);
    ow_view_mend(store);
    begin_catching(store);
    OW_TRY(catch_up(store, true, false));
    ow_files_unannounce(store);
    writer->needs_repair = 0;
    return OW_OK;
}

static bool is_loaded(const struct ow_store *store, const struct ow_super *retired)
{
    for (uint32_t i = 0; i < store->view->generation_end; i++) {
        const struct ow_generation *gen =
            store->view->generations[i] ? ow_generation(store, store->view->generations[i]) : NULL;
        if (gen && gen->super.salt == retired->salt && ow_head(gen)->number >= retired->sealed)
            return true;
    }
    return false;
}

int ow_survey_readers(struct ow_store *store)
{
    const struct ow_super *super = &ow_current(store)->super;
    uint64_t oldest = super->checkpoint;
    struct ow_super retired;
    if (store->writer->surveyed || !ow_party_is_pinned_before(&store->party, oldest)) {
        own_state(store)->surveyed = 1;
        return OW_OK;
    }
    for (uint32_t offset = 0; ow_retired_next(super, &offset, &retired);) {
        oldest = retired.checkpoint;
        if (!is_loaded(store, &retired) &&
            ow_party_is_pinned(&store->party, oldest, retired.origin & OW_MADE_BY_GUEST))
            OW_TRY(ow_recover_retired(store, &retired));
    }
    ow_space_doubt(store);
    if ((super->origin & OW_RETIRED_CUT) && ow_party_is_pinned_before(&store->party, oldest))
        return ow_fail(OW_BUSY,
                       "readers hold snapshots of more checkpoints than the superblock lists");
    own_state(store)->surveyed = 1;
    return OW_OK;
}
