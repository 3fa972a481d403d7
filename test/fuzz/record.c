/* Fills the log. The input is records: a byte of flags, a byte of length, and operations. */
#include "journal/format/delta.h"
#include "test/fuzz/exercise.h"
#include "test/fuzz/forge.h"

enum {
    ALIGNED = 1,
    ALL_DURABLE = 2,
    SKIPS_NUMBER = 4,
    REPEATS = 8,
    REPEAT_COUNT = 70
};
enum {
    UNIT = 512,
    LOG_BYTES = FORGE_LOG_BLOCKS * FORGE_BLOCK_BYTES,
    SHADOW_PAGES = 8
};

/* What the default file holds after the operations so far. */
static uint8_t shadow[SHADOW_PAGES][FORGE_BLOCK_BYTES];

/* Gives an operation the checksum of the page that it makes, where that can be told. */
static void fix_op(const struct ow_op *op, uint8_t *start)
{
    static uint8_t scratch[FORGE_BLOCK_BYTES];
    if (!ow_op_is_page(op->kind) || op->number >= SHADOW_PAGES)
        return;
    uint8_t *page = shadow[op->number];
    if (op->kind == OW_OP_ZERO) {
        memset(page, 0, FORGE_BLOCK_BYTES);
        return;
    }
    if (op->kind != OW_OP_BLOCK)
        (void)ow_delta_apply(op, page, scratch, FORGE_BLOCK_BYTES);
    else if (op->block < FORGE_BLOCKS)
        memcpy(page, forge_block(op->block), FORGE_BLOCK_BYTES);
    uint8_t *checksum = start + 1;
    while (*checksum++ >= 0x80)
        continue;
    ow_put64(checksum, forge_checksum(page));
}

static void fix_ops(uint8_t *bytes, size_t length)
{
    struct ow_op_reader reader = {bytes, bytes + length, FORGE_BLOCK_BYTES, 0};
    while (reader.at < reader.end) {
        uint8_t *start = bytes + (reader.at - bytes);
        struct ow_op op;
        if (ow_op_next(&reader, &op) != OW_OK)
            return;
        fix_op(&op, start);
    }
}

struct writer {
    struct ow_record record;
    struct ow_record_header header;
    uint32_t position;
};

static void append(struct writer *writer, unsigned flags, const uint8_t *ops, size_t length)
{
    struct ow_buffer *bytes = &writer->record.bytes;
    require(ow_record_start(&writer->record) == OW_OK && ow_buffer_reserve(bytes, length) == OW_OK,
            "out of memory");
    memcpy(bytes->data + bytes->length, ops, length);
    fix_ops(bytes->data + bytes->length, length);
    bytes->length += length;

    struct ow_record_header *header = &writer->header;
    header->number += flags & SKIPS_NUMBER ? 2 : 1;
    header->link = header->check;
    if (flags & ALL_DURABLE)
        header->durable = header->number - 1;
    ow_record_finish(&writer->record, header, FORGE_SALT);
    if (flags & ALIGNED)
        writer->position = ow_align_up(writer->position, UNIT);
    if (writer->position + header->length <= LOG_BYTES) {
        memcpy(forge_block(FORGE_LOG) + writer->position, bytes->data, header->length);
        writer->position += header->length;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    forge_reset();
    memset(shadow, 0, sizeof shadow);
    for (uint32_t page = 0; page < FORGE_PAGES; page++)
        memcpy(shadow[page], forge_block(FORGE_DATA + page), FORGE_BLOCK_BYTES);
    struct writer writer = {0};
    for (size_t at = 0; at + 2 <= size;) {
        size_t length = OW_MIN(data[at + 1], size - at - 2);
        for (unsigned i = data[at] & REPEATS ? REPEAT_COUNT : 1; i > 0; i--)
            append(&writer, data[at], data + at + 2, length);
        at += 2 + length;
    }
    ow_buffer_free(&writer.record.bytes);
    forge_exercise();
    return 0;
}
