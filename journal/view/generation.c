#include "base/clock.h"
#include "journal/view/inner.h"

#include <stdlib.h>

enum {
    READ_WAITS = 100,
    READ_WAIT_US = 1000
};

/* With the state lock. */
static int allocate(struct ow_store *store, const struct ow_super *super, uint32_t *chunk)
{
    struct ow_view_state *view = own_state(store);
    uint32_t place = 0;
    while (place < OW_GENERATIONS_MAX && view->generations[place])
        place++;
    if (place == OW_GENERATIONS_MAX)
        return ow_fail(OW_FULL, "readers hold snapshots of %d different checkpoints",
                       OW_GENERATIONS_MAX - 1);
    OW_STORE(view->generation_end, OW_MAX(view->generation_end, place + 1));
    OW_STORE(view->checkpoints[place], super->checkpoint);
    OW_TRY(ow_chunk_new(&store->segment, &view->generations[place]));
    *chunk = view->generations[place];
    struct ow_generation *gen = own_gen(ow_generation(store, *chunk));
    gen->super = *super;
    gen->log_bytes = ow_extents_blocks(&super->log) * store->block_bytes;
    gen->file_count = super->file_count;
    return OW_OK;
}

static int read_directory(struct ow_store *store, struct ow_generation *gen, uint8_t *page)
{
    uint32_t per_page = store->block_bytes / OW_DIRENT_BYTES;
    for (uint32_t file = 0; file < gen->file_count; file++) {
        if (file % per_page == 0)
            OW_TRY(ow_map_read(store, &gen->super.directory, file / per_page, page));
        OW_TRY(ow_dirent_decode(page + (size_t)(file % per_page) * OW_DIRENT_BYTES,
                                store->block_bytes, own_dirent(ow_dirent(store, gen, file))));
    }
    struct ow_dirent *first = own_dirent(ow_dirent(store, gen, 0));
    first->used = 1;
    return first->name[0] ? ow_fail(OW_CORRUPT, "the default file has a name") : OW_OK;
}

int ow_generation_new(struct ow_store *store, const struct ow_super *super, uint32_t *chunk)
{
    OW_TRY(ow_state_lock(store));
    int rc = allocate(store, super, chunk);
    ow_state_unlock(store);
    OW_TRY(rc);
    OW_TRY(
        ow_index_reserve_files(store, own_gen(ow_generation(store, *chunk)), 0, super->file_count));
    uint8_t *page = malloc(store->block_bytes);
    if (!page)
        return ow_fail_memory();
    rc = read_directory(store, own_gen(ow_generation(store, *chunk)), page);
    free(page);
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "directory");
}

static bool is_live(const struct ow_store *store, uint32_t chunk)
{
    for (uint32_t i = 0; i < store->view->generation_end; i++) {
        if (store->view->generations[i] == chunk)
            return true;
    }
    return false;
}

static void move_on(const struct ow_store *store, ow_pin *pin, uint32_t file)
{
    /* Its owner may drop it meanwhile, or be about to find that it is not the latest. */
    ow_pin seen = OW_CHECK(*pin);
    if (seen && is_live(store, (uint32_t)(seen >> 32)) &&
        ow_pin_sequence(store, seen) >= OW_LOAD(ow_live(store, file)->changed))
        __atomic_compare_exchange_n(pin, &seen, ow_pin_latest(store), false, __ATOMIC_SEQ_CST,
                                    __ATOMIC_RELAXED);
}

void ow_generation_publish(struct ow_store *store, uint32_t chunk, bool migrate)
{
    OW_STORE(own_state(store)->current, chunk);
    ow_index_publish(store, true);
    for (uint32_t i = 0, count = ow_slot_count(store); migrate && i < count; i++) {
        struct ow_slot *slot = own_slot(ow_slot(store, i));
        if (OW_CHECK(slot->snapshot))
            move_on(store, &slot->snapshot, OW_LOAD(slot->file));
    }
    for (uint32_t file = 0; migrate && file < ow_current(store)->file_count; file++)
        move_on(store, &own_live(ow_live(store, file))->held, file);
}

void ow_generation_begun(const struct ow_generation *begun)
{
    struct ow_generation *gen = own_gen(begun);
    gen->start_number = ow_head(gen)->number;
    gen->start_position = ow_head(gen)->position;
}

