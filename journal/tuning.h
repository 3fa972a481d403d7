/* Switches that let the benchmark and the tests measure what each mechanism buys. They are not
 * options: the shared library does not export them. Set them while no container is open. */
#ifndef OW_TUNING_H
#define OW_TUNING_H

#include <stdbool.h>
#include <stdint.h>

enum ow_flush_order {
    OW_FLUSH_AUTO,
    OW_FLUSH_AHEAD,  /* flush the data while the record is composed, then write it with FUA */
    OW_FLUSH_AT_END, /* write both, then flush once */
};

struct ow_tuning {
    bool no_deltas;    /* log whole, uncompressed pages */
    bool no_policy;    /* store the rollback journal too, and log pages that could be ordered */
    bool no_coalition; /* give each commit's metadata a block of its own */
    enum ow_flush_order flush_order;
    uint32_t burst_bytes; /* of a bulk load beside neighbours; 0 for the usual */
};

extern struct ow_tuning ow_tuning;

#endif
