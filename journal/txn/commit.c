/* A commit takes one of three ways.
 *
 *   logged   its pages, as deltas where that is smaller, and its size go into one record
 *   ordered  pages that would gain nothing in the log are staged, and the record names their blocks
 *   merged   too many pages for a record: all are staged, and a checkpoint puts them in the map
 */
#include "journal/txn/inner.h"

/* Fewer pages than this are not worth a write of their own. */
enum {
    ORDERED_LEAST_PAGES = 8,
    CHAIN_MOST_BLOCKS = 2
};

struct draft {
    struct ow_handle *handle;
    struct ow_policy policy;
    bool durable;
    bool later; /* the caller waits for the flush, by ow_commit_await */
    bool committed;
    bool must_await;
    bool has_first_page;
    uint64_t flight; /* the sequence number that other parties are told to leave out for now */
    struct ow_demand demand;
    uint32_t last_leaf; /* counted from 1 */
    uint32_t delta_pages, whole_pages;
    int64_t filled_pages;
};

static int add(struct draft *draft, struct ow_op op)
{
    const struct ow_store *store = draft->handle->store;
    op.file = draft->handle->file;
    if (ow_op_is_page(op.kind)) {
        draft->has_first_page |= op.number == 0;
        /* Pages come in runs of rising order, so this counts no node too few. */
        uint32_t leaf = (uint32_t)op.number / store->fanout + 1;
        if (leaf != draft->last_leaf)
            draft->demand.nodes += draft->last_leaf && (leaf - 1) / store->fanout ==
                                                           (draft->last_leaf - 1) / store->fanout
                                       ? 1
                                       : OW_HEIGHT_MAX - 1;
        draft->last_leaf = leaf;
    }
    return ow_record_add(&draft->handle->txn->record, &op);
}

/* A long chain makes the page slow to read, so now and then it is logged whole. */
static bool may_be_delta(const struct ow_handle *handle, const struct ow_version *version,
                         const struct ow_change *change)
{
    if (version->page >= handle->txn->cut_from || (change->flags & OW_STAGED_FILLS))
        return false;
    return !version->newest ||
           (version->newest->depth < OW_CHAIN_MAX &&
            version->newest->weight <= CHAIN_MOST_BLOCKS * handle->store->block_bytes);
}

static int encode(const struct draft *draft, const struct ow_dirty *dirty, struct ow_change *change,
                  struct ow_op *op, uint32_t *depth)
{
    struct ow_handle *handle = draft->handle;
    struct ow_store *store = handle->store;
    struct ow_encoder *encoder = handle->txn->encoder;
    struct ow_version version;
    int rc = ow_txn_compare(handle, dirty, &version, change);
    bool has_content = rc == OW_OK && !change->is_none && change->checksum;
    bool delta = has_content && draft->policy.encodes && may_be_delta(handle, &version, change);
    if (delta)
        rc = ow_version_read(store, &version, ow_encoder_previous(encoder), handle->scratch);
    uint32_t old_depth = delta ? ow_version_depth(&version) : 0;
    ow_page_done(handle);
    OW_TRY(rc);
    *op = (struct ow_op){.kind = OW_OP_ZERO, .number = dirty->page, .checksum = change->checksum};
    if (has_content && !draft->policy.encodes) {
        op->kind = OW_OP_RAW;
        op->payload = dirty->data;
        op->payload_bytes = store->block_bytes;
    } else if (has_content) {
        ow_delta_encode(encoder, dirty->data, delta, op);
    }
    *depth = 1 + (ow_op_is_delta(op->kind) ? old_depth : 0);
    return OW_OK;
}

