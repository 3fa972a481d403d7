#include "journal/txn/inner.h"

#include <stdlib.h>

static uint32_t pages_per_leaf(const struct ow_handle *handle)
{
    return handle->store->block_bytes / (uint32_t)sizeof(struct ow_staged);
}

static struct ow_leaf *leaves_of(const struct ow_txn *txn)
{
    return (struct ow_leaf *)(void *)txn->leaves.data;
}

/* The place of the first leaf with this number or a higher one. */
static uint32_t lower_bound(const struct ow_txn *txn, uint32_t number)
{
    uint32_t low = 0;
    uint32_t high = txn->leaf_count;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (leaves_of(txn)[middle].number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int peek(struct ow_handle *handle, const struct ow_leaf *leaf,
                const struct ow_staged **pages)
{
    struct ow_txn *txn = handle->txn;
    *pages = leaf->pages;
    if (leaf->pages)
        return OW_OK;
    if (!txn->peeked)
        txn->peeked = malloc(handle->store->block_bytes);
    if (!txn->peeked)
        return ow_fail_memory();
    if (txn->peeked_from != leaf->stored.block) {
        txn->peeked_from = 0;
        OW_TRY(ow_block_read(handle->store, leaf->stored, (uint8_t *)txn->peeked));
        txn->peeked_from = leaf->stored.block;
    }
    *pages = txn->peeked;
    return OW_OK;
}

int ow_staged_get(struct ow_handle *handle, uint32_t page, struct ow_staged *out)
{
    const struct ow_txn *txn = handle->txn;
    uint32_t number = page / pages_per_leaf(handle);
    uint32_t place = lower_bound(txn, number);
    *out = (struct ow_staged){0};
    if (place == txn->leaf_count || leaves_of(txn)[place].number != number)
        return OW_OK;
    const struct ow_staged *pages;
    OW_TRY(peek(handle, &leaves_of(txn)[place], &pages));
    *out = pages[page % pages_per_leaf(handle)];
    return OW_OK;
}

int ow_staged_next(struct ow_handle *handle, uint64_t *page, struct ow_staged *out)
{
    const struct ow_txn *txn = handle->txn;
    uint32_t per_leaf = pages_per_leaf(handle);
    for (uint32_t place = lower_bound(txn, (uint32_t)(*page / per_leaf)); place < txn->leaf_count;
         place++) {
        const struct ow_staged *pages;
        OW_TRY(peek(handle, &leaves_of(txn)[place], &pages));
        uint64_t first = (uint64_t)leaves_of(txn)[place].number * per_leaf;
        for (*page = OW_MAX(*page, first); *page < first + per_leaf; ++*page) {
            *out = pages[*page - first];
            if (out->flags & OW_STAGED_PRESENT)
                return OW_OK;
        }
    }
    *page = OW_NO_PAGE;
    return OW_OK;
}

/* Only this process reads a paged-out leaf back, so it goes as it lies in memory. */
static int evict_one(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    struct ow_txn *txn = handle->txn;
    struct ow_leaf *leaf;
    do
        leaf = &leaves_of(txn)[txn->eviction_hand++ % txn->leaf_count];
    while (!leaf->pages);
    if (!leaf->stored.block)
        OW_TRY(ow_txn_reserve(handle, 1, &leaf->stored.block));
    struct ow_dev_span span = {leaf->pages, store->block_bytes,
                               ow_block_offset(store, leaf->stored.block)};
    OW_TRY(ow_io_write(store, store->dev, &span, 1));
    leaf->stored.checksum = ow_block_checksum(store, (const uint8_t *)leaf->pages);
    free(leaf->pages);
    leaf->pages = NULL;
    txn->leaves_resident--;
    txn->peeked_from = 0;
    return OW_OK;
}

static int make_resident(struct ow_handle *handle, uint32_t number, struct ow_staged **pages)
{
    struct ow_txn *txn = handle->txn;
    uint32_t place = lower_bound(txn, number);
    if (place == txn->leaf_count || leaves_of(txn)[place].number != number) {
        OW_TRY(ow_buffer_reserve(&txn->leaves, sizeof(struct ow_leaf)));
        struct ow_leaf *at = &leaves_of(txn)[place];
        memmove(at + 1, at, (txn->leaf_count++ - place) * sizeof *at);
        txn->leaves.length += sizeof *at;
        *at = (struct ow_leaf){.number = number};
    }
    struct ow_leaf *leaf = &leaves_of(txn)[place];
    if (!leaf->pages) {
        if (txn->leaves_resident == handle->store->limits.staged_leaves)
            OW_TRY(evict_one(handle));
        leaf->pages = malloc(handle->store->block_bytes);
        if (!leaf->pages)
            return ow_fail_memory();
        txn->leaves_resident++;
        OW_TRY(ow_block_read(handle->store, leaf->stored, (uint8_t *)leaf->pages));
    }
    *pages = leaf->pages;
    return OW_OK;
}

static void account(struct ow_txn *txn, uint32_t flags, int sign)
{
    if (flags & OW_STAGED_PRESENT)
        txn->staged_count += (uint32_t)sign;
    if (flags & OW_STAGED_FILLS)
        txn->filled_pages += sign;
    if (flags & OW_STAGED_EMPTIES)
        txn->filled_pages -= sign;
}

int ow_staged_put(struct ow_handle *handle, uint32_t page, struct ow_staged staged)
{
    struct ow_staged *pages;
    OW_TRY(make_resident(handle, page / pages_per_leaf(handle), &pages));
    struct ow_staged *place = &pages[page % pages_per_leaf(handle)];
    account(handle->txn, place->flags, -1);
    account(handle->txn, staged.flags, 1);
    *place = staged;
    return OW_OK;
}

void ow_staged_clear(struct ow_txn *txn)
{
    for (uint32_t i = 0; i < txn->leaf_count; i++)
        free(leaves_of(txn)[i].pages);
    ow_buffer_free(&txn->leaves);
    free(txn->peeked);
    txn->peeked = NULL;
    txn->leaf_count = txn->leaves_resident = txn->staged_count = txn->peeked_from = 0;
}
