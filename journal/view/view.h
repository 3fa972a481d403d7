/* What the files hold, now and in every snapshot, and who is looking: generations with their
 * indexes, and the slots of handles with their locks and boards. Never writes to a device.
 *
 * A page's content is what its generation's checkpoint says, overridden by the log's operations on
 * it, which the index finds.
 *
 * Invariants: a generation lives while it is current, or a snapshot or a read of any party uses it.
 * Every change is published by one store, so a process may die or stop between any two.
 *
 * Owns struct ow_view_state and all that it leads to. Generations and indexes change under the
 * writer lock, which is also enough to read them. Snapshots, reads and lock bits take no lock: a
 * handle announces in its slot what it is going to use, and then checks that it still may. */
#ifndef OW_VIEW_H
#define OW_VIEW_H

#include "journal/media/media.h"

enum {
    OW_GENERATIONS_MAX = 256,
    OW_ENTRIES_MAX = 1 << 20,
};

/* One operation of the log, as the index knows it. Entries are numbered from 1, in log order. */
struct ow_entry {
    ow_wide checksum; /* of the page; for OW_OP_SIZE, the size */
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
    uint32_t start;       /* its position */
    uint32_t body;        /* the low half of its checksum */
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
    uint32_t log_bytes;                    /* the size of the extents */
    uint32_t start_number, start_position; /* the end of what the checkpoint carried */
    uint32_t entry_count;
    uint32_t node_count; /* at most this many map nodes change at the next checkpoint */
    uint32_t file_count;
    struct ow_region entries;
    struct ow_region buckets;
    struct ow_region files; /* struct ow_dirent: the names of now, the trees of the checkpoint */
};

/* A generation's chunk in the high half and a record number in the low: a state of all files. */
typedef ow_wide ow_pin;

/* One handle, as other processes see it. */
struct ow_slot {
    ow_pin snapshot;
    uint32_t member; /* 0 if the slot is free */
    uint32_t file;
    uint32_t shared, exclusive; /* lock bits */
    uint32_t reading;           /* the generation that a read in progress uses */
    uint32_t kept;              /* one that it uses at leisure */
};

/* What the users of one file share. */
struct ow_live {
    ow_wide changed;   /* the sequence number of its last commit */
    ow_wide unheard;   /* and of the last that the boards' users did not make, or did not finish */
    ow_wide announced; /* they know of the commits up to this one */
    ow_wide landed;    /* none up to this one is in flight */
    ow_pin held;
    ow_wide held_changed;
    uint32_t held_tag, held_by;
    struct ow_region boards[OW_BOARDS];
};

struct ow_view_state {
    ow_pin latest;
    ow_wide sequence;   /* of that, or of an earlier one for a moment */
    ow_wide checkpoint; /* the current generation's, or an earlier one for a moment */
    ow_wide checkpoints[OW_GENERATIONS_MAX];
    uint32_t current;
    uint32_t generation_end; /* no live generation is listed from here on */
    uint32_t generations[OW_GENERATIONS_MAX];
    uint32_t departures;  /* counts the generations and the dead processes' slots that have gone */
    uint32_t maintaining; /* the container is being changed, and not by a commit */
    uint32_t is_divided;  /* it has, or once had, more files than the default one */
    uint32_t side_files;  /* in the current generation */
    uint32_t slot_count;
    struct ow_region slots;
    struct ow_region lives;
};

struct ow_handle {
    struct ow_store *store;
    const struct ow_slot *slot;
    const struct ow_live *live;
    struct ow_local *local;
    ow_wide sequence; /* of its snapshot, as it was taken */
    uint64_t looked_ms;
    uint32_t slot_index;
    uint32_t file;
    uint8_t *page;    /* a block for partial reads */
    uint8_t *scratch; /* ow_scratch_bytes */
    struct ow_ahead ahead;

    bool is_reading;       /* the party counts it as a reader */
    bool is_joint;         /* see ow_set_joint */
    bool is_attached;      /* to the boards */
    bool has_turn;         /* for its locks, */
    bool is_engaged;       /* or instead the right to its file alone */
    enum ow_level level;   /* of its lock, as the kernel has it */
    struct ow_txn *txn;    /* made by the first write, and kept */
    ow_wide awaited;       /* the sequence number of its last commit */
    uint32_t writer_depth; /* the handle holds the writer lock this many times over */
    uint32_t freed_blocks; /* since it last tidied */
    uint32_t tidy_skips, tidy_backoff;
    bool wants_tidy, wants_witness;
};

static inline const struct ow_generation *ow_generation(const struct ow_store *store,
                                                        uint32_t chunk)
{
    return ow_chunk(&store->segment, chunk);
}

static inline const struct ow_generation *ow_current(const struct ow_store *store)
{
    return ow_generation(store, store->view->current);
}

static inline const struct ow_head *ow_head(const struct ow_generation *gen)
{
    return &gen->heads[OW_LOAD(gen->head_index)];
}

static inline ow_pin ow_pin_latest(const struct ow_store *store)
{
    return OW_CHECK(store->view->latest);
}

