/* Time, for pacing and for bounded waits. */
#ifndef OW_CLOCK_H
#define OW_CLOCK_H

#include <stdint.h>

/* Monotonic, cheap, and good to a few milliseconds. */
uint64_t ow_clock_ms(void);
/* May return early. */
void ow_sleep_us(uint32_t microseconds);

#endif
