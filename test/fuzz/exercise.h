/* Puts a container of unknown quality through everything that the store can do. */
#ifndef FUZZ_EXERCISE_H
#define FUZZ_EXERCISE_H

#include <stdbool.h>
#include <stddef.h>

/* Any error is allowed, but what a commit acknowledged must read back. Returns true if the
 * container opened and passed its check. */
bool exercise(const void *image, size_t image_bytes);
/* Aborts, which libFuzzer reports with the input. */
void require(bool condition, const char *complaint);

#endif
