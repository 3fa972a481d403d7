/* The ordered path: a transaction's pages go to free blocks, outside any lock. */
#include "base/clock.h"
#include "journal/txn/inner.h"

enum {
    BATCH_PAGES = 256,
    REST_SHARE = 8, /* of the time that a burst took */
    REST_MOST_US = 250000,
};

int ow_txn_compare(struct ow_handle *handle, const struct ow_dirty *dirty,
                   struct ow_version *version, struct ow_change *change)
{
    struct ow_store *store = handle->store;
    uint64_t old_checksum;
    bool was_zero;
    OW_TRY(ow_page_find(handle, dirty->page, version));
    OW_TRY(ow_version_identify(store, version, handle->scratch, &old_checksum, &was_zero));
    bool is_zero = ow_is_zero(dirty->data, store->block_bytes);
    *change = (struct ow_change){.checksum = is_zero ? 0 : ow_block_checksum(store, dirty->data)};
    if (dirty->page >= handle->txn->cut_from)
        change->is_none = is_zero;
    else
        change->is_none = is_zero == was_zero && (is_zero || change->checksum == old_checksum);
    if (is_zero != was_zero)
        change->flags = is_zero ? OW_STAGED_EMPTIES : OW_STAGED_FILLS;
    return OW_OK;
}

int ow_txn_reserve(struct ow_handle *handle, uint32_t count, uint32_t *blocks)
{
    OW_TRY(ow_handle_enter(handle));
    /* Whether the transaction may keep headroom that it takes is decided when it commits. */
    const struct ow_demand demand = {.blocks = count};
    int rc = ow_admit(handle->store, &demand);
    if (ow_writer_secede(handle->store, rc))
        rc = ow_admit(handle->store, &demand);
    for (uint32_t i = 0; rc == OW_OK && i < count; i++) {
        handle->txn->reserved_count++;
        rc = ow_space_take_block(handle->store, handle, &blocks[i]);
        if (ow_writer_secede(handle->store, rc))
            rc = ow_space_take_block(handle->store, handle, &blocks[i]);
    }
    ow_handle_leave(handle);
    return rc;
}

int ow_txn_write_back(struct ow_handle *handle)
{
    struct ow_dev *dev = handle->store->dev;
    struct ow_burst burst = handle->txn->burst;
    handle->txn->burst = (struct ow_burst){0};
    return burst.bytes ? dev->ops->writeback(dev, burst.low, burst.high - burst.low, true) : OW_OK;
}

/* The flush commits the file system's journal for the new blocks, which would otherwise fall to the
 * next small commit. The rest leaves the device to those who have been committing meanwhile. */
static int send_burst(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    uint64_t sequence = handle->txn->burst.sequence;
    uint64_t start_ms = ow_clock_ms();
    OW_TRY(ow_txn_write_back(handle));
    OW_TRY(ow_io_flush(store, store->dev));
    uint64_t rest_us = (ow_clock_ms() - start_ms) * 1000 / REST_SHARE;
    if (rest_us && handle->writer_depth == 0 && OW_LOAD(store->view->sequence) != sequence)
        ow_sleep_us((uint32_t)OW_MIN(rest_us, (uint64_t)REST_MOST_US));
    return OW_OK;
}

/* A steady stream of pages would be ahead of every commit of a neighbour, in the device's queue, so
 * they go in bursts. Alone, we leave them to the kernel: a page that is spilled again then reaches
 * the device only once. */
static int write_behind(struct ow_handle *handle, const struct ow_dev_span *spans, size_t count)
{
    struct ow_burst *burst = &handle->txn->burst;
    if (count == 0 || !ow_has_neighbours(handle))
        return OW_OK;
    if (burst->bytes == 0)
        *burst = (struct ow_burst){.low = UINT64_MAX,
                                   .sequence = OW_LOAD(handle->store->view->sequence)};
    for (size_t i = 0; i < count; i++) {
        burst->low = OW_MIN(burst->low, spans[i].offset);
        burst->high = OW_MAX(burst->high, spans[i].offset + spans[i].length);
        burst->bytes += spans[i].length;
    }
    return burst->bytes >= ow_policy_burst_bytes() ? send_burst(handle) : OW_OK;
}

struct batch {
    uint32_t count;
    uint32_t blocks_wanted;
    struct ow_dirty *pages[BATCH_PAGES];
    struct ow_staged staged[BATCH_PAGES];
};

static int batch_add(struct ow_handle *handle, struct batch *batch, struct ow_dirty *dirty)
{
    struct ow_version version;
    struct ow_change change;
    int rc = ow_txn_compare(handle, dirty, &version, &change);
    ow_page_done(handle);
    OW_TRY(rc);
    struct ow_staged *staged = &batch->staged[batch->count];
    OW_TRY(ow_staged_get(handle, dirty->page, staged));
    dirty->route = OW_ROUTE_NOWHERE;
    if (change.is_none && !(staged->flags & OW_STAGED_PRESENT))
        return OW_OK;
    staged->checksum = change.is_none ? 0 : change.checksum;
    staged->flags = change.is_none ? 0 : OW_STAGED_PRESENT | change.flags;
    batch->blocks_wanted += staged->checksum && !staged->block;
    batch->pages[batch->count++] = dirty;
    return OW_OK;
}

static int batch_write(struct ow_handle *handle, struct batch *batch)
{
    struct ow_store *store = handle->store;
    uint32_t blocks[BATCH_PAGES] = {0};
    struct ow_dev_span spans[BATCH_PAGES];
    size_t span_count = 0;
    if (batch->blocks_wanted)
        OW_TRY(ow_txn_reserve(handle, batch->blocks_wanted, blocks));
    for (uint32_t i = 0, taken = 0; i < batch->count; i++) {
        struct ow_staged *staged = &batch->staged[i];
        if (staged->checksum && !staged->block)
            staged->block = blocks[taken++];
        if (staged->checksum)
            span_count =
                ow_spans_add(store, spans, span_count, batch->pages[i]->data, staged->block);
        OW_TRY(ow_staged_put(handle, batch->pages[i]->page, *staged));
    }
    batch->count = batch->blocks_wanted = 0;
    OW_TRY(ow_io_write(store, store->dev, spans, span_count));
    return write_behind(handle, spans, span_count);
}

int ow_txn_stage(struct ow_handle *handle)
{
    struct ow_txn *txn = handle->txn;
    struct batch batch;
    batch.count = batch.blocks_wanted = 0;
    for (uint32_t i = 0; i < txn->dirty_count; i++) {
        if (txn->dirty[i].route == OW_ROUTE_BLOCK)
            OW_TRY(batch_add(handle, &batch, &txn->dirty[i]));
        if (batch.count == BATCH_PAGES)
            OW_TRY(batch_write(handle, &batch));
    }
    return batch.count ? batch_write(handle, &batch) : OW_OK;
}

int ow_txn_spill(struct ow_handle *handle)
{
    struct ow_txn *txn = handle->txn;
    ow_txn_sort(txn);
    for (uint32_t i = 0; i < txn->dirty_count; i++)
        txn->dirty[i].route = OW_ROUTE_BLOCK;
    uint32_t before = txn->staged_count;
    OW_TRY(ow_txn_stage(handle));
    txn->streaming = txn->staged_count > before + txn->dirty_count / 4 * 3;
    ow_txn_clear(txn);
    return OW_OK;
}
