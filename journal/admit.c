#include "journal/admit.h"

#include "journal/checkpoint.h"
#include "journal/generation.h"
#include "journal/io.h"
#include "journal/log.h"
#include "journal/space.h"
#include "journal/super.h"

enum {
    /* A log is extended, not checkpointed, until it has taken this many records and bytes, and
     * this many times what the checkpoint would write. Fewer than one commit in a thousand then
     * waits for a checkpoint, and a small workload never pays for preparing a large log. */
    LOG_LEAST_RECORDS = 1536,
    LOG_LEAST_BYTES = 1 << 20,
    LOG_TO_CHECKPOINT = 3,
    LOG_GROWTH = 4,
    /* Recovery may have to verify this much ordered data. */
    ORDERED_MOST_BYTES = 64 << 20,
    /* Keeps a container within a quarter above its data, beside the log. */
    DOUBLED_LEAST_BLOCKS = 1024,
    DOUBLED_SHARE = 7,
    DRAINS_MAX = 64,
};

static uint64_t blocks_needed(const struct ow_store *store, const struct ow_demand *demand)
{
    return (uint64_t)ow_space_reserve(store) + demand->blocks + demand->nodes +
           (demand->grows ? ow_space_headroom(store->shared->block_count) : 0);
}

/* The log must reach beyond the record by what the next checkpoint may carry, because the next log
 * starts there if there is no other place. */
static uint32_t log_blocks_needed(const struct ow_store *store, const struct ow_demand *demand)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint32_t start = ow_align_up(head->position, ow_log_unit(&gen->super));
    uint32_t blocks = ow_blocks_for(store, (uint64_t)start + demand->record_bytes);
    if (gen->super.flags & OW_SUPER_LOG_ON_SECOND)
        return blocks;
    return blocks +
           ow_carry_blocks(store, head->carry_bytes + demand->record_bytes + 4 * demand->ops);
}

/* The bytes of new records that make a checkpoint worth its cost. */
static uint64_t worthwhile_bytes(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint64_t cost = head->carry_bytes + ow_block_offset(store, head->homebound);
    uint64_t bytes = OW_MAX(LOG_TO_CHECKPOINT * cost, (uint64_t)LOG_LEAST_BYTES);
    uint32_t records = head->number - gen->start_number;
    if (records == 0)
        return bytes;
    return OW_MAX(bytes,
                  (uint64_t)(head->position - gen->start_position) * LOG_LEAST_RECORDS / records);
}

static bool log_is_spent(const struct ow_store *store, uint32_t usable_blocks)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    if (head->number == gen->start_number)
        return false;
    return (gen->super.flags & OW_SUPER_LOG_ON_SECOND) ||
           usable_blocks * store->block_bytes >= store->limits.log_bytes ||
           head->position - gen->start_position >= worthwhile_bytes(store);
}

static bool index_is_spent(const struct ow_store *store, const struct ow_demand *demand)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    /* These pages take, or will take, two blocks each until the checkpoint. */
    uint32_t doubled = head->superseded + head->homebound;
    uint32_t used = store->shared->block_count - store->shared->free_blocks;
    used -= OW_MIN(used, head->superseded + ow_blocks_for(store, gen->log_bytes));
    return head->number > gen->start_number &&
           (gen->entry_count + demand->ops > store->limits.entries ||
            ow_block_offset(store, head->ordered) > ORDERED_MOST_BYTES ||
            doubled > OW_MAX((uint32_t)DOUBLED_LEAST_BLOCKS, used / DOUBLED_SHARE));
}

static uint32_t log_blocks_wanted(const struct ow_store *store, uint32_t usable_blocks)
{
    const struct ow_generation *gen = ow_current(store);
    uint64_t worthwhile = worthwhile_bytes(store);
    uint64_t usable = ow_block_offset(store, usable_blocks);
    uint64_t bytes = gen->start_position + worthwhile + worthwhile / 16 + ow_head(gen)->carry_bytes;
    bytes = OW_MIN(OW_MAX(bytes, usable + usable / 8), LOG_GROWTH * usable);
    return ow_blocks_for(store, OW_MIN(bytes, store->limits.log_bytes));
}

