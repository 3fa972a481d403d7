#include "tool/salvage/seen.h"

#include "base/checksum.h"

#include <stdlib.h>

enum {
    BYTES_A_SLOT = 16,
    SLOTS_MOST = 1 << 23,
    PROBES = 8,
};

int seen_open(struct seen *seen, uint64_t container_bytes)
{
    seen->count = (size_t)OW_MIN(container_bytes / BYTES_A_SLOT + PROBES, (uint64_t)SLOTS_MOST);
    seen->slots = calloc(seen->count, sizeof *seen->slots);
    return seen->slots ? OW_OK : ow_fail_memory();
}

bool seen_add(struct seen *seen, const struct row *row)
{
    if (!seen->slots || row->whole_count == 0)
        return true;
    uint64_t sum = ow_checksum(row->payload.data, row->payload.length, (uint64_t)row->rowid) | 1;
    for (size_t i = 0; i < PROBES; i++) {
        uint64_t *slot = &seen->slots[(sum / 2 + i) % seen->count];
        if (*slot == sum)
            return false;
        if (*slot == 0) {
            *slot = sum;
            break;
        }
    }
    return true;
}
