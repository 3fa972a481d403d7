/* Decodes the input as each kind of delta; then encodes the change that it made, and decodes that.
 */
#include "journal/format/delta.h"
#include "test/fuzz/exercise.h"
#include "test/fuzz/forge.h"

enum {
    PAGE_BYTES = FORGE_BLOCK_BYTES
};

static uint8_t before[PAGE_BYTES];
static uint8_t after[PAGE_BYTES];
static uint8_t decoded[PAGE_BYTES];
static uint8_t scratch[PAGE_BYTES];

static void round_trip(struct ow_encoder *encoder, bool delta)
{
    struct ow_op op = {0};
    memcpy(ow_encoder_previous(encoder), before, PAGE_BYTES);
    ow_delta_encode(encoder, after, delta, &op);
    require(op.payload_bytes > 0 && op.payload_bytes <= PAGE_BYTES, "a payload has a bad length");
    if (ow_op_is_delta(op.kind))
        memcpy(decoded, before, PAGE_BYTES);
    else
        memset(decoded, 0xee, PAGE_BYTES);
    require(ow_delta_apply(&op, decoded, scratch, PAGE_BYTES) == OW_OK &&
                memcmp(decoded, after, PAGE_BYTES) == 0,
            "a page does not survive encoding");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct ow_encoder *encoder = NULL;
    if (size == 0 || size > PAGE_BYTES || ow_encoder_new(PAGE_BYTES, &encoder) != OW_OK)
        return 0;
    for (size_t i = 0; i < PAGE_BYTES; i++)
        before[i] = (uint8_t)(i * i >> 7);
    for (enum ow_op_kind kind = OW_OP_RAW; kind <= OW_OP_RANGES; kind++) {
        struct ow_op op = {.kind = kind, .payload = data, .payload_bytes = (uint32_t)size};
        memcpy(after, before, PAGE_BYTES);
        if (ow_delta_apply(&op, after, scratch, PAGE_BYTES) != OW_OK)
            memcpy(after + (size_t)data[0] * 16 % (PAGE_BYTES - size + 1), data, size);
        round_trip(encoder, kind != OW_OP_RAW);
    }
    ow_encoder_free(encoder);
    return 0;
}
