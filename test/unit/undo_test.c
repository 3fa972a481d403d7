/* The bytes of a rollback journal, against a plain array. */
#include "test/unit/fixture.h"

#include "vfs/undo.h"

enum {
    DATABASE_BYTES = 64 * 4096,
    JOURNAL_MOST_BYTES = 1 << 20,
    BUDGET_BYTES = 4096,
    HEADER_BYTES = 512
};

static uint64_t seed = 1;
static struct ow_store *store;
static struct ow_handle *handle;
static uint8_t database[DATABASE_BYTES];
static struct ow_undo undo;
static uint8_t model[JOURNAL_MOST_BYTES];

static void commit_new_pages(void)
{
    random_fill(&seed, database, sizeof database);
    CHECK_OK(ow_write(handle, database, sizeof database, 0));
    CHECK_OK(ow_commit(handle, false));
}

static void begin(size_t budget_bytes)
{
    ow_os = sqlite3_vfs_find("unix");
    CHECK_OK(ow_store_open(new_file(), &(struct ow_options){0}, &store));
    CHECK_OK(ow_handle_open(store, "", false, &handle));
    commit_new_pages();
    ow_undo_start(&undo, "test", handle, budget_bytes);
}

static void finish(void)
{
    ow_undo_free(&undo);
    ow_handle_close(handle);
    CHECK_OK(ow_store_close(store));
}

static void put(const uint8_t *data, size_t length, uint64_t offset)
{
    CHECK_EQ(ow_undo_write(&undo, data, length, offset), SQLITE_OK);
    if (offset + length <= sizeof model)
        memcpy(model + offset, data, length);
}

static void append_noise(size_t length)
{
    uint8_t noise[8192];
    random_fill(&seed, noise, length);
    put(noise, length, undo.size_bytes);
}

static void append_record(uint32_t page_bytes, bool as_committed)
{
    uint32_t page = random_below(&seed, DATABASE_BYTES / page_bytes);
    uint8_t number[4];
    uint8_t image[8192];
    ow_put32(number, __builtin_bswap32(page + 1));
    memcpy(image, database + (size_t)page * page_bytes, page_bytes);
    image[random_below(&seed, page_bytes)] ^= !as_committed;
    put(number, sizeof number, undo.size_bytes);
    put(image, page_bytes, undo.size_bytes);
    append_noise(4);
}

static void compare(uint32_t offset, uint32_t length)
{
    static uint8_t found[JOURNAL_MOST_BYTES];
    CHECK_EQ(ow_undo_read(&undo, found, length, offset), SQLITE_OK);
    CHECK(memcmp(found, model + offset, length) == 0);
}

static void append_records(void)
{
    uint32_t page_bytes = 512U << random_below(&seed, 5);
    append_noise(HEADER_BYTES - undo.size_bytes % HEADER_BYTES);
    for (uint32_t left = random_below(&seed, 30); left > 0; left--)
        append_record(page_bytes, random_below(&seed, 8) > 0);
}

static void cut_somewhere(void)
{
    uint32_t size_bytes = random_below(&seed, (uint32_t)undo.size_bytes);
    CHECK_EQ(ow_undo_truncate(&undo, size_bytes), SQLITE_OK);
    CHECK_LE(undo.size_bytes, size_bytes);
    CHECK_LE(size_bytes - undo.size_bytes, 8191);
}

static void move_to_a_copy(void)
{
    struct ow_handle *copy;
    CHECK_OK(ow_handle_open(store, "", false, &copy));
    CHECK_EQ(ow_undo_copy_to(&undo, copy, undo.size_bytes), SQLITE_OK);
    ow_undo_adopt(&undo, copy, undo.size_bytes);
}

static void reads_give_what_was_written(void)
{
    begin(BUDGET_BYTES);
    int referring = 0;
    for (int round = 0; round < 150; round++) {
        for (int step = 0; step < 3; step++) {
            append_records();
            if (random_below(&seed, 2))
                cut_somewhere();
        }
        append_records();
        referring += ow_undo_has_references(&undo);
        if (random_below(&seed, 2))
            CHECK_EQ(ow_undo_pin(&undo, store, ""), SQLITE_OK);
        else
            move_to_a_copy();
        commit_new_pages();
        if (random_below(&seed, 2))
            cut_somewhere();
        append_noise(100);
        uint32_t size_bytes = (uint32_t)undo.size_bytes;
        uint32_t offset = random_below(&seed, size_bytes);
        compare(0, size_bytes);
        compare(offset, random_below(&seed, size_bytes - offset));
        CHECK_EQ(ow_undo_truncate(&undo, 0), SQLITE_OK);
    }
    CHECK_GE(referring, 100);
    finish();
}

static void another_journal_can_be_written_over_one(void)
{
    begin(BUDGET_BYTES);
    append_noise(8 * (size_t)HEADER_BYTES);
    for (int i = 0; i < 10; i++)
        append_record(4096, true);
    CHECK(ow_undo_has_references(&undo));
    static const uint8_t other[4096] = {1, 2, 3};
    put(other, 12, 0);
    compare(0, (uint32_t)undo.size_bytes);
    uint32_t offset = 8 * HEADER_BYTES + 4 + 4104;
    put(other, sizeof other, offset);
    CHECK_EQ(undo.size_bytes, offset + sizeof other);
    compare(0, (uint32_t)undo.size_bytes);
    finish();
}

static void a_page_takes_eight_bytes_and_memory_is_bounded(void)
{
    const size_t budget_bytes = 64 << 10;
    const size_t count = 20000;
    begin(budget_bytes);
    append_noise(HEADER_BYTES);
    for (size_t i = 0; i < count; i++)
        append_record(4096, true);
    CHECK_LE(undo.kept.size_bytes + undo.runs.size_bytes, budget_bytes / 2 + 8 * count + 4096);
    CHECK_LE(undo.kept.memory.length + undo.runs.memory.length, budget_bytes);
    compare(0, 200 * 4096);
    finish();
}

int main(void)
{
    RUN(reads_give_what_was_written);
    RUN(another_journal_can_be_written_over_one);
    RUN(a_page_takes_eight_bytes_and_memory_is_bounded);
    return 0;
}
