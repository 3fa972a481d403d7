/* The next log: where it lies, and the carried deltas that it starts with. */
#include "journal/checkpoint/inner.h"

#include <stdlib.h>

enum {
    CARRY_RECORD_BYTES = 128 << 10
};

uint32_t ow_carry_blocks(const struct ow_store *store, uint32_t weight)
{
    uint32_t headers = (weight / CARRY_RECORD_BYTES + 1) * OW_RECORD_HEADER_BYTES;
    return weight ? ow_blocks_for(store, (uint64_t)weight + headers) : 0;
}

/* A second log is two halves, which generations take in turn. False if a snapshot still uses the
 * other half; the log then lies on the container's own device for a while. */
static bool place_on_second(const struct ow_store *store, uint32_t least, struct ow_super *next)
{
    uint32_t half = (next->second_blocks - OW_LOG_HEADER_BLOCKS) / 2;
    for (uint32_t start = OW_LOG_HEADER_BLOCKS; start < OW_LOG_HEADER_BLOCKS + 2 * half;
         start += half) {
        bool taken = half <= least;
        for (uint32_t i = 0; i < store->view->generation_end && !taken; i++) {
            if (!store->view->generations[i])
                continue;
            const struct ow_super *other =
                &ow_generation(store, store->view->generations[i])->super;
            taken = (other->flags & OW_SUPER_LOG_ON_SECOND) && other->log.at[0].start == start;
        }
        if (!taken) {
            next->flags |= OW_SUPER_LOG_ON_SECOND;
            return ow_extents_add(&next->log, start, half);
        }
    }
    return false;
}

/* The log is a ring: what the old one has not used comes first, and takes the carried deltas. What
 * it has used follows, and is overwritten only after the old generation has died. If snapshots use
 * all of the ring, the log keeps one block all the same: the first release refuses an empty one. */
static bool place_in_ring(const struct ow_store *store, uint32_t least, uint32_t blocks,
                          struct ow_super *next)
{
    const struct ow_generation *gen = ow_current(store);
    if (gen->super.flags & OW_SUPER_LOG_ON_SECOND)
        return false;
    uint32_t used = ow_blocks_for(store, ow_head(gen)->position);
    uint32_t usable = ow_log_usable_blocks(store);
    if (usable < used + least)
        return false;
    uint32_t unused = OW_MIN(usable - used, blocks);
    ow_extents_copy(&next->log, &gen->super.log, used, unused);
    ow_extents_copy(&next->log, &gen->super.log, 0, usable ? OW_MIN(used, blocks - unused) : 1);
    return true;
}

/* Takes free blocks. Sets *placed unless they are too scattered to hold more than `least`. */
static int place_in_free_blocks(struct ow_store *store, bool lowest, uint32_t least,
                                uint32_t blocks, struct ow_super *next, bool *placed)
{
    uint32_t least_run = lowest ? 1 : OW_MAX(blocks / 16, (uint32_t)OW_LOG_MIN_BLOCKS);
    OW_TRY(ow_space_take_log(store, blocks, least_run, &next->log));
    *placed = ow_extents_blocks(&next->log) > least;
    if (!*placed)
        next->log = (struct ow_extents){0};
    return OW_OK;
}

static uint32_t next_log_blocks(const struct ow_store *store, const struct ow_checkpoint *request,
                                uint32_t least)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t shortest = 2 * least + OW_LOG_MIN_BLOCKS;
    if (request->short_log || (gen->super.flags & OW_SUPER_LOG_ON_SECOND))
        return shortest;
    return OW_MAX(shortest, OW_MIN(gen->log_bytes, store->limits.log_bytes) / store->block_bytes);
}

/* The first of these places that works:
 *
 *   1. the second device's free half
 *   2. free blocks, if the log is to move and enough are spare. On a device it always is, to spread
 *      wear; in a file only to let the file shrink
 *   3. the ring, whose blocks are prepared already
 *   4. free blocks, after growing the file, if 2 was not tried */