/* Logs a page, or routes it to a block if its payload is longer than `most_bytes`. */
static int log_page(struct draft *draft, struct ow_dirty *dirty, uint32_t most_bytes)
{
    struct ow_handle *handle = draft->handle;
    struct ow_store *store = handle->store;
    struct ow_change change;
    struct ow_op op;
    uint32_t depth;
    OW_TRY(encode(draft, dirty, &change, &op, &depth));
    if (change.is_none) {
        dirty->route = OW_ROUTE_NOWHERE;
        return OW_OK;
    }
    if (op.payload_bytes > most_bytes ||
        handle->txn->record.bytes.length + op.payload_bytes > store->limits.record_bytes) {
        dirty->route = OW_ROUTE_BLOCK;
        return OW_OK;
    }
    dirty->route = OW_ROUTE_LOG;
    draft->filled_pages += (change.flags == OW_STAGED_FILLS) - (change.flags == OW_STAGED_EMPTIES);
    if (op.kind != OW_OP_ZERO) {
        ow_cache_put(store->pages, ow_page_key(handle->file, dirty->page), op.checksum, dirty->data,
                     1 + depth);
        ++*(ow_op_is_delta(op.kind) ? &draft->delta_pages : &draft->whole_pages);
    }
    return add(draft, op);
}

static int route_pages(struct draft *draft)
{
    struct ow_txn *txn = draft->handle->txn;
    uint32_t block_bytes = draft->handle->store->block_bytes;
    uint32_t first_new = txn->dirty_count;
    while (first_new > 0 && txn->dirty[first_new - 1].page >= txn->cut_from)
        first_new--;
    /* New pages would be written home soon in any case. */
    bool order_new =
        txn->dirty_count - first_new >= ORDERED_LEAST_PAGES && draft->policy.orders_new_pages;
    uint32_t ordered = 0;
    for (uint32_t i = 0; i < txn->dirty_count; i++) {
        if (order_new && i >= first_new)
            txn->dirty[i].route = OW_ROUTE_BLOCK;
        else
            OW_TRY(log_page(draft, &txn->dirty[i], draft->policy.payload_most_bytes));
        ordered += txn->dirty[i].route == OW_ROUTE_BLOCK;
    }
    for (uint32_t i = 0; ordered > 0 && ordered < ORDERED_LEAST_PAGES && i < txn->dirty_count;
         i++) {
        if (txn->dirty[i].route == OW_ROUTE_BLOCK)
            OW_TRY(log_page(draft, &txn->dirty[i], block_bytes));
    }
    return ordered ? ow_txn_stage(draft->handle) : OW_OK;
}

/* Staged pages, truncated pages, the size and the name: all ride in the same record. */
static int add_metadata(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    struct ow_txn *txn = handle->txn;
    struct ow_staged staged;
    for (uint64_t page = 0;; page++) {
        OW_TRY(ow_staged_next(handle, &page, &staged));
        if (page == OW_NO_PAGE)
            break;
        struct ow_ref ref = ow_staged_ref(&staged);
        OW_TRY(add(draft, (struct ow_op){.kind = ref.block ? OW_OP_BLOCK : OW_OP_ZERO,
                                         .number = page,
                                         .checksum = ref.checksum,
                                         .block = ref.block}));
    }
    for (uint32_t page = txn->cut_from; page < ow_blocks_for(handle->store, txn->old_bytes);
         page++) {
        const struct ow_dirty *dirty = ow_txn_find(txn, page);
        OW_TRY(ow_staged_get(handle, page, &staged));
        if (!(staged.flags & OW_STAGED_PRESENT) && !(dirty && dirty->route == OW_ROUTE_LOG))
            OW_TRY(add(draft, (struct ow_op){.kind = OW_OP_ZERO, .number = page}));
    }
    if (txn->size_bytes != txn->old_bytes)
        OW_TRY(add(draft, (struct ow_op){.kind = OW_OP_SIZE, .number = txn->size_bytes}));
    return txn->drop ? add(draft, (struct ow_op){.kind = OW_OP_DROP}) : OW_OK;
}

static uint32_t cut_pages(const struct ow_handle *handle)
{
    return ow_blocks_for(handle->store, handle->txn->old_bytes) - handle->txn->cut_from;
}

static bool grows(const struct ow_handle *handle, int64_t logged_filled_pages)
{
    const struct ow_txn *txn = handle->txn;
    return !txn->use_headroom && (txn->create || txn->size_bytes > txn->old_bytes ||
                                  txn->filled_pages + logged_filled_pages > cut_pages(handle));
}

static bool changes_nothing(const struct ow_txn *txn)
{
    return txn->staged_count == 0 && txn->size_bytes == txn->old_bytes && !txn->drop;
}

