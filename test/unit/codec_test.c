/* The codecs: what is encoded comes back, and what is damaged or out of range is refused. */
#include "test/unit/fixture.h"

#include "base/checksum.h"
#include "journal/format/delta.h"
#include "journal/format/ranges.h"

#if OW_CHECKSUM_AVX2
#include <cpuid.h>
#endif

enum {
    PAGE = 4096,
    SALT = 77
};

static uint64_t seed = 1;

static void varints(void)
{
    for (unsigned bits = 0; bits < 63; bits++) {
        uint8_t bytes[OW_VARINT_MAX];
        uint64_t value = UINT64_C(1) << bits, found;
        const uint8_t *end = ow_put_varint(bytes, value), *at = bytes;
        CHECK_EQ(end - bytes, bits / 7 + 1);
        CHECK(ow_get_varint(&at, end, value, &found) && found == value && at == end);
        at = bytes;
        CHECK(!ow_get_varint(&at, end, value - 1, &found));
        at = bytes;
        CHECK(!ow_get_varint(&at, end - 1, value, &found));
    }
}

/* Encodes `page` against `previous`, and applies the result. Returns it without its payload. */
static struct ow_op round_trip(const uint8_t *previous, const uint8_t *page, bool delta)
{
    struct ow_encoder *encoder;
    struct ow_op op = {0};
    uint8_t rebuilt[PAGE], scratch[PAGE];
    CHECK_OK(ow_encoder_new(PAGE, &encoder));
    memcpy(ow_encoder_previous(encoder), previous, PAGE);
    ow_delta_encode(encoder, page, delta, &op);
    CHECK(delta || !ow_op_is_delta(op.kind));
    CHECK(op.payload_bytes < PAGE || op.kind == OW_OP_RAW);
    if (ow_op_is_delta(op.kind))
        memcpy(rebuilt, previous, PAGE);
    else
        random_fill(&seed, rebuilt, PAGE);
    CHECK_OK(ow_delta_apply(&op, rebuilt, scratch, PAGE));
    CHECK(memcmp(rebuilt, page, PAGE) == 0);

    op.payload_bytes--;
    CHECK_RC(ow_delta_apply(&op, rebuilt, scratch, PAGE), OW_CORRUPT);
    ow_encoder_free(encoder);
    return (struct ow_op){.kind = op.kind, .payload_bytes = op.payload_bytes + 1};
}

static void each_change_gets_a_fitting_form(void)
{
    uint8_t previous[PAGE], page[PAGE];
    random_fill(&seed, previous, PAGE);
    memcpy(page, previous, PAGE);
    page[0] ^= 1;
    page[PAGE - 1] ^= 1;
    CHECK_LE(round_trip(previous, page, true).payload_bytes, 8);
    CHECK_EQ(round_trip(previous, page, false).kind, OW_OP_RAW);

    memcpy(page + 2, previous, PAGE - 2);
    CHECK_LE(round_trip(previous, page, true).payload_bytes, 64);

    memcpy(page, previous, PAGE);
    memset(page + 1000, 'x', 2000);
    CHECK_EQ(round_trip(previous, page, true).kind, OW_OP_LZ4_DELTA);
    CHECK_LE(round_trip(previous, page, true).payload_bytes, 64);

    random_fill(&seed, page, PAGE);
    CHECK_EQ(round_trip(previous, page, true).kind, OW_OP_RAW);

    memset(page, 'x', PAGE);
    CHECK_EQ(round_trip(previous, page, false).kind, OW_OP_LZ4);
}

static void moved_and_cleared_cells_cost_a_few_bytes(void)
{
    uint8_t previous[PAGE], page[PAGE];
    random_fill(&seed, previous, PAGE);
    for (size_t from = 2000; from < 2016; from++) {
        memcpy(page, previous, PAGE);
        memcpy(page + 501, previous + from, 300);
        page[650] ^= 1;
        memset(page + from, 0, 300);
        struct ow_op op = round_trip(previous, page, true);
        CHECK_EQ(op.kind, OW_OP_RANGES);
        CHECK_LE(op.payload_bytes, 32);
    }
}

#define APPLY(page, ...)                                                                           \
    ow_ranges_apply((uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__}), page,              \
                    (uint8_t[8]){0}, 8)

static void ranges_mean_what_the_format_says(void)
{
    uint8_t page[] = "abcdefgh";
    CHECK(APPLY(page, 0, 2 * 2, 'X', 'Y', 1, 2 * 2 + 1, 0, 1, 2 * 2 + 1, 8));
    CHECK(memcmp(page, "XYcabf\0\0", 8) == 0);
    CHECK(!APPLY(page, 7, 2 * 2, 'X', 'Y'));
    CHECK(!APPLY(page, 7, 2 * 2 + 1, 8));
    CHECK(!APPLY(page, 0, 2 * 2 + 1, 7));
    CHECK(!APPLY(page, 0, 2 * 2 + 1, 9));
}

