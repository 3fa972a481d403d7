#include "journal/media/media.h"

#include "base/checksum.h"

#include <stdio.h>
#include <stdlib.h>

static struct ow_media_state *own_state(const struct ow_store *store)
{
    return (struct ow_media_state *)store->media;
}

void ow_io_resized(struct ow_store *store, uint64_t block_count)
{
    OW_STORE(own_state(store)->block_count, (uint32_t)OW_MIN(block_count, OW_BLOCKS_MAX));
}

int ow_io_measure(struct ow_store *store)
{
    uint64_t size_bytes = 0;
    if (store->dev->info.is_file)
        OW_TRY(store->dev->ops->size(store->dev, &size_bytes));
    if (size_bytes / store->block_bytes > store->media->block_count)
        ow_io_resized(store, size_bytes / store->block_bytes);
    return OW_OK;
}

void ow_io_blocks_written(struct ow_store *store)
{
    OW_ADD(own_state(store)->blocks.incurred, 1);
}

void ow_io_doubt(struct ow_store *store)
{
    OW_ADD(own_state(store)->doubts.incurred, 1);
}

void ow_io_count(struct ow_store *store, size_t counter_offset, uint64_t amount)
{
    uint64_t *counters = (uint64_t *)&own_state(store)->counters;
    if (amount)
        OW_ADD(counters[counter_offset / sizeof *counters], amount);
}

int ow_io_fail(struct ow_store *store, int code)
{
    struct ow_media_state *media = own_state(store);
    if (code == OW_FULL) {
        OW_STORE(media->halted, 1);
        return code;
    }
    if (OW_LOAD(media->failed))
        return code;
    for (size_t i = 0; i < sizeof media->failure - 1 && ow_error_text()[i]; i++)
        OW_STORE(media->failure[i], ow_error_text()[i]);
    OW_STORE(media->failed, (uint32_t)code);
    ow_party_fail(&store->party);
    /* The kernel keeps pages that it failed to write, marked clean. The next recovery must not
     * build on them. */
    store->dev->ops->invalidate(store->dev, 0, 0);
    if (store->second)
        store->second->ops->invalidate(store->second, 0, 0);
    return code;
}

void ow_io_resume(struct ow_store *store)
{
    OW_STORE(own_state(store)->halted, 0);
}

int ow_io_failure(const struct ow_store *store)
{
    if (!OW_LOAD(store->media->failed))
        return OW_OK;
    char failure[sizeof store->media->failure];
    for (size_t i = 0; i < sizeof failure; i++)
        failure[i] = OW_LOAD(store->media->failure[i]);
    return ow_fail(OW_IO, "writing stopped until every connection has closed, after: %.255s",
                   failure);
}

/* Until it is known what a failed write left, nothing may be written that assumes the one or the
 * other. */
static int check_not_halted(const struct ow_store *store)
{
    return OW_LOAD(store->media->halted) ? ow_fail(OW_FULL, "the file system is full") : OW_OK;
}

int ow_io_explain(const struct ow_store *store, int rc)
{
    return rc == OW_CORRUPT && ow_io_failure(store) != OW_OK ? OW_IO : rc;
}

static void count(struct ow_store *store, const struct ow_dev *dev, uint64_t bytes, uint64_t writes,
                  uint64_t flushes)
{
    struct ow_counters *counters = &own_state(store)->counters;
    bool own = dev == store->dev;
    OW_ADD(*(own ? &counters->device_bytes : &counters->log_device_bytes), bytes);
    OW_ADD(*(own ? &counters->device_writes : &counters->log_device_writes), writes);
    if (flushes)
        OW_ADD(*(own ? &counters->device_flushes : &counters->log_device_flushes), flushes);
}

int ow_io_write(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *spans,
                size_t span_count)
{
    if (span_count == 0)
        return OW_OK;
    OW_TRY(check_not_halted(store));
    uint64_t bytes = 0;
    for (size_t i = 0; i < span_count; i++)
        bytes += spans[i].length;
    count(store, dev, bytes, span_count, 0);
    ow_segment_progress(&store->segment, false);
    return dev->ops->write(dev, spans, span_count);
}

int ow_io_zero(struct ow_store *store, struct ow_dev *dev, uint32_t block, uint32_t block_count)
{
    /* The page cache keeps a large write as one unit, and every later flush of a single block in
     * it pays for the whole unit. */
    const uint32_t step = OW_BLOCK_MAX / store->block_bytes;
    uint8_t *zeros = calloc(1, OW_BLOCK_MAX);
    if (!zeros)
        return ow_fail_memory();
    int rc = OW_OK;
    for (uint32_t done = 0; rc == OW_OK && done < block_count; done += step) {
        struct ow_dev_span span = {zeros,
                                   (size_t)OW_MIN(step, block_count - done) * store->block_bytes,
                                   ow_block_offset(store, block + done)};
        rc = ow_io_write(store, dev, &span, 1);
    }
    free(zeros);
    return rc;
}

