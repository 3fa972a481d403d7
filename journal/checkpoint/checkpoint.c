#include "journal/checkpoint/inner.h"

#include "base/random.h"

#include <stdlib.h>

/* What a checkpoint costs beside its pages and deltas: maps, superblocks, and three flushes. */
enum {
    OVERHEAD_BLOCKS = 12
};

struct folder {
    struct ow_store *store;
    struct ow_checkpoint *request;
    struct ow_plan plan;
    uint32_t item; /* the next one to fold */
    uint32_t file;
    struct ow_ref merged; /* of the next page that the merged transaction changes */
    uint8_t *page;        /* a block, and scratch space behind it */
    struct ow_sink sink;
    struct ow_buffer directory;
    struct ow_super next;
};

static uint64_t next_item_page(const struct folder *folder)
{
    const struct ow_plan *plan = &folder->plan;
    bool more = folder->item < plan->count && plan->items[folder->item].file == folder->file;
    return more ? plan->items[folder->item].page : OW_NO_PAGE;
}

static int take_logged(struct ow_changes *changes, struct ow_sink *sink, struct ow_ref *ref)
{
    struct folder *folder = changes->source;
    struct ow_store *store = folder->store;
    const struct ow_generation *gen = ow_current(store);
    const struct ow_item *item = &folder->plan.items[folder->item++];
    changes->next = next_item_page(folder);
    struct ow_version version;
    ow_version_find(store, gen, ow_head(gen)->number, item->file, item->page, &version);
    if (item->carried || ow_version_depth(&version) == 0) {
        (void)ow_version_logged_base(store, &version, ref);
        return OW_OK;
    }
    OW_TRY(ow_version_read(store, &version, folder->page, folder->page + store->block_bytes));
    return ow_sink_put(sink, folder->page, ref);
}

static int take_merged(struct ow_changes *changes, struct ow_sink *sink, struct ow_ref *ref)
{
    (void)sink;
    struct folder *folder = changes->source;
    const struct ow_merge *merge = folder->request->merge;
    *ref = folder->merged;
    changes->next++;
    return merge->next(merge->source, &changes->next, &folder->merged);
}

static int fold_merged(struct folder *folder, struct ow_dirent *dirent)
{
    const struct ow_merge *merge = folder->request->merge;
    struct ow_changes changes = {ow_blocks_for(folder->store, merge->size_bytes), merge->cut_from,
                                 0, take_merged, folder};
    OW_TRY(merge->next(merge->source, &changes.next, &folder->merged));
    dirent->size_bytes = merge->size_bytes;
    dirent->used = !merge->drop;
    return ow_map_rewrite(&folder->sink, &dirent->tree, &changes);
}

static int fold_file(struct folder *folder)
{
    struct ow_store *store = folder->store;
    const struct ow_generation *gen = ow_current(store);
    struct ow_dirent dirent = *ow_dirent(store, gen, folder->file);
    uint64_t size_bytes = ow_index_size(store, gen, folder->file, ow_head(gen)->number);
    uint32_t pages = ow_blocks_for(store, size_bytes);
    struct ow_changes changes = {pages, pages, next_item_page(folder), take_logged, folder};
    if (changes.next != OW_NO_PAGE || size_bytes != dirent.size_bytes || folder->sink.move_from)
        OW_TRY(ow_map_rewrite(&folder->sink, &dirent.tree, &changes));
    dirent.size_bytes = size_bytes;
    if (folder->request->merge && folder->request->merge->file == folder->file)
        OW_TRY(fold_merged(folder, &dirent));
    ow_dirent_encode(&dirent, folder->directory.data + (size_t)folder->file * OW_DIRENT_BYTES);
    return OW_OK;
}

static int fold(struct folder *folder)
{
    struct ow_store *store = folder->store;
    const struct ow_generation *gen = ow_current(store);
    struct ow_sink *sink = &folder->sink;
    struct ow_buffer *directory = &folder->directory;
    OW_TRY(ow_space_read_map(store, &gen->super, &sink->used));
    size_t bytes = ow_align_up(gen->file_count * OW_DIRENT_BYTES, store->block_bytes);
    OW_TRY(ow_buffer_reserve(directory, bytes));
    memset(directory->data, 0, bytes);
    directory->length = bytes;
    for (folder->file = 0; folder->file < gen->file_count; folder->file++)
        OW_TRY(fold_file(folder));
    OW_TRY(ow_map_store(sink, &folder->next.directory, directory));
    folder->next.file_count = gen->file_count;

    sink->untracked = true;
    folder->next.space_pages = ow_blocks_for(store, sink->used.length);
    return ow_map_store(sink, &folder->next.space, &sink->used);
}

