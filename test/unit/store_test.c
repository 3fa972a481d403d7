/* The promises of journal/store.h, one by one. */
#include "test/unit/fixture.h"

#include "journal/writer/writer.h"

static const char *path;
static struct ow_store *store;
static struct ow_handle *first, *second; /* both on the default file */

static void open_with(const struct ow_options *options)
{
    CHECK_OK(ow_store_open(path, options, &store));
    CHECK_OK(ow_handle_open(store, "", false, &first));
    CHECK_OK(ow_handle_open(store, "", false, &second));
}

static void begin(void)
{
    path = new_file();
    open_with(NULL);
}

static void finish(void)
{
    ow_handle_close(first);
    ow_handle_close(second);
    ow_store_close(store);
    check_container(path);
}

static void commit_byte(struct ow_handle *handle, uint8_t value, uint64_t offset)
{
    CHECK_OK(ow_write(handle, &value, 1, offset));
    CHECK_OK(ow_commit(handle, true));
}

static int byte_at(struct ow_handle *handle, enum ow_view view, uint64_t offset)
{
    uint8_t value = 0xff;
    bool short_read;
    CHECK_OK(ow_read(handle, view, &value, 1, offset, &short_read));
    CHECK(!short_read || value == 0);
    return short_read ? -1 : value;
}

static struct ow_counters counters(void)
{
    struct ow_status status;
    ow_store_status(store, &status);
    return status.counters;
}

static void a_transaction_is_private_until_it_commits(void)
{
    begin();
    CHECK_OK(ow_write(first, "A", 1, 5000));
    CHECK_EQ(byte_at(first, OW_VIEW_PENDING, 5000), 'A');
    CHECK_EQ(byte_at(first, OW_VIEW_COMMITTED, 5000), -1);
    CHECK_EQ(byte_at(second, OW_VIEW_PENDING, 5000), -1);
    CHECK_OK(ow_commit(first, false));
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 5000), 'A');
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 4999), 0);
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 5001), -1);
    finish();
}

static void a_commit_that_changes_nothing_writes_nothing(void)
{
    begin();
    commit_byte(first, 1, 0);
    struct ow_counters before = counters();
    commit_byte(first, 1, 0);
    CHECK_OK(ow_commit(first, true));
    CHECK_OK(ow_sync(first));
    CHECK_EQ(counters().device_writes, before.device_writes);
    CHECK_EQ(counters().device_flushes, before.device_flushes);
    finish();
}

static void sync_flushes_once(void)
{
    begin();
    commit_byte(first, 1, 0);
    uint64_t before = counters().device_flushes;
    CHECK_OK(ow_write(first, "B", 1, 0));
    CHECK_OK(ow_commit(first, false));
    CHECK_EQ(counters().device_flushes, before);
    CHECK_OK(ow_sync(second));
    CHECK_OK(ow_sync(first));
    CHECK_EQ(counters().device_flushes, before + 1);
    finish();
}

static void offsets_beyond_32_bits(void)
{
    const uint64_t far = (UINT64_C(1) << 40) + 12345;
    begin();
    commit_byte(first, 7, far);
    commit_byte(first, 8, 12345);
    CHECK_OK(ow_store_compact(store, NULL, NULL));
    finish();
    open_with(NULL);
    CHECK_EQ(byte_at(first, OW_VIEW_COMMITTED, far), 7);
    CHECK_EQ(byte_at(first, OW_VIEW_COMMITTED, far / 2), 0);
    CHECK_EQ(byte_at(first, OW_VIEW_COMMITTED, 12345), 8);
    CHECK(ow_write(first, "AB", 2, UINT64_MAX - 1) != OW_OK);
    CHECK(ow_resize(first, UINT64_MAX) != OW_OK);
    finish();
}

