/* Which pages a checkpoint writes home, and which it carries. */
#include "journal/checkpoint/inner.h"

#include <stdlib.h>

/* So few pages are written home in any case: it is cheap, and leaves the log empty. */
enum {
    FEW_PAGES = 16,
    WEIGHT_CLASSES = 64
};

static int by_file_and_page(const void *left, const void *right)
{
    const struct ow_item *a = left;
    const struct ow_item *b = right;
    if (a->file != b->file)
        return a->file < b->file ? -1 : 1;
    return (a->page > b->page) - (a->page < b->page);
}

/* A page counts unless it lies beyond its file's end or the merged transaction replaces it. */
static int still_counts(struct ow_store *store, const struct ow_merge *merge,
                        const struct ow_entry *entry, bool *counts)
{
    const struct ow_generation *gen = ow_current(store);
    uint64_t size_bytes = ow_index_size(store, gen, entry->file, ow_head(gen)->number);
    *counts = entry->page < ow_blocks_for(store, size_bytes);
    if (!*counts || !merge || merge->file != entry->file)
        return OW_OK;
    uint64_t page = entry->page;
    struct ow_ref ref;
    OW_TRY(merge->next(merge->source, &page, &ref));
    *counts = entry->page < merge->cut_from && page != entry->page;
    return OW_OK;
}

static int gather(struct ow_store *store, const struct ow_merge *merge, struct ow_buffer *items)
{
    const struct ow_generation *gen = ow_current(store);
    for (uint32_t id = 1; id <= gen->entry_count; id++) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        bool counts;
        if (!ow_op_is_page(entry->kind) || !ow_index_is_newest(store, gen, id))
            continue;
        OW_TRY(still_counts(store, merge, entry, &counts));
        if (!counts)
            continue;
        struct ow_item item = {entry->page, id, entry->file,
                               entry->depth > 0 && !ow_is_homebound(store, entry->weight)};
        OW_TRY(ow_buffer_reserve(items, sizeof item));
        memcpy(items->data + items->length, &item, sizeof item);
        items->length += sizeof item;
    }
    return OW_OK;
}

static uint32_t class_of(const struct ow_store *store, const struct ow_entry *entry)
{
    return entry->weight * (WEIGHT_CLASSES - 1) / (store->block_bytes / 4);
}

/* The lightest pages are carried, as many as may be. Returns the first class of weight that is not,
 * and sets *pages to the number from there on. */
static uint32_t first_class_home(const struct ow_store *store, const struct ow_plan *plan,
                                 const struct ow_checkpoint *request, uint32_t *pages)
{
    struct {
        uint32_t pages, bytes, entries;
    } classes[WEIGHT_CLASSES] = {0};
    *pages = 0;
    for (uint32_t i = 0; i < plan->count; i++) {
        const struct ow_entry *entry = ow_entry(store, ow_current(store), plan->items[i].entry);
        if (plan->items[i].carried) {
            classes[class_of(store, entry)].pages++;
            classes[class_of(store, entry)].bytes += entry->weight;
            classes[class_of(store, entry)].entries += entry->depth;
            ++*pages;
        }
    }
    uint32_t most_bytes = request->carry_bytes ? request->carry_bytes : ow_carry_most_bytes(store);
    if (request->drain || *pages <= FEW_PAGES)
        return 0;
    uint32_t rank = 0;
    for (uint32_t bytes = 0, entries = 0; rank < WEIGHT_CLASSES; rank++) {
        bytes += classes[rank].bytes;
        entries += classes[rank].entries;
        if (bytes > most_bytes || entries > ow_carry_most_entries(store))
            break;
        *pages -= classes[rank].pages;
    }
    return rank;
}

int ow_plan_make(struct ow_store *store, const struct ow_checkpoint *request, struct ow_plan *plan)
{
    struct ow_buffer items = {0};
    int rc = gather(store, request->merge, &items);
    plan->items = (struct ow_item *)(void *)items.data;
    plan->count = (uint32_t)(items.length / sizeof *plan->items);
    OW_TRY(rc);
    if (plan->count > 0)
        qsort(plan->items, plan->count, sizeof *plan->items, by_file_and_page);

    /* Only homebound pages have space reserved for them. The others go home if there is more. */
    uint32_t wanted;
    uint32_t first_home = first_class_home(store, plan, request, &wanted);
    uint32_t reserve = ow_space_reserve(store);
    if (request->merge)
        reserve += request->merge->nodes;
    rc = ow_space_need(store, (uint64_t)reserve + wanted);
    if (rc != OW_OK && rc != OW_FULL)
        return rc;
    uint32_t spare = store->space->free_blocks - OW_MIN(store->space->free_blocks, reserve);
    for (uint32_t i = 0; i < plan->count; i++) {
        struct ow_item *item = &plan->items[i];
        const struct ow_entry *entry = ow_entry(store, ow_current(store), item->entry);
        if (item->carried && spare > 0 && class_of(store, entry) >= first_home) {
            item->carried = false;
            spare--;
        }
        plan->carry_bytes += item->carried ? entry->weight : 0;
        plan->home_pages += !item->carried && entry->depth > 0;
    }
    plan->spare_blocks = spare;
    return OW_OK;
}
