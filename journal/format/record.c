#include "journal/format/record.h"

#include "base/checksum.h"

int ow_record_start(struct ow_record *record)
{
    record->bytes.length = 0;
    record->file = 0;
    record->op_count = 0;
    OW_TRY(ow_buffer_reserve(&record->bytes, OW_RECORD_HEADER_BYTES));
    record->bytes.length = OW_RECORD_HEADER_BYTES;
    return OW_OK;
}

static bool has_number(unsigned kind)
{
    return kind != OW_OP_CREATE && kind != OW_OP_DROP;
}

static bool has_checksum(unsigned kind)
{
    return kind >= OW_OP_BLOCK;
}

static bool has_payload(unsigned kind)
{
    return kind == OW_OP_CREATE || ow_op_is_logged(kind);
}

int ow_record_add(struct ow_record *record, const struct ow_op *op)
{
    OW_TRY(ow_buffer_reserve(&record->bytes, (size_t)OW_OP_OVERHEAD_MAX + op->payload_bytes));
    uint8_t *at = record->bytes.data + record->bytes.length;
    if (op->file != record->file) {
        *at++ = OW_OP_FILE;
        at = ow_put_varint(at, op->file);
        record->file = op->file;
    }
    *at++ = (uint8_t)op->kind;
    if (has_number(op->kind))
        at = ow_put_varint(at, op->number);
    if (has_checksum(op->kind)) {
        ow_put64(at, op->checksum);
        at += 8;
    }
    if (op->kind == OW_OP_BLOCK)
        at = ow_put_varint(at, op->block);
    if (has_payload(op->kind)) {
        at = ow_put_varint(at, op->payload_bytes);
        memcpy(at, op->payload, op->payload_bytes);
        at += op->payload_bytes;
    }
    record->bytes.length = (size_t)(at - record->bytes.data);
    record->op_count++;
    return OW_OK;
}

static uint32_t header_check(const uint8_t *bytes, uint64_t salt)
{
    return (uint32_t)ow_checksum(bytes + 4, OW_RECORD_HEADER_BYTES - 4, salt);
}

static uint64_t body_checksum(const uint8_t *bytes, uint32_t length, uint64_t salt)
{
    return ow_checksum(bytes + OW_RECORD_HEADER_BYTES, length - OW_RECORD_HEADER_BYTES, salt);
}

void ow_record_finish(struct ow_record *record, struct ow_record_header *header, uint64_t salt)
{
    uint8_t *bytes = record->bytes.data;
    header->length = (uint32_t)record->bytes.length;
    header->checksum = body_checksum(bytes, header->length, salt);
    ow_put32(bytes + 4, header->length);
    ow_put32(bytes + 8, header->number);
    ow_put32(bytes + 12, header->durable);
    ow_put32(bytes + 16, header->link);
    ow_put32(bytes + 20, header->session);
    ow_put64(bytes + 24, header->checksum);
    header->check = header_check(bytes, salt);
    ow_put32(bytes, header->check);
}

bool ow_record_header_decode(const uint8_t *bytes, uint64_t salt, struct ow_record_header *header)
{
    *header = (struct ow_record_header){
        .check = ow_get32(bytes),
        .length = ow_get32(bytes + 4),
        .number = ow_get32(bytes + 8),
        .durable = ow_get32(bytes + 12),
        .link = ow_get32(bytes + 16),
        .session = ow_get32(bytes + 20),
        .checksum = ow_get64(bytes + 24),
    };
    return header->length >= OW_RECORD_HEADER_BYTES && header->length <= OW_RECORD_BYTES_MAX &&
           header->number <= OW_LOG_BYTES_MAX / OW_RECORD_HEADER_BYTES &&
           header->durable < header->number && header->check == header_check(bytes, salt);
}

bool ow_record_is_intact(const uint8_t *bytes, const struct ow_record_header *header, uint64_t salt)
{
    return header->checksum == body_checksum(bytes, header->length, salt);
}

static uint64_t number_limit(unsigned kind, uint32_t block_bytes)
{
    if (kind == OW_OP_FILE)
        return OW_FILES_MAX - 1;
    return kind == OW_OP_SIZE ? (uint64_t)OW_BLOCKS_MAX * block_bytes : OW_BLOCKS_MAX - 1;
}

static bool op_decode(struct ow_op_reader *reader, struct ow_op *op)
{
    unsigned kind = *reader->at++;
    if (kind < OW_OP_FILE || kind > OW_OP_RANGES)
        return false;
    *op = (struct ow_op){.kind = (enum ow_op_kind)kind};
    if (has_number(kind) && !ow_get_varint(&reader->at, reader->end,
                                           number_limit(kind, reader->block_bytes), &op->number))
        return false;
    if (has_checksum(kind)) {
        if (reader->end - reader->at < 8)
            return false;
        op->checksum = ow_get64(reader->at);
        reader->at += 8;
    }
    uint64_t value = 0;
    if (kind == OW_OP_BLOCK) {
        if (!ow_get_varint(&reader->at, reader->end, OW_BLOCKS_MAX - 1, &value) || value == 0)
            return false;
        op->block = (uint32_t)value;
    }
    if (has_payload(kind)) {
        uint32_t most = kind == OW_OP_CREATE ? OW_STORED_NAME_MAX : reader->block_bytes;
        if (!ow_get_varint(&reader->at, reader->end, most, &value) || value == 0 ||
            value > (uint64_t)(reader->end - reader->at))
            return false;
        op->payload = reader->at;
        op->payload_bytes = (uint32_t)value;
        reader->at += value;
    }
    return true;
}

int ow_op_next(struct ow_op_reader *reader, struct ow_op *op)
{
    const uint8_t *start = reader->at;
    if (!op_decode(reader, op) ||
        (size_t)(reader->at - start) > (size_t)op->payload_bytes + OW_OP_OVERHEAD_MAX)
        return ow_fail(OW_CORRUPT, "an operation is malformed");
    if (op->kind == OW_OP_FILE)
        reader->file = (uint32_t)op->number;
    op->file = reader->file;
    return OW_OK;
}
