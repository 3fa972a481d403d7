/* Faults of recovery that need too unlikely a state for the simulator to meet it. A copy of an open
 * container stands for what a crash leaves. */
#include "test/unit/fixture.h"

#include "base/checksum.h"
#include "journal/writer/writer.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    ORDERED_PAGES = 20
};

static struct ow_store *store;
static struct ow_handle *handle;

static void open_store(const char *path)
{
    CHECK_OK(ow_store_open(path, NULL, &store));
    CHECK_OK(ow_handle_open(store, "", false, &handle));
}

static void close_store(void)
{
    ow_handle_close(handle);
    CHECK_OK(ow_store_close(store));
}

static int commit_byte(uint8_t value)
{
    CHECK_OK(ow_write(handle, &value, 1, 0));
    return ow_commit(handle, true);
}

static void expect(uint8_t first_byte, uint64_t size_bytes)
{
    uint8_t value;
    uint64_t size;
    bool short_read;
    CHECK_OK(ow_snapshot_take(handle, NULL));
    CHECK_OK(ow_read(handle, OW_VIEW_COMMITTED, &value, 1, 0, &short_read));
    CHECK_OK(ow_size(handle, OW_VIEW_COMMITTED, &size));
    ow_snapshot_drop(handle);
    CHECK_EQ(value, first_byte);
    CHECK_EQ(size, size_bytes);
}

static void copy_file(const char *from, const char *to)
{
    uint8_t bytes[PAGE_BYTES];
    int source = open(from, O_RDONLY);
    int target = open(to, O_WRONLY | O_CREAT | O_EXCL, 0600);
    CHECK(source >= 0 && target >= 0);
    for (ssize_t length; (length = read(source, bytes, sizeof bytes)) > 0;)
        CHECK_EQ(write(target, bytes, (size_t)length), length);
    CHECK(close(source) == 0 && close(target) == 0);
}

static void overwrite(const char *path, const void *bytes, size_t length, uint64_t offset)
{
    int fd = open(path, O_WRONLY);
    CHECK_EQ(pwrite(fd, bytes, length, (off_t)offset), length);
    CHECK_EQ(close(fd), 0);
}

static void flip_bit(const char *path, uint64_t offset)
{
    uint8_t byte;
    int fd = open(path, O_RDONLY);
    CHECK_EQ(pread(fd, &byte, 1, (off_t)offset), 1);
    CHECK_EQ(close(fd), 0);
    byte ^= 1;
    overwrite(path, &byte, 1, offset);
}

static uint64_t log_offset(uint32_t position)
{
    uint64_t offset;
    CHECK_GE(ow_log_locate(&ow_current(store)->super, position, &offset), 1);
    return offset;
}

/* A header from an earlier round of the ring passes its check once in 2^32. Its body does not. */
static void a_header_alone_is_no_witness(void)
{
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    CHECK_OK(commit_byte(2));
    const struct ow_head *head = ow_head(ow_current(store));
    struct ow_record record = {0};
    struct ow_record_header header = {.number = head->number + 6, .durable = head->number + 5};
    CHECK_OK(ow_record_start(&record));
    CHECK_OK(ow_record_add(&record, &(struct ow_op){.kind = OW_OP_SIZE, .number = 1}));
    ow_record_finish(&record, &header, ow_current(store)->super.salt);
    uint64_t offset = log_offset(ow_align_up(head->position, PAGE_BYTES) + 2 * PAGE_BYTES);
    copy_file(path, "witness.db");
    close_store();

    overwrite("witness.db", record.bytes.data, record.bytes.length, offset);
    CHECK_RC(ow_store_open("witness.db", NULL, &store), OW_CORRUPT);
    flip_bit("witness.db", offset + OW_RECORD_HEADER_BYTES);
    open_store("witness.db");
    expect(2, 1);
    close_store();
    ow_buffer_free(&record.bytes);
}

static uint64_t last_ordered_offset(void)
{
    const struct ow_generation *gen = ow_current(store);
    uint32_t id = gen->entry_count;
    while (id > 0 && ow_entry(store, gen, id)->kind != OW_OP_BLOCK)
        id--;
    CHECK_GE(id, 1);
    return ow_block_offset(store, ow_entry(store, gen, id)->where);
}

