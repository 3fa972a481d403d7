/* A generation's log: a run of bytes laid over the extents that its superblock lists.
 *
 * A record starts where the one before it ended, or on the next commit unit if that one is known to
 * be durable or was recovered. */
#ifndef OW_LOG_H
#define OW_LOG_H

#include "journal/state.h"

static inline struct ow_dev *ow_log_device(const struct ow_store *store,
                                           const struct ow_super *super)
{
    return super->flags & OW_SUPER_LOG_ON_SECOND ? store->second : store->dev;
}

static inline uint32_t ow_log_unit(const struct ow_super *super)
{
    return super->flags & OW_SUPER_LOG_ON_SECOND ? super->second_unit : super->commit_unit;
}

/* ---- Reading (logread.c). Needs no lock for what lies before the head. ---- */

/* The device offset of a log position, and how many bytes are contiguous there. */
uint32_t ow_log_locate(const struct ow_super *super, uint32_t position, uint64_t *offset);
int ow_log_read(struct ow_store *store, const struct ow_super *super, uint32_t position,
                uint8_t *out, uint32_t length);
/* Decodes the operation that an entry stands for from its `entry->length` bytes. */
int ow_log_decode_entry(const struct ow_store *store, const struct ow_entry *entry,
                        const uint8_t *bytes, struct ow_op *op);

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

/* ---- Writing (log.c), with the writer lock ---- */

/* Unflushed. */
int ow_log_write(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length);
/* Appends a record for which there is room, and enters it in the index. `has_blocks` if it refers
 * to blocks that were written since the last flush. */
int ow_log_append(struct ow_store *store, struct ow_record *record, bool has_blocks, bool durable);
/* Makes every record durable, with the blocks that they refer to. */
int ow_log_sync(struct ow_store *store);
/* How many of the current log's blocks, from its start, may be written: the rest are still the log
 * of an older generation that a snapshot uses. */
uint32_t ow_log_usable_blocks(const struct ow_store *store);

#endif
