#include "base/checksum.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t ow_checksum(const void *data, size_t length, uint64_t seed)
{
#if OW_CHECKSUM_AVX2
    if (__builtin_cpu_supports("avx2"))
        return ow_checksum_avx2(data, length, seed);
#endif
    return XXH3_64bits_withSeed(data, length, seed);
}
