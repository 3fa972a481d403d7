/* The devices: I/O that is counted and verified, and final when durability is in doubt. `dev` is
 * always the store's own device or its second log.
 *
 * Invariant: after a failed flush or superblock write, nothing more is written or acknowledged
 * until every member has left.
 *
 * Owns struct ow_media_state, under the writer lock; all but the failure's text
 * can be read without. */
#ifndef OW_MEDIA_H
#define OW_MEDIA_H

#include "journal/core.h"
#include "journal/media/cache.h"

/* Something that a flush makes good. It is open while the two differ. */
struct ow_debt {
    uint32_t incurred, paid;
};

/* The end of a log, while it is kept in memory and not yet on the device. */
struct ow_tail {
    ow_wide salt;
    uint32_t position, length;
    uint32_t batch; /* changes before the bytes are used again */
    uint32_t records;
    struct ow_region bytes;
};

struct ow_media_state {
    _Alignas(8) struct ow_counters counters;
    struct ow_tail tail;
    struct ow_debt doubts; /* what others wrote may not have been flushed */
    struct ow_debt blocks; /* the log names or will use blocks that no flush has covered */
    uint32_t failed;       /* a result code */
    uint32_t halted;       /* a write found no space, and it is not yet known what it left */
    uint32_t block_count;
    char failure[256];
};

static inline bool ow_is_owed(const struct ow_debt *debt)
{
    return OW_LOAD(debt->incurred) != OW_LOAD(debt->paid);
}

/* True unless this party has flushed the container since others last wrote to it. */
static inline bool ow_is_in_doubt(const struct ow_store *store)
{
    return ow_is_owed(&store->media->doubts);
}

/* ---- Writing, flushing and verifying (io.c) ---- */

/* The container has turned out to have, or has been given, this size. */
void ow_io_resized(struct ow_store *store, uint64_t block_count);
/* Another party may have made a file longer. */
int ow_io_measure(struct ow_store *store);
/* Blocks were written that the next durable record needs. */
void ow_io_blocks_written(struct ow_store *store);
/* Someone else has written to the device, and may not have flushed. */
void ow_io_doubt(struct ow_store *store);

#define OW_COUNT(store, counter, amount)                                                           \
    ow_io_count(store, offsetof(struct ow_counters, counter), amount)
void ow_io_count(struct ow_store *store, size_t counter_offset, uint64_t amount);

/* Stops all writing, for the thread's last error: until the last member has left or, if that was
 * OW_FULL, until ow_io_resume. Returns `code`. */
int ow_io_fail(struct ow_store *store, int code);
void ow_io_resume(struct ow_store *store);
/* The error that stopped the container, or OW_OK. */
int ow_io_failure(const struct ow_store *store);

/* Passes a result on. But once the container has stopped, the device may have lost what was not
 * durable: that is the failure's doing, and must not be reported as damage. */
int ow_io_explain(const struct ow_store *store, int rc);

/* A failure here harms nothing that is committed. */
int ow_io_write(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *spans,
                size_t count);
int ow_io_zero(struct ow_store *store, struct ow_dev *dev, uint32_t block, uint32_t count);

/* A failure of the rest stops the container. These two need no lock. */
int ow_io_flush(struct ow_store *store, struct ow_dev *dev);
int ow_io_flush_range(struct ow_store *store, struct ow_dev *dev, uint64_t offset, uint64_t length);
/* Flushes the container's own device while `meanwhile` runs, and returns that result too. */
int ow_io_flush_during(struct ow_store *store, int (*meanwhile)(void *context), void *context);
int ow_io_write_fua(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span);
int ow_io_write_flush(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span);

/* Appends a block to a list of spans, or lengthens the last. Returns the new count. */
size_t ow_spans_add(const struct ow_store *store, struct ow_dev_span *spans, size_t count,
                    const uint8_t *data, uint32_t block);

uint64_t ow_block_checksum(const struct ow_store *store, const uint8_t *data);
/* False for a block that may hold no data, and for one beyond the end. */
bool ow_block_is_usable(const struct ow_store *store, uint32_t block);
/* Reads and verifies a block. After a failure `out` holds zeros. */
int ow_block_read(struct ow_store *store, struct ow_ref ref, uint8_t *out);

