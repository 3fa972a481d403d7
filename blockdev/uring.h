/* The io_uring back end: a batch of writes is one submission, write_flush is a linked pair, and
 * flush_begin runs a whole flush in the background.
 *
 * Rings are made on first use. Whatever a ring cannot do is done with plain calls. */
#ifndef OW_URING_H
#define OW_URING_H

#include "blockdev/plain.h"

/* Leaves the device as it is where io_uring is denied or was not built in. */
int ow_uring_attach(struct ow_plain *self);

#endif
