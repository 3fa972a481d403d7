#include "journal/rescue/inner.h"

#include <stdlib.h>

enum {
    BUCKETS = 1 << 16,
    /* Where a record is lost, so may be the start of a chain. */
    CHAIN_MOST = 4 * OW_CHAIN_MAX,
};

/* Entries are numbered from 1. */
struct entry {
    uint64_t position;
    uint32_t length;
    uint32_t file;
    uint32_t page;
    uint32_t block; /* for OW_OP_BLOCK */
    uint32_t older; /* in its bucket */
    bool is_delta;
};

static const struct entry *entry_at(const struct ow_rescue *rescue, uint32_t id)
{
    return &OW_ITEMS(rescue->entries, const struct entry)[id - 1];
}

static uint32_t *bucket_of(const struct ow_rescue *rescue, uint32_t file, uint32_t page)
{
    return &rescue->buckets[(page + (uint64_t)file * 4099) % BUCKETS];
}

/* The page's newest entry from `id` down, or 0. */
static uint32_t find_from(const struct ow_rescue *rescue, uint32_t id, uint32_t file, uint32_t page)
{
    while (id && (entry_at(rescue, id)->file != file || entry_at(rescue, id)->page != page))
        id = entry_at(rescue, id)->older;
    return id;
}

int ow_rescue_index_new(struct ow_rescue *rescue)
{
    rescue->buckets = calloc(BUCKETS, sizeof *rescue->buckets);
    rescue->best_entries = UINT32_MAX;
    return rescue->buckets ? OW_OK : ow_fail_memory();
}

uint32_t ow_rescue_entry_count(const struct ow_rescue *rescue)
{
    return (uint32_t)OW_ITEM_COUNT(rescue->entries, struct entry);
}

int ow_rescue_index(struct ow_rescue *rescue, const struct ow_op *op, uint64_t position,
                    size_t length)
{
    uint32_t *bucket = bucket_of(rescue, op->file, (uint32_t)op->number);
    struct entry entry = {
        position, (uint32_t)length,        op->file, (uint32_t)op->number, op->block,
        *bucket,  ow_op_is_delta(op->kind)};
    OW_TRY(ow_rescue_push(&rescue->entries, &entry, sizeof entry));
    *bucket = ow_rescue_entry_count(rescue);
    return OW_OK;
}

void ow_rescue_unindex(struct ow_rescue *rescue, uint32_t count)
{
    for (uint32_t id = ow_rescue_entry_count(rescue); id > count; id--) {
        const struct entry *entry = entry_at(rescue, id);
        *bucket_of(rescue, entry->file, entry->page) = entry->older;
        rescue->entries.length -= sizeof *entry;
    }
}

bool ow_rescue_is_indexed(const struct ow_rescue *rescue, const struct ow_op *op, uint32_t count)
{
    uint32_t page = (uint32_t)op->number;
    return find_from(rescue, *bucket_of(rescue, op->file, page), op->file, page) > count;
}

void ow_rescue_alter(struct ow_rescue *rescue, const struct ow_op *op)
{
    struct ow_dirent *file = &rescue->files[op->file];
    if (op->kind == OW_OP_SIZE)
        file->size_bytes = op->number;
    if (op->kind == OW_OP_CREATE || op->kind == OW_OP_DROP)
        *file = (struct ow_dirent){.used = op->kind == OW_OP_CREATE};
    if (op->kind == OW_OP_CREATE)
        memcpy(file->name, op->payload, op->payload_bytes);
}

/* Returns how many bytes from `position` on lie together, or 0 behind the log's end. */
static uint64_t locate(const struct ow_rescue *rescue, uint64_t position, uint64_t *offset)
{
    *offset = position;
    if (!rescue->has_super)
        return UINT64_MAX;
    for (uint32_t i = 0; i < rescue->super.log.count; i++) {
        const struct ow_extent *extent = &rescue->super.log.at[i];
        uint64_t bytes = (uint64_t)extent->blocks * rescue->block_bytes;
        *offset = (uint64_t)extent->start * rescue->block_bytes + position;
        if (position < bytes)
            return bytes - position;
        position -= bytes;
    }
    return 0;
}

/* Block by block, so that a bad one costs only itself. */
bool ow_rescue_read_log(const struct ow_rescue *rescue, uint64_t position, uint8_t *out,
                        size_t length)
{
    struct ow_dev *dev = rescue->log_dev;
    bool is_whole = true;
    for (size_t at = 0, step; at < length; at += step) {
        uint64_t offset;
        bool exists = locate(rescue, position + at, &offset) > 0;
        step = (size_t)OW_MIN(length - at,
                              rescue->block_bytes - (position + at) % rescue->block_bytes);
        if (!exists || !dev || dev->ops->read(dev, out + at, step, offset) != OW_OK) {
            memset(out + at, 0, step);
            is_whole = false;
        }
    }
    ow_rescue_apply_flips(&rescue->log_flips, out, length, position);
    return is_whole;
}

