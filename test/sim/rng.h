/* Seeded random numbers. Everything random in the simulator comes from here, so a seed replays. */
#ifndef SIM_RNG_H
#define SIM_RNG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define RNG_PICK(rng, array) ((array)[rng_below(rng, COUNT(array))])

struct rng {
    uint64_t state;
};

static inline uint64_t rng_next(struct rng *rng)
{
    uint64_t x = rng->state += 0x9e3779b97f4a7c15U;
    x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93U;
    x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93U;
    return x ^ (x >> 32);
}

/* A hash of two numbers: the seed of an independent stream, or a step of a digest. */
static inline uint64_t rng_mix(uint64_t a, uint64_t b)
{
    struct rng rng = {a};
    rng.state = rng_next(&rng) ^ b;
    return rng_next(&rng);
}

/* 0 if `bound` is 0. */
static inline uint32_t rng_below(struct rng *rng, size_t bound)
{
    return (uint32_t)(((rng_next(rng) >> 32) * bound) >> 32);
}

static inline bool rng_one_in(struct rng *rng, size_t count)
{
    return rng_below(rng, count) == 0;
}

static inline void rng_fill(struct rng *rng, void *data, size_t length)
{
    uint8_t *at = data;
    uint64_t word = rng_next(rng);
    for (; length >= sizeof word; length -= sizeof word, at += sizeof word) {
        memcpy(at, &word, sizeof word);
        word = rng_next(rng);
    }
    memcpy(at, &word, length);
}

#endif