/* ---- Reading ahead of a scan (ahead.c): one system call for many blocks. A block is verified as
 * it is handed out, so a copy that has gone stale is only a miss. ---- */

/* Zeroed, it is empty. Its owner frees `bytes`. */
struct ow_ahead {
    uint32_t last_block;
    uint32_t streak; /* of reads that each lay just behind the one before */
    struct ow_extent held;
    uint8_t *bytes;
};

/* As ow_block_read. */
int ow_ahead_read(struct ow_store *store, struct ow_ahead *ahead, struct ow_ref ref, uint8_t *out);

/* ---- The page map (map.c): a radix tree whose every ref carries the checksum of its block ---- */

#define OW_NO_PAGE UINT64_MAX

/* The pages under one ref at this level. */
uint64_t ow_map_span(const struct ow_store *store, uint32_t level);
/* `scratch` is a block. A page that the tree does not have is a ref to block 0. */
int ow_map_find(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *scratch,
                struct ow_ref *ref);
/* Finds, reads and verifies a page. */
int ow_map_read(struct ow_store *store, const struct ow_tree *tree, uint32_t page, uint8_t *out);

struct ow_map_walk {
    /* For every block, a node before what is under it. Pages have level 0. */
    int (*visit)(void *context, struct ow_ref ref, uint32_t level, uint64_t first_page);
    /* For a node that cannot be read; OW_OK goes on behind it. If NULL, the walk fails. */
    int (*unreadable)(void *context, int code, uint64_t first_page, uint64_t page_count);
    void *context;
};

int ow_map_walk(struct ow_store *store, const struct ow_tree *tree, const struct ow_map_walk *walk);

/* ---- A log (extents.c): a run of bytes laid over the extents that a superblock lists ----
 */

static inline struct ow_dev *ow_log_device(const struct ow_store *store,
                                           const struct ow_super *super)
{
    return super->flags & OW_SUPER_LOG_ON_SECOND ? store->second : store->dev;
}

static inline uint32_t ow_log_unit(const struct ow_super *super)
{
    return super->flags & OW_SUPER_LOG_ON_SECOND ? super->second_unit : super->commit_unit;
}

/* The device offset of a log position, and how many bytes are contiguous there. */
uint32_t ow_log_locate(const struct ow_super *super, uint32_t position, uint64_t *offset);
int ow_log_read(struct ow_store *store, const struct ow_super *super, uint32_t position,
                uint8_t *out, uint32_t length);

/* The same, but what the device has, whatever the tail holds. */
int ow_log_read_stored(struct ow_store *store, const struct ow_super *super, uint32_t position,
                       uint8_t *out, uint32_t length);
/* Unflushed. */
int ow_log_write(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length);

/* ---- The tail (tail.c): deferred records, which reads of the log see ---- */

static inline bool ow_tail_is_empty(const struct ow_store *store)
{
    return OW_LOAD(store->media->tail.length) == 0;
}

/* Makes sure that adding this many bytes cannot fail. */
int ow_tail_prepare(struct ow_store *store, uint32_t length);
/* `position` is where the tail ends, unless it is empty. */
void ow_tail_add(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length);
/* Writes it to the log, unflushed, and empties it. */
int ow_tail_write(struct ow_store *store, const struct ow_super *super);

/* ---- Reading a log forwards (logread.c) ---- */

/* Reads a log forwards, in large pieces. Set the first three, and free `window` at the end. */
struct ow_log_cursor {
    struct ow_store *store;
    const struct ow_super *super;
    uint32_t end; /* nothing from here on is read */
    uint32_t window_position;
    struct ow_buffer window;
    /* The last record that ow_log_next found; zeros before the first. */
    struct ow_record_header header;
    uint32_t position;
    const uint8_t *bytes;
};

/* *bytes is valid until the cursor's next use. The range must lie before `end`. */
int ow_log_peek(struct ow_log_cursor *cursor, uint32_t position, uint32_t length,
                const uint8_t **bytes);
/* Moves on to the next record. OW_MISSING if no intact one follows. */
int ow_log_next(struct ow_log_cursor *cursor);

#endif
