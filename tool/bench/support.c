#include "tool/bench/support.h"

#include <fcntl.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static void complain(const char *format, va_list arguments)
{
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
}

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(format, arguments);
    va_end(arguments);
    exit(1);
}

void die_usage(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(format, arguments);
    va_end(arguments);
    exit(2);
}

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count ? count : 1, size);
    if (!memory)
        die("out of memory");
    return memory;
}

void *allocate_shared(size_t size)
{
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED)
        die("out of memory");
    return memory;
}

char *string_of(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        die("out of memory");
    return text;
}

int parse_number(const char *what, const char *text, int least, int most)
{
    char *end;
    long long number = strtoll(text, &end, 10);
    if (end == text || *end || number < least || number > most)
        die_usage("%s takes a number from %d to %d, not '%s'", what, least, most, text);
    return (int)number;
}

bool read_text(const char *path, char *text, size_t size)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, text, size - 1);
    close(fd);
    if (length < 0)
        return false;
    text[length] = '\0';
    return true;
}

double now_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void sleep_until(double seconds)
{
    struct timespec end = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL);
}

static int compare_values(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

void sort_values(double *values, size_t count)
{
    qsort(values, count, sizeof(*values), compare_values);
}

double percentile(const double *sorted, size_t count, double share)
{
    /* The margin keeps a product such as 0.07 * 100 from rounding up to the next rank. */
    size_t rank = (size_t)ceil(share * (double)count - 1e-9);
    return count ? sorted[rank ? rank - 1 : 0] : NAN;
}

/* SplitMix64. */
static uint64_t rng_next(struct rng *rng)
{
    rng->state += 0x9e3779b97f4a7c15U;
    uint64_t bits = rng->state;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

int rng_between(struct rng *rng, int least, int most)
{
    return least + (int)(rng_next(rng) % (uint64_t)(most - least + 1));
}

char *rng_text(struct rng *rng, char *text, int length)
{
    for (int at = 0; at < length; at += 8) {
        /* Eight characters from '0' to 'o' at once, so that making data costs next to nothing. */
        uint64_t eight = (rng_next(rng) & 0x3f3f3f3f3f3f3f3fU) + 0x3030303030303030U;
        if (length - at >= 8)
            memcpy(text + at, &eight, 8);
        else
            memcpy(text + at, &eight, (size_t)(length - at));
    }
    text[length] = '\0';
    return text;
}

void rng_permute(struct rng *rng, int *numbers, int count)
{
    for (int i = 0; i < count; i++) {
        int other = rng_between(rng, 0, i);
        numbers[i] = other == i ? 0 : numbers[other];
        numbers[other] = i + 1;
    }
}
