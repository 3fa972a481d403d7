#include "base/checksum.h"
#include "journal/rescue/inner.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* What a thousand blocks of 4 KiB take that have more than one bit wrong. */
#define VAIN_BYTES_MOST ((uint64_t)128 << 30)

enum {
    /* Pages of zeros take no block, so a file can be larger than its container. */
    SPARSENESS_MOST = 16
};

void ow_rescue_tell(const struct ow_rescue *rescue, enum ow_rescue_event event, const char *format,
                    ...)
{
    char text[OW_ERROR_TEXT_BYTES + OW_ERROR_TEXT_BYTES / 4];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(text, sizeof text, format, args);
    va_end(args);
    rescue->request.report(rescue->request.context, event, text);
}

bool ow_rescue_find_flip(struct ow_rescue *rescue, uint8_t *bytes, size_t first, size_t end,
                         size_t cost, ow_holds_fn *holds, void *context, struct ow_flip *flip)
{
    if (rescue->vain_bytes > VAIN_BYTES_MOST)
        return false;
    for (size_t at = first; at < end; at++) {
        for (unsigned mask = 1; mask <= UINT8_MAX; mask <<= 1) {
            bytes[at] ^= (uint8_t)mask;
            if (holds(bytes, context)) {
                *flip = (struct ow_flip){at, (uint8_t)mask};
                return true;
            }
            bytes[at] ^= (uint8_t)mask;
        }
    }
    rescue->vain_bytes += (uint64_t)(end - first) * 8 * cost;
    return false;
}

void ow_rescue_apply_flips(const struct ow_buffer *flips, uint8_t *bytes, size_t length,
                           uint64_t offset)
{
    const struct ow_flip *flip = OW_ITEMS(*flips, const struct ow_flip);
    for (size_t i = 0; i < OW_ITEM_COUNT(*flips, struct ow_flip); i++)
        if (flip[i].offset >= offset && flip[i].offset - offset < length)
            bytes[flip[i].offset - offset] ^= flip[i].mask;
}

bool ow_rescue_page_holds(const struct ow_rescue *rescue, const uint8_t *page, uint64_t checksum)
{
    return rescue->has_super &&
           ow_checksum(page, rescue->block_bytes, ow_get64(rescue->super.id)) == checksum;
}

bool ow_rescue_read_raw(const struct ow_rescue *rescue, uint32_t block, uint8_t *out)
{
    uint64_t offset = (uint64_t)block * rescue->block_bytes;
    if (block >= rescue->block_count ||
        rescue->dev->ops->read(rescue->dev, out, rescue->block_bytes, offset) != OW_OK) {
        memset(out, 0, rescue->block_bytes);
        return false;
    }
    ow_rescue_apply_flips(&rescue->block_flips, out, rescue->block_bytes, offset);
    return true;
}

struct expectation {
    const struct ow_rescue *rescue;
    uint64_t checksum;
};

static bool block_holds(const uint8_t *bytes, void *context)
{
    const struct expectation *expected = context;
    return ow_rescue_page_holds(expected->rescue, bytes, expected->checksum);
}

static bool repair_block(struct ow_rescue *rescue, struct ow_ref ref, uint8_t *bytes)
{
    struct ow_flip flip;
    if (!rescue->has_super || ow_rescue_has(rescue->hopeless, ref.block))
        return false;
    if (!ow_rescue_find_flip(rescue, bytes, 0, rescue->block_bytes, rescue->block_bytes,
                             block_holds, &(struct expectation){rescue, ref.checksum}, &flip)) {
        ow_rescue_add(rescue->hopeless, ref.block);
        return false;
    }
    flip.offset += (uint64_t)ref.block * rescue->block_bytes;
    ow_rescue_tell(rescue, OW_RESCUE_REPAIRED, "a flipped bit in block %u, at offset %llu",
                   ref.block, (unsigned long long)flip.offset);
    (void)ow_rescue_push(&rescue->block_flips, &flip, sizeof flip); /* or it is found again */
    return true;
}

enum ow_trust ow_rescue_read_block(struct ow_rescue *rescue, struct ow_ref ref, uint8_t *out)
{
    if (ref.block == 0) {
        memset(out, 0, rescue->block_bytes);
        return OW_TRUST_SOUND;
    }
    if (!ow_rescue_read_raw(rescue, ref.block, out))
        return OW_TRUST_LOST;
    if (ow_rescue_page_holds(rescue, out, ref.checksum) || repair_block(rescue, ref, out))
        return OW_TRUST_SOUND;
    return ow_is_zero(out, rescue->block_bytes) ? OW_TRUST_LOST : OW_TRUST_UNVERIFIED;
}

