/* The codec for log records: a header, then operations. No I/O here. */
#ifndef OW_RECORD_H
#define OW_RECORD_H

#include "journal/format/layout.h"

#define OW_RECORD_BYTES_MAX (8 * OW_MIB)

enum {
    OW_RECORD_HEADER_BYTES = 32,
    OW_OP_OVERHEAD_MAX = 32, /* an operation's bytes beside its payload, a file switch included */
    OW_CHAIN_MAX = 64,       /* operations that may have to be applied to rebuild one page */
};

struct ow_record_header {
    uint32_t check;   /* of the other fields; the next record repeats it as its link */
    uint32_t length;  /* bytes, the header included */
    uint32_t number;  /* 1 for the first record of a log */
    uint32_t durable; /* records up to this number were durable before this one was written */
    uint32_t link;    /* the previous record's check; 0 in the first */
    uint32_t session; /* differs after every recovery, so that a repeated commit links anew */
    ow_wide checksum; /* of the operations */
};

enum ow_op_kind {
    OW_OP_FILE = 1,   /* the following operations are about file `number`; at first, file 0 */
    OW_OP_CREATE = 2, /* the file exists, and `payload` is its name */
    OW_OP_DROP = 3,   /* the file, which is empty, no longer exists */
    OW_OP_SIZE = 4,   /* the file is `number` bytes long */
    /* The rest give page `number` a new content, which has `checksum`. */
    OW_OP_ZERO = 5,
    OW_OP_BLOCK = 6,     /* it is in `block` */
    OW_OP_RAW = 7,       /* it is the payload */
    OW_OP_LZ4 = 8,       /* compressed */
    OW_OP_LZ4_DELTA = 9, /* compressed, with the previous content as the dictionary */
    OW_OP_RANGES = 10,   /* the previous content with some ranges replaced or moved */
};

struct ow_op {
    enum ow_op_kind kind;
    uint32_t file;
    ow_wide number;
    ow_wide checksum;
    uint32_t block;
    const uint8_t *payload;
    uint32_t payload_bytes;
};

static inline bool ow_op_is_page(unsigned kind)
{
    return kind >= OW_OP_ZERO && kind <= OW_OP_RANGES;
}

/* The content is in the log. */
static inline bool ow_op_is_logged(unsigned kind)
{
    return kind >= OW_OP_RAW && kind <= OW_OP_RANGES;
}

static inline bool ow_op_is_delta(unsigned kind)
{
    return kind == OW_OP_LZ4_DELTA || kind == OW_OP_RANGES;
}

/* A record being composed. Zeroed, it is empty. */
struct ow_record {
    struct ow_buffer bytes;
    uint32_t file;
    uint32_t op_count;
};

/* Empties the record, keeping its memory. */
int ow_record_start(struct ow_record *record);
int ow_record_add(struct ow_record *record, const struct ow_op *op);
/* Fills in the header's length, checksum and check, and stores it. */
void ow_record_finish(struct ow_record *record, struct ow_record_header *header, uint64_t salt);

/* False unless these OW_RECORD_HEADER_BYTES are a header of the log with this salt. */
bool ow_record_header_decode(const uint8_t *bytes, uint64_t salt, struct ow_record_header *header);
/* `bytes` is the whole record. */
bool ow_record_is_intact(const uint8_t *bytes, const struct ow_record_header *header,
                         uint64_t salt);

/* Walks the operations between `at` and `end`. */
struct ow_op_reader {
    const uint8_t *at;
    const uint8_t *end;
    uint32_t block_bytes;
    uint32_t file;
};

/* Decodes the operation at `at`, which must be before `end`. OW_CORRUPT if it is malformed. */
int ow_op_next(struct ow_op_reader *reader, struct ow_op *op);

#endif
