/* fdatasync for a range. Linux has it only as msync, so we keep a mapping that is never touched and
 * move it to the range. msync then covers the range's cached pages, however they were written.
 *
 * RWF_DSYNC makes the same call in the kernel, but some file systems ignore the flag, and its
 * ENOSPC does not tell whether the write or the flush failed. One thread at a time. */
#ifndef OW_WINDOW_H
#define OW_WINDOW_H

#include <stdbool.h>
#include <stdint.h>

struct ow_window {
    char *base; /* NULL until it is needed */
    uint64_t offset;
    bool placed; /* the file is mapped at `base`, from `offset` */
    bool refused;
};

/* The address of a range's first page, or NULL if the caller must flush everything. `fd` must be
 * open for writing: on any other, msync succeeds and does nothing. */
void *ow_window_over(struct ow_window *window, int fd, uint64_t offset, uint64_t length);
/* The mapping keeps the open file description alive, and so its locks. Async-signal-safe. */
void ow_window_close(struct ow_window *window);

#endif
