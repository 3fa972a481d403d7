/* The store's policy on space. A demand needs free blocks, for which a file grows, and then:
 *
 *   The index is   the log has   and is   so
 *   spent                                 CHECKPOINT
 *   not            room                   NOTHING
 *   not            no room       spent    CHECKPOINT
 *   not            no room       not      EXTEND the log
 *
 * After one checkpoint nothing counts as spent. If the container is full, it is drained. */
#include "journal/checkpoint/inner.h"

enum {
    /* A log is extended, not checkpointed, until it has taken this many records and bytes, and
     * this many times what the checkpoint would write. Fewer than one commit in a thousand then
     * waits for a checkpoint. */
    LOG_LEAST_RECORDS = 1536,
    LOG_LEAST_BYTES = 1 << 20,
    LOG_TO_CHECKPOINT = 3,
    LOG_SLACK = 16, /* a log is longer than that by this share */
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
           (demand->grows ? ow_space_headroom(store->media->block_count) : 0);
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

/* Where a longer log costs its length to prepare, it doubles whenever checkpoints have cost as
 * much. So neither wastes more than the other, however long or short the container stays open. */
static uint64_t earned_bytes(const struct ow_store *store)
{
    uint64_t bytes = OW_IDLE_LOG_BYTES;
    while (bytes <= store->checkpoint->spent_bytes)
        bytes *= 2;
    return ow_log_is_prepared(store) ? bytes : UINT64_MAX;
}

/* The bytes of new records that make a checkpoint worth its cost. */
static uint64_t worthwhile_bytes(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint64_t cost = head->carry_bytes + ow_block_offset(store, head->homebound);
    uint32_t records = OW_MAX(head->number - gen->start_number, 1U);
    uint64_t ample = (uint64_t)(head->position - gen->start_position) * LOG_LEAST_RECORDS / records;
    ample = OW_MAX(ample, (uint64_t)LOG_LEAST_BYTES);
    uint64_t earned = earned_bytes(store) / (LOG_SLACK + 1) * LOG_SLACK;
    earned -= OW_MIN(earned, (uint64_t)gen->start_position + head->carry_bytes);
    return OW_MAX(LOG_TO_CHECKPOINT * cost, OW_MIN(ample, earned));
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

/* `doubled` pages take, or will take, two blocks each until the checkpoint. */
static bool wastes_space(const struct ow_store *store, uint32_t doubled)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    uint32_t used = store->media->block_count - store->space->free_blocks;
    used -= OW_MIN(used, head->superseded + ow_blocks_for(store, gen->log_bytes));
    return doubled > OW_MAX((uint32_t)DOUBLED_LEAST_BLOCKS, used / DOUBLED_SHARE);
}

static bool index_is_spent(const struct ow_store *store, const struct ow_demand *demand)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    if (head->number == gen->start_number)
        return false;
    /* A transaction that stages pages is to reuse the blocks that the one before it replaced. */
    if (demand->record_bytes == 0)
        return demand->blocks > 0 && wastes_space(store, head->superseded);
    return gen->entry_count + demand->ops > store->limits.entries ||
           ow_block_offset(store, head->ordered) > ORDERED_MOST_BYTES ||
           wastes_space(store, head->superseded + head->homebound);
}

static uint32_t log_blocks_wanted(const struct ow_store *store, uint32_t usable_blocks)
{
    const struct ow_generation *gen = ow_current(store);
    uint64_t worthwhile = worthwhile_bytes(store);
    uint64_t usable = ow_block_offset(store, usable_blocks);
    uint64_t bytes =
        gen->start_position + worthwhile + worthwhile / LOG_SLACK + ow_head(gen)->carry_bytes;
    bytes = OW_MIN(OW_MAX(bytes, usable + usable / 8),
                   OW_MAX(LOG_GROWTH * usable, (uint64_t)OW_IDLE_LOG_BYTES));
    return ow_blocks_for(store, OW_MIN(bytes, store->limits.log_bytes));
}

