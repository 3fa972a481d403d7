/* Spreads a checkpoint's work over the commits before it: now and then a few pages go home, and a
 * record says where. No file changes by that, so no snapshot or transaction notices. */
#include "journal/checkpoint/inner.h"

#include <stdlib.h>

/* Up to this many homebound pages wait for the checkpoint, absorbing further changes meanwhile. */
enum {
    HOMEBOUND_MOST_PAGES = 1024,
    LOOKS_MOST = 16384,
    LOOKS_AN_ENTRY = 8, /* while every page that should go home is still being changed */
};

static bool has_too_many_homebound(const struct ow_head *head)
{
    return head->homebound > HOMEBOUND_MOST_PAGES;
}

static bool has_too_much_to_carry(const struct ow_store *store, const struct ow_head *head)
{
    return head->carry_bytes > ow_carry_most_bytes(store) / 8 * 7 ||
           head->carry_entries > ow_carry_most_entries(store) / 8 * 7;
}

bool ow_clean_is_due(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_checkpoint_state *search = store->checkpoint;
    return (search->checkpoint != gen->super.checkpoint ||
            gen->entry_count >= search->clean_again) &&
           (has_too_many_homebound(ow_head(gen)) || has_too_much_to_carry(store, ow_head(gen)));
}

/* A write home is the better bargain, the more deltas it replaces. */
static bool is_worth_cleaning(const struct ow_store *store, uint32_t id)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    const struct ow_entry *entry = ow_entry(store, gen, id);
    if (entry->depth == 0)
        return false;
    bool wanted = ow_is_homebound(store, entry->weight)
                      ? has_too_many_homebound(head)
                      : has_too_much_to_carry(store, head) &&
                            entry->weight >= head->carry_bytes / OW_MAX(head->carry_pages, 1U);
    return wanted && ow_index_is_newest(store, gen, id);
}

static int clean_page(struct ow_sink *sink, const struct ow_entry *entry, uint8_t *page,
                      struct ow_record *record)
{
    struct ow_store *store = sink->store;
    const struct ow_generation *gen = ow_current(store);
    struct ow_version version;
    struct ow_ref ref;
    ow_version_find(store, gen, ow_head(gen)->number, entry->file, entry->page, &version);
    OW_TRY(ow_version_read(store, &version, page, page + store->block_bytes));
    OW_TRY(ow_sink_put(sink, page, &ref));
    struct ow_op op = {OW_OP_BLOCK, entry->file, entry->page, ref.checksum, ref.block, NULL, 0};
    return ref.block ? ow_record_add(record, &op) : OW_OK;
}

/* Goes round the older three quarters of the log, so it takes pages that have lain still. */
static int clean(struct ow_sink *sink, uint8_t *page, struct ow_record *record)
{
    struct ow_store *store = sink->store;
    const struct ow_generation *gen = ow_current(store);
    struct ow_checkpoint_state *search = (struct ow_checkpoint_state *)store->checkpoint;
    if (search->checkpoint != gen->super.checkpoint) {
        search->cleaned_entry = search->clean_again = 0;
        search->checkpoint = gen->super.checkpoint;
    }
    uint32_t older = gen->entry_count / 4 * 3;
    OW_TRY(ow_record_start(record));
    for (uint32_t looks = OW_MIN(older, (uint32_t)LOOKS_MOST);
         looks > 0 && record->op_count < OW_CLEAN_PAGES; looks--) {
        search->cleaned_entry = search->cleaned_entry % older + 1;
        if (is_worth_cleaning(store, search->cleaned_entry))
            OW_TRY(clean_page(sink, ow_entry(store, gen, search->cleaned_entry), page, record));
    }
    if (record->op_count < OW_CLEAN_PAGES)
        search->clean_again =
            gen->entry_count + OW_MIN(older, (uint32_t)LOOKS_MOST) / LOOKS_AN_ENTRY;
    if (record->op_count == 0)
        return OW_OK;
    OW_TRY(ow_sink_drain(sink));
    OW_TRY(ow_index_prepare(store, 0, record->op_count));
    OW_TRY(ow_log_append(store, record, true, OW_APPEND_UNSYNCED));
    OW_COUNT(store, checkpoint_pages, record->op_count);
    return OW_OK;
}

int ow_clean(struct ow_store *store)
{
    struct ow_sink sink = {.store = store};
    struct ow_record record = {0};
    uint8_t *page = malloc(store->block_bytes + ow_scratch_bytes(store));
    int rc = page ? clean(&sink, page, &record) : ow_fail_memory();
    if (rc != OW_OK)
        ow_space_doubt(store);
    free(page);
    ow_buffer_free(&record.bytes);
    ow_sink_free(&sink);
    return rc;
}
