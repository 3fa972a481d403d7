#include "journal/txn/inner.h"

#include <stdlib.h>

enum {
    KEPT_SLABS = 16, /* between transactions */
    KEPT_RECORD_BYTES = 256 << 10,
    SPILLING_PAGES = 256 /* while it streams, a small buffer stays in the CPU's cache */
};

#define CUT_OFF UINT32_MAX

static void txn_free(struct ow_txn *txn)
{
    if (!txn)
        return;
    for (uint32_t i = 0; i < txn->slab_count; i++)
        free(txn->slabs[i]);
    free(txn->slabs);
    free(txn->dirty);
    ow_staged_clear(txn);
    ow_buffer_free(&txn->record.bytes);
    ow_encoder_free(txn->encoder);
    free(txn);
}

static int create(struct ow_handle *handle)
{
    const struct ow_store *store = handle->store;
    struct ow_txn *txn = calloc(1, sizeof *txn);
    if (txn) {
        txn->dirty = malloc(store->limits.dirty_pages * sizeof *txn->dirty);
        txn->slabs = malloc((store->limits.dirty_pages / OW_SLAB_PAGES + 1) * sizeof *txn->slabs);
    }
    if (!txn || !txn->dirty || !txn->slabs ||
        ow_encoder_new(store->block_bytes, &txn->encoder) != OW_OK) {
        txn_free(txn);
        return ow_fail_memory();
    }
    handle->txn = txn;
    return OW_OK;
}

bool ow_in_transaction(const struct ow_handle *handle)
{
    return handle->txn && handle->txn->open;
}

static void give_turn(struct ow_handle *handle)
{
    if (handle->txn->has_turn)
        ow_turn_give(&handle->store->party);
    handle->txn->has_turn = false;
}

static int committed_size(struct ow_handle *handle, uint64_t *size_bytes)
{
    struct ow_version version;
    OW_TRY(ow_page_find(handle, OW_BLOCKS_MAX, &version));
    ow_page_done(handle);
    *size_bytes = version.file_bytes;
    return OW_OK;
}

/* The turn lasts to the end, since only this party knows which blocks the transaction has. */
static int find_base(struct ow_handle *handle)
{
    struct ow_txn *txn = handle->txn;
    bool has_looked = handle->has_turn || handle->writer_depth > 0;
    OW_TRY(ow_turn_take(&handle->store->party, OW_TURN_WAIT_MS));
    txn->has_turn = true;
    if (!has_looked)
        OW_TRY(ow_look(handle, OW_LOOK_TO_WRITE));
    /* A foreign checkpoint can make it seem that any file has changed, which an engaged one has
     * not. */
    txn->base = handle->is_reading && !handle->is_engaged ? handle->sequence
                                                          : OW_LOAD(handle->store->view->sequence);
    return committed_size(handle, &txn->old_bytes);
}

int ow_txn_begin(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    if (ow_in_transaction(handle))
        return OW_OK;
    if (OW_LOAD(store->read_only))
        return ow_fail(OW_READONLY, "the container is read-only");
    if (!handle->txn)
        OW_TRY(create(handle));
    struct ow_txn *txn = handle->txn;
    int rc = find_base(handle);
    if (rc != OW_OK) {
        give_turn(handle);
        return rc;
    }
    txn->size_bytes = txn->old_bytes;
    txn->cut_from = ow_blocks_for(store, txn->old_bytes);
    txn->open = true;
    return OW_OK;
}

/* If the lock cannot be had, the blocks stay with the slot until its next transaction ends. */
static void release_blocks(struct ow_handle *handle, bool all_in_use)
{
    struct ow_store *store = handle->store;
    if (handle->writer_depth == 0 && ow_writer_lock(store) != OW_OK)
        return;
    (void)ow_space_release(handle, all_in_use);
    if (handle->writer_depth == 0)
        ow_writer_unlock(store);
}

