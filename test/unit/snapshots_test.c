/* Many snapshots, of a member and of guests, that are held across the checkpoints of all of them.
 * The limits are scaled down, so that most large commits end in one. An argument gives the number
 * of seeds. */
#include "test/unit/fixture.h"

#include "journal/opening.h"

enum {
    PARTIES = 3,
    FILES = 2,
    READERS = 8,
    PAGES = 96,
    PAGE_BYTES = 4096,
    STEPS = 400
};

/* A page is noise from its `whole` number, with its `small` one at the start. */
struct image {
    struct {
        uint32_t whole, small;
    } pages[PAGES];
};

static const char *const names[FILES] = {"", "other"};
static struct ow_store *parties[PARTIES];
static uint32_t party_count;
static struct image committed[FILES];
static struct reader {
    struct ow_handle *handle;
    struct image image;
} readers[READERS];
static uint64_t seed;
static uint32_t serial;

static void fill_page(const struct image *image, uint32_t page, uint8_t *bytes)
{
    uint64_t noise = (uint64_t)image->pages[page].whole * PAGES + page;
    random_fill(&noise, bytes, PAGE_BYTES);
    ow_put32(bytes, image->pages[page].small);
}

static void compare(struct ow_handle *handle, const struct image *image)
{
    uint8_t expected[PAGE_BYTES];
    uint8_t found[PAGE_BYTES];
    bool short_read;
    for (uint32_t page = 0; page < PAGES; page++) {
        fill_page(image, page, expected);
        CHECK_OK(ow_read(handle, OW_VIEW_COMMITTED, found, PAGE_BYTES, (uint64_t)page * PAGE_BYTES,
                         &short_read));
        CHECK(memcmp(found, expected, PAGE_BYTES) == 0);
    }
}

static struct ow_handle *open_somewhere(uint32_t file)
{
    struct ow_handle *handle;
    CHECK_OK(ow_handle_open(parties[random_below(&seed, party_count)], names[file], true, &handle));
    return handle;
}

static void commit(uint32_t file, uint32_t count, bool whole)
{
    struct ow_handle *handle = open_somewhere(file);
    struct image *image = &committed[file];
    uint8_t bytes[PAGE_BYTES];
    CHECK_OK(ow_lock(handle, OW_LOCK_WRITERS, true));
    for (uint32_t first = random_below(&seed, PAGES), i = 0; i < count; i++) {
        uint32_t page = (first + i) % PAGES;
        *(whole ? &image->pages[page].whole : &image->pages[page].small) = ++serial;
        fill_page(image, page, bytes);
        CHECK_OK(ow_write(handle, bytes, PAGE_BYTES, (uint64_t)page * PAGE_BYTES));
    }
    CHECK_OK(ow_commit(handle, random_below(&seed, 4) > 0));
    if (random_below(&seed, 2))
        ow_tidy(handle);
    ow_handle_close(handle);
}

static void end_read(struct reader *reader)
{
    if (reader->handle)
        compare(reader->handle, &reader->image);
    ow_handle_close(reader->handle);
    reader->handle = NULL;
}

static void read_anew(struct reader *reader, uint32_t file)
{
    end_read(reader);
    reader->handle = open_somewhere(file);
    reader->image = committed[file];
    CHECK_OK(ow_snapshot_take(reader->handle, NULL));
}

/* As the next process would find it, if all died now. */
static void compare_device(const char *path)
{
    struct ow_store *store;
    CHECK_OK(ow_store_open(path, &(struct ow_options){.immutable = true}, &store));
    CHECK_GE(ow_current(store)->log_bytes, 1);
    uint32_t file = random_below(&seed, FILES);
    struct ow_handle *handle;
    CHECK_OK(ow_handle_open(store, names[file], false, &handle));
    compare(handle, &committed[file]);
    ow_handle_close(handle);
    CHECK_OK(ow_store_close(store));
}

static void take_step(const char *path)
{
    uint32_t choice = random_below(&seed, 100);
    uint32_t file = random_below(&seed, FILES);
    if (choice < 30) {
        commit(file, 1 + random_below(&seed, 2), choice < 5);
    } else if (choice < 45) {
        commit(file, 17 + random_below(&seed, 12), choice < 33);
    } else if (choice < 65) {
        commit(file, PAGES - random_below(&seed, 2) * random_below(&seed, 30), true);
        compare_device(path);
    } else if (choice < 92) {
        read_anew(&readers[random_below(&seed, READERS)], file);
    } else {
        end_read(&readers[random_below(&seed, READERS)]);
    }
}

static struct ow_store *open_cramped(const char *path, bool is_guest)
{
    struct ow_store *store = open_party(path, is_guest);
    struct ow_limits *limits = &store->limits;
    limits->log_bytes = 32 * PAGE_BYTES;
    limits->record_bytes = limits->log_bytes / 4;
    limits->entries = 256;
    limits->record_ops = 64;
    limits->dirty_pages = 32;
    return store;
}

static void run_seed(void)
{
    const char *path = new_file();
    uint32_t wanted = seed % 2 ? 1 : PARTIES;
    party_count = 1;
    parties[0] = open_cramped(path, false);
    for (uint32_t file = 0; file < FILES; file++)
        commit(file, PAGES, true);
    while (party_count < wanted)
        parties[party_count++] = open_cramped(path, true);
    for (int step = 0; step < STEPS; step++)
        take_step(path);
    for (int i = 0; i < READERS; i++)
        end_read(&readers[i]);
    while (party_count > 0)
        close_party(parties[--party_count]);
    compare_device(path);
    check_container(path);
    CHECK_EQ(remove(path), 0);
}

int main(int argc, char **argv)
{
    run_seeds(argc > 1 ? argv[1] : "6", &seed, run_seed);
    return 0;
}
