/* Backups against a model, with a source that changes at the very moments when the folder is being
 * touched, and with budgets so small that every round and every fetch is needed. */
#include "base/checksum.h"
#include "journal/admin.h"
#include "test/check.h"
#include "tool/backup/capture.h"
#include "tool/backup/merge.h"
#include "tool/backup/replay.h"
#include "tool/command.h"

#include <fcntl.h>
#include <unistd.h>

#define CHECK_OK(call)                                                                             \
    do {                                                                                           \
        if ((call) != OW_OK)                                                                       \
            CHECK_FAIL("%s: %s", #call, ow_error_text());                                          \
    } while (0)

enum {
    MOST_BYTES = 18 * SPAN_BYTES, /* more than a replay's window */
    POINTS_MOST = 64,
    WRITE_MOST_BYTES = 300000,
};

static uint64_t seed = 1;
static struct ow_store *store;
static struct ow_handle *handle;
static uint8_t model[MOST_BYTES], restored[MOST_BYTES];
static size_t model_bytes;
static uint64_t expected[POINTS_MOST];

static struct view view;
static struct vault vault;
static struct ledger ledger;
static void (*meanwhile)(void);
static int meanwhile_left, touches;

static size_t below(size_t limit)
{
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(seed >> 33) % limit;
}

static void put(size_t offset, size_t length)
{
    CHECK_OK(ow_write(handle, model + offset, length, offset));
    model_bytes = OW_MAX(model_bytes, offset + length);
}

static void scribble(size_t offset, size_t length)
{
    for (size_t i = 0; i < length; i++)
        model[offset + i] = (uint8_t)below(256);
    put(offset, length);
}

static void change_once(void)
{
    size_t kind = below(20);
    size_t length = 1 + below(kind < 4 ? WRITE_MOST_BYTES : 300);
    /* Half of all changes meet in a few pages, so that patches pile up. */
    size_t offset = below(2) ? below(20000) : below(MOST_BYTES - WRITE_MOST_BYTES - 8);
    if (kind == 4) {
        model_bytes = below(MOST_BYTES);
        memset(model + model_bytes, 0, MOST_BYTES - model_bytes);
        CHECK_OK(ow_resize(handle, model_bytes));
    } else if (kind == 0) {
        memset(model + offset, 0, length);
        put(offset, length);
    } else if (kind > 14) {
        memmove(model + offset, model + offset + 1 + below(7), length);
        put(offset, length);
    } else {
        scribble(offset, length);
    }
}

static void change(void)
{
    for (size_t left = 1 + below(12); left > 0; left--)
        change_once();
    CHECK_OK(ow_commit(handle, false));
    if (below(12) == 0) /* OW_BUSY if the backup had a snapshot */
        CHECK_OK(ow_store_compact(store, NULL, NULL));
}

static void touch_folder(void)
{
    CHECK(!view.handle);
    touches++;
    if (meanwhile_left > 0) {
        meanwhile_left--;
        meanwhile();
    }
}

int __real_writer_drain(struct writer *writer);
int __wrap_writer_drain(struct writer *writer)
{
    touch_folder();
    return __real_writer_drain(writer);
}

int __real_ledger_fetch(struct ledger *, const struct vault *, const struct writer *);
int __wrap_ledger_fetch(struct ledger *l, const struct vault *v, const struct writer *w)
{
    touch_folder();
    return __real_ledger_fetch(l, v, w);
}

static void start(const char *source, const char *folder, uint32_t block_bytes)
{
    struct ow_options options = {.commit_unit = block_bytes, .log_mib = 1};
    bool is_new;
    CHECK_OK(ow_store_format(source, &options));
    CHECK_OK(ow_store_open(source, &options, &store));
    CHECK_OK(ow_handle_open(store, "", false, &handle));
    memset(model, 0, sizeof model);
    model_bytes = 0;
    view = (struct view){.given = source};
    vault = vault_new(folder);
    vault.mode = 0600;
    CHECK_OK(view_open(&view));
    CHECK_OK(vault_open(&vault, &is_new));
    CHECK_EQ(view.point.page_bytes, block_bytes);
    view.memory_bytes = WRITE_MOST_BYTES;
    touches = 0;
}

static void finish(void)
{
    ledger_free(&ledger);
    vault_close(&vault);
    view_close(&view);
    ow_handle_close(handle);
    CHECK_OK(ow_store_close(store));
}

static int try_point(bool reload)
{
    uint64_t stored_bytes;
    if (reload || !ledger.is_loaded) {
        size_t three_spans = 3 * sizeof(uint64_t) * span_pages(view.point.page_bytes);
        CHECK_OK(ledger_load(&ledger, &vault, &view.point, three_spans));
    }
    int rc = capture(&view, &ledger, &vault, &stored_bytes);
    meanwhile_left = 0;
    if (rc == OW_OK) {
        CHECK_EQ(ledger.last.is_full, ledger.last.number == 1);
        expected[ledger.last.number] = ow_checksum(model, model_bytes, 0);
    }
    return rc;
}

static int keep_span(void *context, struct span *span)
{
    (void)context;
    uint32_t page_bytes = view.point.page_bytes;
    for (size_t place = 0; place < span_pages(page_bytes); place++)
        if (span->sums[place] != 0)
            memcpy(restored + (size_t)span->frame.span * SPAN_BYTES + place * page_bytes,
                   span->bytes + place * page_bytes, page_bytes);
    return OW_OK;
}

static void check_point(uint64_t number)
{
    struct folder folder;
    CHECK_OK(folder_list(vault.path, vault.fd, &folder));
    struct file *file = folder.files + folder.count - 1;
    while (file->point.number != number)
        file--;
    memset(restored, 0, sizeof restored);
    CHECK_OK(replay_to(&folder, file, keep_span, NULL));
    CHECK_EQ(file->reach, REACH_YES);
    CHECK_EQ(ow_checksum(restored, (size_t)file->point.size_bytes, 0), expected[number]);
    folder_free(&folder);
}

/* Merges some of the latest point's files, and takes those away. */
static void merge_some(void)
{
    struct folder folder;
    struct files chain;
    CHECK_OK(folder_list(vault.path, vault.fd, &folder));
    CHECK(folder_reaches(&folder, &folder.files[folder.count - 1]));
    CHECK_OK(folder_chain(&folder.files[folder.count - 1], &chain));
    size_t first = below(chain.count - 2);
    struct files run = {chain.at + first, 2 + below(chain.count - first - 2)};
    CHECK_OK(merge(&vault, &folder, run, first == 0));
    for (size_t i = 0; i < run.count; i++) {
        char path[POINT_PATH_BYTES];
        point_path(&run.at[i]->point, path);
        CHECK_EQ(unlinkat(vault.fd, path, 0), 0);
    }
    check_point(run.at[run.count - 1]->point.number);
    free(chain.at);
    folder_free(&folder);
}

static void run_model(const char *source, const char *folder, uint32_t block_bytes)
{
    start(source, folder, block_bytes);
    meanwhile = change;
    for (int step = 1; step < POINTS_MOST; step++) {
        change();
        meanwhile_left = (int)below(6);
        CHECK_OK(try_point(below(3) == 0));
        check_point(ledger.last.number);
        if (step % 6 == 0)
            merge_some();
    }
    CHECK_GE(touches, 2 * POINTS_MOST);
    finish();
}

static void every_point_is_the_model(void)
{
    run_model("small.db", "small", 4096);
}

static void with_the_largest_blocks(void)
{
    run_model("large.db", "large", 65536);
}

static void change_every_span(void)
{
    for (size_t offset = 0; offset < MOST_BYTES; offset += SPAN_BYTES)
        scribble(offset + below(SPAN_BYTES - 10), 10);
    CHECK_OK(ow_commit(handle, false));
}

static void more_busy_spans_than_sums_still_end_in_a_point(void)
{
    start("busy.db", "busy", 4096);
    meanwhile = change_every_span;
    for (int step = 0; step < 3; step++) {
        change_every_span();
        meanwhile_left = INT32_MAX;
        CHECK_OK(try_point(false));
        check_point(ledger.last.number);
    }
    finish();
}

static void change_too_much(void)
{
    scribble(0, 2 * (size_t)SPAN_BYTES);
    CHECK_OK(ow_commit(handle, false));
}

static void a_source_that_outruns_us_is_an_error(void)
{
    start("fast.db", "fast", 4096);
    meanwhile = change_too_much;
    change_too_much();
    meanwhile_left = INT32_MAX;
    CHECK_EQ(try_point(false), OW_BUSY);
    CHECK_CONTAINS(ow_error_text(), "changes faster");
    CHECK_OK(try_point(true));
    check_point(1);
    finish();
}

/* The journal comes and goes as in a commit across databases, and its number is used again. */
static void a_journal_is_seen_as_of_the_snapshot(void)
{
    struct ow_handle *side, *reader;
    bool may;
    start("journal.db", "journal", 4096);
    CHECK_OK(ow_handle_open(store, "", false, &reader));
    CHECK_OK(ow_snapshot_take(reader, NULL));
    CHECK_OK(ow_handle_open(store, "-journal", true, &side));
    CHECK_OK(ow_write(side, "hot", 3, 0));
    CHECK_OK(ow_commit(side, false));
    ow_handle_close(side);
    CHECK_OK(ow_snapshot_may_have(reader, "-journal", &may));
    CHECK(!may);
    CHECK_OK(ow_snapshot_take(reader, NULL));
    CHECK_OK(ow_snapshot_may_have(reader, "-journal", &may));
    CHECK(may);
    CHECK_OK(ow_store_delete(store, "-journal", false));
    CHECK_OK(ow_handle_open(store, "other", true, &side));
    ow_handle_close(side);
    CHECK_OK(ow_snapshot_may_have(reader, "-journal", &may));
    CHECK(may);
    CHECK_OK(ow_snapshot_take(reader, NULL));
    CHECK_OK(ow_snapshot_may_have(reader, "-journal", &may));
    CHECK(!may);
    ow_handle_close(reader);
    finish();
}

static int verify_quietly(char *folder)
{
    int out = dup(STDOUT_FILENO);
    int log = open("verify.log", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    dup2(log, STDOUT_FILENO);
    int rc = command_verify(&(struct request){.operands = &folder, .operand_count = 1});
    fflush(stdout);
    dup2(out, STDOUT_FILENO);
    close(out);
    close(log);
    return rc;
}

static void flip(int fd, off_t offset)
{
    uint8_t byte;
    CHECK_EQ(pread(fd, &byte, 1, offset), 1);
    byte ^= (uint8_t)(1 << offset % 8);
    CHECK_EQ(pwrite(fd, &byte, 1, offset), 1);
}

static void verify_notices_a_bit_in_any_byte(void)
{
    char name[] = "flipped";
    start("flipped.db", name, 4096);
    for (size_t step = 0; step < 3; step++) {
        scribble(100, 20);
        scribble(SPAN_BYTES + 4096 * step, 20);
        CHECK_OK(ow_commit(handle, false));
        CHECK_OK(try_point(false));
    }
    struct folder folder;
    CHECK_OK(folder_list(vault.path, vault.fd, &folder));
    CHECK_OK(folder_read_all(&folder));
    CHECK_EQ(folder.count, 3);
    for (const struct file *file = folder.files; file < folder.files + folder.count; file++) {
        char path[POINT_PATH_BYTES];
        point_path(&file->point, path);
        int fd = openat(vault.fd, path, O_RDWR);
        for (off_t offset = 0; offset < (off_t)file->bytes; offset++) {
            flip(fd, offset);
            CHECK_EQ(verify_quietly(name), OW_CORRUPT);
            flip(fd, offset);
        }
        close(fd);
    }
    CHECK_OK(verify_quietly(name));
    folder_free(&folder);
    finish();
}

int main(void)
{
    if (getenv("SEED"))
        seed = strtoull(getenv("SEED"), NULL, 10);
    RUN(every_point_is_the_model);
    RUN(with_the_largest_blocks);
    RUN(more_busy_spans_than_sums_still_end_in_a_point);
    RUN(a_source_that_outruns_us_is_an_error);
    RUN(a_journal_is_seen_as_of_the_snapshot);
    RUN(verify_notices_a_bit_in_any_byte);
    return 0;
}
