/* An open transaction: private to its handle until it commits.
 *
 * Changed pages are *dirty*, in memory, until there are too many; then they are *staged*: written
 * to free blocks that the handle has reserved. A page that equals its committed version is dropped
 * at that point, so undoing a transaction by writing the old pages back needs no space. */
#ifndef OW_TXN_INNER_H
#define OW_TXN_INNER_H

#include "journal/txn/txn.h"

enum ow_route {
    OW_ROUTE_UNDECIDED,
    OW_ROUTE_NOWHERE, /* unchanged, cut off, or staged */
    OW_ROUTE_LOG,
    OW_ROUTE_BLOCK,
};

struct ow_dirty {
    uint32_t page;
    uint32_t next; /* in its hash bucket, counted from 1 */
    enum ow_route route;
    uint8_t *data;
};

enum {
    OW_STAGED_PRESENT = 1, /* with block 0 in `ref` if it is zeros */
    OW_STAGED_FILLS = 2,   /* the committed page is zeros and this one is not */
    OW_STAGED_EMPTIES = 4, /* the reverse */
};

struct ow_staged {
    uint64_t checksum;
    uint32_t block; /* stays with the page for its later versions, even while it is not present */
    uint32_t flags;
};

/* A block's worth of struct ow_staged: in memory, or paged out to a reserved block. */
struct ow_leaf {
    uint32_t number;
    struct ow_ref stored;
    struct ow_staged *pages;
};

/* Staged blocks that have not been handed to the device yet. */
struct ow_burst {
    uint64_t low, high; /* they lie between these offsets */
    uint64_t bytes;
    uint64_t sequence; /* the container's, at the first of them */
};

enum {
    OW_DIRTY_BUCKETS = 1024,
    OW_SLAB_PAGES = 16
};

struct ow_txn {
    bool open;
    bool has_turn;
    bool use_headroom;
    bool streaming;     /* its last spill had few pages that were staged before */
    bool drop;          /* the commit deletes the file */
    const char *create; /* the commit creates the file, with this name */
    uint64_t base;      /* the sequence number of the state that the transaction started from */
    uint64_t old_bytes, size_bytes;
    uint32_t cut_from;    /* committed pages from here on were truncated away */
    int64_t filled_pages; /* pages that take space now and did not, less the reverse */

    uint32_t dirty_count, slab_count;
    struct ow_dirty *dirty;
    uint8_t **slabs;
    uint32_t buckets[OW_DIRTY_BUCKETS];

    uint32_t staged_count, reserved_count;
    uint32_t leaf_count, leaves_resident, eviction_hand;
    struct ow_buffer leaves;  /* struct ow_leaf, in order */
    struct ow_staged *peeked; /* a copy of the paged-out leaf in block `peeked_from` */
    uint32_t peeked_from;
    struct ow_burst burst;

    struct ow_record record;
    struct ow_encoder *encoder;
};

static inline struct ow_ref ow_staged_ref(const struct ow_staged *staged)
{
    bool is_zero = staged->checksum == 0;
    return (struct ow_ref){is_zero ? 0 : staged->block, staged->checksum};
}

/* ---- txn.c ---- */

/* After a commit or instead of one. */
void ow_txn_end(struct ow_handle *handle, bool committed);
struct ow_dirty *ow_txn_find(struct ow_txn *txn, uint32_t page);
/* Puts the dirty pages in order. */
void ow_txn_sort(struct ow_txn *txn);
/* Forgets the dirty pages. */
void ow_txn_clear(struct ow_txn *txn);

/* ---- policy.c ---- */

struct ow_policy {
    bool encodes; /* as deltas, or compressed */
    bool orders_new_pages;
    bool flushes_ahead;
    bool defers;
    uint32_t payload_most_bytes; /* a page that takes more is better off in a block */
};

struct ow_policy ow_policy_of(const struct ow_handle *handle, bool durable);
/* With the writer lock: how a record of this length goes into the log. With `later` the caller will
 * wait for its flush. */
enum ow_append ow_policy_append(struct ow_handle *handle, const struct ow_policy *policy,
                                uint32_t record_bytes, bool durable, bool later);
/* How much bulk data goes to the device at a time, beside neighbours. */
uint32_t ow_policy_burst_bytes(void);
/* With the writer lock. Does nothing outside the benchmark. */
int ow_policy_before_record(struct ow_store *store);

/* ---- spill.c ---- */

/* How a dirty page relates to its committed version. */
struct ow_change {
    uint64_t checksum; /* 0 for zeros */
    bool is_none;      /* the commit need not mention the page */
    uint32_t flags;    /* OW_STAGED_FILLS or OW_STAGED_EMPTIES */
};

/* Leaves the committed version found; end with ow_page_done, also after a failure. */
int ow_txn_compare(struct ow_handle *handle, const struct ow_dirty *dirty,
                   struct ow_version *version, struct ow_change *change);
/* Stages the dirty pages, which are in order, that are routed to a block. */
int ow_txn_stage(struct ow_handle *handle);
/* Stages all dirty pages and forgets them. */
int ow_txn_spill(struct ow_handle *handle);
/* Reserves free blocks for the transaction. */
int ow_txn_reserve(struct ow_handle *handle, uint32_t count, uint32_t *blocks);
/* Waits until the staged blocks are with the device, so that no flush under the lock has to. */
int ow_txn_write_back(struct ow_handle *handle);

/* ---- staged.c: the map of staged pages, of which a bounded part is in memory ---- */

int ow_staged_get(struct ow_handle *handle, uint32_t page, struct ow_staged *out);
int ow_staged_put(struct ow_handle *handle, uint32_t page, struct ow_staged staged);
/* Moves *page on to the first present page from there on, or to OW_NO_PAGE. Never writes. */
int ow_staged_next(struct ow_handle *handle, uint64_t *page, struct ow_staged *out);
void ow_staged_clear(struct ow_txn *txn);

#endif
