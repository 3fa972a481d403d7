/* Page caches that write back in units of more than 4 KiB: a block device's under a kernel with
 * larger pages, and some file systems'. A small write through such a cache also rewrites its
 * neighbours, which a power cut may then tear although they were flushed long ago.
 *
 * So we make a device's unit smaller where we may, and otherwise send every write around the cache.
 * Reads still use it: the kernel drops the pages under a direct write. */
#ifndef OW_COARSE_H
#define OW_COARSE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

struct ow_plain;

struct ow_coarse {
    atomic_int verdict; /* starts as 0 */
    atomic_int fd;      /* O_DIRECT; -1 until it is needed */
};

/* At opening, since the process may lose the right to open the device again. */
void ow_coarse_prepare(struct ow_plain *self);
/* With the claim newly taken. The kernel keeps the new unit until the device's last close. */
void ow_coarse_refine(struct ow_plain *self);
/* True if writes must go through ow_coarse_write. The first write settles it. */
bool ow_coarse_applies(struct ow_plain *self);
/* As ow_fd_write. It reads the sectors that it covers in part, and writes them whole. */
int ow_coarse_write(struct ow_plain *self, struct iovec *parts, int count, uint64_t offset);

#endif
