/* The format's one checksum: 64-bit XXH3 with a seed. */
#ifndef OW_CHECKSUM_H
#define OW_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

uint64_t ow_checksum(const void *data, size_t length, uint64_t seed);

#endif
