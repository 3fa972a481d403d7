#include "journal/media/media.h"

#include <stdlib.h>

enum {
    AHEAD_BYTES = 64 << 10,
    STREAK_LEAST = 8,
    STEP_MOST_BLOCKS = 2 /* a scan of a table passes over its inner pages */
};

static bool holds(const struct ow_ahead *ahead, uint32_t block)
{
    return block - ahead->held.start < ahead->held.blocks;
}

/* A failure may lie in a block that nobody wants, so the read of the one block decides. */
static void fetch(struct ow_store *store, struct ow_ahead *ahead, uint32_t block)
{
    uint32_t end = OW_LOAD(store->media->block_count);
    uint32_t count = OW_MIN(AHEAD_BYTES / store->block_bytes, end - OW_MIN(end, block));
    if (count < 2)
        return;
    if (!ahead->bytes)
        ahead->bytes = malloc(AHEAD_BYTES);
    bool fetched = ahead->bytes && store->dev->ops->read(store->dev, ahead->bytes,
                                                         (size_t)count * store->block_bytes,
                                                         ow_block_offset(store, block)) == OW_OK;
    ahead->held = (struct ow_extent){block, fetched ? count : 0};
    if (!fetched)
        ahead->streak = 0;
}

int ow_ahead_read(struct ow_store *store, struct ow_ahead *ahead, struct ow_ref ref, uint8_t *out)
{
    bool follows = ref.block - ahead->last_block - 1 < STEP_MOST_BLOCKS;
    ahead->streak = follows ? ahead->streak + 1 : 0;
    ahead->last_block = ref.block;
    if (ahead->streak >= STREAK_LEAST && !holds(ahead, ref.block))
        fetch(store, ahead, ref.block);
    if (holds(ahead, ref.block)) {
        memcpy(out, ahead->bytes + ow_block_offset(store, ref.block - ahead->held.start),
               store->block_bytes);
        if (ow_block_checksum(store, out) == ref.checksum)
            return OW_OK;
        ahead->held.blocks = 0;
    }
    return ow_block_read(store, ref, out);
}
