/* How the model of a card tells what it has been sent. */
#ifndef BENCH_SLOW_FLASH_TOTALS_H
#define BENCH_SLOW_FLASH_TOTALS_H

/* An extended attribute of its file, as text: bytes, writes, flushes with FUA writes, and the µs
 * that it was busy. */
#define MODEL_TOTALS "user.onewrite-bench.totals"

enum {
    MODEL_TOTALS_BYTES = 128
};

#endif