/* Callers keep writers of one file apart. This catches those that do not, before any harm. */
static int enter(struct ow_handle *handle)
{
    OW_TRY(ow_handle_enter(handle));
    if (OW_LOAD(handle->live->changed) <= handle->txn->base)
        return OW_OK;
    ow_handle_leave(handle);
    return ow_fail(OW_BUSY, "another connection has committed since this transaction began");
}

static int add_metadata_meanwhile(void *draft)
{
    return add_metadata(draft);
}

/* The device flushes the staged blocks, and all earlier commits, while the record is finished. */
static int finish_record_ahead(struct draft *draft)
{
    struct ow_store *store = draft->handle->store;
    OW_COUNT(store, flush_aheads, 1);
    return ow_log_flush_ahead(store, add_metadata_meanwhile, draft);
}

static int make_room(struct draft *draft, enum ow_append how)
{
    struct ow_store *store = draft->handle->store;
    const struct ow_demand *demand = &draft->demand;
    if (how == OW_APPEND_DEFERRED)
        OW_TRY(ow_timer_make_room(store));
    OW_TRY(ow_admit(store, demand));
    OW_TRY(ow_index_prepare(store, draft->handle->file, demand->ops + demand->nodes));
    return how == OW_APPEND_DEFERRED ? ow_tail_prepare(store, demand->record_bytes) : OW_OK;
}

/* What is held back from this party's readers until it is durable must be from the others' too. */
static int take_off(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    if (!draft->durable || draft->later || draft->policy.defers || !ow_is_holding(handle))
        return OW_OK;
    draft->flight = handle->store->view->sequence + 1;
    return ow_party_fly(&handle->store->party, handle->file, draft->flight, true);
}

static int append(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    struct ow_store *store = handle->store;
    struct ow_txn *txn = handle->txn;
    bool ahead = draft->durable && txn->reserved_count && draft->policy.flushes_ahead;
    OW_TRY(ahead ? finish_record_ahead(draft) : add_metadata(draft));
    OW_TRY(ow_policy_before_record(store));
    struct ow_demand *demand = &draft->demand;
    demand->record_bytes = (uint32_t)txn->record.bytes.length;
    demand->ops = txn->record.op_count;
    demand->nodes += OW_NODES_PER_FILE;
    demand->blocks = draft->delta_pages + draft->whole_pages;
    demand->grows = grows(handle, draft->filled_pages);
    enum ow_append how = ow_policy_append(handle, &draft->policy, demand->record_bytes,
                                          draft->durable, draft->later);
    demand->is_deferred = how == OW_APPEND_DEFERRED;
    int rc = make_room(draft, how);
    OW_TRY(ow_writer_secede(store, rc) ? make_room(draft, how) : rc);

    OW_TRY(take_off(draft));
    if (how == OW_APPEND_DEFERRED)
        OW_TRY(ow_timer_prepare(store));
    rc = ow_log_append(store, &txn->record, txn->reserved_count && !ahead, how);
    if (draft->policy.defers)
        ow_timer_owe(store);
    OW_TRY(rc);
    if (handle->file == 0 && draft->has_first_page)
        ow_label_touch(store);
    if (how == OW_APPEND_AWAITED)
        handle->awaited = store->view->sequence;
    draft->must_await = how == OW_APPEND_AWAITED && !draft->later;
    OW_COUNT(store, delta_pages, draft->delta_pages);
    OW_COUNT(store, whole_pages, draft->whole_pages);
    return OW_OK;
}

static int commit_record(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    struct ow_txn *txn = handle->txn;
    OW_TRY(ow_record_start(&txn->record));
    if (txn->create)
        OW_TRY(add(draft, (struct ow_op){.kind = OW_OP_CREATE,
                                         .payload = (const uint8_t *)txn->create,
                                         .payload_bytes = (uint32_t)strlen(txn->create)}));
    OW_TRY(route_pages(draft));
    if (txn->record.op_count == 0 && changes_nothing(txn) && cut_pages(handle) == 0)
        return OW_OK;
    if (draft->durable)
        OW_TRY(ow_txn_write_back(handle));
    OW_TRY(enter(handle));
    int rc = append(draft);
    ow_handle_leave(handle);
    draft->committed = rc == OW_OK;
    return rc;
}

