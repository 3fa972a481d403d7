/* Random writes, resizes, commits and snapshots on the store, against arrays in memory. Unlike SQL,
 * it uses any offset and length. An argument gives the number of seeds. */
#include "test/unit/fixture.h"

#include "journal/admin.h"

enum {
    FILES = 3,
    FILE_BYTES = 3 << 20,
    STEPS = 1500
};

struct image {
    uint32_t size;
    uint8_t bytes[FILE_BYTES]; /* zero past the size */
};

static struct file {
    struct ow_handle *writer, *reader;
    bool has_snapshot;
    struct image pending, committed, snapshot;
} files[FILES];

static struct ow_store *store;
static uint64_t seed;

static void copy_image(struct image *to, const struct image *from)
{
    memcpy(to->bytes, from->bytes, to->size > from->size ? to->size : from->size);
    to->size = from->size;
}

static void compare(struct ow_handle *handle, enum ow_view view, const struct image *image,
                    uint32_t offset, uint32_t length)
{
    static uint8_t found[FILE_BYTES];
    uint64_t size;
    bool short_read;
    CHECK_OK(ow_size(handle, view, &size));
    CHECK_EQ(size, image->size);
    CHECK_OK(ow_read(handle, view, found, length, offset, &short_read));
    CHECK_EQ(short_read, offset + length > image->size);
    CHECK(memcmp(found, image->bytes + offset, length) == 0);
}

static void compare_views(struct file *file, uint32_t offset, uint32_t length)
{
    compare(file->writer, OW_VIEW_PENDING, &file->pending, offset, length);
    compare(file->writer, OW_VIEW_COMMITTED, &file->committed, offset, length);
    compare(file->reader, OW_VIEW_COMMITTED,
            file->has_snapshot ? &file->snapshot : &file->committed, offset, length);
}

static void open_all(const char *path, const struct ow_options *options)
{
    static const char *const names[FILES] = {"", "one", "two"};
    CHECK_OK(ow_store_open(path, options, &store));
    for (int i = 0; i < FILES; i++) {
        CHECK_OK(ow_handle_open(store, names[i], true, &files[i].writer));
        CHECK_OK(ow_handle_open(store, names[i], false, &files[i].reader));
        files[i].has_snapshot = false;
        copy_image(&files[i].pending, &files[i].committed);
        compare_views(&files[i], 0, FILE_BYTES);
    }
}

static void close_all(const char *path)
{
    for (int i = 0; i < FILES; i++) {
        compare_views(&files[i], 0, FILE_BYTES);
        ow_handle_close(files[i].writer);
        ow_handle_close(files[i].reader);
    }
    ow_store_close(store);
    check_container(path);
}

static void pick_range(uint32_t *offset, uint32_t *length)
{
    static const uint32_t longest[] = {8, 8, 200, 200, 5000, 5000, 5000, 40000, 40000, 1500000};
    *length = 1 + random_below(&seed, longest[random_below(&seed, 10)]);
    /* Half of the work falls on a few pages, which so collect long chains of deltas. */
    *offset = random_below(&seed, random_below(&seed, 2) ? 20000 : FILE_BYTES - *length - 4096);
    if (random_below(&seed, 3) == 0) {
        *offset &= ~4095u;
        *length = (*length + 4095) & ~4095u;
    }
}

static void write_something(struct file *file)
{
    uint32_t offset, length;
    pick_range(&offset, &length);
    uint8_t *target = file->pending.bytes + offset;
    switch (random_below(&seed, 5)) {
    case 0:
        memset(target, (int)random_below(&seed, 2), length);
        break;
    case 1:
        memmove(target, target + length / 16, length - length / 16);
        break;
    default:
        random_fill(&seed, target, length);
    }
    if (offset + length > file->pending.size)
        file->pending.size = offset + length;
    CHECK_OK(ow_write(file->writer, target, length, offset));
}

static void resize(struct file *file)
{
    uint32_t size, unused;
    pick_range(&size, &unused);
    if (size < file->pending.size)
        memset(file->pending.bytes + size, 0, file->pending.size - size);
    file->pending.size = size;
    CHECK_OK(ow_resize(file->writer, size));
}

static void toggle_snapshot(struct file *file)
{
    if (file->has_snapshot) {
        compare_views(file, 0, FILE_BYTES);
        ow_snapshot_drop(file->reader);
    } else {
        CHECK_OK(ow_snapshot_take(file->reader, NULL));
        copy_image(&file->snapshot, &file->committed);
    }
    file->has_snapshot = !file->has_snapshot;
}

static void take_step(struct file *file)
{
    uint32_t choice = random_below(&seed, 100), offset, length;
    if (choice < 55) {
        write_something(file);
    } else if (choice < 60) {
        resize(file);
    } else if (choice < 90) {
        CHECK_OK(ow_commit(file->writer, choice < 65));
        copy_image(&file->committed, &file->pending);
        if (choice % 2)
            ow_tidy(file->writer);
    } else if (choice < 96) {
        ow_rollback(file->writer);
        copy_image(&file->pending, &file->committed);
    } else {
        toggle_snapshot(file);
    }
    pick_range(&offset, &length);
    compare_views(file, offset, length);
}

static void run_seed(void)
{
    const char *path = new_file();
    struct ow_options options = {
        .memory_mib = seed % 2 ? 4 : 0,
        .log_mib = seed % 3 ? 1 : 0,
        .commit_unit = seed % 4 == 3 ? 512 : 0,
    };
    memset(files, 0, sizeof files);
    open_all(path, &options);
    for (int step = 0; step < STEPS; step++) {
        take_step(&files[random_below(&seed, FILES)]);
        if (random_below(&seed, 300) == 0) {
            close_all(path);
            open_all(path, &options);
        }
    }
    close_all(path);
    CHECK_EQ(remove(path), 0);
}

int main(int argc, char **argv)
{
    run_seeds(argc > 1 ? argv[1] : "4", &seed, run_seed);
    return 0;
}