static void locks_are_all_or_nothing(void)
{
    begin();
    CHECK_OK(ow_lock(first, 0x10, false));
    CHECK_OK(ow_lock(second, 0x10, false));
    CHECK(!ow_is_locked(first, 0x10));
    CHECK_RC(ow_lock(second, 0x30, true), OW_BUSY);
    CHECK_OK(ow_lock(first, 0x20, true));
    CHECK(ow_is_locked(first, 0x20) && ow_is_locked(second, 0x30));
    CHECK_RC(ow_lock(second, 0x20, false), OW_BUSY);
    CHECK_OK(ow_lock(first, 0x20, false));
    CHECK_OK(ow_lock(second, 0x20, false));
    ow_unlock(second, 0x30);
    CHECK_OK(ow_lock(first, 0x30, true));

    struct ow_handle *neighbour;
    CHECK_OK(ow_handle_open(store, "neighbour", true, &neighbour));
    CHECK_OK(ow_lock(neighbour, 0x30, true));
    ow_handle_close(neighbour);

    ow_handle_close(first);
    CHECK_OK(ow_lock(second, 0x30, true));
    CHECK_OK(ow_handle_open(store, "", false, &first));
    finish();
}

static void held_back_commits_show_once_the_tag_changes(void)
{
    volatile uint32_t tag = 5;
    begin();
    commit_byte(first, 1, 0);
    CHECK_OK(ow_hold_back(first, 5));
    CHECK(!ow_is_held_back(second, 5));
    commit_byte(first, 2, 0);
    CHECK(ow_is_held_back(second, 5) && !ow_is_held_back(second, 6));
    CHECK_OK(ow_snapshot_take(second, &tag));
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 0), 1);
    ow_snapshot_drop(second);
    tag = 6;
    CHECK_OK(ow_snapshot_take(second, &tag));
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 0), 2);
    ow_hold_release(first);
    finish();
}

static void compaction_waits_for_snapshots(void)
{
    begin();
    commit_byte(first, 1, 0);
    CHECK_OK(ow_snapshot_take(second, NULL));
    commit_byte(first, 2, 0);
    CHECK_RC(ow_store_compact(store, NULL, NULL), OW_BUSY);
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 0), 1);
    ow_snapshot_drop(second);
    CHECK_OK(ow_store_compact(store, NULL, NULL));
    CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, 0), 2);
    finish();
}

static void checkpoint(void)
{
    CHECK_OK(ow_writer_enter(store, 0));
    CHECK_OK(ow_checkpoint(store, &(struct ow_checkpoint){0}));
    ow_writer_unlock(store);
}

/* The superblock's count of written blocks is a hint, so any value must be harmless. */
static void preparing_the_log_spares_a_snapshots_deltas(void)
{
    const uint64_t pages = 50;
    path = new_file();
    open_with(&(struct ow_options){.log_mib = 1});
    for (uint64_t i = 0; i < 3 * pages; i++)
        commit_byte(first, (uint8_t)(1 + i), i % pages * 4096);
    /* After two checkpoints the ring's unused part lies directly before what the snapshot needs. */
    checkpoint();
    for (uint64_t page = 0; page < pages; page++)
        commit_byte(first, 'A', page * 4096 + 1);
    CHECK_OK(ow_snapshot_take(second, NULL));
    commit_byte(first, 'B', 1);
    checkpoint();
    for (uint64_t i = 0; i < 5 * pages; i++) {
        ow_space_written(store, 0);
        commit_byte(first, (uint8_t)i, i % pages * 4096 + 2);
    }
    for (uint64_t page = 0; page < pages; page++)
        CHECK_EQ(byte_at(second, OW_VIEW_COMMITTED, page * 4096 + 1), 'A');
    finish();
}

static uint8_t *board_page(struct ow_handle *handle, unsigned board, uint32_t index, bool create)
{
    void *page;
    CHECK_OK(ow_board_page(handle, board, index, create, &page));
    CHECK(page || !create);
    return page;
}

