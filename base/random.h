/* Bytes for salts and identities. Never fails, and never waits for entropy early in a boot. */
#ifndef OW_RANDOM_H
#define OW_RANDOM_H

#include <stddef.h>

void ow_random(void *out, size_t length);

#endif