/* The debts that a flush of the whole device will pay, if it starts now. */
struct debts {
    uint32_t doubts, blocks;
};

/* On success the caller must call end_flush. */
static int begin_flush(struct ow_store *store, const struct ow_dev *dev, uint64_t bytes,
                       struct debts *debts)
{
    pthread_mutex_lock(&store->flushing);
    int rc = ow_io_failure(store);
    if (rc != OW_OK) {
        pthread_mutex_unlock(&store->flushing);
        return rc;
    }
    count(store, dev, bytes, bytes > 0, 1);
    ow_segment_progress(&store->segment, true);
    *debts = (struct debts){OW_LOAD(store->media->doubts.incurred),
                            OW_LOAD(store->media->blocks.incurred)};
    return OW_OK;
}

/* A late payer may put an older count back. That only costs a flush. */
static int end_flush(struct ow_store *store, const struct ow_dev *dev, const struct debts *paid,
                     int rc)
{
    ow_segment_progress(&store->segment, false);
    rc = rc == OW_OK ? ow_io_failure(store) : ow_io_fail(store, rc);
    if (rc == OW_OK && paid && dev == store->dev) {
        OW_STORE(own_state(store)->doubts.paid, paid->doubts);
        OW_STORE(own_state(store)->blocks.paid, paid->blocks);
    }
    pthread_mutex_unlock(&store->flushing);
    return rc;
}

int ow_io_flush(struct ow_store *store, struct ow_dev *dev)
{
    struct debts debts;
    OW_TRY(begin_flush(store, dev, 0, &debts));
    return end_flush(store, dev, &debts, dev->ops->flush(dev));
}

int ow_io_flush_range(struct ow_store *store, struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    struct debts debts;
    OW_TRY(begin_flush(store, dev, 0, &debts));
    return end_flush(store, dev, NULL, dev->ops->flush_range(dev, offset, length));
}

int ow_io_flush_during(struct ow_store *store, int (*meanwhile)(void *context), void *context)
{
    struct ow_dev *dev = store->dev;
    struct debts debts;
    OW_TRY(begin_flush(store, dev, 0, &debts));
    int rc = dev->ops->flush_begin(dev);
    int result = rc == OW_OK ? meanwhile(context) : OW_OK;
    OW_TRY(end_flush(store, dev, &debts, rc == OW_OK ? dev->ops->flush(dev) : rc));
    return result;
}

int ow_io_write_flush(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span)
{
    struct debts debts;
    OW_TRY(check_not_halted(store));
    OW_TRY(begin_flush(store, dev, span->length, &debts));
    return end_flush(store, dev, &debts, dev->ops->write_flush(dev, span));
}

int ow_io_write_fua(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span)
{
    struct debts debts;
    OW_TRY(check_not_halted(store));
    OW_TRY(begin_flush(store, dev, span->length, &debts));
    return end_flush(store, dev, NULL, dev->ops->write_fua(dev, span));
}

size_t ow_spans_add(const struct ow_store *store, struct ow_dev_span *spans, size_t span_count,
                    const uint8_t *data, uint32_t block)
{
    uint64_t offset = ow_block_offset(store, block);
    if (span_count > 0) {
        struct ow_dev_span *last = &spans[span_count - 1];
        if (last->offset + last->length == offset &&
            (const uint8_t *)last->data + last->length == data) {
            last->length += store->block_bytes;
            return span_count;
        }
    }
    spans[span_count] = (struct ow_dev_span){data, store->block_bytes, offset};
    return span_count + 1;
}

uint64_t ow_block_checksum(const struct ow_store *store, const uint8_t *data)
{
    return ow_checksum(data, store->block_bytes, store->seed);
}

bool ow_block_is_usable(const struct ow_store *store, uint32_t block)
{
    return ow_places_leave_free(store->places, store->block_bytes, block, 1) &&
           block < OW_LOAD(store->media->block_count);
}

static int read_verified(struct ow_store *store, struct ow_ref ref, uint8_t *out)
{
    if (!ow_block_is_usable(store, ref.block))
        return ow_fail(OW_CORRUPT, "block %u lies outside the container, which may be cut off",
                       ref.block);
    uint64_t offset = ow_block_offset(store, ref.block);
    OW_TRY(store->dev->ops->read(store->dev, out, store->block_bytes, offset));
    if (ow_block_checksum(store, out) != ref.checksum)
        return ow_fail(OW_CORRUPT, "block %u at offset %llu is damaged", ref.block,
                       (unsigned long long)offset);
    return OW_OK;
}

int ow_block_read(struct ow_store *store, struct ow_ref ref, uint8_t *out)
{
    int rc = ref.block ? read_verified(store, ref, out) : OW_OK;
    if (rc != OW_OK || !ref.block)
        memset(out, 0, store->block_bytes);
    return rc;
}
