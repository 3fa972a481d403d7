#include "journal/log.h"

#include "journal/index.h"
#include "journal/io.h"

enum {
    PREPARE_LEAST_BYTES = 256 << 10,
    PREPARE_MOST_BYTES = 1 << 20,
    PREPARE_SHARE = 32, /* of the log */
    JOURNAL_COMMIT_BYTES = 32 << 10,
};

int ow_log_write(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length)
{
    while (length > 0) {
        struct ow_dev_span span = {.data = data};
        uint32_t piece = ow_log_locate(super, position, &span.offset);
        if (piece == 0)
            return ow_fail(OW_FULL, "the log is full");
        piece = OW_MIN(piece, length);
        span.length = piece;
        OW_TRY(ow_io_write(store, ow_log_device(store, super), &span, 1));
        data += piece;
        position += piece;
        length -= piece;
    }
    return OW_OK;
}

/* The blocks that records refer to must be durable before a record on another device is. */
static int flush_blocks_for_second(struct ow_store *store, const struct ow_dev *log_device)
{
    bool needed = log_device != store->dev && store->shared->blocks_unflushed;
    return needed ? ow_io_flush(store, store->dev) : OW_OK;
}

int ow_log_sync(struct ow_store *store)
{
    struct ow_generation *gen = ow_current(store);
    struct ow_dev *dev = ow_log_device(store, &gen->super);
    if (gen->durable == ow_head(gen)->number)
        return OW_OK;
    OW_TRY(flush_blocks_for_second(store, dev));
    OW_TRY(ow_io_flush(store, dev));
    gen->durable = ow_head(gen)->number;
    return OW_OK;
}

/* `length` reaches to the end of a commit unit. */
static int write_durably(struct ow_store *store, const struct ow_generation *gen, uint32_t position,
                         const uint8_t *data, uint32_t length)
{
    struct ow_dev *dev = ow_log_device(store, &gen->super);
    uint64_t offset;
    OW_TRY(flush_blocks_for_second(store, dev));
    /* A record that spans extents takes one flush in a file. On a card, each piece of it is to be a
     * reliable write. */
    if (dev->info.is_file && ow_log_locate(&gen->super, position, &offset) < length) {
        OW_TRY(ow_log_write(store, &gen->super, position, data, length));
        return ow_io_flush(store, dev);
    }
    /* A session's first flush costs a commit nothing, and saves the seal one. */
    bool alone = gen->durable == ow_head(gen)->number && !store->shared->blocks_unflushed &&
                 (store->shared->flushed || dev != store->dev);
    bool aligned = ow_log_unit(&gen->super) >= dev->info.logical_sector;
    for (uint32_t done = 0; done < length;) {
        uint32_t piece = ow_log_locate(&gen->super, position + done, &offset);
        struct ow_dev_span span = {data + done, OW_MIN(piece, length - done), offset};
        if (piece == 0)
            return ow_fail(OW_FULL, "the log is full");
        OW_TRY(aligned && (alone || done) ? ow_io_write_fua(store, dev, &span)
                                          : ow_io_write_flush(store, dev, &span));
        done += (uint32_t)span.length;
    }
    return OW_OK;
}

/* Syncing a block of a file that was never written costs a commit of the file system's journal. A
 * small record that has to pay for one pays for its successors too, by writing zeros where they
 * will lie. Large records and unsynced ones share that cost well enough without. */
static int prepare_space(struct ow_store *store, uint32_t position, uint32_t length, bool durable)
{
    struct ow_shared *shared = store->shared;
    const struct ow_generation *gen = ow_current(store);
    uint32_t end = ow_blocks_for(store, (uint64_t)position + length);
    uint64_t offset;
    uint32_t contiguous = ow_log_locate(&gen->super, (end - 1) * store->block_bytes, &offset);
    uint32_t behind = ow_blocks_for(store, offset) + 1;
    if (!store->dev->info.is_file || (gen->super.flags & OW_SUPER_LOG_ON_SECOND) ||
        contiguous == 0 || behind <= shared->written_blocks)
        return OW_OK;
    uint32_t count = 0;
    if (durable && length < JOURNAL_COMMIT_BYTES) {
        uint32_t bytes = OW_MAX(gen->log_bytes / PREPARE_SHARE, (uint32_t)PREPARE_LEAST_BYTES);
        bytes = OW_MIN(OW_MIN(bytes, (uint32_t)PREPARE_MOST_BYTES), contiguous);
        uint32_t usable = ow_log_usable_blocks(store);
        count = OW_MIN(ow_blocks_for(store, bytes) - 1, usable - OW_MIN(usable, end));
        OW_TRY(ow_io_zero(store, store->dev, behind, count));
        shared->blocks_unflushed |= count > 0;
    }
    shared->written_blocks = behind + count;
    return OW_OK;
}

int ow_log_append(struct ow_store *store, struct ow_record *record, bool has_blocks, bool durable)
{
    struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint32_t unit = ow_log_unit(&gen->super);
    uint32_t position = head->position;
    if (gen->durable == head->number || gen->recovered == head->number)
        position = ow_align_up(position, unit);
    OW_TRY(ow_buffer_reserve(&record->bytes, unit));
    OW_TRY(prepare_space(store, position, (uint32_t)record->bytes.length, durable));
    struct ow_record_header header = {
        .number = head->number + 1,
        .durable = gen->durable,
        .link = head->link,
        .session = store->shared->session,
    };
    ow_record_finish(record, &header, gen->super.salt);
    store->shared->blocks_unflushed |= has_blocks;

    uint8_t *bytes = record->bytes.data;
    int rc;
    if (durable) {
        uint32_t padded = ow_align_up(position + header.length, unit) - position;
        memset(bytes + header.length, 0, padded - header.length);
        rc = write_durably(store, gen, position, bytes, padded);
    } else {
        rc = ow_log_write(store, &gen->super, position, bytes, header.length);
    }
    if (rc == OW_OK)
        rc = ow_index_apply(store, gen, &header, bytes, position, false);
    /* The record may be on the device all the same, so its place and its blocks stay untouched. */
    if (rc != OW_OK)
        return ow_io_fail(store, rc);
    if (durable)
        gen->durable = header.number;
    return OW_OK;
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
    const struct ow_shared *shared = store->shared;
    const struct ow_generation *gen = ow_current(store);
    uint32_t usable = gen->log_bytes / store->block_bytes;
    for (uint32_t g = 0; g < shared->generation_end; g++) {
        if (!shared->generations[g] || shared->generations[g] == shared->current)
            continue;
        const struct ow_generation *older = ow_generation(store, shared->generations[g]);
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
    return usable;
}