static void the_largest_page_has_ranges_too(void)
{
    static uint8_t previous[OW_BLOCK_MAX], page[OW_BLOCK_MAX], scratch[OW_BLOCK_MAX];
    uint8_t payload[OW_RANGES_MOST_BYTES];
    random_fill(&seed, previous, OW_BLOCK_MAX);
    memcpy(page, previous, OW_BLOCK_MAX);
    memcpy(page + 3, previous + OW_BLOCK_MAX - 5000, 5000);
    memset(page + OW_BLOCK_MAX - 5000, 0, 5000);
    uint32_t length = ow_ranges_encode(previous, page, OW_BLOCK_MAX, payload);
    CHECK(length > 0 && length <= 32);
    CHECK(ow_ranges_apply(payload, length, previous, scratch, OW_BLOCK_MAX));
    CHECK(memcmp(previous, page, OW_BLOCK_MAX) == 0);
}

#if OW_CHECKSUM_AVX2
static bool can_see_register_use(void)
{
    unsigned eax = 0, other = 0;
    return __builtin_cpu_supports("avx2") &&
           __get_cpuid_count(0xd, 1, &eax, &other, &other, &other) && (eax & 4);
}

/* While they are in use, SSE instructions anywhere in the process stall. */
static void a_checksum_leaves_the_upper_registers_clear(void)
{
    static uint8_t page[PAGE] = {1};
    unsigned in_use, high;
    (void)ow_checksum(page, PAGE, SALT);
    __asm__ volatile("xgetbv" : "=a"(in_use), "=d"(high) : "c"(1));
    CHECK_EQ(in_use & 4, 0);
}
#endif

static void random_edits_come_back(void)
{
    uint8_t previous[PAGE], page[PAGE] = {0};
    for (int round = 0; round < 2000; round++) {
        memcpy(previous, page, PAGE);
        for (uint32_t edits = random_below(&seed, 1u << round % 8); edits > 0; edits--) {
            uint32_t length = random_below(&seed, 2u << random_below(&seed, 11));
            uint8_t *target = page + random_below(&seed, PAGE - length + 1);
            if (edits % 4 == 3)
                memset(target, 0, length);
            else if (round % 3)
                random_fill(&seed, target, length);
            else
                memmove(target, page + random_below(&seed, PAGE - length + 1), length);
        }
        uint32_t somewhere = random_below(&seed, PAGE);
        page[somewhere] = (uint8_t)~previous[somewhere];
        round_trip(previous, page, round % 5 != 0);
    }
}

static const struct ow_op sample_ops[] = {
    {.kind = OW_OP_CREATE, .file = 9, .payload = (const uint8_t *)"name", .payload_bytes = 4},
    {.kind = OW_OP_RANGES,
     .file = 9,
     .number = 300,
     .checksum = UINT64_MAX,
     .payload = (const uint8_t *)"\1\1x",
     .payload_bytes = 3},
    {.kind = OW_OP_BLOCK, .number = OW_BLOCKS_MAX - 1, .checksum = 5, .block = OW_BLOCKS_MAX - 1},
    {.kind = OW_OP_ZERO, .number = 1},
    {.kind = OW_OP_SIZE, .file = OW_FILES_MAX - 1, .number = UINT64_C(1) << 42},
    {.kind = OW_OP_DROP, .file = OW_FILES_MAX - 1},
};

static struct ow_op_reader compose(struct ow_record *record, const struct ow_op *ops, size_t count)
{
    struct ow_record_header header = {.number = 8, .durable = 6, .link = 1234, .session = 3};
    CHECK_OK(ow_record_start(record));
    for (size_t i = 0; i < count; i++)
        CHECK_OK(ow_record_add(record, &ops[i]));
    ow_record_finish(record, &header, SALT);
    return (struct ow_op_reader){.at = record->bytes.data + OW_RECORD_HEADER_BYTES,
                                 .end = record->bytes.data + record->bytes.length,
                                 .block_bytes = PAGE};
}

static bool is_record(const struct ow_buffer *bytes, uint64_t salt)
{
    struct ow_record_header header;
    return ow_record_header_decode(bytes->data, salt, &header) &&
           ow_record_is_intact(bytes->data, &header, salt);
}

