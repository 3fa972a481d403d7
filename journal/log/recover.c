/* Where does the log end, and is that the truth?
 *
 *   The next record is                    and                              so it is
 *   intact and linked to the last         it is known to be durable        committed
 *   intact and linked to the last         its blocks are intact            committed
 *   intact and linked to the last         one of its blocks is not         the end ("rejected")
 *   anything else                         the superblock seals it          damage
 *   anything else                         a later record calls it durable  damage
 *   anything else                         nothing vouches for it           the end
 */
#include "base/random.h"
#include "journal/log/inner.h"

#include <stdio.h>
#include <stdlib.h>

static struct ow_log_cursor cursor_at_head(struct ow_store *store, const struct ow_generation *gen)
{
    const struct ow_head *head = ow_head(gen);
    return (struct ow_log_cursor){
        .store = store,
        .super = &gen->super,
        .end = gen->log_bytes,
        .header = {.number = head->number, .check = head->link},
        .position = head->position,
    };
}

/* Enters records until there is none, or `limit` are in. Raises *durable to what they call so. */
static int replay(struct ow_log_cursor *cursor, const struct ow_generation *gen, uint32_t limit,
                  bool again, uint32_t *durable)
{
    for (uint32_t measured = UINT32_MAX; cursor->header.number < limit;) {
        int rc = ow_log_next(cursor);
        if (rc == OW_MISSING)
            break;
        OW_TRY(rc);
        /* Another party's records may name blocks by which it has made the file longer. */
        uint32_t read_to = cursor->window_position + (uint32_t)cursor->window.length;
        if (limit == UINT32_MAX && measured != read_to)
            OW_TRY(ow_io_measure(cursor->store));
        measured = read_to;
        rc = ow_index_apply(cursor->store, gen, &cursor->header, cursor->bytes, cursor->position,
                            again);
        if (rc != OW_OK)
            return ow_fail_within(rc == OW_FULL ? OW_CORRUPT : rc, "log record %u",
                                  cursor->header.number);
        *durable = OW_MAX(*durable, cursor->header.durable);
        if (cursor->header.session == 0) /* a checkpoint carried it */
            ow_generation_begun(gen);
    }
    return OW_OK;
}

/* Sets *durable to the highest record that anything behind the head calls durable. A record that
 * follows a flush starts on a unit, so only those places need a look. */
static int find_witness(struct ow_log_cursor *cursor, const struct ow_generation *gen,
                        uint32_t *durable)
{
    uint32_t unit = ow_log_unit(&gen->super);
    for (uint32_t at = ow_align_up(ow_head(gen)->position, unit); at < cursor->end; at += unit) {
        const uint8_t *bytes;
        struct ow_record_header header;
        OW_TRY(ow_log_peek(cursor, at, OW_RECORD_HEADER_BYTES, &bytes));
        if (!ow_record_header_decode(bytes, gen->super.salt, &header) ||
            header.durable <= *durable || header.length > cursor->end - at)
            continue;
        /* A ring holds thousands of old headers, and one in 2^32 passes its check. */
        OW_TRY(ow_log_peek(cursor, at, header.length, &bytes));
        if (ow_record_is_intact(bytes, &header, gen->super.salt))
            *durable = header.durable;
    }
    return OW_OK;
}

static int require_durable_records(const struct ow_generation *gen, uint32_t durable)
{
    const struct ow_head *head = ow_head(gen);
    if (head->number >= durable)
        return OW_OK;
    if ((gen->super.flags & OW_SUPER_LOG_ON_SECOND) && head->number < gen->super.sealed)
        return ow_fail(OW_REFUSED, "the second log is stale or damaged: it lacks log record %u",
                       head->number + 1);
    uint64_t offset;
    ow_log_locate(&gen->super, OW_MIN(head->position, gen->log_bytes - 1), &offset);
    return ow_fail(OW_CORRUPT,
                   "log record %u, behind offset %llu%s, is damaged or stale, and "
                   "%u records were durable",
                   head->number + 1, (unsigned long long)offset,
                   gen->super.flags & OW_SUPER_LOG_ON_SECOND ? " of the second log" : "", durable);
}

/* Sets *durable to the last record that is known to be. */
static int load(struct ow_store *store, const struct ow_super *super, uint32_t limit,
                uint32_t *chunk, uint32_t *durable)
{
    OW_TRY(ow_generation_new(store, super, chunk));
    const struct ow_generation *gen = ow_generation(store, *chunk);
    struct ow_log_cursor cursor = cursor_at_head(store, gen);
    *durable = super->sealed;
    int rc = replay(&cursor, gen, limit, false, durable);
    if (rc == OW_OK && limit == UINT32_MAX)
        rc = find_witness(&cursor, gen, durable);
    if (rc == OW_OK && limit == UINT32_MAX && ow_head(gen)->number < *durable) {
        /* Another party may have appended what we missed, and then the witness. */
        cursor.window.length = 0;
        rc = replay(&cursor, gen, limit, false, durable);
    }
    ow_buffer_free(&cursor.window);
    if (rc == OW_OK)
        rc = require_durable_records(gen, *durable);
    if (rc == OW_OK || rc == OW_NOMEM || !store->salvage)
        return rc;
    if (!store->damage[0])
        (void)snprintf(store->damage, sizeof store->damage,
                       "the commits behind log record %u are lost: %.180s", ow_head(gen)->number,
                       ow_error_text());
    *durable = OW_MIN(*durable, ow_head(gen)->number);
    return OW_OK;
}