/* A damaged node is used all the same, since each ref in it has its own checksum. */
enum ow_trust ow_rescue_read_mapped(struct ow_rescue *rescue, const struct ow_tree *tree,
                                    uint32_t page, uint8_t *out)
{
    uint32_t fanout = rescue->block_bytes / OW_REF_BYTES;
    uint32_t places[OW_HEIGHT_MAX];
    for (uint32_t level = 0; level < tree->height; level++, page /= fanout)
        places[level] = page % fanout;
    struct ow_ref ref = page == 0 ? tree->root : (struct ow_ref){0};
    enum ow_trust way = OW_TRUST_SOUND;
    for (uint32_t level = tree->height; level > 0 && ref.block; level--) {
        way = ow_rescue_read_block(rescue, ref, rescue->node);
        ref = ow_ref_decode(rescue->node + (size_t)places[level - 1] * OW_REF_BYTES);
    }
    enum ow_trust trust = ow_rescue_read_block(rescue, ref, out);
    if (ref.block == 0 && way != OW_TRUST_SOUND)
        trust = rescue->has_super ? OW_TRUST_LOST : way;
    if (way != OW_TRUST_SOUND && trust != OW_TRUST_SOUND)
        rescue->state.lacks_map = true;
    return trust;
}

struct walker {
    struct ow_rescue *rescue;
    ow_visit_fn *visit;
    void *context;
    uint8_t *nodes;       /* one for each level */
    uint32_t visits_left; /* nodes that share children could otherwise multiply without end */
};

/* NOLINTNEXTLINE(misc-no-recursion): at most OW_HEIGHT_MAX deep. */
static void walk_ref(struct walker *walker, struct ow_ref ref, uint32_t level, uint64_t page)
{
    struct ow_rescue *rescue = walker->rescue;
    if (ref.block == 0 || ref.block >= rescue->block_count || walker->visits_left == 0)
        return;
    walker->visits_left--;
    walker->visit(walker->context, ref, level, page);
    if (level == 0)
        return;
    uint32_t fanout = rescue->block_bytes / OW_REF_BYTES;
    uint64_t span = 1;
    for (uint32_t below = 1; below < level; below++)
        span *= fanout;
    uint8_t *node = walker->nodes + (size_t)(level - 1) * rescue->block_bytes;
    (void)ow_rescue_read_block(rescue, ref, node);
    for (uint32_t i = 0; i < fanout; i++)
        walk_ref(walker, ow_ref_decode(node + (size_t)i * OW_REF_BYTES), level - 1,
                 page + i * span);
}

int ow_rescue_walk(struct ow_rescue *rescue, const struct ow_tree *tree, ow_visit_fn *visit,
                   void *context)
{
    struct walker walker = {rescue, visit, context, calloc(OW_HEIGHT_MAX, rescue->block_bytes),
                            rescue->block_count};
    if (!walker.nodes)
        return ow_fail_memory();
    walk_ref(&walker, tree->root, tree->height, 0);
    free(walker.nodes);
    return OW_OK;
}

uint64_t ow_rescue_bound(const struct ow_rescue *rescue, uint64_t size_bytes)
{
    uint64_t pages = OW_MIN((uint64_t)rescue->block_count * SPARSENESS_MOST, OW_BLOCKS_MAX);
    return OW_MIN(size_bytes, pages * rescue->block_bytes);
}

static void note_last_page(void *context, struct ow_ref ref, uint32_t level, uint64_t page)
{
    uint64_t *pages = context;
    (void)ref;
    if (level == 0 && page < OW_BLOCKS_MAX)
        *pages = OW_MAX(*pages, page + 1);
}

int ow_rescue_measure(struct ow_rescue *rescue, struct ow_dirent *file)
{
    uint64_t pages = 0;
    OW_TRY(ow_rescue_walk(rescue, &file->tree, note_last_page, &pages));
    file->size_bytes =
        ow_rescue_bound(rescue, OW_MAX(file->size_bytes, pages * rescue->block_bytes));
    return OW_OK;
}