static void boards_last_while_anyone_is_attached(void)
{
    const size_t last = OW_BOARD_PAGE_BYTES - 1;
    begin();
    CHECK_OK(ow_boards_attach(first));
    CHECK_OK(ow_boards_attach(second));
    CHECK(!board_page(first, 0, 0, false));
    for (uint32_t index = 0; index < 100; index++)
        board_page(first, 0, index, true)[last] = (uint8_t)(index + 1);
    CHECK_EQ(board_page(first, 1, 0, true)[last], 0);
    ow_boards_detach(first);
    for (uint32_t index = 0; index < 100; index++)
        CHECK_EQ(board_page(second, 0, index, true)[last], index + 1);
    ow_boards_detach(second);
    CHECK_OK(ow_boards_attach(first));
    CHECK(!board_page(first, 0, 0, false));
    CHECK_EQ(board_page(first, 0, 0, true)[last], 0);
    ow_boards_detach(first);
    finish();
}

static void names(void)
{
    char name[OW_NAME_MAX + 2] = {0};
    CHECK_OK(ow_name_check(memset(name, 'n', OW_NAME_MAX)));
    CHECK_RC(ow_name_check(memset(name, 'n', OW_NAME_MAX + 1)), OW_INVALID);
    const char *const bad[] = {"a/b", "a\nb", "a-journal", "a-mj0123459AB"};
    for (size_t i = 0; i < sizeof bad / sizeof bad[0]; i++)
        CHECK_RC(ow_name_check(bad[i]), OW_INVALID);
    CHECK(ow_name_is_side_file("a-journal") && !ow_name_is_side_file("journal"));
}

static void a_deleted_name_starts_empty(void)
{
    struct ow_handle *handle;
    begin();
    CHECK_RC(ow_handle_open(store, "a", false, &handle), OW_MISSING);
    CHECK_OK(ow_handle_open(store, "a", true, &handle));
    commit_byte(handle, 1, 10);
    CHECK_RC(ow_store_delete(store, "a", true), OW_BUSY);
    ow_handle_close(handle);
    CHECK(!ow_store_lacks(store, "a"));
    CHECK_OK(ow_store_delete(store, "a", true));
    CHECK(ow_store_lacks(store, "a"));
    CHECK_RC(ow_store_delete(store, "a", true), OW_MISSING);
    CHECK_OK(ow_handle_open(store, "a", true, &handle));
    commit_byte(handle, 2, 20);
    CHECK_EQ(byte_at(handle, OW_VIEW_COMMITTED, 10), 0);
    ow_handle_close(handle);
    finish();
}

static void a_read_only_store_refuses_writes(void)
{
    begin();
    commit_byte(first, 1, 0);
    CHECK_RC(ow_store_format(path, &(struct ow_options){0}), OW_BUSY);
    finish();
    CHECK_OK(ow_store_open(path, &(struct ow_options){.read_only = true}, &store));
    CHECK(ow_store_read_only(store));
    CHECK_OK(ow_handle_open(store, "", false, &first));
    CHECK_RC(ow_write(first, "A", 1, 0), OW_READONLY);
    CHECK_RC(ow_handle_open(store, "new", true, &second), OW_READONLY);
    CHECK_EQ(byte_at(first, OW_VIEW_COMMITTED, 0), 1);
    ow_handle_close(first);
    ow_store_close(store);
}

int main(void)
{
    RUN(a_transaction_is_private_until_it_commits);
    RUN(a_commit_that_changes_nothing_writes_nothing);
    RUN(sync_flushes_once);
    RUN(offsets_beyond_32_bits);
    RUN(locks_are_all_or_nothing);
    RUN(held_back_commits_show_once_the_tag_changes);
    RUN(compaction_waits_for_snapshots);
    RUN(preparing_the_log_spares_a_snapshots_deltas);
    RUN(boards_last_while_anyone_is_attached);
    RUN(names);
    RUN(a_deleted_name_starts_empty);
    RUN(a_read_only_store_refuses_writes);
    return 0;
}