/* Sets *first_bad to the first record, not known to be durable, that refers to a block which does
 * not hold what it should; to 0 if there is none. */
static int verify_blocks(struct ow_store *store, const struct ow_generation *gen, uint32_t durable,
                         bool uncached, uint32_t *first_bad)
{
    uint8_t *block = malloc(store->block_bytes);
    if (!block)
        return ow_fail_memory();
    int rc = OW_OK;
    *first_bad = 0;
    for (uint32_t id = 1; id <= gen->entry_count && rc == OW_OK; id++) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        if (entry->kind != OW_OP_BLOCK || entry->number > ow_head(gen)->number)
            continue;
        if (entry->number <= durable) {
            if (!ow_block_is_usable(store, entry->where) && !store->salvage)
                rc = ow_fail(OW_CORRUPT, "the container is cut off: log record %u needs block %u",
                             entry->number, entry->where);
            continue;
        }
        if (uncached)
            store->dev->ops->invalidate(store->dev, ow_block_offset(store, entry->where),
                                        store->block_bytes);
        rc = ow_block_read(store, (struct ow_ref){entry->where, entry->checksum}, block);
        if (rc == OW_CORRUPT)
            *first_bad = entry->number;
    }
    free(block);
    return *first_bad ? OW_OK : rc;
}

int ow_recover_checkpoint(struct ow_store *store, const struct ow_super *super, uint32_t *chunk)
{
    uint32_t durable;
    return load(store, super, super->sealed, chunk, &durable);
}

/* The log has been read to its present end. */
static void note_recovered(struct ow_store *store, const struct ow_generation *gen,
                           uint32_t durable)
{
    ow_log_vouch(store, gen, durable);
    own_state(store)->closed = gen->super.base + ow_head(gen)->number;
}

int ow_recover(struct ow_store *store, const struct ow_super *super)
{
    struct ow_log_state *log = own_state(store);
    ow_random(&log->session, sizeof log->session);
    log->session += log->session == 0;
    uint32_t chunk;
    uint32_t durable;
    uint32_t first_bad;
    OW_TRY(load(store, super, log->blank ? 0 : UINT32_MAX, &chunk, &durable));
    OW_TRY(verify_blocks(store, ow_generation(store, chunk), durable, false, &first_bad));
    if (first_bad) {
        OW_STORE(log->rejected, super->checkpoint + 1);
        OW_TRY(ow_generations_collect(store));
        OW_TRY(load(store, super, first_bad - 1, &chunk, &durable));
    }
    note_recovered(store, ow_generation(store, chunk), durable);
    /* Another party may be waiting for their flush at this moment. */
    if (durable < ow_head(ow_generation(store, chunk))->number && !store->alone &&
        ow_party_has_company(store->dev))
        ow_files_were_changed(store, ow_generation(store, chunk), durable);
    ow_generation_publish(store, chunk, false);
    ow_log_note_stored(store);
    if (!ow_log_is_durable(store))
        ow_io_blocks_written(store);
    return OW_OK;
}

int ow_recover_retired(struct ow_store *store, const struct ow_super *retired)
{
    uint32_t chunk;
    uint32_t durable;
    int rc = load(store, retired, retired->sealed, &chunk, &durable);
    /* Then it has been overwritten, by a party that knew it to be dead. */
    return rc == OW_CORRUPT || rc == OW_REFUSED ? OW_OK : rc;
}

int ow_recover_tail(struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    struct ow_log_cursor cursor = cursor_at_head(store, gen);
    uint32_t durable = 0;
    int rc = ow_log_has_rejected(store) ? OW_OK : replay(&cursor, gen, UINT32_MAX, true, &durable);
    ow_buffer_free(&cursor.window);
    if (ow_tail_is_empty(store))
        note_recovered(store, gen,
                       OW_MAX(durable, OW_MIN(gen->super.sealed, ow_head(gen)->number)));
    return rc;
}

static int reread_log(struct ow_store *store, const struct ow_generation *gen, bool *same)
{
    const struct ow_head *head = ow_head(gen);
    struct ow_dev *dev = ow_log_device(store, &gen->super);
    for (uint32_t i = 0; i < gen->super.log.count; i++)
        dev->ops->invalidate(dev, ow_block_offset(store, gen->super.log.at[i].start),
                             ow_block_offset(store, gen->super.log.at[i].blocks));
    struct ow_log_cursor cursor = {.store = store, .super = &gen->super, .end = head->position};
    int rc = OW_OK;
    while (rc == OW_OK && cursor.header.number < head->number)
        rc = ow_log_next(&cursor);
    ow_buffer_free(&cursor.window);
    *same = rc == OW_OK && cursor.header.check == head->link;
    return rc == OW_MISSING ? OW_OK : rc;
}

int ow_recover_confirm(struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    struct ow_dev *dev = ow_log_device(store, &gen->super);
    if (ow_log_is_durable(store))
        return OW_OK;
    OW_TRY(ow_log_drain(store));
    OW_TRY(ow_io_flush(store, store->dev));
    if (dev != store->dev)
        OW_TRY(ow_io_flush(store, dev));
    /* That flush proves nothing if an earlier process saw one fail: the cache still shows what was
     * lost then. */
    bool same;
    uint32_t first_bad;
    OW_TRY(reread_log(store, gen, &same));
    OW_TRY(verify_blocks(store, gen, ow_log_durable(store), true, &first_bad));
    if (!same || first_bad)
        return ow_io_fail(store, ow_fail(OW_IO, "the device has lost unsynced commits"));
    ow_log_vouch_all(store);
    return OW_OK;
}
