/* The store's device I/O: counted, verified, and final when durability is in doubt.
 * `dev` is the store's own device or its second log. */
#ifndef OW_IO_H
#define OW_IO_H

#include "journal/state.h"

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

#endif
