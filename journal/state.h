/* The store's structures, and the rules that its modules keep together.
 *
 * A *generation* is one checkpoint and the log written since. A page's content is what the
 * checkpoint's map says, overridden by the log's operations on it; the *index* finds those.
 *
 *   commit      append one record, then enter it in the index, then advance the head
 *   checkpoint  write pages, maps and the next log into free blocks; flush; write both superblocks;
 *               publish the new generation. The old one lives until no snapshot uses it.
 *
 * Invariants
 *  1. A block is free only if no live generation and no open transaction has it. A generation never
 *     gives a block up, and dies only after both superblocks name a later one.
 *  2. A commit unit of the log that holds a record known to be durable is not written again: the
 *     next record starts on the next unit.
 *  3. A record is written with FUA alone only if everything before it is durable.
 *  4. After a failed flush, log write or superblock write, nothing more is written or acknowledged
 *     until every member has left.
 *  5. Nothing is written before what recovery read is known to be on the medium ("settled").
 *  6. Every commit leaves enough space, and enough log, for a checkpoint.
 *  7. A process may die between any two stores to shared memory. Everything shared is either
 *     published by one store, or is redone from the device by the next holder of the writer lock.
 *
 * Locks, in the order they are taken
 *   writer  held across device I/O by whoever commits, allocates or checkpoints. Only its holder
 *           changes generations, the index and the space map, so it reads those freely.
 *   state   held briefly, never across I/O. Covers readers' use of the index, the slots, and every
 *           allocation or release of shared memory. */
#ifndef OW_STATE_H
#define OW_STATE_H

#include "journal/admin.h"
#include "journal/ahead.h"
#include "journal/cache.h"
#include "journal/record.h"
#include "journal/segment.h"

enum {
    OW_GENERATIONS_MAX = 256,
    OW_ENTRIES_MAX = 1 << 20,
    OW_LOG_MIN_BLOCKS = 16,
    OW_INITIAL_BLOCKS = 64,
};

/* ---- Shared between processes ---- */

/* One operation of the log, as the index knows it. Entries are numbered from 1, in log order. */
struct ow_entry {
    uint64_t checksum; /* of the page; for OW_OP_SIZE, the size */
    uint32_t page;
    uint32_t number; /* of its record */
    uint32_t older;  /* the previous entry for the same page */
    uint32_t next;   /* in its hash bucket, which lists only newest entries (index.c) */
    uint32_t where;  /* its position in the log; for OW_OP_BLOCK, the block */
    uint32_t length; /* its bytes in the log */
    uint32_t weight; /* log bytes that carrying the page into another log would take */
    uint16_t file;
    uint8_t kind;
    uint8_t depth; /* logged operations that rebuild the page, this one included */
};

/* The end of a log, and totals over what is in it. */
struct ow_head {
    uint32_t number;      /* of the last record */
    uint32_t position;    /* the byte after it */
    uint32_t link;        /* its check */
    uint32_t carry_bytes; /* the weight of the pages that a checkpoint may carry */
    uint32_t carry_pages, carry_entries;
    uint32_t homebound;  /* pages that a checkpoint must write home */
    uint32_t ordered;    /* blocks that records refer to */
    uint32_t superseded; /* about as many blocks as a checkpoint would free */
};

struct ow_generation {
    struct ow_super super;
    struct ow_head heads[2]; /* written aside, then published by head_index */
    uint32_t head_index;
    uint32_t durable;   /* records up to this number are known to be durable */
    uint32_t recovered; /* and up to this one, they were written by a process that is gone */
    uint32_t log_bytes; /* the size of the extents */
    uint32_t start_number, start_position; /* the end of what the checkpoint carried */
    uint32_t entry_count;
    uint32_t cleaned_entry; /* where the search for pages to write home goes on */
    uint32_t clean_again;   /* and how many entries there must be before it does */
    uint32_t node_count;    /* at most this many map nodes change at the next checkpoint */
    uint32_t file_count;
    uint32_t side_files;
    uint32_t space_loaded;
    struct ow_region entries;
    struct ow_region buckets;
    struct ow_region files; /* struct ow_dirent: the names of now, the trees of the checkpoint */
    struct ow_region taken; /* a bit for each block that the generation has, once space_loaded */
};

/* A generation's chunk in the high half and a record number in the low: a state of all files. */
typedef uint64_t ow_pin;

/* One handle, as other processes see it. */
struct ow_slot {
    ow_pin snapshot;
    uint32_t member; /* 0 if the slot is free */
    uint32_t file;
    uint32_t shared, exclusive; /* lock bits */
    uint32_t reading;           /* the generation that a read in progress uses */
    struct ow_region reserved;  /* a bit for each block of the open transaction */
};

/* What the users of one file share. */
struct ow_live {
    uint64_t changed; /* the sequence number of its last commit */
    ow_pin held;
    uint64_t held_changed;
    uint32_t held_tag;
    struct ow_region boards[OW_BOARDS];
};

struct ow_shared {
    uint32_t state_mutex, writer_mutex;
    uint32_t current;
    uint32_t generation_end; /* no live generation is listed from here on */
    uint32_t generations[OW_GENERATIONS_MAX];
    uint32_t slot_count;
    struct ow_region slots;
    struct ow_region lives;

