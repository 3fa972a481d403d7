/* What the calling process has used of the machine. */
#ifndef BENCH_USAGE_H
#define BENCH_USAGE_H

/* User and system time, over all threads. */
double usage_cpu_seconds(void);

/* What it has read with system calls, from the page cache too. */
double usage_read_bytes(void);

/* The most that was ever resident, with shared and mapped pages; not the kernel's page cache. */
double usage_peak_bytes(void);

/* The part of onewrite's shared segment that is allocated now but not resident in this process,
 * and which the peak would therefore miss. */
double usage_untouched_shared_bytes(void);

#endif
