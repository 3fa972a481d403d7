/* The persistent-memory back end: writes are copied into a mapping and persisted by cache line,
 * through libpmem2, which is loaded on first use. On an ordinary file it is an emulation that is
 * just as durable: the same copies, then msync.
 *
 * A fault in a mapping is a SIGBUS, and we may not handle signals. So a file is read with system
 * calls, its blocks are allocated before it is mapped, and its size is checked at every write. */
#ifndef OW_PMEM_H
#define OW_PMEM_H

#include "blockdev/plain.h"

#include <sys/stat.h>

/* OW_REFUSED, with the reason, where it cannot be used. */
int ow_pmem_attach(struct ow_plain *self);

bool ow_pmem_is_dax_device(const struct stat *status);

#endif
