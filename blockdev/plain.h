/* The back end of plain system calls through the page cache, for files and block devices.
 *
 * The other back ends are this one with some operations replaced: they attach to an open struct
 * ow_plain, change entries of its `table`, and call ow_plain_ops for the rest. If attaching fails,
 * the device can still be closed. */
#ifndef OW_PLAIN_H
#define OW_PLAIN_H

#include "blockdev/blockdev.h"
#include "blockdev/coarse.h"
#include "blockdev/description.h"
#include "blockdev/window.h"

#include <stdatomic.h>
#include <sys/types.h>

struct ow_plain {
    struct ow_dev dev;
    struct ow_dev_ops table;
    char *path;      /* absolute */
    dev_t device;    /* the device itself, or the one under a file */
    bool is_dax;     /* a DAX character device, which can only be mapped */
    unsigned traits; /* from filesystem.h */
    int fd;
    struct ow_held held;
    struct ow_window window;
    struct ow_coarse coarse;
    int claim_fd;
    int direct_fd; /* see direct.h; -1 until it is needed */
    bool direct_refused;
    atomic_int writeback_fd; /* -1 until it is needed */
    void *state;             /* the attached back end's; close frees it */
};

extern const struct ow_dev_ops ow_plain_ops;

static inline struct ow_plain *ow_plain_of(struct ow_dev *dev)
{
    return (struct ow_plain *)dev;
}

static inline bool ow_plain_is_read_only(const struct ow_dev *dev)
{
    return __atomic_load_n(&dev->info.read_only, __ATOMIC_ACQUIRE);
}

/* A failed flush is OW_IO, whatever its errno. */
#define ow_fail_flush(number, ...) (ow_error_set_errno(number, __VA_ARGS__), OW_IO)

/* Passes on a write's result, but not as OW_FULL if it may be the failure of an earlier write. */
int ow_plain_judge_write(const struct ow_plain *self, int rc);
/* OW_READONLY unless the device was opened for writing. */
int ow_plain_writable(const struct ow_dev *dev);
/* Drops a range's clean cached pages, in aligned runs of `unit` bytes. Length 0: to the end. */
void ow_plain_forget(struct ow_plain *self, uint64_t offset, uint64_t length, uint64_t unit);

#endif
