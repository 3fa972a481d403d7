#include "journal/delta.h"

#include <lz4.h>
#include <stdlib.h>

/* Ranges this short are taken without trying LZ4, which costs ten times as much to compute. */
enum {
    RANGES_GOOD_BYTES = 256,
    RANGES_MOST_BYTES = 1024,
    RANGE_HEADERS_BYTES = 16
};
enum {
    WORD = 8,
    STRIDE = 256,
    MOVE_LOOKS = 12,
    MOVE_MOST_SHIFT = 16
};

struct ow_encoder {
    LZ4_stream_t stream;
    uint32_t page_bytes;
    uint8_t ranges[RANGES_MOST_BYTES];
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

static uint64_t word_at(const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

/* How many of the first `length` bytes are equal before two differ. */
static uint32_t equal_bytes(const uint8_t *a, const uint8_t *b, uint32_t length)
{
    uint32_t at = 0;
    while (at + STRIDE <= length && word_at(a + at) == word_at(b + at) &&
           memcmp(a + at, b + at, STRIDE) == 0)
        at += STRIDE;
    while (at + WORD <= length && word_at(a + at) == word_at(b + at))
        at += WORD;
    while (at < length && a[at] == b[at])
        at++;
    return at;
}

/* A range ends at four equal bytes: a shorter gap costs less than the header of another range. */
static uint32_t range_end(const uint8_t *a, const uint8_t *b, uint32_t at, uint32_t end)
{
    while (at + 4 <= end && memcmp(a + at, b + at, 4) != 0)
        at++;
    return at + 4 <= end ? at : end;
}

struct move {
    uint32_t to, from, length;
};

/* SQLite keeps a page's cells in order by shifting an array of two-byte pointers. Looks for such a
 * shift near the start of a range that differs. */
static struct move find_move(const uint8_t *previous, const uint8_t *page, uint32_t start,
                             uint32_t size)
{
    if (start + MOVE_LOOKS + MOVE_MOST_SHIFT + WORD > size ||
        range_end(previous, page, start, start + MOVE_LOOKS + 4) < start + MOVE_LOOKS)
        return (struct move){0};
    for (uint32_t to = start; to < start + MOVE_LOOKS; to++) {
        uint64_t wanted = word_at(page + to);
        for (uint32_t shift = 2; shift <= MOVE_MOST_SHIFT; shift += 2) {
            uint32_t from =
                shift <= to && word_at(previous + to - shift) == wanted ? to - shift : to + shift;
            if (word_at(previous + from) == wanted)
                return (struct move){
                    to, from, equal_bytes(previous + from, page + to, size - OW_MAX(to, from))};
        }
    }
    return (struct move){0};
}

/* The payload's length, or 0 if it would not fit. */
static uint32_t encode_ranges(struct ow_encoder *encoder, const uint8_t *page)
{
    const uint8_t *previous = encoder->pages;
    uint32_t size = encoder->page_bytes;
    uint8_t *out = encoder->ranges;
    for (uint32_t done = 0;;) {
        uint32_t start = done + equal_bytes(previous + done, page + done, size - done);
        if (start == size)
            return (uint32_t)(out - encoder->ranges);
        uint32_t room = (uint32_t)(encoder->ranges + RANGES_MOST_BYTES - out);
        struct move move = find_move(previous, page, start, size);
        uint32_t end =
            move.length ? move.to : range_end(previous, page, start, OW_MIN(size, start + room));
        if (end - start + RANGE_HEADERS_BYTES > room)
            return 0;
        if (end > start) {
            out = ow_put_varint(ow_put_varint(out, start - done), (uint64_t)(end - start) << 1);
            memcpy(out, page + start, end - start);
            out += end - start;
            done = end;
        }
        if (move.length) {
            out = ow_put_varint(ow_put_varint(out, move.to - done), (uint64_t)move.length << 1 | 1);
            out = ow_put_varint(out, move.from);
            done = move.to + move.length;
        }
    }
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
    uint32_t length = delta ? encode_ranges(encoder, page) : 0;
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

static bool apply_ranges(const struct ow_op *op, uint8_t *page, uint8_t *previous,
                         uint32_t page_bytes)
{
    const uint8_t *at = op->payload;
    const uint8_t *end = at + op->payload_bytes;
    memcpy(previous, page, page_bytes);
    for (uint64_t done = 0; at < end;) {
        uint64_t skip = 0;
        uint64_t header = 0;
        uint64_t from = 0;
        if (!ow_get_varint(&at, end, page_bytes - done, &skip) ||
            !ow_get_varint(&at, end, (page_bytes - done - skip) << 1 | 1, &header))
            return false;
        size_t length = (size_t)(header >> 1);
        bool is_move = header & 1;
        if (is_move ? !ow_get_varint(&at, end, page_bytes - length, &from)
                    : length > (size_t)(end - at))
            return false;
        memcpy(page + done + skip, is_move ? previous + from : at, length);
        at += is_move ? 0 : length;
        done += skip + length;
    }
    return true;
}

static bool apply(const struct ow_op *op, uint8_t *page, uint8_t *scratch, uint32_t page_bytes)
{
    const char *payload = (const char *)op->payload;
    int length = (int)op->payload_bytes;
    int size = (int)page_bytes;
    switch (op->kind) {
    case OW_OP_RANGES:
        return apply_ranges(op, page, scratch, page_bytes);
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
