#include "journal/format/delta.h"

#include "journal/format/ranges.h"

#include <lz4.h>
#include <stdlib.h>

/* Ranges this short are taken without trying LZ4, which costs several times as much. */
enum {
    RANGES_GOOD_BYTES = 512
};

struct ow_encoder {
    LZ4_stream_t stream;
    uint32_t page_bytes;
    uint8_t ranges[OW_RANGES_MOST_BYTES];
    uint8_t pages[]; /* the previous content, the new one right behind it, and LZ4's output */
};

int ow_encoder_new(uint32_t page_bytes, struct ow_encoder **out)
{
    struct ow_encoder *encoder = malloc(sizeof *encoder + 3 * (size_t)page_bytes);
    if (!encoder)
        return ow_fail_memory();
    LZ4_initStream(&encoder->stream, sizeof encoder->stream);
    encoder->page_bytes = page_bytes;
    *out = encoder;
    return OW_OK;
}

void ow_encoder_free(struct ow_encoder *encoder)
{
    free(encoder);
}

uint8_t *ow_encoder_previous(struct ow_encoder *encoder)
{
    return encoder->pages;
}

/* The payload's length, or 0 unless it is below `limit`. */
static uint32_t encode_lz4(struct ow_encoder *encoder, const uint8_t *page, bool delta,
                           uint32_t limit)
{
    int size = (int)encoder->page_bytes;
    char *previous = (char *)encoder->pages;
    char *current = previous + size;
    /* LZ4 is faster, and finds more, when the dictionary directly precedes the input. */
    memcpy(current, page, encoder->page_bytes);
    LZ4_loadDict(&encoder->stream, previous, delta ? size : 0);
    int length = LZ4_compress_fast_continue(&encoder->stream, current, current + size, size,
                                            (int)limit - 1, 1);
    return length > 0 ? (uint32_t)length : 0;
}

void ow_delta_encode(struct ow_encoder *encoder, const uint8_t *page, bool delta, struct ow_op *op)
{
    op->kind = OW_OP_RAW;
    op->payload = page;
    op->payload_bytes = encoder->page_bytes;
    uint32_t length =
        delta ? ow_ranges_encode(encoder->pages, page, encoder->page_bytes, encoder->ranges) : 0;
    if (length > 0) {
        op->kind = OW_OP_RANGES;
        op->payload = encoder->ranges;
        op->payload_bytes = length;
        if (length <= RANGES_GOOD_BYTES)
            return;
    }
    length = encode_lz4(encoder, page, delta, op->payload_bytes);
    if (length > 0) {
        op->kind = delta ? OW_OP_LZ4_DELTA : OW_OP_LZ4;
        op->payload = encoder->pages + 2 * (size_t)encoder->page_bytes;
        op->payload_bytes = length;
    }
}

static bool apply(const struct ow_op *op, uint8_t *page, uint8_t *scratch, uint32_t page_bytes)
{
    const char *payload = (const char *)op->payload;
    int length = (int)op->payload_bytes;
    int size = (int)page_bytes;
    switch (op->kind) {
    case OW_OP_RANGES:
        return ow_ranges_apply(op->payload, op->payload_bytes, page, scratch, page_bytes);
    case OW_OP_LZ4_DELTA:
        memcpy(scratch, page, page_bytes);
        return LZ4_decompress_safe_usingDict(payload, (char *)page, length, size,
                                             (const char *)scratch, size) == size;
    case OW_OP_LZ4:
        return LZ4_decompress_safe(payload, (char *)page, length, size) == size;
    case OW_OP_RAW:
        if (length == size)
            memcpy(page, payload, page_bytes);
        return length == size;
    default:
        return false;
    }
}

int ow_delta_apply(const struct ow_op *op, uint8_t *page, uint8_t *scratch, uint32_t page_bytes)
{
    return apply(op, page, scratch, page_bytes) ? OW_OK
                                                : ow_fail(OW_CORRUPT, "a delta is malformed");
}