void ow_txn_end(struct ow_handle *handle, bool committed)
{
    struct ow_txn *txn = handle->txn;
    if (!ow_in_transaction(handle))
        return;
    uint32_t in_use = committed ? OW_MIN(txn->staged_count, txn->reserved_count) : 0;
    if (txn->reserved_count)
        release_blocks(handle, in_use == txn->reserved_count);
    handle->freed_blocks += txn->reserved_count - in_use;
    if (committed && txn->size_bytes < txn->old_bytes)
        handle->freed_blocks += ow_blocks_for(handle->store, txn->old_bytes - txn->size_bytes);

    ow_txn_clear(txn);
    ow_staged_clear(txn);
    uint32_t kept =
        OW_MIN((uint32_t)KEPT_SLABS, handle->store->limits.dirty_pages / OW_SLAB_PAGES / 4);
    while (txn->slab_count > kept)
        free(txn->slabs[--txn->slab_count]);
    if (txn->record.bytes.capacity > KEPT_RECORD_BYTES)
        ow_buffer_free(&txn->record.bytes);
    txn->open = txn->streaming = txn->use_headroom = txn->drop = false;
    txn->create = NULL;
    txn->filled_pages = 0;
    txn->reserved_count = 0;
    txn->burst = (struct ow_burst){0};
    give_turn(handle);
}

void ow_rollback(struct ow_handle *handle)
{
    ow_txn_end(handle, false);
}

void ow_txn_close(struct ow_handle *handle)
{
    ow_rollback(handle);
    txn_free(handle->txn);
    handle->txn = NULL;
}

void ow_set_joint(struct ow_handle *handle, bool is_joint)
{
    handle->is_joint = is_joint;
}

void ow_use_headroom(struct ow_handle *handle)
{
    if (ow_in_transaction(handle))
        handle->txn->use_headroom = true;
}

/* ---- Dirty pages ---- */

struct ow_dirty *ow_txn_find(struct ow_txn *txn, uint32_t page)
{
    for (uint32_t id = txn->buckets[page % OW_DIRTY_BUCKETS]; id; id = txn->dirty[id - 1].next) {
        if (txn->dirty[id - 1].page == page)
            return &txn->dirty[id - 1];
    }
    return NULL;
}

static void hash(struct ow_txn *txn, uint32_t index)
{
    struct ow_dirty *dirty = &txn->dirty[index];
    if (dirty->page == CUT_OFF)
        return;
    dirty->next = txn->buckets[dirty->page % OW_DIRTY_BUCKETS];
    txn->buckets[dirty->page % OW_DIRTY_BUCKETS] = index + 1;
}

static void unhash_all(struct ow_txn *txn)
{
    for (uint32_t i = 0; i < txn->dirty_count; i++)
        txn->buckets[txn->dirty[i].page % OW_DIRTY_BUCKETS] = 0;
}

static void hash_all(struct ow_txn *txn)
{
    for (uint32_t i = 0; i < txn->dirty_count; i++)
        hash(txn, i);
}

void ow_txn_clear(struct ow_txn *txn)
{
    unhash_all(txn);
    txn->dirty_count = 0;
}

static int by_page(const void *left, const void *right)
{
    uint32_t a = ((const struct ow_dirty *)left)->page;
    uint32_t b = ((const struct ow_dirty *)right)->page;
    return (a > b) - (a < b);
}

void ow_txn_sort(struct ow_txn *txn)
{
    uint32_t sorted = 1;
    while (sorted < txn->dirty_count && txn->dirty[sorted - 1].page <= txn->dirty[sorted].page)
        sorted++;
    if (sorted < txn->dirty_count) {
        unhash_all(txn);
        qsort(txn->dirty, txn->dirty_count, sizeof *txn->dirty, by_page);
        hash_all(txn);
    }
    while (txn->dirty_count > 0 && txn->dirty[txn->dirty_count - 1].page == CUT_OFF)
        txn->dirty_count--;
}

