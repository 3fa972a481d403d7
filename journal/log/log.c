#include "journal/log/inner.h"

enum {
    PREPARE_LEAST_BYTES = 128 << 10,
    PREPARE_MOST_BYTES = 256 << 10,
    PREPARE_SHARE = 4, /* of the log so far */
    PREPARED_RECORDS = 4,
    JOURNAL_COMMIT_BYTES = 32 << 10,
};

/* The blocks that records refer to must be durable before a record on another device is. */
static int flush_blocks_for_second(struct ow_store *store, const struct ow_dev *log_device)
{
    bool needed = log_device != store->dev && ow_is_owed(&store->media->blocks);
    return needed ? ow_io_flush(store, store->dev) : OW_OK;
}

uint32_t ow_log_durable(const struct ow_store *store)
{
    const struct ow_super *super = &ow_current(store)->super;
    return (uint32_t)(OW_MAX(OW_LOAD(store->log->durable), super->base + super->sealed) -
                      super->base);
}

int ow_log_drain(struct ow_store *store)
{
    if (ow_tail_is_empty(store))
        return OW_OK;
    OW_TRY(ow_tail_write(store, &ow_current(store)->super));
    ow_label_catch_up(store);
    return OW_OK;
}

int ow_log_sync(struct ow_store *store)
{
    struct ow_dev *dev = ow_log_device(store, &ow_current(store)->super);
    if (ow_log_is_durable(store))
        return OW_OK;
    OW_TRY(ow_log_drain(store));
    OW_TRY(flush_blocks_for_second(store, dev));
    OW_TRY(ow_io_flush(store, dev));
    ow_log_vouch_all(store);
    return OW_OK;
}

int ow_log_flush_ahead(struct ow_store *store, int (*meanwhile)(void *context), void *context)
{
    OW_TRY(ow_log_drain(store));
    OW_TRY(ow_io_flush_during(store, meanwhile, context));
    if (ow_log_device(store, &ow_current(store)->super) == store->dev)
        ow_log_vouch_all(store);
    return OW_OK;
}

/* How a synced record reaches the medium. The first row that holds decides.
 *
 *   If                                            then
 *   it spans extents of a file                    WRITE_ALL_THEN_FLUSH: one flush, not several
 *   the commit unit is smaller than a sector      FLUSH_EACH: FUA takes whole sectors
 *   an earlier record or a block is not durable   FLUSH_FIRST: FUA would pass it
 *   a superblock may not be durable               FLUSH_FIRST: that saves the seal a flush
 *   otherwise                                     FUA_EACH, which leaves a seal in the cache */
enum way {
    WRITE_ALL_THEN_FLUSH,
    FLUSH_EACH,
    FLUSH_FIRST, /* and FUA for further pieces: on a card, each is to be a reliable write */
    FUA_EACH,
};

static enum way choose_way(const struct ow_store *store, uint32_t position, uint32_t length)
{
    const struct ow_super *super = &ow_current(store)->super;
    const struct ow_dev *dev = ow_log_device(store, super);
    uint64_t offset;
    if (dev->info.is_file && ow_log_locate(super, position, &offset) < length)
        return WRITE_ALL_THEN_FLUSH;
    if (ow_log_unit(super) < dev->info.logical_sector)
        return FLUSH_EACH;
    if (!ow_log_is_durable(store) || ow_is_owed(&store->media->blocks))
        return FLUSH_FIRST;
    return dev == store->dev && !ow_super_is_secure(store) ? FLUSH_FIRST : FUA_EACH;
}

