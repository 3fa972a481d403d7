/* The codec for a delta of kind "ranges": which bytes of a page are new, and which have moved. */
#ifndef OW_RANGES_H
#define OW_RANGES_H

#include "base/bytes.h"

enum {
    OW_RANGES_MOST_BYTES = 1024
};

/* Writes the payload to `out`, and returns its length: 0 if the pages are equal, or if it would
 * take more than OW_RANGES_MOST_BYTES. */
uint32_t ow_ranges_encode(const uint8_t *previous, const uint8_t *page, uint32_t page_bytes,
                          uint8_t *out);
/* Turns the previous content in `page` into the new one. `scratch` is another page. False if the
 * payload is malformed. */
bool ow_ranges_apply(const uint8_t *payload, uint32_t payload_bytes, uint8_t *page,
                     uint8_t *scratch, uint32_t page_bytes);

#endif
