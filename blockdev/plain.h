/* The back end of plain system calls through the page cache, for files and block devices.
 *
 * The other back ends are this one with some operations replaced: they put a struct ow_plain first
 * in their own state, change entries of its `table`, and call ow_plain_ops for the rest. */
#ifndef OW_PLAIN_H
#define OW_PLAIN_H

#include "blockdev/blockdev.h"

#include <stdatomic.h>
#include <sys/types.h>

struct ow_plain {
    struct ow_dev dev;
    struct ow_dev_ops table;
    char *path;   /* absolute */
    dev_t device; /* the device itself, or the one under a file */
    bool is_dax;  /* a DAX character device, which can only be mapped */
    int fd;
    int claim_fd;
    atomic_int writeback_fd; /* -1 until it is needed */
};

extern const struct ow_dev_ops ow_plain_ops;

static inline struct ow_plain *ow_plain_of(struct ow_dev *dev)
{
    return (struct ow_plain *)dev;
}

/* OW_READONLY unless the device was opened for writing. */
int ow_plain_writable(const struct ow_dev *dev);

#endif