/* `length` reaches to the end of a commit unit. */
static int write_durably(struct ow_store *store, uint32_t position, const uint8_t *data,
                         uint32_t length)
{
    const struct ow_super *super = &ow_current(store)->super;
    struct ow_dev *dev = ow_log_device(store, super);
    OW_TRY(flush_blocks_for_second(store, dev));
    enum way way = choose_way(store, position, length);
    if (way == WRITE_ALL_THEN_FLUSH) {
        OW_TRY(ow_log_write(store, super, position, data, length));
        return ow_io_flush(store, dev);
    }
    for (uint32_t done = 0; done < length; way = way == FLUSH_FIRST ? FUA_EACH : way) {
        uint64_t offset;
        uint32_t piece = ow_log_locate(super, position + done, &offset);
        struct ow_dev_span span = {data + done, OW_MIN(piece, length - done), offset};
        if (piece == 0)
            return ow_fail(OW_FULL, "the log is full");
        OW_TRY(way == FUA_EACH ? ow_io_write_fua(store, dev, &span)
                               : ow_io_write_flush(store, dev, &span));
        done += (uint32_t)span.length;
    }
    return OW_OK;
}

/* Its first commit may well be its last, and is then synced by the close. */
static bool is_new_party(const struct ow_store *store)
{
    return OW_LOAD(store->media->counters.commits) == 0;
}

/* Syncing a block of a file that was never written costs a commit of the file system's journal. A
 * small record that has to pay for one pays for its successors too, by writing zeros where they
 * will lie. Large records and unsynced ones share that cost well enough without, and where an
 * overwrite takes new space the zeros would buy nothing. */
static int prepare_space(struct ow_store *store, uint32_t position, uint32_t length,
                         enum ow_append how)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t end = ow_blocks_for(store, (uint64_t)position + length);
    uint64_t offset;
    uint32_t contiguous = ow_log_locate(&gen->super, (end - 1) * store->block_bytes, &offset);
    uint32_t behind = ow_blocks_for(store, offset) + 1;
    if (!store->dev->info.is_file || store->dev->info.is_copy_on_write ||
        (gen->super.flags & OW_SUPER_LOG_ON_SECOND) || contiguous == 0)
        return OW_OK;
    bool is_synced = how >= OW_APPEND_AWAITED || (how == OW_APPEND_UNSYNCED && is_new_party(store));
    bool pays = is_synced && length < JOURNAL_COMMIT_BYTES;
    if (pays)
        own_state(store)->prepared = gen->super.base + ow_head(gen)->number + 1;
    if (behind <= store->space->written_blocks)
        return OW_OK;
    uint32_t count = 0;
    if (pays) {
        uint32_t bytes = OW_MAX(position / PREPARE_SHARE, (uint32_t)PREPARE_LEAST_BYTES);
        bytes = OW_MIN(OW_MIN(bytes, (uint32_t)PREPARE_MOST_BYTES), contiguous);
        uint32_t usable = ow_log_usable_blocks(store);
        count = OW_MIN(ow_blocks_for(store, bytes) - 1, usable - OW_MIN(usable, end));
        OW_TRY(ow_io_zero(store, store->dev, behind, count));
        if (count > 0)
            ow_io_blocks_written(store);
    }
    ow_space_written(store, behind + count);
    return OW_OK;
}

bool ow_log_is_prepared(const struct ow_store *store)
{
    if (!store->dev->info.is_file || store->dev->info.is_copy_on_write)
        return false;
    return store->log->prepared + PREPARED_RECORDS > store->view->sequence || is_new_party(store);
}

static uint32_t next_position(const struct ow_store *store, bool is_deferred)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t position = ow_head(gen)->position;
    if (!ow_tail_is_empty(store))
        return position;
    /* What precedes the tail may be flushed before the tail is written. */
    bool is_closed = is_deferred || ow_log_is_durable(store) ||
                     store->log->closed == gen->super.base + ow_head(gen)->number;
    return is_closed ? ow_align_up(position, ow_log_unit(&gen->super)) : position;
}

static int put(struct ow_store *store, uint32_t position, uint8_t *bytes, uint32_t length,
               enum ow_append how)
{
    const struct ow_super *super = &ow_current(store)->super;
    if (how == OW_APPEND_DEFERRED) {
        ow_log_note_stored(store);
        ow_tail_add(store, super, position, bytes, length);
        return OW_OK;
    }
    if (how == OW_APPEND_UNSYNCED)
        return ow_log_write(store, super, position, bytes, length);
    uint32_t padded = ow_align_up(position + length, ow_log_unit(super)) - position;
    memset(bytes + length, 0, padded - length);
    return how == OW_APPEND_DURABLY ? write_durably(store, position, bytes, padded)
                                    : ow_log_write(store, super, position, bytes, padded);
}

