#include "journal/checksum.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t ow_checksum(const void *data, size_t length, uint64_t seed)
{
    return XXH3_64bits_withSeed(data, length, seed);
}