/* Reads part of a page that is not dirty. */
static int read_beneath(struct ow_handle *handle, uint32_t page, uint8_t *out, uint32_t offset,
                        uint32_t length)
{
    struct ow_staged staged;
    OW_TRY(ow_staged_get(handle, page, &staged));
    if (staged.flags & OW_STAGED_PRESENT) {
        OW_TRY(ow_block_read(handle->store, ow_staged_ref(&staged), handle->page));
        memcpy(out, handle->page + offset, length);
        return OW_OK;
    }
    if (page >= handle->txn->cut_from) {
        memset(out, 0, length);
        return OW_OK;
    }
    uint64_t file_bytes;
    return ow_page_read(handle, page, out, offset, length, &file_bytes);
}

/* Finds or adds a dirty page. Its content is undefined unless `keep`. */
static int make_dirty(struct ow_handle *handle, uint32_t page, bool keep, uint8_t **data)
{
    struct ow_txn *txn = handle->txn;
    const struct ow_store *store = handle->store;
    struct ow_dirty *dirty = ow_txn_find(txn, page);
    if (dirty) {
        *data = dirty->data;
        return OW_OK;
    }
    if (txn->dirty_count == store->limits.dirty_pages ||
        (txn->streaming && txn->dirty_count >= SPILLING_PAGES))
        OW_TRY(ow_txn_spill(handle));
    uint32_t index = txn->dirty_count;
    if (index / OW_SLAB_PAGES == txn->slab_count) {
        txn->slabs[txn->slab_count] = malloc((size_t)OW_SLAB_PAGES * store->block_bytes);
        if (!txn->slabs[txn->slab_count])
            return ow_fail_memory();
        txn->slab_count++;
    }
    *data =
        txn->slabs[index / OW_SLAB_PAGES] + (size_t)(index % OW_SLAB_PAGES) * store->block_bytes;
    if (keep)
        OW_TRY(read_beneath(handle, page, *data, 0, store->block_bytes));
    txn->dirty[index] = (struct ow_dirty){.page = page, .data = *data};
    hash(txn, txn->dirty_count++);
    return OW_OK;
}

/* ---- The file's operations ---- */

/* The part of a byte range that lies in its first page. */
struct piece {
    uint32_t page, offset, length;
};

static struct piece first_piece(const struct ow_store *store, uint64_t offset, size_t length)
{
    uint32_t within = (uint32_t)offset & (store->block_bytes - 1);
    uint64_t page = offset >> __builtin_ctz(store->block_bytes);
    return (struct piece){(uint32_t)OW_MIN(page, OW_BLOCKS_MAX), within,
                          (uint32_t)OW_MIN(length, store->block_bytes - within)};
}

static int read_bytes(struct ow_handle *handle, enum ow_view view, void *data, size_t length,
                      uint64_t offset, bool *short_read)
{
    bool pending = view == OW_VIEW_PENDING && ow_in_transaction(handle);
    uint64_t size_bytes = pending ? handle->txn->size_bytes : UINT64_MAX;
    for (size_t done = 0; done < length;) {
        struct piece piece = first_piece(handle->store, offset + done, length - done);
        uint8_t *out = (uint8_t *)data + done;
        const struct ow_dirty *dirty = pending ? ow_txn_find(handle->txn, piece.page) : NULL;
        int rc = OW_OK;
        if (dirty)
            memcpy(out, dirty->data + piece.offset, piece.length);
        else if (pending)
            rc = read_beneath(handle, piece.page, out, piece.offset, piece.length);
        else
            rc = ow_page_read(handle, piece.page, out, piece.offset, piece.length, &size_bytes);
        if (rc != OW_OK)
            return ow_io_explain(handle->store, rc);
        done += piece.length;
    }
    *short_read = length > 0 && offset + length > size_bytes;
    return OW_OK;
}

/* Without a snapshot or the turn, another party could reuse the blocks that we read. */
bool ow_needs_snapshot(const struct ow_handle *handle)
{
    return !handle->is_reading && !handle->has_turn && !ow_in_transaction(handle) &&
           !handle->store->alone;
}

