/* What a database is worth, as far as its first bytes tell. */
#ifndef TOOL_CONTENT_H
#define TOOL_CONTENT_H

#include <stdbool.h>
#include <stdint.h>

enum {
    CONTENT_PROBE_BYTES = 512 /* the smallest page */
};

enum content {
    CONTENT_NONE,   /* no bytes, or a schema with nothing in it */
    CONTENT_OPAQUE, /* encrypted, damaged or no database at all */
    CONTENT_TABLES,
};

/* `start` has CONTENT_PROBE_BYTES, with zeros where the file ends early. */
enum content content_of(const uint8_t *start, uint64_t size_bytes);
/* True for whole pages that begin with noise. Without the key there is no better sign. */
bool content_looks_encrypted(const uint8_t *start, uint64_t size_bytes);
/* True if the tool may change bytes of the header: no cipher or checksum covers them. */
bool content_is_plain(const uint8_t *start);
/* OW_REFUSED if `target`, which holds `old`, would lose its data to nothing or to noise. */
int content_check_replacement(enum content fresh, enum content old, const char *target);

#endif
