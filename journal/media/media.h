/* The devices: I/O that is counted and verified, and final when durability is in doubt. `dev` is
 * always the store's own device or its second log.
 *
 * Invariant: after a failed flush or superblock write, nothing more is written or acknowledged
 * until every member has left.
 *
 * Owns struct ow_media_state, under the writer lock; `failed`, `block_count` and the counters are
 * atomic. */
#ifndef OW_MEDIA_H
#define OW_MEDIA_H

#include "journal/core.h"
#include "journal/media/cache.h"

struct ow_media_state {
    uint32_t failed;           /* a result code */
    uint32_t flushed;          /* the device was flushed since the superblocks were read */
    uint32_t blocks_unflushed; /* the log names or will use blocks that no flush has covered */
    uint32_t block_count;
    struct ow_counters counters;
    char failure[256];
};

/* ---- Writing, flushing and verifying (io.c) ---- */

/* The container has turned out to have, or has been given, this size. */
void ow_io_resized(struct ow_store *store, uint64_t block_count);
/* Blocks were written that the next durable record needs. */
void ow_io_blocks_written(struct ow_store *store);
/* Someone else has written to the device, and may not have flushed. */
void ow_io_doubt(struct ow_store *store);

#define OW_COUNT(store, counter, amount)                                                           \
    ow_io_count(store, offsetof(struct ow_counters, counter), amount)
void ow_io_count(struct ow_store *store, size_t counter_offset, uint64_t amount);

/* Stops all writing until the last member has left, for the thread's last error. Returns `code`. */
int ow_io_fail(struct ow_store *store, int code);
/* The error that stopped the container, or OW_OK. */
int ow_io_failure(const struct ow_store *store);

/* Passes a result on. But once the container has stopped, the device may have lost what was not
 * durable: that is the failure's doing, and must not be reported as damage. */
int ow_io_explain(const struct ow_store *store, int rc);

/* A failure here harms nothing that is committed. */
int ow_io_write(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *spans,
                size_t count);
int ow_io_zero(struct ow_store *store, struct ow_dev *dev, uint32_t block, uint32_t count);

/* These need the writer lock, and a failure stops the container. */
int ow_io_flush(struct ow_store *store, struct ow_dev *dev);
int ow_io_write_fua(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span);
int ow_io_write_flush(struct ow_store *store, struct ow_dev *dev, const struct ow_dev_span *span);

/* Appends a block to a list of spans, or lengthens the last. Returns the new count. */
size_t ow_spans_add(const struct ow_store *store, struct ow_dev_span *spans, size_t count,
                    const uint8_t *data, uint32_t block);

uint64_t ow_block_checksum(const struct ow_store *store, const uint8_t *data);
/* False for a superblock's block and for one beyond the end. */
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

/* ---- Reading a log (logread.c): a run of bytes laid over the extents that a superblock lists ----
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
