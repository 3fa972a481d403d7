/* What every part of the benchmark needs: failure, memory, the clock and seeded randomness. */
#ifndef BENCH_SUPPORT_H
#define BENCH_SUPPORT_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIB 1048576.0

/* Print the reason and end the process: with status 1, or 2 for a wrong command line. */
_Noreturn void die(const char *format, ...) OW_PRINTF(1);
_Noreturn void die_usage(const char *format, ...) OW_PRINTF(1);

/* Zeroed memory and a formatted string, which the caller frees. They never return NULL. */
void *allocate(size_t count, size_t size);
char *string_of(const char *format, ...) OW_PRINTF(1);

/* Zeroed memory that children share. Only what is touched takes room. */
void *allocate_shared(size_t size);

/* A whole number from `least` to `most`; anything else is a usage error that names `what`. */
int parse_number(const char *what, const char *text, int least, int most);

/* Reads a small file of /proc or /sys as a string. False if it cannot be read. */
bool read_text(const char *path, char *text, size_t size);

double now_seconds(void);
void sleep_until(double seconds);

void sort_values(double *values, size_t count);
/* The least of the sorted values that `share` of them do not exceed. */
double percentile(const double *sorted, size_t count, double share);

struct rng {
    uint64_t state;
};

/* Uniform, both ends included. */
int rng_between(struct rng *rng, int least, int most);
/* Writes `length` characters of six random bits each, and a NUL. Returns `text`. */
char *rng_text(struct rng *rng, char *text, int length);
/* Fills `numbers` with 1 to `count` in random order. */
void rng_permute(struct rng *rng, int *numbers, int count);

#endif