static void a_record_comes_back(void)
{
    const size_t count = sizeof sample_ops / sizeof sample_ops[0];
    struct ow_record record = {0};
    struct ow_op_reader reader = compose(&record, sample_ops, count);
    struct ow_record_header header;
    CHECK(ow_record_header_decode(record.bytes.data, SALT, &header));
    CHECK(header.number == 8 && header.durable == 6 && header.link == 1234 && header.session == 3);
    CHECK_EQ(header.length, record.bytes.length);
    for (const struct ow_op *sent = sample_ops; sent < sample_ops + count; sent++) {
        struct ow_op op;
        do {
            CHECK_OK(ow_op_next(&reader, &op));
        } while (op.kind == OW_OP_FILE);
        CHECK(op.kind == sent->kind && op.file == sent->file && op.number == sent->number);
        CHECK(op.checksum == sent->checksum && op.block == sent->block);
        CHECK_EQ(op.payload_bytes, sent->payload_bytes);
        CHECK(!sent->payload || memcmp(op.payload, sent->payload, op.payload_bytes) == 0);
    }
    CHECK(reader.at == reader.end);
    ow_buffer_free(&record.bytes);
}

static void any_flipped_bit_or_other_salt_spoils_a_record(void)
{
    struct ow_record record = {0};
    compose(&record, sample_ops, sizeof sample_ops / sizeof sample_ops[0]);
    CHECK(is_record(&record.bytes, SALT) && !is_record(&record.bytes, SALT + 1));
    for (size_t bit = 0; bit < 8 * record.bytes.length; bit++) {
        record.bytes.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
        CHECK(!is_record(&record.bytes, SALT));
        record.bytes.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
    ow_buffer_free(&record.bytes);
}

static void operations_out_of_range_are_refused(void)
{
    static const uint8_t payload[PAGE + 1];
    const struct ow_op bad[] = {
        {.kind = OW_OP_ZERO, .file = OW_FILES_MAX},
        {.kind = OW_OP_ZERO, .number = OW_BLOCKS_MAX},
        {.kind = OW_OP_SIZE, .number = (uint64_t)OW_BLOCKS_MAX * PAGE + 1},
        {.kind = OW_OP_BLOCK, .block = 0},
        {.kind = OW_OP_BLOCK, .block = OW_BLOCKS_MAX},
        {.kind = OW_OP_RAW, .payload = payload, .payload_bytes = PAGE + 1},
        {.kind = OW_OP_CREATE, .payload = payload, .payload_bytes = OW_STORED_NAME_MAX + 1},
    };
    struct ow_record record = {0};
    for (size_t i = 0; i < sizeof bad / sizeof bad[0]; i++) {
        struct ow_op op;
        struct ow_op_reader reader = compose(&record, &bad[i], 1);
        CHECK_RC(ow_op_next(&reader, &op), OW_CORRUPT);
    }
    ow_buffer_free(&record.bytes);
}

static const struct ow_super sample_super = {
    .version = 2,
    .places = {{OW_PROBE_OFFSET, 2 * OW_PROBE_OFFSET}},
    .id = "container",
    .second_id = "log",
    .serial = 11,
    .layout = 10,
    .checkpoint = 9,
    .salt = UINT64_MAX,
    .base = UINT64_C(1) << 40,
    .lifetime_asked_bytes = 8,
    .lifetime_device_bytes = 7,
    .sealed = 6,
    .flags = OW_SUPER_HAS_SECOND,
    .block_bytes = PAGE,
    .commit_unit = 512,
    .block_count = 1000,
    .written_blocks = 900,
    .cursor = 800,
    .file_count = 5,
    .space_pages = 1,
    .second_unit = 64,
    .second_blocks = 700,
    .directory = {{20, 21}, 1},
    .space = {{22, 23}, 2},
    .second_path = "/dev/pmem0",
    .log = {2, {{1, 15}, {990, 10}}},
};

static int recode(const struct ow_super *super)
{
    uint8_t bytes[OW_SUPER_BYTES], again[OW_SUPER_BYTES];
    struct ow_super decoded;
    ow_super_encode(super, bytes);
    OW_TRY(ow_super_decode(bytes, &decoded));
    ow_super_encode(&decoded, again);
    CHECK(memcmp(bytes, again, sizeof bytes) == 0);
    return OW_OK;
}

#define CHECK_SUPER_REFUSES(field, value)                                                          \
    do {                                                                                           \
        struct ow_super super = sample_super;                                                      \
        super.field = (value);                                                                     \
        CHECK_RC(recode(&super), OW_CORRUPT);                                                      \
    } while (0)

static void a_superblock_comes_back_if_in_range(void)
{
    CHECK_OK(recode(&sample_super));
    CHECK_SUPER_REFUSES(block_bytes, 5000);
    CHECK_SUPER_REFUSES(commit_unit, 2 * PAGE);
    CHECK_SUPER_REFUSES(block_count, 999);
    CHECK_SUPER_REFUSES(file_count, OW_FILES_MAX + 1);
    CHECK_SUPER_REFUSES(directory.height, OW_HEIGHT_MAX + 1);
    CHECK_SUPER_REFUSES(places.at[0], 0);
    CHECK_SUPER_REFUSES(places.at[0], 2 * OW_PROBE_OFFSET);
    CHECK_SUPER_REFUSES(places.at[1], 3 * OW_PROBE_OFFSET);
    CHECK_SUPER_REFUSES(places.at[1], OW_PLACE_MAX);
    CHECK_SUPER_REFUSES(log.at[0].start, 32);
    CHECK_SUPER_REFUSES(log.count, 0);
    CHECK_SUPER_REFUSES(log.at[0].start, 0);
    CHECK_SUPER_REFUSES(log.at[0].blocks, 16);
    CHECK_SUPER_REFUSES(log.at[1].blocks, UINT32_MAX);
}

static void any_changed_byte_spoils_a_superblock(void)
{
    uint8_t bytes[OW_SUPER_BYTES];
    struct ow_super decoded;
    ow_super_encode(&sample_super, bytes);
    for (size_t i = 0; i < sizeof bytes; i++) {
        bytes[i] ^= 0x10;
        CHECK_RC(ow_super_decode(bytes, &decoded), i < 16 ? OW_FOREIGN : OW_CORRUPT);
        bytes[i] ^= 0x10;
    }
}

static void a_directory_entry_and_a_log_header_come_back(void)
{
    uint8_t bytes[OW_SUPER_BYTES];
    struct ow_dirent entry = {.size_bytes = 5 * PAGE, .tree = {{30, 31}, 1}, .used = 1}, found;
    memset(entry.name, 'n', OW_STORED_NAME_MAX);
    ow_dirent_encode(&entry, bytes);
    CHECK_OK(ow_dirent_decode(bytes, PAGE, &found));
    CHECK(found.used && found.size_bytes == entry.size_bytes && !strcmp(found.name, entry.name));
    CHECK(found.tree.root.block == 30 && found.tree.root.checksum == 31 && found.tree.height == 1);
    bytes[OW_DIRENT_BYTES - 1] = 'n';
    CHECK_RC(ow_dirent_decode(bytes, PAGE, &found), OW_CORRUPT);

    struct ow_log_header header = {"container", "log", 42}, decoded;
    ow_log_header_encode(&header, bytes);
    CHECK_OK(ow_log_header_decode(bytes, &decoded));
    CHECK(memcmp(&header, &decoded, sizeof header) == 0);
    CHECK(!ow_store_probe(bytes));
}

/* Adds one to a field of both superblocks, at its offset in docs/format.md, as a later release
 * might, and opens the container. */
static void expect_newer(size_t field)
{
    const char *path = new_file();
    sqlite3 *db = db_open(path);
    db_run(db, "CREATE TABLE t(x)");
    db_close(db);

    static uint8_t before[1 << 20], after[1 << 20];
    FILE *file = fopen(path, "r+b");
    CHECK(file);
    size_t length = fread(before, 1, sizeof before, file);
    for (size_t copy = 0; copy < 2; copy++) {
        uint8_t *super = before + OW_FILE_PLACES.at[copy];
        ow_put32(super + field, ow_get32(super + field) + 1);
        ow_put64(super + OW_SUPER_BYTES - 8, ow_checksum(super, OW_SUPER_BYTES - 8, 0));
    }
    rewind(file);
    CHECK(fwrite(before, 1, length, file) == length && fflush(file) == 0);

    CHECK_EQ(sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE, "onewrite"), SQLITE_CANTOPEN);
    CHECK_CONTAINS(ow_error_text(), "newer");
    db_close(db);
    rewind(file);
    CHECK(fread(after, 1, sizeof after, file) == length && memcmp(before, after, length) == 0);
    fclose(file);
}

static void a_newer_format_is_refused_and_left_alone(void)
{
    expect_newer(16);
    expect_newer(20);
}

int main(void)
{
    RUN(varints);
    RUN(each_change_gets_a_fitting_form);
    RUN(moved_and_cleared_cells_cost_a_few_bytes);
    RUN(ranges_mean_what_the_format_says);
    RUN(the_largest_page_has_ranges_too);
#if OW_CHECKSUM_AVX2
    if (can_see_register_use())
        RUN(a_checksum_leaves_the_upper_registers_clear);
    else
        puts("skip a_checksum_leaves_the_upper_registers_clear: the processor cannot tell");
#endif
    RUN(random_edits_come_back);
    RUN(a_record_comes_back);
    RUN(any_flipped_bit_or_other_salt_spoils_a_record);
    RUN(operations_out_of_range_are_refused);
    RUN(a_superblock_comes_back_if_in_range);
    RUN(any_changed_byte_spoils_a_superblock);
    RUN(a_directory_entry_and_a_log_header_come_back);
    RUN(a_newer_format_is_refused_and_left_alone);
    return 0;
}