int ow_plan_place_log(struct ow_store *store, const struct ow_checkpoint *request,
                      const struct ow_plan *plan, struct ow_super *next)
{
    uint32_t least = ow_carry_blocks(store, plan->carry_bytes);
    uint32_t blocks = next_log_blocks(store, request, least);
    bool shrinking = request->move_from != 0;
    bool moves = (!store->dev->info.is_file || shrinking) &&
                 plan->spare_blocks >= blocks + ow_space_headroom(store->media->block_count);
    next->flags &= ~(uint32_t)OW_SUPER_LOG_ON_SECOND;
    next->log = (struct ow_extents){0};

    bool placed = (next->flags & OW_SUPER_HAS_SECOND) && place_on_second(store, least, next);
    if (!placed && moves)
        OW_TRY(place_in_free_blocks(store, shrinking, least, blocks, next, &placed));
    if (!placed)
        placed = place_in_ring(store, least, blocks, next);
    if (!placed && !moves) {
        uint32_t promised = store->space->free_blocks - plan->spare_blocks;
        OW_TRY(ow_space_need(store, (uint64_t)promised + blocks));
        OW_TRY(place_in_free_blocks(store, shrinking, least, blocks, next, &placed));
    }
    return placed ? OW_OK : ow_fail(OW_FULL, "the free space is too scattered for the log");
}

struct carrier {
    struct ow_store *store;
    struct ow_super *next;
    struct ow_record record;
    struct ow_record_header header; /* of the last record written */
    uint32_t position;
};

static int write_record(struct carrier *carrier, bool last)
{
    struct ow_buffer *bytes = &carrier->record.bytes;
    carrier->header = (struct ow_record_header){.number = carrier->header.number + 1,
                                                .link = carrier->header.check};
    ow_record_finish(&carrier->record, &carrier->header, carrier->next->salt);
    uint32_t length = carrier->header.length;
    if (last) {
        uint32_t block_bytes = carrier->store->block_bytes;
        OW_TRY(ow_buffer_reserve(bytes, block_bytes));
        length = ow_align_up(carrier->position + length, block_bytes) - carrier->position;
        memset(bytes->data + bytes->length, 0, length - bytes->length);
    }
    OW_TRY(ow_log_write(carrier->store, carrier->next, carrier->position, bytes->data, length));
    carrier->position += length;
    return ow_record_start(&carrier->record);
}

/* Entries are numbered in log order, so one pass over the old log keeps every chain in order. */
static int copy_chosen(struct carrier *carrier, struct ow_log_cursor *cursor, const uint8_t *chosen)
{
    struct ow_store *store = carrier->store;
    const struct ow_generation *gen = ow_current(store);
    OW_TRY(ow_record_start(&carrier->record));
    for (uint32_t id = 1; id <= gen->entry_count; id++) {
        if (!(chosen[id / 8] >> id % 8 & 1))
            continue;
        const struct ow_entry *entry = ow_entry(store, gen, id);
        const uint8_t *bytes;
        struct ow_op op;
        if (carrier->record.bytes.length >= CARRY_RECORD_BYTES + OW_RECORD_HEADER_BYTES)
            OW_TRY(write_record(carrier, false));
        OW_TRY(ow_log_peek(cursor, entry->where, entry->length, &bytes));
        OW_TRY(ow_entry_decode(store, entry, bytes, &op));
        OW_TRY(ow_record_add(&carrier->record, &op));
    }
    /* A second log always gets a record, so that one which missed this checkpoint stands out. */
    if (carrier->record.op_count > 0 || (carrier->next->flags & OW_SUPER_LOG_ON_SECOND))
        OW_TRY(write_record(carrier, true));
    return OW_OK;
}

int ow_plan_carry(struct ow_store *store, const struct ow_plan *plan, struct ow_super *next)
{
    const struct ow_generation *gen = ow_current(store);
    uint8_t *chosen = calloc(gen->entry_count / 8 + 1, 1);
    if (!chosen)
        return ow_fail_memory();
    for (uint32_t i = 0; i < plan->count; i++) {
        uint32_t id = plan->items[i].carried ? plan->items[i].entry : 0;
        for (; id && ow_entry(store, gen, id)->depth > 0; id = ow_entry(store, gen, id)->older)
            chosen[id / 8] |= (uint8_t)(1U << id % 8);
    }
    struct carrier carrier = {.store = store, .next = next};
    struct ow_log_cursor cursor = {
        .store = store, .super = &gen->super, .end = ow_head(gen)->position};
    int rc = copy_chosen(&carrier, &cursor, chosen);
    next->sealed = carrier.header.number;
    ow_buffer_free(&cursor.window);
    ow_buffer_free(&carrier.record.bytes);
    free(chosen);
    return rc;
}
