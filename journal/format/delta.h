/* Turns a page into the smallest payload we can find quickly, and back. */
#ifndef OW_DELTA_H
#define OW_DELTA_H

#include "journal/format/record.h"

/* One thread's working memory for encoding pages of one size. */
struct ow_encoder;

int ow_encoder_new(uint32_t page_bytes, struct ow_encoder **out);
void ow_encoder_free(struct ow_encoder *encoder);
/* Where the caller puts the page's previous content before it asks for a delta. */
uint8_t *ow_encoder_previous(struct ow_encoder *encoder);

/* Sets the kind and the payload of `op`. The payload is valid until the encoder's next use, and as
 * long as `page` is. Without `delta` the result does not depend on the previous content. */
void ow_delta_encode(struct ow_encoder *encoder, const uint8_t *page, bool delta, struct ow_op *op);

/* Replaces the previous content in `page` by the one that a logged operation gives it. `scratch` is
 * another page. OW_CORRUPT if the payload is malformed; the caller verifies the checksum. */
int ow_delta_apply(const struct ow_op *op, uint8_t *page, uint8_t *scratch, uint32_t page_bytes);

#endif
