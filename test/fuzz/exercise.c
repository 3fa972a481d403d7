#include "test/fuzz/exercise.h"

#include "journal/admin.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    FILES_READ = 4,
    PAGES_READ = 6,
    PAGE_BYTES = 4096,
    FILE_MOST_BYTES = 64 << 20
};

static char path[64];

/* A superblock can name any path as its second log. This one exists nowhere, and overrides it. */
static const struct ow_options options = {
    .io = OW_IO_SYNC, .memory_mib = 4, .log_mib = 1, .log_path = "/proc/self/no-second-log"};

void require(bool condition, const char *complaint)
{
    if (condition)
        return;
    (void)fprintf(stderr, "%s; last error: %s\n", complaint, ow_error_text());
    abort();
}

static void write_file(const void *image, size_t image_bytes)
{
    static int fd = -1;
    if (fd < 0) {
        /* A container that is talked into growing meets a full disk, not the machine's memory. */
        (void)signal(SIGXFSZ, SIG_IGN);
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){FILE_MOST_BYTES, FILE_MOST_BYTES});
        fd = memfd_create("container", 0);
        (void)snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    }
    require(ftruncate(fd, (off_t)image_bytes) == 0 &&
                pwrite(fd, image, image_bytes, 0) == (ssize_t)image_bytes,
            "cannot write the container");
}

struct listing {
    struct ow_store *store;
    unsigned count;
};

static int read_file(void *context, const char *name, uint64_t size_bytes)
{
    struct listing *listing = context;
    struct ow_handle *handle = NULL;
    if (ow_handle_open(listing->store, name, false, &handle) == OW_OK) {
        uint8_t page[PAGE_BYTES];
        bool short_read = false;
        for (uint64_t i = 0; i < PAGES_READ; i++)
            ow_read(handle, OW_VIEW_COMMITTED, page, sizeof page, i * PAGE_BYTES, &short_read);
        ow_read(handle, OW_VIEW_COMMITTED, page, 100, size_bytes / 8 * 7, &short_read);
        ow_handle_close(handle);
    }
    return ++listing->count == FILES_READ;
}

static int visit_item(void *context, const struct ow_log_item *item)
{
    *(size_t *)context += item->file == NULL ? 0 : strlen(item->file);
    return OW_OK;
}

static bool inspect(struct ow_store *store)
{
    struct ow_status status;
    uint64_t free_bytes = 0;
    size_t name_bytes = 0;
    ow_store_status(store, &status);
    ow_store_list(store, read_file, &(struct listing){store, 0});
    ow_store_walk_log(store, visit_item, &name_bytes);
    ow_store_free_bytes(store, &free_bytes);
    return ow_store_check(store, NULL, NULL, NULL) == OW_OK;
}

static const char message[] = "written behind the fuzzer's edits";
enum {
    MESSAGE_OFFSET = PAGE_BYTES + 7
};

static bool change(struct ow_store *store)
{
    struct ow_handle *handle = NULL;
    if (ow_handle_open(store, "", false, &handle) != OW_OK)
        return false;
    bool committed = ow_write(handle, message, sizeof message, MESSAGE_OFFSET) == OW_OK &&
                     ow_resize(handle, 3 * PAGE_BYTES + 1) == OW_OK &&
                     ow_commit(handle, true) == OW_OK;
    ow_handle_close(handle);
    ow_store_delete(store, "second", false);
    ow_store_compact(store, NULL, NULL);
    return committed;
}

static void print_finding(void *context, const char *finding)
{
    (void)context;
    (void)fprintf(stderr, "%s\n", finding);
}

static void require_change_kept(void)
{
    struct ow_store *store = NULL;
    struct ow_handle *handle = NULL;
    char found[sizeof message];
    bool short_read = false;
    require(ow_store_open(path, &options, &store) == OW_OK &&
                ow_handle_open(store, "", false, &handle) == OW_OK,
            "a sound container does not open after a commit");
    int rc = ow_read(handle, OW_VIEW_COMMITTED, found, sizeof found, MESSAGE_OFFSET, &short_read);
    require(rc == OW_OK && memcmp(found, message, sizeof found) == 0, "a commit was lost");
    ow_handle_close(handle);
    require(ow_store_check(store, print_finding, NULL, NULL) == OW_OK,
            "a commit damaged a sound container");
    ow_store_close(store);
}

bool exercise(const void *image, size_t image_bytes)
{
    write_file(image, image_bytes);
    struct ow_store *store = NULL;
    if (ow_store_open(path, &options, &store) != OW_OK) {
        require(ow_error_text()[0] != '\0', "a refusal has no reason");
        struct ow_options salvage = options;
        salvage.salvage = true;
        if (ow_store_open(path, &salvage, &store) == OW_OK) {
            inspect(store);
            ow_store_close(store);
        }
        return false;
    }
    bool sound = inspect(store);
    bool committed = change(store);
    ow_store_close(store);
    if (sound && committed)
        require_change_kept();
    return sound;
}