    uint32_t blank;         /* nothing has been written yet */
    uint32_t settled;       /* invariant 5 */
    uint32_t needs_repair;  /* invariant 7 */
    uint32_t failed;        /* invariant 4: a result code */
    uint32_t rejected;      /* recovery left an intact record out, because its blocks were lost */
    uint32_t newest_super;  /* which copy must be overwritten last */
    uint32_t supers_differ; /* the other one is damaged, or describes another layout */
    uint32_t flushed;       /* the device was flushed since the superblocks were read */
    uint32_t blocks_unflushed; /* the log names or will use blocks that no flush has covered */
    uint32_t seal_owed;
    uint32_t maintaining; /* the container is being changed, and not by a commit */
    uint32_t claimer;     /* the member that holds the kernel's claim on a device */
    uint32_t session;

    uint32_t block_count, written_blocks, free_blocks, cursor;
    uint32_t busy_is_exact;
    struct ow_region busy; /* the union of all `taken` and `reserved`, or more */

    struct ow_counters counters;
    uint64_t earlier_asked_bytes, earlier_device_bytes;
    char failure[256];
};

/* ---- Private to a process ---- */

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
    bool alone; /* shares nothing, not even with this process's other openers */
    bool salvage;
    bool read_only; /* atomic */
    bool abandoned; /* inherited through fork */
    bool wrote;     /* under the writer lock */
    struct ow_dev *dev;
    struct ow_dev *second;
    struct ow_shared *shared;
    uint32_t block_bytes;
    uint32_t fanout;
    uint64_t seed; /* of the checksums of blocks */
    struct ow_limits limits;
    struct ow_cache *pages;
    struct ow_cache *nodes;
    char damage[256];
    struct ow_segment segment;
};

struct ow_txn;

struct ow_handle {
    struct ow_store *store;
    struct ow_slot *slot;
    struct ow_live *live;
    uint32_t file;
    uint32_t writer_depth; /* the handle holds the writer lock this many times over */
    uint32_t freed_blocks; /* since it last tidied */
    uint32_t tidy_skips, tidy_backoff;
    bool wants_tidy;
    struct ow_txn *txn; /* made by the first write, and kept */
    uint8_t *page;      /* a block for partial reads */
    uint8_t *scratch;   /* ow_scratch_bytes */
    struct ow_ahead ahead;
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

static inline struct ow_generation *ow_generation(const struct ow_store *store, uint32_t chunk)
{
    return ow_chunk(&store->segment, chunk);
}

static inline struct ow_generation *ow_current(const struct ow_store *store)
{
    return ow_generation(store, store->shared->current);
}

static inline const struct ow_head *ow_head(const struct ow_generation *gen)
{
    return &gen->heads[gen->head_index];
}

static inline ow_pin ow_pin_latest(const struct ow_store *store)
{
    return (uint64_t)store->shared->current << 32 | ow_head(ow_current(store))->number;
}

static inline uint64_t ow_pin_sequence(const struct ow_store *store, ow_pin pin)
{
    return ow_generation(store, (uint32_t)(pin >> 32))->super.base + (uint32_t)pin;
}

#define OW_ITEM(store, region, type, index)                                                        \
    ((type *)ow_region_item(&(store)->segment, &(region), (index), sizeof(type)))

static inline struct ow_entry *ow_entry(const struct ow_store *store,
                                        const struct ow_generation *gen, uint32_t id)
{
    return OW_ITEM(store, gen->entries, struct ow_entry, id);
}

static inline struct ow_dirent *ow_dirent(const struct ow_store *store,
                                          const struct ow_generation *gen, uint32_t file)
{
    return OW_ITEM(store, gen->files, struct ow_dirent, file);
}

static inline struct ow_slot *ow_slot(const struct ow_store *store, uint32_t index)
{
    return OW_ITEM(store, store->shared->slots, struct ow_slot, index);
}

static inline struct ow_live *ow_live(const struct ow_store *store, uint32_t file)
{
    return OW_ITEM(store, store->shared->lives, struct ow_live, file);
}

/* ---- The two locks (writer.c). On failure the lock is not held. ---- */

int ow_state_lock(struct ow_store *store);
void ow_state_unlock(struct ow_store *store);
/* Takes the writer lock and finishes what a dead holder left. Writes nothing. */
int ow_writer_lock(struct ow_store *store);
/* The same, and makes the container ready for writing. */
int ow_writer_enter(struct ow_store *store);
void ow_writer_unlock(struct ow_store *store);
/* ow_writer_enter and ow_writer_unlock, for callers that may nest. */
int ow_handle_enter(struct ow_handle *handle);
void ow_handle_leave(struct ow_handle *handle);
/* With the writer lock: makes sure that some member holds the kernel's claim on a device. */
int ow_writer_claim(struct ow_store *store);

/* ---- Slots (handle.c, lock.c). All but the last need the writer lock. ---- */

/* Makes a handle for a file by its number. */
int ow_handle_new(struct ow_store *store, uint32_t file, struct ow_handle **out);
/* Frees the slots of dead processes, with their locks, snapshots and reserved blocks. */
int ow_slots_reap(struct ow_store *store);
/* Unless a handle other than `handle` is a writer of its file (of any file if it is NULL), makes
 * new writers wait until ow_writer_unlock, and returns true. */
bool ow_maintenance_begin(struct ow_store *store, const struct ow_handle *handle);
/* True if a handle has another file of the container open. */
bool ow_has_neighbours(struct ow_handle *handle);

/* ---- Upkeep (upkeep.c). Both take the writer lock, and leave undone what they cannot do. ---- */

/* Gives space back if this many freed blocks are a good part of the container. */
void ow_store_tidy(struct ow_store *store, uint32_t freed_blocks);
/* For a process that leaves: makes the log durable, seals it, and shortens a long one. */
int ow_store_wind_down(struct ow_store *store);

#endif