/* Applies an entry to rescue->page, which is trusted as `before`. */
static enum ow_trust apply(struct ow_rescue *rescue, const struct entry *entry,
                           enum ow_trust before)
{
    struct ow_op op;
    struct ow_op_reader reader = {rescue->op, rescue->op + entry->length, rescue->block_bytes, 0};
    if (!ow_rescue_read_log(rescue, entry->position, rescue->op, entry->length) ||
        ow_op_next(&reader, &op) != OW_OK)
        return OW_TRUST_LOST;
    if (!ow_op_is_logged(op.kind))
        return ow_rescue_read_block(rescue, (struct ow_ref){op.block, op.checksum}, rescue->page);
    if (ow_delta_apply(&op, rescue->page, rescue->scratch, rescue->block_bytes) != OW_OK)
        return OW_TRUST_LOST;
    if (ow_rescue_page_holds(rescue, rescue->page, op.checksum))
        return OW_TRUST_SOUND;
    return entry->is_delta && before == OW_TRUST_LOST ? OW_TRUST_LOST : OW_TRUST_UNVERIFIED;
}

/* `chain` is newest first. Applies all but its first `skipped`. Sets *newest_sound to what has to
 * be skipped for the newest sound version, or to more than `length` if there is none. */
static enum ow_trust build(struct ow_rescue *rescue, uint32_t file, uint32_t page,
                           const uint32_t *chain, uint32_t length, uint32_t skipped,
                           uint32_t *newest_sound)
{
    enum ow_trust trust = OW_TRUST_LOST;
    if (length == 0 || entry_at(rescue, chain[length - 1])->is_delta)
        trust = ow_rescue_read_mapped(rescue, &rescue->files[file].tree, page, rescue->page);
    *newest_sound = length + (trust != OW_TRUST_SOUND);
    for (uint32_t i = length; i-- > skipped;) {
        trust = apply(rescue, entry_at(rescue, chain[i]), trust);
        if (trust == OW_TRUST_SOUND)
            *newest_sound = i;
    }
    return trust;
}

enum ow_trust ow_rescue_build(struct ow_rescue *rescue, enum ow_rescue_view view, uint32_t file,
                              uint32_t page)
{
    uint32_t chain[CHAIN_MOST];
    uint32_t length = 0;
    uint32_t id = find_from(rescue, *bucket_of(rescue, file, page), file, page);
    for (; id && length < CHAIN_MOST;
         id = find_from(rescue, entry_at(rescue, id)->older, file, page)) {
        if (view == OW_RESCUE_BEST && id > rescue->best_entries)
            continue;
        chain[length++] = id;
        if (!entry_at(rescue, id)->is_delta)
            break;
    }
    uint32_t sound;
    rescue->page_key = 0;
    enum ow_trust trust = build(rescue, file, page, chain, length, 0, &sound);
    if (trust == OW_TRUST_SOUND || view == OW_RESCUE_LATEST || sound > length || !rescue->has_super)
        return trust;
    /* A delta is missing in between. An earlier page is worth more than a garbled one. */
    (void)build(rescue, file, page, chain, length, sound, &sound);
    return ow_is_zero(rescue->page, rescue->block_bytes) ? OW_TRUST_LOST : OW_TRUST_OUTDATED;
}

static void note_mapped(void *context, struct ow_ref ref, uint32_t level, uint64_t page)
{
    (void)level;
    (void)page;
    ow_rescue_add(context, ref.block);
}

int ow_rescue_map_blocks(struct ow_rescue *rescue)
{
    const struct ow_extents *log = &rescue->super.log;
    for (uint32_t i = 0; rescue->log_dev == rescue->dev && i < log->count; i++)
        for (uint32_t at = log->at[i].start;
             at - log->at[i].start < log->at[i].blocks && at < rescue->block_count; at++)
            ow_rescue_add(rescue->mapped, at);
    for (uint32_t file = 0; file < OW_FILES_MAX; file++)
        if (rescue->files[file].tree.root.block)
            OW_TRY(ow_rescue_walk(rescue, &rescue->files[file].tree, note_mapped, rescue->mapped));
    for (uint32_t id = ow_rescue_entry_count(rescue); id > 0; id--)
        if (entry_at(rescue, id)->block < rescue->block_count)
            ow_rescue_add(rescue->mapped, entry_at(rescue, id)->block);
    return OW_OK;
}
