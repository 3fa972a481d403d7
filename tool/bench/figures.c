#include "tool/bench/figures.h"

#include <math.h>

enum {
    FLASH_PAGE_KIB = 16
};

const struct figure_name figure_names[FIGURE_COUNT] = {
    [PER_SECOND] = {"operations_per_second", "Operations/s"},
    [NEW_ORDERS] = {"new_orders_per_minute", "New orders/min"},
    [SECONDS] = {"seconds", "Seconds"},
    [COMMITS] = {"commits", "Commits"},
    [MEAN_US] = {"mean_us", "Mean µs"},
    [P50_US] = {"p50_us", "p50 µs"},
    [P99_US] = {"p99_us", "p99 µs"},
    [P999_US] = {"p999_us", "p99.9 µs"},
    [MAX_US] = {"max_us", "Longest µs"},
    [FAIRNESS] = {"least_share_of_a_fair_one", "Fairness"},
    [CPU_US] = {"cpu_us_per_transaction", "CPU µs"},
    [MODEL_US] = {"model_busy_us_per_commit", "Card busy µs"},
    [OPEN_US] = {"open_us", "Opening µs"},
    [READ_KIB] = {"read_kib_per_transaction", "Read KiB"},
    [COMMIT_KIB] = {"device_kib_per_commit", "KiB/commit"},
    [COMMIT_WRITES] = {"device_writes_per_commit", "Writes/commit"},
    [COMMIT_FLUSHES] = {"device_flushes_per_commit", "Flushes/commit"},
    [COMMIT_PAGE_KIB] = {"modelled_page_kib_per_commit", "KiB in pages (model)"},
    [WRITTEN_MIB] = {"device_mib", "Written MiB"},
    [WRITTEN_RATIO] = {"device_bytes_per_data_byte", "Written/data"},
    [PEAK_MIB] = {"peak_memory_mib", "Memory MiB"},
    [DATA_MIB] = {"data_mib", "Data MiB"},
    [FILES_MIB] = {"files_mib", "Files MiB"},
    [LOG_MIB] = {"log_mib", "Log MiB"},
    [FILES_RATIO] = {"files_less_log_per_data_byte", "(Files − log)/data"},
    [CLOSED_MIB] = {"closed_mib", "Closed MiB"},
    [CLOSED_EXCESS_MIB] = {"closed_less_twice_the_data_mib", "Closed − 2 × data"},
    [NEIGHBOUR_SECONDS] = {"neighbour_seconds", "Neighbour's seconds"},
    [BACKUP_BYTES] = {"backup_bytes_per_commit", "Backup bytes/commit"},
    [EXPORT_SECONDS] = {"export_seconds", "Export s"},
    [BACKUP_SECONDS] = {"backup_seconds", "Backup s"},
    [RESTORE_SECONDS] = {"restore_seconds", "Restore s"},
    [BACKUP_MIB] = {"backup_mib", "Backup MiB"},
};

struct outcome outcome_empty(void)
{
    struct outcome outcome = {0};
    for (int i = 0; i < FIGURE_COUNT; i++)
        outcome.figures[i] = NAN;
    return outcome;
}

double flash_page_kib(double kib, double flushes)
{
    return isnan(kib + flushes) ? NAN : fmax(kib, flushes * FLASH_PAGE_KIB);
}
