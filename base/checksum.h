/* The format's one checksum: 64-bit XXH3 with a seed. */
#ifndef OW_CHECKSUM_H
#define OW_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

uint64_t ow_checksum(const void *data, size_t length, uint64_t seed);

/* Only GCC can give one file another instruction set without a flag. */
#if defined(__x86_64__) && !defined(__clang__)
#define OW_CHECKSUM_AVX2 1
uint64_t ow_checksum_avx2(const void *data, size_t length, uint64_t seed);
#else
#define OW_CHECKSUM_AVX2 0
#endif

#endif
