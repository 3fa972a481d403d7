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
    FAIRNESS,
    CPU_US,
    MODEL_US,
    OPEN_US,
    READ_KIB,
    COMMIT_KIB,
    COMMIT_WRITES,
    COMMIT_FLUSHES,
    COMMIT_PAGE_KIB,
    WRITTEN_MIB,
    WRITTEN_RATIO,
    PEAK_MIB,
    DATA_MIB,
    FILES_MIB,
    LOG_MIB,
    FILES_RATIO,
    CLOSED_MIB,
    CLOSED_EXCESS_MIB,
    NEIGHBOUR_SECONDS,
    BACKUP_BYTES,
    EXPORT_SECONDS,
    BACKUP_SECONDS,
    RESTORE_SECONDS,
    BACKUP_MIB,
    FIGURE_COUNT
};

#define SHOW(figure) (UINT64_C(1) << (figure))

/* The figures that come from a device's counters, which count whoever writes. */
#define DEVICE_FIGURES                                                                             \
    (SHOW(COMMIT_KIB) | SHOW(COMMIT_WRITES) | SHOW(COMMIT_FLUSHES) | SHOW(COMMIT_PAGE_KIB) |       \
     SHOW(WRITTEN_MIB) | SHOW(WRITTEN_RATIO))

struct figure_name {
    const char *key; /* in JSON */
    const char *heading;
};

extern const struct figure_name figure_names[FIGURE_COUNT];

struct outcome {
    double figures[FIGURE_COUNT];
    uint64_t answers; /* a hash of every row read, and of the database afterwards */
};

/* One with nothing measured. */
struct outcome outcome_empty(void);

/* A model of a card that programs no less than a page of 16 KiB at each flush. It knows only
 * totals, so it is the least that such a card would program. */
double flash_page_kib(double kib, double flushes);

#endif
