/* The kernel's FUA path: O_DIRECT and O_DSYNC on a block device, which on eMMC is a reliable write.
 *
 * It is only for devices that have FUA. The kernel flushes the cache after each such write, so
 * native_fua stays false; on any other device it would emulate FUA as well, and flush twice.
 * Where O_DIRECT is refused, the write goes through the page cache and is as durable. */
#ifndef OW_DIRECT_H
#define OW_DIRECT_H

#include "blockdev/plain.h"

/* Sends write_fua this way. With `reliable`, write_flush becomes a flush and then write_fua. */
void ow_direct_attach(struct ow_plain *self, bool reliable);

/* A write_flush for back ends whose write_fua is safer than an ordinary write. */
int ow_direct_flush_then_fua(struct ow_dev *dev, const struct ow_dev_span *span);

/* Sets *same to whether reading the span's place through `fd` gives the span's bytes. */
int ow_direct_compare(int fd, const struct ow_dev_span *span, bool *same);

#endif