/* The live generation with the highest checkpoint below this one, and the longest log; or NULL. */
static const struct ow_generation *live_before(const struct ow_store *store, uint64_t checkpoint)
{
    const struct ow_generation *best = NULL;
    for (uint32_t i = 0; i < store->view->generation_end; i++) {
        const struct ow_generation *gen =
            store->view->generations[i] ? ow_generation(store, store->view->generations[i]) : NULL;
        if (gen && gen->super.checkpoint < checkpoint &&
            (!best || gen->super.checkpoint > best->super.checkpoint ||
             (gen->super.checkpoint == best->super.checkpoint &&
              ow_head(gen)->number > ow_head(best)->number)))
            best = gen;
    }
    return best;
}

/* A writer that comes later learns from this list which blocks a foreign reader may need. */
static void list_retired(const struct ow_store *store, struct ow_super *next)
{
    next->retired_bytes = 0;
    for (const struct ow_generation *gen = ow_current(store); gen;
         gen = live_before(store, gen->super.checkpoint)) {
        struct ow_super retired = gen->super;
        retired.sealed = ow_head(gen)->number;
        retired.log.count = 0;
        ow_extents_copy(&retired.log, &gen->super.log, 0,
                        OW_MAX(ow_blocks_for(store, ow_head(gen)->position), 1U));
        ow_retired_add(next, &retired);
    }
}

static void start_super(const struct folder *folder, struct ow_super *next)
{
    const struct ow_generation *gen = ow_current(folder->store);
    const struct ow_super *second = folder->request->second;
    *next = gen->super;
    next->checkpoint++;
    next->base += ow_head(gen)->number + 1; /* one more, for a merged transaction */
    ow_random(&next->salt, sizeof next->salt);
    next->origin = folder->store->party.is_guest ? OW_MADE_BY_GUEST : 0;
    next->merged_file = folder->request->merge ? folder->request->merge->file + 1 : 0;
    list_retired(folder->store, next);
    if (second) {
        next->flags = second->flags;
        next->second_unit = second->second_unit;
        next->second_blocks = second->second_blocks;
        memcpy(next->second_id, second->second_id, sizeof next->second_id);
        memcpy(next->second_path, second->second_path, sizeof next->second_path);
    }
}

/* All that can fail without consequence comes before the superblocks. */
static int prepare(struct folder *folder, uint32_t *chunk)
{
    struct ow_store *store = folder->store;
    OW_TRY(ow_log_drain(store));
    OW_TRY(ow_space_reclaim(store, true));
    start_super(folder, &folder->next);
    OW_TRY(ow_plan_make(store, folder->request, &folder->plan));
    OW_TRY(ow_plan_place_log(store, folder->request, &folder->plan, &folder->next));
    OW_TRY(fold(folder));
    OW_TRY(ow_plan_carry(store, &folder->plan, &folder->next));
    return ow_recover_checkpoint(store, &folder->next, chunk);
}

static int make_current(struct folder *folder, uint32_t chunk)
{
    struct ow_store *store = folder->store;
    struct ow_super *super = &folder->next;
    if (super->flags & OW_SUPER_LOG_ON_SECOND)
        OW_TRY(ow_io_flush(store, store->second));
    /* Before the superblock: if we die behind it, the file's snapshots must not move. */
    if (folder->request->merge)
        ow_file_will_change(store, folder->request->merge->file, super->base);
    OW_TRY(ow_super_write(store, super));
    ow_generation_adopt(store, ow_generation(store, chunk), super);
    ow_generation_publish(store, chunk, true);
    OW_COUNT(store, checkpoints, 1);
    OW_COUNT(store, checkpoint_pages, folder->plan.home_pages);
    ((struct ow_checkpoint_state *)store->checkpoint)->spent_bytes +=
        folder->plan.carry_bytes +
        ow_block_offset(store, folder->plan.home_pages + OVERHEAD_BLOCKS);
    /* The checkpoint stands. A failure here stops later writes, if it matters. */
    if (super->flags & OW_SUPER_HAS_SECOND)
        (void)ow_second_advance(store, super);
    return OW_OK;
}

int ow_checkpoint(struct ow_store *store, struct ow_checkpoint *request)
{
    struct folder *folder =
        calloc(1, sizeof *folder + store->block_bytes + ow_scratch_bytes(store));
    if (!folder)
        return ow_fail_memory();
    folder->store = store;
    folder->request = request;
    folder->page = (uint8_t *)(folder + 1);
    folder->sink.store = store;
    folder->sink.move_from = request->move_from;
    folder->sink.moves_left = request->moves_left;

    uint32_t chunk = 0;
    int rc = prepare(folder, &chunk);
    if (rc == OW_OK)
        rc = make_current(folder, chunk);
    request->moves_left = folder->sink.moves_left;
    ow_space_doubt(store);
    ow_sink_free(&folder->sink);
    ow_buffer_free(&folder->directory);
    free(folder->plan.items);
    free(folder);
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "checkpoint");
}