static inline const struct ow_generation *ow_pin_generation(const struct ow_store *store,
                                                            ow_pin pin)
{
    return ow_generation(store, (uint32_t)(pin >> 32));
}

static inline uint64_t ow_pin_sequence(const struct ow_store *store, ow_pin pin)
{
    return ow_pin_generation(store, pin)->super.base + (uint32_t)pin;
}

static inline const struct ow_entry *ow_entry(const struct ow_store *store,
                                              const struct ow_generation *gen, uint32_t id)
{
    return OW_ITEM(store, gen->entries, struct ow_entry, id);
}

static inline const struct ow_dirent *ow_dirent(const struct ow_store *store,
                                                const struct ow_generation *gen, uint32_t file)
{
    return OW_ITEM(store, gen->files, struct ow_dirent, file);
}

static inline const struct ow_slot *ow_slot(const struct ow_store *store, uint32_t index)
{
    return OW_ITEM(store, store->view->slots, struct ow_slot, index);
}

static inline const struct ow_live *ow_live(const struct ow_store *store, uint32_t file)
{
    return OW_ITEM(store, store->view->lives, struct ow_live, file);
}

/* ---- The index (index.c): for each page and size that a log changed, every version ---- */

/* A page that weighs more than this is written home by the next checkpoint. */
static inline bool ow_is_homebound(const struct ow_store *store, uint32_t weight)
{
    return weight > store->block_bytes / 4;
}

/* Beside the nodes over its changed pages, a checkpoint may write this many for a changed file. */
enum {
    OW_NODES_PER_FILE = 6
};

/* The newest entry for a page among the first `number` records, or 0. */
uint32_t ow_index_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t page, uint32_t number);
/* True if an entry for a page is that page's newest. */
bool ow_index_is_newest(const struct ow_store *store, const struct ow_generation *gen, uint32_t id);
/* A file's size after the first `number` records. */
uint64_t ow_index_size(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t number);
/* The number of the file with this name, or OW_FILES_MAX. This and the next need no lock if the
 * segment was refreshed after `file_count` was read. */
uint32_t ow_index_name(const struct ow_store *store, const struct ow_generation *gen,
                       uint32_t file_count, const char *name);
/* False if no file has the number. `name` has room for OW_STORED_NAME_MAX bytes and a zero. */
bool ow_index_name_of(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                      char *name);

/* Decodes the operation that an entry stands for from its `entry->length` bytes. */
int ow_entry_decode(const struct ow_store *store, const struct ow_entry *entry,
                    const uint8_t *bytes, struct ow_op *op);

/* ---- Entering records (enter.c), with the writer lock ---- */

/* Makes sure that entering a record about `file` with this many entries cannot fail. */
int ow_index_prepare(struct ow_store *store, uint32_t file, uint32_t entries);
/* Enters the record that follows the head, found at `position`, and advances the head. With `again`
 * another process wrote it, and may have entered part of it before it died. */
int ow_index_apply(struct ow_store *store, const struct ow_generation *gen,
                   const struct ow_record_header *header, const uint8_t *bytes, uint32_t position,
                   bool again);

/* ---- Generations (generation.c), with the writer lock ---- */

/* Makes an unpublished generation with the checkpoint's directory and an empty index. The next
 * collection frees it, and whatever a failure left of it, unless it is published first. */
int ow_generation_new(struct ow_store *store, const struct ow_super *super, uint32_t *chunk);
/* Makes it the current one. With `migrate`, moves to it every snapshot that would see no
 * difference. */
void ow_generation_publish(struct ow_store *store, uint32_t chunk, bool migrate);
/* All that the generation holds so far is what its checkpoint carried. */
void ow_generation_begun(const struct ow_generation *begun);
/* A later superblock of the generation's checkpoint has been written. */
void ow_generation_adopt(struct ow_store *store, const struct ow_generation *adopter,
                         const struct ow_super *super);
/* Frees the generations, other than the current one, that no snapshot or read uses. */
int ow_generations_collect(struct ow_store *store);
/* The same, and sets *alone if none is left. If `patient`, reads in progress get a moment to end.
 */
int ow_generations_drain(struct ow_store *store, bool patient, bool *alone);
/* A record or a checkpoint with this sequence number is about to change the file. */
void ow_file_will_change(struct ow_store *store, uint32_t file, uint64_t sequence);
/* The same, for one that another party or a dead process has written. */
void ow_file_was_changed(struct ow_store *store, uint32_t file, uint64_t sequence);
/* The same for all records behind this one, of a generation that is not yet published. */
void ow_files_were_changed(struct ow_store *store, const struct ow_generation *gen,
                           uint32_t number);
/* Finishes publishing what a process that died had entered. */
void ow_view_mend(struct ow_store *store);
/* Takes back what ow_file_will_change said of a commit that never came. */
void ow_files_unannounce(struct ow_store *store);

/* ---- Reading one committed page (page.c) ---- */

