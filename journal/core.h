/* This process's opening of a container, which every folder of the store is handed.
 *
 * Each folder's shared state is reached through a pointer to const: anyone may read it, under the
 * lock that the folder's header names, and only the folder's own files change it. docs/design.md
 * has the map of the folders, the invariants with their owners, and the order of the locks. */
#ifndef OW_CORE_H
#define OW_CORE_H

#include "journal/admin.h"
#include "journal/format/format.h"
#include "journal/party/party.h"

struct ow_limits {
    size_t memory_bytes;
    uint32_t log_bytes;    /* a log this large is not extended */
    uint32_t record_bytes; /* pages that would make a record longer take the ordered path */
    uint32_t record_ops;   /* a transaction with more pages commits by checkpoint */
    uint32_t entries;      /* an index this large calls for a checkpoint */
    uint32_t dirty_pages;  /* a transaction keeps this many in memory */
    uint32_t staged_leaves;
};

struct ow_store {
    struct ow_store *next; /* with `users`, belongs to the registry */
    uint32_t users;
    struct ow_store *successor; /* has taken over the device, since this one is stale */
    struct ow_store *ancestor;  /* its memory holds pages that we have inherited */
    struct ow_options options;
    char log_path[OW_LOG_PATH_MAX + 1];
    bool alone; /* shares nothing, not even with this process's other openers */
    bool salvage;
    bool is_inherited; /* through fork */
    bool
        has_heir; /* a child may go on with a writer's lock of ours, if no checkpoint comes first */
    uint64_t forked_sequence;
    bool read_only; /* atomic */
    bool wrote;     /* under the writer lock */
    struct ow_dev *dev;
    struct ow_dev *second;
    uint32_t block_bytes;
    struct ow_places places;
    uint32_t fanout;
    uint64_t seed; /* of the checksums of blocks */
    struct ow_limits limits;
    struct ow_cache *pages;
    struct ow_cache *nodes;
    char damage[256];
    pthread_mutex_t flushing;   /* of two flushes on one descriptor, only one hears of an error */
    bool has_entered;           /* the holder of the writer lock took the turn with it */
    uint32_t flush_interval_ms; /* atomic */
    uint32_t bell;              /* wakes a guest's timer */
    struct ow_timer *timer;
    uint8_t *scratch; /* ow_scratch_bytes, under the writer lock */

    const struct ow_media_state *media;
    const struct ow_view_state *view;
    const struct ow_space_state *space;
    const struct ow_log_state *log;
    const struct ow_checkpoint_state *checkpoint;
    const struct ow_writer_state *writer;
    struct ow_party party;
    struct ow_segment segment;
};

static inline size_t ow_scratch_bytes(const struct ow_store *store)
{
    return 2 * (size_t)store->block_bytes + OW_OP_OVERHEAD_MAX;
}

static inline uint64_t ow_block_offset(const struct ow_store *store, uint32_t block)
{
    return (uint64_t)block * store->block_bytes;
}

static inline uint32_t ow_blocks_for(const struct ow_store *store, uint64_t bytes)
{
    return (uint32_t)((bytes + store->block_bytes - 1) >> __builtin_ctz(store->block_bytes));
}

#define OW_ITEM(store, region, type, index)                                                        \
    ((type *)ow_region_item(&(store)->segment, &(region), (index), sizeof(type)))

static inline int ow_state_lock(struct ow_store *store)
{
    return ow_segment_lock(&store->segment);
}

static inline void ow_state_unlock(struct ow_store *store)
{
    ow_segment_unlock(&store->segment);
}

#endif
