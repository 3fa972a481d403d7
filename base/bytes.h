/* Little-endian fields, varints, a growing buffer and a little arithmetic. */
#ifndef OW_BYTES_H
#define OW_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define OW_KIB ((uint32_t)1 << 10)
#define OW_MIB ((uint32_t)1 << 20)
#define OW_MIN(a, b) ((a) < (b) ? (a) : (b))
#define OW_MAX(a, b) ((a) > (b) ? (a) : (b))

/* For structures in shared memory, which 32-bit and 64-bit processes must lay out alike. */
typedef uint64_t ow_wide __attribute__((aligned(8)));

enum {
    OW_VARINT_MAX = 10
};

static inline uint64_t ow_div_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit;
}

/* `unit` is a power of two. */
static inline uint32_t ow_align_up(uint32_t value, uint32_t unit)
{
    return (value + unit - 1) & ~(unit - 1);
}

static inline bool ow_is_power_of_two(uint32_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

static inline bool ow_is_zero(const uint8_t *bytes, size_t length)
{
    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}

static inline uint32_t ow_get32(const uint8_t *at)
{
    return (uint32_t)at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static inline uint64_t ow_get64(const uint8_t *at)
{
    return ow_get32(at) | (uint64_t)ow_get32(at + 4) << 32;
}

static inline void ow_put32(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    at[2] = (uint8_t)(value >> 16);
    at[3] = (uint8_t)(value >> 24);
}

static inline void ow_put64(uint8_t *at, uint64_t value)
{
    ow_put32(at, (uint32_t)value);
    ow_put32(at + 4, (uint32_t)(value >> 32));
}

/* Returns the byte after the varint. */
static inline uint8_t *ow_put_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

/* Advances *at. False if the varint runs past `end` or exceeds `most`. */
static inline bool ow_get_varint(const uint8_t **at, const uint8_t *end, uint64_t most,
                                 uint64_t *value)
{
    *value = 0;
    for (unsigned shift = 0; shift < 63 && *at < end; shift += 7) {
        uint8_t byte = *(*at)++;
        *value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return *value <= most;
    }
    return false;
}

/* Zeroed, it is empty. Its owner frees `data`. */
struct ow_buffer {
    uint8_t *data;
    size_t length;
    size_t capacity;
};

/* Makes room for `extra` bytes behind `length`. */
int ow_buffer_reserve(struct ow_buffer *buffer, size_t extra);
void ow_buffer_free(struct ow_buffer *buffer);

#endif