static int extend_log(struct ow_store *store, const struct ow_demand *demand, uint32_t usable,
                      uint32_t needed)
{
    struct ow_generation *gen = ow_current(store);
    if ((gen->super.flags & OW_SUPER_LOG_ON_SECOND) ||
        ow_block_offset(store, needed) > OW_LOG_BYTES_MAX / 2)
        return ow_fail(OW_FULL, "the log is full");
    uint32_t least = OW_MAX(needed - usable, (uint32_t)OW_LOG_MIN_BLOCKS);
    uint32_t extra = OW_MAX(log_blocks_wanted(store, usable), usable + least) - usable;
    int rc;
    while ((rc = ow_space_need(store, blocks_needed(store, demand) + extra)) == OW_FULL &&
           extra > least)
        extra = OW_MAX(extra / 4, least);
    OW_TRY(rc);

    struct ow_extents log = {0};
    ow_extents_copy(&log, &gen->super.log, 0, usable);
    rc = ow_space_take_log(store, extra, OW_MAX(extra / 16, (uint32_t)OW_LOG_MIN_BLOCKS), &log);
    if (rc == OW_OK && ow_extents_blocks(&log) < needed)
        rc = ow_fail(OW_FULL, "the free space is too scattered for the log");
    if (rc != OW_OK) {
        store->shared->busy_is_exact = 0;
        return rc;
    }
    OW_TRY(ow_super_update(store, &log));
    rc = ow_space_mark_log(store);
    if (rc != OW_OK)
        gen->space_loaded = store->shared->busy_is_exact = 0;
    return rc;
}

/* Meets the demand without a checkpoint. Sets *spent instead of extending a log that is. */
static int fit(struct ow_store *store, const struct ow_demand *demand, bool *spent)
{
    OW_TRY(ow_space_reclaim(store, false));
    if (store->shared->free_blocks < blocks_needed(store, demand)) {
        OW_TRY(ow_space_reclaim(store, true));
        OW_TRY(ow_space_need(store, blocks_needed(store, demand)));
    }
    if (demand->record_bytes == 0)
        return OW_OK;
    uint32_t needed = log_blocks_needed(store, demand);
    uint32_t usable = ow_log_usable_blocks(store);
    if (needed <= usable)
        return OW_OK;
    if (spent && log_is_spent(store, usable)) {
        *spent = true;
        return OW_OK;
    }
    return extend_log(store, demand, usable, needed);
}

/* Trades speed for space: writes pages home and shortens the log, for as long as that helps. */
static int drain_until_it_fits(struct ow_store *store, const struct ow_demand *demand)
{
    uint64_t before = UINT64_MAX;
    for (int round = 0; round < DRAINS_MAX; round++) {
        const struct ow_generation *gen = ow_current(store);
        bool long_log = !(gen->super.flags & OW_SUPER_LOG_ON_SECOND) &&
                        gen->log_bytes > OW_LOG_MIN_BLOCKS * store->block_bytes;
        uint64_t left = gen->entry_count + (long_log ? gen->log_bytes / store->block_bytes : 0);
        if (left == 0 || left >= before)
            break;
        before = left;
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){.drain = true, .short_log = true}));
        bool alone;
        OW_TRY(ow_generations_drain(store, &alone));
        int rc = fit(store, demand, NULL);
        if (rc != OW_FULL || !alone)
            return rc;
    }
    return fit(store, demand, NULL);
}

/* Only where that needs no checkpoint and no headroom. */
static int clean_if_it_fits(struct ow_store *store)
{
    const struct ow_demand demand = {.record_bytes = OW_CLEAN_PAGES * OW_OP_OVERHEAD_MAX,
                                     .ops = OW_CLEAN_PAGES,
                                     .blocks = OW_CLEAN_PAGES,
                                     .grows = true};
    bool spent = index_is_spent(store, &demand);
    int rc = spent ? OW_OK : fit(store, &demand, &spent);
    if (rc == OW_OK && !spent)
        rc = ow_clean(store);
    return rc == OW_FULL && !OW_LOAD(store->shared->failed) ? OW_OK : rc;
}

int ow_admit(struct ow_store *store, const struct ow_demand *demand)
{
    if (demand->record_bytes > 0 && ow_clean_is_due(store))
        OW_TRY(clean_if_it_fits(store));
    bool spent = demand->record_bytes > 0 && index_is_spent(store, demand);
    int rc = spent ? OW_OK : fit(store, demand, &spent);
    if (spent) {
        rc = ow_checkpoint(store, &(struct ow_checkpoint){0});
        if (rc == OW_OK)
            rc = fit(store, demand, NULL);
    }
    if (rc != OW_FULL || OW_LOAD(store->shared->failed))
        return rc;
    return drain_until_it_fits(store, demand);
}