int ow_read(struct ow_handle *handle, enum ow_view view, void *data, size_t length, uint64_t offset,
            bool *short_read)
{
    bool takes_snapshot = ow_needs_snapshot(handle);
    if (takes_snapshot)
        OW_TRY(ow_snapshot_take(handle, NULL));
    int rc = read_bytes(handle, view, data, length, offset, short_read);
    if (takes_snapshot)
        ow_snapshot_drop(handle);
    return rc;
}

int ow_size(struct ow_handle *handle, enum ow_view view, uint64_t *size_bytes)
{
    if (view == OW_VIEW_PENDING && ow_in_transaction(handle)) {
        *size_bytes = handle->txn->size_bytes;
        return OW_OK;
    }
    if (ow_needs_snapshot(handle))
        OW_TRY(ow_look(handle, OW_LOOK_FOR_REPLACEMENT));
    return committed_size(handle, size_bytes);
}

static int begin_up_to(struct ow_handle *handle, uint64_t offset, uint64_t length)
{
    uint64_t most = ow_block_offset(handle->store, OW_BLOCKS_MAX);
    if (offset > most || length > most - offset)
        return ow_fail(OW_FULL, "a file cannot be larger than %llu bytes",
                       (unsigned long long)most);
    return ow_txn_begin(handle);
}

static int write_bytes(struct ow_handle *handle, const uint8_t *data, size_t length,
                       uint64_t offset)
{
    OW_TRY(begin_up_to(handle, offset, length));
    for (size_t done = 0; done < length;) {
        struct piece piece = first_piece(handle->store, offset + done, length - done);
        uint8_t *page;
        OW_TRY(make_dirty(handle, piece.page, piece.length < handle->store->block_bytes, &page));
        memcpy(page + piece.offset, data + done, piece.length);
        done += piece.length;
        handle->txn->size_bytes = OW_MAX(handle->txn->size_bytes, offset + done);
    }
    return OW_OK;
}

int ow_write(struct ow_handle *handle, const void *data, size_t length, uint64_t offset)
{
    int rc = write_bytes(handle, data, length, offset);
    if (rc != OW_OK)
        ow_rollback(handle);
    return ow_io_explain(handle->store, rc);
}

static int cut_pages(struct ow_handle *handle, uint32_t from)
{
    struct ow_txn *txn = handle->txn;
    txn->cut_from = OW_MIN(txn->cut_from, from);
    unhash_all(txn);
    for (uint32_t i = 0; i < txn->dirty_count; i++) {
        if (txn->dirty[i].page >= from)
            txn->dirty[i].page = CUT_OFF;
    }
    hash_all(txn);
    for (uint64_t page = from;; page++) {
        struct ow_staged staged;
        OW_TRY(ow_staged_next(handle, &page, &staged));
        if (page == OW_NO_PAGE)
            return OW_OK;
        OW_TRY(ow_staged_put(handle, (uint32_t)page, (struct ow_staged){.block = staged.block}));
    }
}

static int resize(struct ow_handle *handle, uint64_t size_bytes)
{
    OW_TRY(begin_up_to(handle, size_bytes, 0));
    if (size_bytes < handle->txn->size_bytes) {
        OW_TRY(cut_pages(handle, ow_blocks_for(handle->store, size_bytes)));
        /* What lies beyond the end of a file in its last page is always zeros. */
        struct piece tail = first_piece(handle->store, size_bytes, SIZE_MAX);
        uint8_t *page;
        if (tail.offset > 0) {
            OW_TRY(make_dirty(handle, tail.page, true, &page));
            memset(page + tail.offset, 0, tail.length);
        }
    }
    handle->txn->size_bytes = size_bytes;
    return OW_OK;
}

int ow_resize(struct ow_handle *handle, uint64_t size_bytes)
{
    int rc = resize(handle, size_bytes);
    if (rc != OW_OK)
        ow_rollback(handle);
    return ow_io_explain(handle->store, rc);
}
