/* The same checksum, compiled for processors with AVX2, where it is twice as fast. */
#include "base/checksum.h"

#if OW_CHECKSUM_AVX2
#pragma GCC target("avx2")
#define XXH_INLINE_ALL
#include <immintrin.h>
#include <xxhash.h>

uint64_t ow_checksum_avx2(const void *data, size_t length, uint64_t seed)
{
    uint64_t checksum = XXH3_64bits_withSeed(data, length, seed);
    /* GCC leaves this out here, and the SSE code that follows, the host's too, would stall. */
    _mm256_zeroupper();
    return checksum;
}
#endif