static int extend_log(struct ow_store *store, const struct ow_demand *demand)
{
    uint32_t usable = ow_log_usable_blocks(store);
    uint32_t needed = log_blocks_needed(store, demand);
    const struct ow_generation *gen = ow_current(store);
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
    if (rc == OW_OK)
        rc = ow_super_update(store, &log);
    if (rc != OW_OK)
        ow_space_doubt(store);
    return rc;
}

static int find_blocks(struct ow_store *store, const struct ow_demand *demand)
{
    OW_TRY(ow_space_reclaim(store, false));
    if (store->space->free_blocks >= blocks_needed(store, demand))
        return OW_OK;
    OW_TRY(ow_space_reclaim(store, true));
    return ow_space_need(store, blocks_needed(store, demand));
}

static bool log_has_room(const struct ow_store *store, const struct ow_demand *demand)
{
    return demand->record_bytes == 0 ||
           log_blocks_needed(store, demand) <= ow_log_usable_blocks(store);
}

enum remedy {
    NOTHING,
    EXTEND,
    CHECKPOINT
};

/* Finds the blocks too, unless the index decides. */
static int choose_remedy(struct ow_store *store, const struct ow_demand *demand,
                         enum remedy *remedy)
{
    *remedy = CHECKPOINT;
    if (index_is_spent(store, demand))
        return OW_OK;
    OW_TRY(find_blocks(store, demand));
    if (log_has_room(store, demand))
        *remedy = NOTHING;
    else if (!log_is_spent(store, ow_log_usable_blocks(store)))
        *remedy = EXTEND;
    return OW_OK;
}

/* Meets the demand without a checkpoint. */
static int fit(struct ow_store *store, const struct ow_demand *demand)
{
    OW_TRY(find_blocks(store, demand));
    return log_has_room(store, demand) ? OW_OK : extend_log(store, demand);
}

static int make_room(struct ow_store *store, const struct ow_demand *demand)
{
    enum remedy remedy;
    OW_TRY(choose_remedy(store, demand, &remedy));
    if (remedy == CHECKPOINT)
        OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){0}));
    return remedy == NOTHING ? OW_OK : fit(store, demand);
}

static bool is_out_of_space(const struct ow_store *store, int rc)
{
    return rc == OW_FULL && !OW_LOAD(store->media->failed) && !OW_LOAD(store->media->halted);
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
        OW_TRY(ow_generations_drain(store, true, &alone));
        int rc = fit(store, demand);
        if (rc != OW_FULL || !alone)
            return rc;
    }
    return fit(store, demand);
}

/* Only where that needs no checkpoint and no headroom. */
static int clean_if_it_fits(struct ow_store *store)
{
    const struct ow_demand demand = {.record_bytes = OW_CLEAN_PAGES * OW_OP_OVERHEAD_MAX,
                                     .ops = OW_CLEAN_PAGES,
                                     .blocks = OW_CLEAN_PAGES,
                                     .grows = true};
    enum remedy remedy;
    OW_TRY(choose_remedy(store, &demand, &remedy));
    if (remedy == EXTEND)
        OW_TRY(extend_log(store, &demand));
    return remedy == CHECKPOINT ? OW_OK : ow_clean(store);
}

int ow_admit_ahead(struct ow_store *store, const struct ow_demand *demand)
{
    bool cleans = demand->record_bytes > 0 && !demand->is_deferred && ow_clean_is_due(store);
    int rc = cleans ? clean_if_it_fits(store) : OW_OK;
    return rc == OW_OK || is_out_of_space(store, rc) ? make_room(store, demand) : rc;
}

int ow_admit(struct ow_store *store, const struct ow_demand *demand)
{
    int rc = ow_admit_ahead(store, demand);
    return is_out_of_space(store, rc) ? drain_until_it_fits(store, demand) : rc;
}

bool ow_has_room(struct ow_store *store, const struct ow_demand *demand)
{
    return !index_is_spent(store, demand) && !ow_clean_is_due(store) &&
           ow_space_reclaim(store, false) == OW_OK &&
           store->space->free_blocks >= blocks_needed(store, demand) && log_has_room(store, demand);
}