void ow_generation_adopt(struct ow_store *store, const struct ow_generation *adopter,
                         const struct ow_super *super)
{
    struct ow_generation *gen = own_gen(adopter);
    struct ow_super *own = &gen->super;
    own->serial = super->serial;
    own->layout = super->layout;
    own->block_count = super->block_count;
    own->written_blocks = super->written_blocks;
    OW_STORE(own->sealed, super->sealed);
    /* Readers walk the extents without a lock, but only as far as the head, and that far the old
     * list and the new one agree. */
    for (uint32_t i = 0; i < super->log.count; i++) {
        OW_STORE(own->log.at[i].start, super->log.at[i].start);
        OW_STORE(own->log.at[i].blocks, super->log.at[i].blocks);
    }
    OW_STORE(own->log.count, super->log.count);
    OW_STORE(gen->log_bytes, ow_extents_blocks(&super->log) * store->block_bytes);
}

void ow_view_mend(struct ow_store *store)
{
    ow_index_publish(store, true);
}

void ow_files_unannounce(struct ow_store *store)
{
    for (uint32_t file = 0; file < ow_current(store)->file_count; file++) {
        if (OW_LOAD(ow_live(store, file)->changed) > store->view->sequence)
            OW_STORE(own_live(ow_live(store, file))->changed, store->view->sequence);
    }
}

enum use {
    UNUSED,
    BEING_READ,
    PINNED
};

static bool is_used_by_foreigners(const struct ow_store *store, const struct ow_super *super)
{
    const struct ow_super *now = &ow_current(store)->super;
    bool may_live = (now->origin & OW_RETIRED_CUT) ? super->checkpoint < now->checkpoint
                                                   : ow_retired_has(now, super->salt);
    return may_live &&
           ow_party_is_pinned(&store->party, super->checkpoint, super->origin & OW_MADE_BY_GUEST);
}

/* A held pin passes to a snapshot, and a snapshot to a read, so we look in that order. */
static enum use use_of(const struct ow_store *store, uint32_t chunk)
{
    if (!store->view->current)
        return UNUSED;
    for (uint32_t file = 0; file < ow_current(store)->file_count; file++) {
        if (OW_CHECK(ow_live(store, file)->held) >> 32 == chunk)
            return PINNED;
    }
    enum use use = UNUSED;
    uint32_t count = ow_slot_count(store);
    if (count < OW_CHECK(store->view->slot_count))
        return BEING_READ;
    for (uint32_t i = 0; i < count; i++) {
        const struct ow_slot *slot = ow_slot(store, i);
        if (OW_CHECK(slot->snapshot) >> 32 == chunk || OW_CHECK(slot->kept) == chunk)
            return PINNED;
        if (OW_CHECK(slot->reading) == chunk)
            use = BEING_READ;
    }
    return is_used_by_foreigners(store, &ow_generation(store, chunk)->super) ? PINNED : use;
}

static void release(struct ow_store *store, uint32_t *listed)
{
    uint32_t chunk = *listed;
    struct ow_generation *gen = own_gen(ow_generation(store, chunk));
    own_state(store)->departures++;
    OW_STORE(*listed, 0);
    ow_region_free(&store->segment, &gen->entries);
    ow_region_free(&store->segment, &gen->buckets);
    ow_region_free(&store->segment, &gen->files);
    ow_chunk_free(&store->segment, chunk);
}

/* Sets *strongest to the strongest use that keeps an old generation alive. */
static int collect(struct ow_store *store, enum use *strongest)
{
    struct ow_view_state *view = own_state(store);
    *strongest = UNUSED;
    for (uint32_t i = 0; i < view->generation_end; i++) {
        if (!view->generations[i] || view->generations[i] == view->current)
            continue;
        enum use use = use_of(store, view->generations[i]);
        if (use == UNUSED) {
            OW_TRY(ow_state_lock(store));
            release(store, &view->generations[i]);
            ow_state_unlock(store);
        }
        *strongest = OW_MAX(*strongest, use);
    }
    return OW_OK;
}

int ow_generations_collect(struct ow_store *store)
{
    enum use strongest;
    return collect(store, &strongest);
}

int ow_generations_drain(struct ow_store *store, bool patient, bool *alone)
{
    enum use strongest;
    OW_TRY(ow_slots_reap(store));
    OW_TRY(collect(store, &strongest));
    for (int i = 0; patient && i < READ_WAITS && strongest == BEING_READ; i++) {
        ow_sleep_us(READ_WAIT_US);
        OW_TRY(collect(store, &strongest));
    }
    *alone = strongest == UNUSED;
    return OW_OK;
}