/* All that is needed to read one version of a page without a lock, while its generation lives. */
struct ow_version {
    const struct ow_generation *gen;
    uint32_t file, page;
    ow_wide file_bytes;
    const struct ow_entry *newest; /* NULL if the log has not changed the page */
    struct ow_tree tree;           /* the file's map at the checkpoint */
};

/* The logged operations that rebuild the page; 0 if it is in a block, or zeros. */
static inline uint32_t ow_version_depth(const struct ow_version *version)
{
    return version->newest ? version->newest->depth : 0;
}

/* With the writer lock. */
void ow_version_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                     uint32_t file, uint32_t page, struct ow_version *version);
/* The same without a lock, while the generation is kept alive. */
int ow_version_seek(struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                    uint32_t file, uint32_t page, struct ow_version *version);
/* False if the page's deltas, if it has any, start from what the map says. Otherwise sets *base. */
bool ow_version_logged_base(const struct ow_store *store, const struct ow_version *version,
                            struct ow_ref *base);
/* Sets *checksum to the page's, and *is_zero if it has no content. `scratch` is a block. */
int ow_version_identify(struct ow_store *store, const struct ow_version *version, uint8_t *scratch,
                        uint64_t *checksum, bool *is_zero);
/* Reads and verifies the page. `scratch` has ow_scratch_bytes. */
int ow_version_read(struct ow_store *store, const struct ow_version *version, uint8_t *out,
                    uint8_t *scratch);

/* Gives the pin of the handle's snapshot, or the latest one. Its generation lives until
 * ow_page_done. */
int ow_page_pin(struct ow_handle *handle, bool latest, ow_pin *pin);
/* The same for the handle's committed view, in which it finds a page. */
int ow_page_find(struct ow_handle *handle, uint32_t page, struct ow_version *version);
void ow_page_done(struct ow_handle *handle);
/* Reads part of a page of the handle's committed view, and tells the file's size there. */
int ow_page_read(struct ow_handle *handle, uint32_t page, uint8_t *out, uint32_t offset,
                 uint32_t length, uint64_t *file_bytes);

/* The page's key in the store's cache of pages. */
static inline uint32_t ow_page_key(uint32_t file, uint32_t page)
{
    return page + file * 2654435761U;
}

/* ---- Handles and their slots (slot.c) ---- */

/* Makes a handle for a file by its number. */
int ow_handle_new(struct ow_store *store, uint32_t file, struct ow_handle **out);
/* It must hold nothing any more. */
void ow_handle_free(struct ow_handle *handle);
/* With the writer lock: keeps the generation of the handle's snapshot alive while the handle is. */
const struct ow_generation *ow_handle_keep(struct ow_handle *handle);
/* With the writer lock: frees the slots of dead processes, with their locks and snapshots. */
int ow_slots_reap(struct ow_store *store);
/* True if a handle has another file of the container open. */
bool ow_has_neighbours(struct ow_handle *handle);

/* ---- Snapshots, as far as this party goes (snapshot.c) ---- */

/* As ow_snapshot_take. Tells its checkpoint. */
int ow_pin_take(struct ow_handle *handle, const volatile uint32_t *tag, uint64_t *checkpoint);
void ow_pin_drop(struct ow_handle *handle);
/* Moves the snapshot back to just before this commit, unless a checkpoint lies in between. */
int ow_pin_rewind(struct ow_handle *handle, uint64_t sequence);
/* No foreign commit of the handle's file up to its snapshot is in flight. */
void ow_pin_landed(struct ow_handle *handle);
/* Lists the current checkpoint and those that this process uses, OW_GENERATIONS_MAX at most. */
uint32_t ow_pins_in_use(const struct ow_store *store, uint64_t *checkpoints);

/* ---- Boards (board.c) ---- */

/* Their users hold this bit, shared; and exclusively while they are emptied. */
#define OW_BIT_BOARDS ((uint32_t)1 << 31)

int ow_boards_empty(struct ow_handle *handle);
/* As ow_board_page. */
int ow_board_find(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page);

/* ---- Lock bits (lock.c) ---- */

/* A member whose handle is in the way, be it dead or alive; or 0. */
uint32_t ow_bits_holder(const struct ow_handle *handle, uint32_t mask, bool exclusive);
/* The same, and takes them if there is none. */
uint32_t ow_bits_take(struct ow_handle *handle, uint32_t mask, bool exclusive);
/* Sets the handle's bits to what they were, or to less. */
void ow_bits_set(struct ow_handle *handle, uint32_t shared, uint32_t exclusive);
/* True if a handle other than this one, which may be NULL, is a writer of any file; if `elsewhere`,
 * in another process. */
bool ow_has_writers(const struct ow_store *store, const struct ow_handle *handle, bool elsewhere);
/* With the writer lock. Unless a handle other than `handle` is a writer of its file (of any file if
 * it is NULL), makes new writers wait until ow_maintenance_end, and returns true. */
bool ow_maintenance_begin(struct ow_store *store, const struct ow_handle *handle);
/* The same, but only other processes' writers count. */
bool ow_maintenance_begin_among_own(struct ow_store *store);
void ow_maintenance_end(struct ow_store *store);

#endif