static void die_with_the_writer_lock(const char *path)
{
    pid_t child = fork();
    if (child == 0) {
        CHECK_OK(ow_store_open(path, NULL, &store));
        CHECK_OK(ow_writer_lock(store));
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void repair_leaves_a_rejected_record_out(void)
{
    static uint8_t pages[ORDERED_PAGES * PAGE_BYTES];
    uint64_t seed = 1;
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    random_fill(&seed, pages, sizeof pages);
    CHECK_OK(ow_write(handle, pages, sizeof pages, 0));
    CHECK_OK(ow_commit(handle, false));
    copy_file(path, "rejected.db");
    flip_bit("rejected.db", last_ordered_offset());
    close_store();

    open_store("rejected.db");
    expect(1, 1);
    die_with_the_writer_lock("rejected.db");
    CHECK_OK(ow_writer_lock(store));
    ow_writer_unlock(store);
    expect(1, 1);
    CHECK_OK(commit_byte(2));
    expect(2, 1);
    close_store();
    check_container("rejected.db");
}

static void damage_behind_a_checkpoint_is_reported(void)
{
    const char *path = new_file();
    sqlite3 *db = db_open(path);
    db_run(db, "PRAGMA journal_mode=wal; PRAGMA synchronous=normal; CREATE TABLE t(x)");
    for (int i = 0; i < 5; i++)
        db_run(db, "INSERT INTO t VALUES(%d)", i);
    open_store(path);
    uint64_t last_byte = log_offset(ow_head(ow_current(store))->position - 1);
    copy_file(path, "unsynced.db");
    db_run(db, "PRAGMA wal_checkpoint");
    copy_file(path, "synced.db");
    close_store();
    db_close(db);

    /* Before the checkpoint, the same damage is what a power cut may leave. */
    flip_bit("unsynced.db", last_byte);
    db = db_open("unsynced.db");
    CHECK_EQ(db_number(db, "SELECT count(*) FROM t"), 4);
    db_close(db);
    flip_bit("synced.db", last_byte);
    CHECK_RC(ow_store_open("synced.db", NULL, &store), OW_CORRUPT);
    CHECK_CONTAINS(ow_error_text(), "were durable");
}

/* A file system on which an overwrite needs space. The write may get through all the same. */
static const struct ow_dev_ops *real_ops;
static bool lets_write_through;

static int write_without_space(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count)
{
    if (lets_write_through)
        CHECK_OK(real_ops->write(dev, spans, count));
    return ow_fail_errno(ENOSPC, "cannot write");
}

static int sync_without_space(struct ow_dev *dev, const struct ow_dev_span *span)
{
    return write_without_space(dev, span, 1);
}

static void run_out_of_space(bool gets_through)
{
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    real_ops = store->dev->ops;
    struct ow_dev_ops full_ops = *real_ops;
    full_ops.write = write_without_space;
    full_ops.write_fua = full_ops.write_flush = sync_without_space;
    lets_write_through = gets_through;

    store->dev->ops = &full_ops;
    CHECK_RC(commit_byte(2), OW_FULL);
    store->dev->ops = real_ops;
    expect(gets_through ? 2 : 1, 1);
    CHECK_OK(commit_byte(3));
    close_store();
    open_store(path);
    expect(3, 1);
    close_store();
    check_container(path);
}

static void writing_goes_on_once_space_is_back(void)
{
    run_out_of_space(false);
    run_out_of_space(true);
}

/* Has both superblocks rewritten with this log, behind a checkpoint. */
static int set_log(const struct ow_extents *log)
{
    CHECK_OK(ow_writer_enter(store, 0));
    CHECK_OK(ow_checkpoint(store, &(struct ow_checkpoint){.drain = true}));
    int rc = ow_super_update(store, log);
    ow_writer_unlock(store);
    return rc;
}

static void an_empty_log_opens_and_grows(void)
{
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    CHECK_OK(set_log(&(struct ow_extents){0}));
    copy_file(path, "empty-log.db");
    close_store();

    check_container("empty-log.db");
    open_store("empty-log.db");
    CHECK_EQ(ow_current(store)->log_bytes, 0);
    expect(1, 1);
    CHECK_OK(commit_byte(2));
    close_store();
    open_store("empty-log.db");
    expect(2, 1);
    close_store();
    check_container("empty-log.db");
}

static void an_empty_log_leaves_no_more_room_for_retired_generations(void)
{
    enum {
        AT_RETIRED_BYTES = 204,
        AT_CHECKSUM = OW_SUPER_BYTES - 8
    };
    uint8_t bytes[OW_SUPER_BYTES];
    open_store(new_file());
    struct ow_super super = ow_current(store)->super;
    close_store();
    super.log.count = 0;
    ow_super_encode(&super, bytes);
    ow_put32(bytes + AT_RETIRED_BYTES, UINT32_MAX);
    ow_put64(bytes + AT_CHECKSUM, ow_checksum(bytes, AT_CHECKSUM, 0));
    CHECK_OK(ow_super_decode(bytes, &super));
    CHECK_EQ(super.retired_bytes, sizeof super.retired);
}

static void a_superblock_that_would_be_refused_is_not_written(void)
{
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    CHECK_RC(set_log(&(struct ow_extents){.count = 1, .at = {{OW_BLOCKS_MAX, 1}}}), OW_IO);
    CHECK_CONTAINS(ow_error_text(), "list of log extents");
    ow_handle_close(handle);
    CHECK_RC(ow_store_close(store), OW_IO);
    open_store(path);
    expect(1, 1);
    close_store();
    check_container(path);
}

static void a_busy_member_does_not_write_past_a_guests_failure(void)
{
    const char *path = new_file();
    open_store(path);
    CHECK_OK(commit_byte(1));
    struct ow_store *guest = open_party(path, true);
    ow_party_fail(&guest->party);
    while (!ow_is_undisturbed(handle))
        expect(1, 1);
    CHECK_OK(ow_lock(handle, OW_LOCK_WRITERS, true));
    CHECK_RC(commit_byte(2), OW_IO);
    CHECK_CONTAINS(ow_error_text(), "whose flush failed");
    ow_rollback(handle);
    close_party(guest);
    CHECK_OK(commit_byte(3));
    close_store();
    check_container(path);
}

int main(void)
{
    RUN(a_header_alone_is_no_witness);
    RUN(repair_leaves_a_rejected_record_out);
    RUN(damage_behind_a_checkpoint_is_reported);
    RUN(writing_goes_on_once_space_is_back);
    RUN(a_busy_member_does_not_write_past_a_guests_failure);
    RUN(an_empty_log_opens_and_grows);
    RUN(an_empty_log_leaves_no_more_room_for_retired_generations);
    RUN(a_superblock_that_would_be_refused_is_not_written);
    return 0;
}
