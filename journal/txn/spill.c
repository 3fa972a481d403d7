/* The ordered path: a transaction's pages go to free blocks, outside any lock. */
#include "journal/txn/inner.h"

enum {
    BATCH_PAGES = 256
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

static int write_back(struct ow_handle *handle, struct ow_extent range, bool wait)
{
    struct ow_store *store = handle->store;
    if (range.blocks == 0)
        return OW_OK;
    return store->dev->ops->writeback(store->dev, ow_block_offset(store, range.start),
                                      ow_block_offset(store, range.blocks), wait);
}

int ow_txn_write_back(struct ow_handle *handle)
{
    return write_back(handle, handle->txn->unwritten, true);
}

/* A neighbour's flush would otherwise have to write all of our pages that the kernel has cached.
 * Alone, we leave them there: a page that is spilled again then reaches the device only once. */
static int write_behind(struct ow_handle *handle, const struct ow_dev_span *spans, size_t count)
{
    struct ow_txn *txn = handle->txn;
    if (count == 0 || !ow_has_neighbours(handle))
        return OW_OK;
    uint64_t low = UINT64_MAX;
    uint64_t high = 0;
    for (size_t i = 0; i < count; i++) {
        low = OW_MIN(low, spans[i].offset);
        high = OW_MAX(high, spans[i].offset + spans[i].length);
    }
    OW_TRY(ow_txn_write_back(handle));
    txn->unwritten = (struct ow_extent){ow_blocks_for(handle->store, low),
                                        ow_blocks_for(handle->store, high - low)};
    return write_back(handle, txn->unwritten, false);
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
