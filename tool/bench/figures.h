/* The figures that a trial yields. One that could not be measured is NAN. */
#ifndef BENCH_FIGURES_H
#define BENCH_FIGURES_H

#include <stdint.h>

/* In the order of a table's columns. */
enum figure {
    PER_SECOND,
    NEW_ORDERS,
    SECONDS,
    COMMITS,
    MEAN_US,
    P50_US,
    P99_US,
    P999_US,
    MAX_US,
    CPU_US,
    OPEN_US,
    COMMIT_KIB,
    COMMIT_WRITES,
    COMMIT_FLUSHES,
    WRITTEN_MIB,
    WRITTEN_RATIO,
    PEAK_MIB,
    DATA_MIB,
    FILES_MIB,
    LOG_MIB,
    FILES_RATIO,
    NEIGHBOUR_SECONDS,
    FIGURE_COUNT
};

#define SHOW(figure) (1U << (figure))

struct figure_name {
    const char *key; /* in JSON */
    const char *heading;
};

extern const struct figure_name figure_names[FIGURE_COUNT];

struct outcome {
    double figures[FIGURE_COUNT];
    uint64_t answers; /* a hash of every row read, and of the database afterwards */
};

#endif