static int next_merged(void *handle, uint64_t *page, struct ow_ref *ref)
{
    struct ow_staged staged = {0};
    int rc = ow_staged_next(handle, page, &staged);
    *ref = ow_staged_ref(&staged);
    return rc;
}

static int merge_by_checkpoint(struct ow_store *store, const struct ow_demand *demand,
                               const struct ow_merge *merge)
{
    OW_TRY(ow_admit(store, demand));
    OW_TRY(ow_checkpoint(store, &(struct ow_checkpoint){.merge = merge}));
    if (merge->file == 0)
        ow_label_touch(store);
    return OW_OK;
}

static int commit_merged(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    struct ow_store *store = handle->store;
    struct ow_txn *txn = handle->txn;
    OW_TRY(ow_txn_spill(handle));
    OW_TRY(ow_txn_write_back(handle));
    OW_TRY(enter(handle));
    /* A leaf of staged pages lies under at most two nodes of each level. */
    uint32_t nodes = 2 * txn->leaf_count + 2 * OW_NODES_PER_FILE;
    nodes += OW_MIN(nodes, ow_blocks_for(store, txn->size_bytes) / store->fanout / store->fanout);
    const struct ow_merge merge = {
        handle->file,    txn->cut_from, 3 * txn->leaf_count + 2 * OW_NODES_PER_FILE,
        txn->size_bytes, txn->drop,     next_merged,
        handle};
    const struct ow_demand demand = {.nodes = nodes, .grows = grows(handle, 0)};
    int rc = merge_by_checkpoint(store, &demand, &merge);
    if (ow_writer_secede(store, rc))
        rc = merge_by_checkpoint(store, &demand, &merge);
    ow_handle_leave(handle);
    draft->committed = rc == OW_OK;
    return rc;
}

static int commit(struct draft *draft)
{
    struct ow_handle *handle = draft->handle;
    struct ow_store *store = handle->store;
    struct ow_txn *txn = handle->txn;
    ow_txn_sort(txn);
    if (txn->leaf_count)
        OW_TRY(ow_txn_spill(handle));
    if ((uint64_t)txn->dirty_count + txn->staged_count + cut_pages(handle) >
        store->limits.record_ops)
        return commit_merged(draft);
    int rc = commit_record(draft);
    /* What finds no room in the log may still find some in the map. */
    if (rc == OW_FULL && !txn->create && !grows(handle, 0) && !ow_io_failure(store) &&
        txn->leaf_count == 0 && OW_LOAD(handle->live->changed) <= txn->base)
        rc = commit_merged(draft);
    return rc;
}

static int finish(struct ow_handle *handle, bool durable, bool later)
{
    struct ow_store *store = handle->store;
    struct draft draft = {.handle = handle,
                          .policy = ow_policy_of(handle, durable),
                          .durable = durable,
                          .later = later};
    int rc = OW_OK;
    if (handle->txn && handle->txn->open) {
        rc = commit(&draft);
        if (draft.committed) {
            OW_COUNT(store, commits, 1);
            OW_COUNT(store, ordered_pages,
                     OW_MIN(handle->txn->staged_count, handle->txn->reserved_count));
        }
        ow_txn_end(handle, draft.committed);
    }
    if (rc == OW_OK && draft.must_await)
        rc = ow_commit_await(handle);
    if (draft.flight) {
        struct ow_saved_error saved = ow_error_save(rc);
        (void)ow_party_fly(&store->party, handle->file, draft.flight, false);
        (void)ow_error_restore(&saved);
    }
    OW_TRY(ow_io_explain(store, rc));
    return durable && !draft.committed && handle->writer_depth == 0 ? ow_sync(handle) : OW_OK;
}

int ow_commit(struct ow_handle *handle, bool durable)
{
    return finish(handle, durable, false);
}

int ow_commit_begin(struct ow_handle *handle)
{
    return finish(handle, true, true);
}

int ow_commit_name(struct ow_handle *handle, const char *name, bool durable)
{
    handle->writer_depth++;
    int rc = ow_resize(handle, 0);
    if (rc == OW_OK) {
        handle->txn->create = name;
        handle->txn->drop = !name;
        rc = ow_commit(handle, durable);
    }
    handle->writer_depth--;
    return rc;
}
