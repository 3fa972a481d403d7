/* Reading ahead of a scan: one system call for many blocks. A block is verified as it is handed
 * out, so a copy that has gone stale is only a miss. */
#ifndef OW_AHEAD_H
#define OW_AHEAD_H

#include "journal/layout.h"

/* Zeroed, it is empty. Its owner frees `bytes`. */
struct ow_ahead {
    uint32_t last_block;
    uint32_t streak; /* of reads that each lay just behind the one before */
    struct ow_extent held;
    uint8_t *bytes;
};

struct ow_store;
/* As ow_block_read. */
int ow_ahead_read(struct ow_store *store, struct ow_ahead *ahead, struct ow_ref ref, uint8_t *out);

#endif
