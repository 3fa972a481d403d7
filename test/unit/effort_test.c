/* The work that reading and committing take, in calls and not in time. */
#include "test/unit/fixture.h"

#include "journal/checkpoint/inner.h"

enum {
    PAGE = 4096
};

static uint64_t seed = 1;
static const char *path;
static struct ow_store *store;
static struct ow_handle *handle;

static const struct ow_dev_ops *real_ops;
static struct ow_dev_ops watched_ops;
static uint32_t reads;
static uint64_t unreadable_offset;

static int watched_read(struct ow_dev *dev, void *data, size_t length, uint64_t offset)
{
    reads++;
    if (unreadable_offset - offset < length)
        return ow_fail(OW_IO, "a bad sector");
    return real_ops->read(dev, data, length, offset);
}

static void begin(uint32_t memory_mib)
{
    path = new_file();
    CHECK_OK(ow_store_open(path, &(struct ow_options){.memory_mib = memory_mib}, &store));
    CHECK_OK(ow_handle_open(store, "", false, &handle));
    real_ops = store->dev->ops;
    watched_ops = *real_ops;
    watched_ops.read = watched_read;
    store->dev->ops = &watched_ops;
    unreadable_offset = UINT64_MAX;
}

static void finish(void)
{
    store->dev->ops = real_ops;
    ow_handle_close(handle);
    ow_store_close(store);
    check_container(path);
}

/* Each page is noise that starts with `mark` plus its number. */
static void load(uint32_t pages, uint32_t mark)
{
    for (uint32_t page = 0; page < pages; page++) {
        uint8_t bytes[PAGE];
        random_fill(&seed, bytes, PAGE);
        ow_put32(bytes, mark + page);
        CHECK_OK(ow_write(handle, bytes, PAGE, (uint64_t)page * PAGE));
    }
    CHECK_OK(ow_commit(handle, false));
}

static int read_page(uint32_t page, uint32_t mark)
{
    uint8_t bytes[PAGE];
    bool short_read;
    OW_TRY(ow_read(handle, OW_VIEW_COMMITTED, bytes, PAGE, (uint64_t)page * PAGE, &short_read));
    CHECK_EQ(ow_get32(bytes), mark + page);
    return OW_OK;
}

static void change(uint32_t page, uint32_t length)
{
    uint8_t bytes[PAGE];
    random_fill(&seed, bytes, length);
    CHECK_OK(ow_write(handle, bytes, length, (uint64_t)page * PAGE + 4));
    CHECK_OK(ow_commit(handle, false));
}

static void only_a_scan_reads_ahead(void)
{
    begin(0);
    load(1000, 0);
    CHECK_OK(ow_snapshot_take(handle, NULL));
    reads = 0;
    for (uint32_t page = 0; page < 1000; page++)
        CHECK_OK(read_page(page * 37 % 1000, 0));
    CHECK_EQ(reads, 1000);
    CHECK(!handle->ahead.bytes);
    reads = 0;
    for (uint32_t page = 0; page < 1000; page++)
        CHECK_OK(read_page(page, 0));
    CHECK_LE(reads, 100);
    finish();
}

static void what_was_read_ahead_is_never_served_stale(void)
{
    begin(0);
    for (uint32_t mark = 0; mark < 8000; mark += 1000) {
        load(100, mark);
        CHECK_OK(ow_store_compact(store, NULL, NULL));
        for (uint32_t page = 0; page < 100; page++)
            CHECK_OK(read_page((page + 50) % 100, mark));
        CHECK(handle->ahead.held.blocks > 0);
        /* As if its blocks had been freed and used again. */
        for (size_t block = 0; block < handle->ahead.held.blocks; block++)
            handle->ahead.bytes[block * PAGE] ^= 1;
        CHECK_OK(read_page(49, mark));
    }
    finish();
}

static void a_bad_sector_fails_only_its_own_page(void)
{
    begin(0);
    load(200, 0);
    CHECK_OK(read_page(150, 0));
    unreadable_offset = ow_block_offset(store, handle->ahead.last_block);
    for (uint32_t page = 0; page < 200; page++)
        CHECK_RC(read_page(page, 0), page == 150 ? OW_IO : OW_OK);
    finish();
}

static void pages_with_many_deltas_outlast_others_in_the_cache(void)
{
    const uint32_t busy = 20, quiet = 1000;
    begin(OW_MEMORY_LEAST_MIB);
    load(busy + quiet, 0);
    for (uint32_t i = 0; i < 30 * busy; i++)
        change(i % busy, 4);
    for (uint32_t page = busy; page < busy + quiet; page++)
        change(page, 4);
    CHECK_OK(ow_snapshot_take(handle, NULL));
    reads = 0;
    for (uint32_t page = 0; page < busy; page++)
        CHECK_OK(read_page(page, 0));
    CHECK_EQ(reads, 0);
    CHECK_OK(read_page(busy, 0));
    CHECK(reads > 0);
    finish();
}

/* More pages should go home than a checkpoint is to be left with, but none lies still. */
static void a_search_for_pages_to_write_home_that_finds_none_is_not_repeated_at_once(void)
{
    const uint32_t pages = 1020, late_pages = 10, commits = 5000;
    uint32_t searches = 0;
    begin(0);
    load(20000, 0);
    for (uint32_t i = 0; i < 8 * pages; i++)
        change(i % pages, i < pages ? 1100 : 4);
    for (uint32_t page = pages; page < pages + late_pages; page++)
        change(page, 1100);
    for (uint32_t i = 0; i < commits; i++) {
        searches += ow_clean_is_due(store);
        change(i % (pages + late_pages), 4);
    }
    CHECK(ow_head(ow_current(store))->homebound == pages + late_pages);
    CHECK(searches > 0);
    CHECK_LE(searches, commits / 500);
    finish();
}

int main(void)
{
    RUN(only_a_scan_reads_ahead);
    RUN(what_was_read_ahead_is_never_served_stale);
    RUN(a_bad_sector_fails_only_its_own_page);
    RUN(pages_with_many_deltas_outlast_others_in_the_cache);
    RUN(a_search_for_pages_to_write_home_that_finds_none_is_not_repeated_at_once);
    return 0;
}