int ow_log_append(struct ow_store *store, struct ow_record *record, bool has_blocks,
                  enum ow_append how)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint32_t length = (uint32_t)record->bytes.length;
    OW_TRY(how == OW_APPEND_DEFERRED ? ow_tail_prepare(store, length) : ow_log_drain(store));
    uint32_t position = next_position(store, how == OW_APPEND_DEFERRED);
    OW_TRY(ow_buffer_reserve(&record->bytes, ow_log_unit(&gen->super)));
    OW_TRY(prepare_space(store, position, length, how));
    struct ow_record_header header = {
        .number = head->number + 1,
        .durable = ow_log_durable(store),
        .link = head->link,
        .session = store->log->session,
    };
    ow_record_finish(record, &header, gen->super.salt);
    if (has_blocks)
        ow_io_blocks_written(store);
    int rc = put(store, position, record->bytes.data, length, how);
    if (rc == OW_OK)
        rc = ow_index_apply(store, gen, &header, record->bytes.data, position, false);
    /* The record may be on the device all the same, so its place and its blocks stay untouched. */
    if (rc != OW_OK)
        return ow_io_fail(store, rc);
    if (how == OW_APPEND_DURABLY)
        ow_log_vouch_all(store);
    return OW_OK;
}

/* An empty record whose number fits nowhere. The next real one takes its place, and says as much.
 */
int ow_log_witness(struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t number = ow_head(gen)->number;
    uint32_t position = next_position(store, false);
    if (!ow_log_is_durable(store) || gen->super.sealed == number ||
        position / store->block_bytes >= ow_log_usable_blocks(store))
        return OW_OK;
    uint8_t bytes[OW_RECORD_HEADER_BYTES];
    struct ow_record record = {.bytes = {bytes, sizeof bytes, sizeof bytes}};
    struct ow_record_header header = {
        .number = number + 2, .durable = number, .session = store->log->session};
    ow_record_finish(&record, &header, gen->super.salt);
    return ow_log_write(store, &gen->super, position, bytes, sizeof bytes);
}

/* How many blocks of `extent`, from its start, hold nothing of what `older` has logged. */
static uint32_t blocks_clear_of(const struct ow_store *store, struct ow_extent extent,
                                const struct ow_generation *older)
{
    uint32_t left = ow_blocks_for(store, ow_head(older)->position);
    for (uint32_t i = 0; left > 0 && i < older->super.log.count; i++) {
        struct ow_extent used = older->super.log.at[i];
        used.blocks = OW_MIN(used.blocks, left);
        left -= used.blocks;
        if (used.start < extent.start + extent.blocks && extent.start < used.start + used.blocks)
            extent.blocks = used.start > extent.start ? used.start - extent.start : 0;
    }
    return extent.blocks;
}

uint32_t ow_log_usable_blocks(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t usable = gen->log_bytes / store->block_bytes;
    for (uint32_t g = 0; g < store->view->generation_end; g++) {
        if (!store->view->generations[g] || store->view->generations[g] == store->view->current)
            continue;
        const struct ow_generation *older = ow_generation(store, store->view->generations[g]);
        if (ow_log_device(store, &older->super) != ow_log_device(store, &gen->super))
            continue;
        uint32_t passed = 0;
        for (uint32_t i = 0; i < gen->super.log.count && passed < usable; i++) {
            uint32_t clear = blocks_clear_of(store, gen->super.log.at[i], older);
            passed += clear;
            if (clear < gen->super.log.at[i].blocks)
                usable = OW_MIN(usable, passed);
        }
    }
    /* What overlaps records that exist is dead, whatever pin seems to cover it. */
    return OW_MAX(usable, ow_blocks_for(store, ow_head(gen)->position));
}
