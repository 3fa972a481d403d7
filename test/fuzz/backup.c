/* Makes a backup folder of the input, then lets the input change any of its bytes and mends the
 * checksums over them. Any error is allowed then; but an unchanged folder must restore, and what
 * restores must do so after it has been merged. */
#include "base/checksum.h"
#include "test/fuzz/exercise.h"
#include "tool/backup/ledger.h"
#include "tool/backup/replay.h"
#include "tool/backup/thin.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    SPANS = 2,
    PLACES = 4,
    SPAN_STRIDE = 17, /* the second one is in another window */
    FILE_BYTES_MOST = 1 << 16,
};

struct input {
    const uint8_t *at, *end;
};

static char root[] = "/tmp/onewrite-fuzz.XXXXXX";
static uint8_t pages[SPANS][PLACES][PAGE_BYTES];
static uint64_t sums[SPANS][SPAN_PAGES_MAX];

/* Nothing here outlives the process, and flushes would take most of its time. */
int fsync(int fd)
{
    (void)fd;
    return 0;
}

static uint32_t next(struct input *input)
{
    return input->at < input->end ? *input->at++ : 0;
}

static void add_page(struct input *input, struct writer *writer, const struct point *point,
                     uint32_t span, uint32_t place)
{
    uint8_t old[PAGE_BYTES];
    uint8_t *page = pages[span][place];
    memcpy(old, page, PAGE_BYTES);
    for (uint32_t edits = next(input) % 4; edits > 0; edits--) {
        size_t to = next(input) * 15, from = next(input) * 15, length = next(input);
        memmove(page + to, page + from, length);
        memset(page + from, (int)next(input), length / 8);
    }
    if (next(input) == 0xff)
        memset(page, 0, PAGE_BYTES);
    sums[span][place] = page_sum(point, page);
    require(writer_list(writer, place, sums[span][place]) == OW_OK, "cannot list");
    if (sums[span][place] != 0)
        require(patch_encode(old, page, PAGE_BYTES, &writer->patches) == OW_OK, "cannot encode");
}

static void add_file(struct input *input, const struct vault *vault, struct point *point)
{
    struct writer writer = writer_new(vault->fd, vault->mode);
    point->previous = point->number++;
    point->previous_time_ms = point->time_ms++;
    point->is_full = point->number == 1 || next(input) % 8 == 7;
    if (point->is_full) {
        memset(pages, 0, sizeof pages);
        memset(sums, 0, sizeof sums);
    }
    for (uint32_t frames = next(input) % 4; frames > 0; frames--) {
        uint32_t choice = next(input);
        uint32_t span = choice & 1;
        struct frame frame = {.span = span * SPAN_STRIDE, .is_fresh = (choice & 14) == 14};
        if (frame.is_fresh) {
            memset(pages[span], 0, sizeof pages[span]);
            memset(sums[span], 0, sizeof sums[span]);
        }
        for (uint32_t place = 0; place < PLACES; place++)
            if (choice >> (4 + place) & 1)
                add_page(input, &writer, point, span, place);
        frame.digest = span_digest(PAGE_BYTES, frame.span, sums[span]);
        require(writer_end_frame(&writer, frame) == OW_OK, "cannot end a frame");
    }
    point->digest =
        span_digest(PAGE_BYTES, 0, sums[0]) + span_digest(PAGE_BYTES, SPAN_STRIDE, sums[1]);
    require(writer_publish(&writer, point) == OW_OK, ow_error_text());
    writer_free(&writer);
}

static void mend_checksums(uint8_t *bytes, size_t length)
{
    uint8_t *trailer = bytes + length - TRAILER_BYTES;
    struct point point;
    ow_put64(bytes + length - 8, ow_checksum(trailer, TRAILER_BYTES - 8, 0));
    if (point_decode(trailer, &point) != OW_OK || point.directory_bytes > length - TRAILER_BYTES)
        return;
    uint8_t *directory = trailer - point.directory_bytes;
    size_t offset = MAGIC_BYTES;
    struct frame frame;
    for (const uint8_t *at = directory;
         frame_decode(&at, trailer, point.page_bytes, &frame) == OW_OK &&
         offset + frame_bytes(&frame) <= length;
         offset += frame_bytes(&frame))
        ow_put64(directory + (at - directory) - 8,
                 ow_checksum(bytes + offset, frame_bytes(&frame), 0));
    point.directory_checksum = ow_checksum(directory, (size_t)point.directory_bytes, 0);
    point_encode(&point, trailer);
}

/* Returns true if it changed anything. */
static bool tamper(struct input *input, const struct vault *vault, const struct point *point)
{
    static uint8_t bytes[FILE_BYTES_MOST];
    uint32_t count = next(input) % 8;
    if (count == 0 || count > 3)
        return false;
    char path[POINT_PATH_BYTES];
    point_path(point, path);
    int fd = openat(vault->fd, path, O_RDWR);
    ssize_t length = pread(fd, bytes, sizeof bytes, 0);
    require(length > TRAILER_BYTES && length < FILE_BYTES_MOST, "cannot read a file back");
    for (; count > 0; count--) {
        size_t from_end = next(input) << 8;
        from_end = (from_end | next(input)) % (size_t)length;
        bytes[(size_t)length - 1 - from_end] = (uint8_t)next(input);
    }
    mend_checksums(bytes, (size_t)length);
    require(pwrite(fd, bytes, (size_t)length, 0) == length, "cannot change a file");
    close(fd);
    return true;
}

static int add_up(void *context, struct span *span)
{
    uint64_t *total = context;
    for (uint32_t place = 0; place < SPAN_PAGES_MAX; place++)
        *total += span->sums[place] * (place + 1);
    return OW_OK;
}

static bool restores(const struct vault *vault, uint64_t *total)
{
    struct folder folder;
    struct files points = {0};
    *total = 0;
    bool restored = folder_list(vault->path, vault->fd, &folder) == OW_OK &&
                    folder_read_all(&folder) == OW_OK && folder_points(&folder, &points) == OW_OK &&
                    replay_to(&folder, points.at[points.count - 1], add_up, total) == OW_OK;
    free(points.at);
    folder_free(&folder);
    return restored;
}

/* The ledger's memory follows the size that the last trailer claims, which is no fault. */
static void go_on_from(const struct vault *vault, const struct point *point)
{
    struct folder folder;
    bool is_small =
        folder_list(vault->path, vault->fd, &folder) == OW_OK && folder_read_all(&folder) == OW_OK;
    for (size_t i = 0; i < folder.count; i++)
        is_small &= folder.files[i].point.size_bytes < UINT32_MAX;
    folder_free(&folder);
    struct ledger ledger = {0};
    struct writer writer = writer_new(vault->fd, vault->mode);
    if (is_small && ledger_load(&ledger, vault, point, OW_MIB) == OW_OK && ledger.span_count > 0) {
        ledger.accounts[0].is_wanted = true;
        (void)ledger_fetch(&ledger, vault, &writer);
    }
    ledger_free(&ledger);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, data + size};
    struct point point = {.page_bytes = PAGE_BYTES, .size_bytes = (SPAN_STRIDE + 1) * SPAN_BYTES};
    memset(root + sizeof root - sizeof "XXXXXX", 'X', strlen("XXXXXX"));
    require(mkdtemp(root) != NULL, "cannot make a folder");
    struct vault vault = vault_new(root);
    bool is_new, is_broken, is_tampered = false;
    vault.mode = 0600;
    require(vault_open(&vault, &is_new) == OW_OK, ow_error_text());
    for (uint32_t files = 1 + next(&input) % 4; files > 0; files--) {
        add_file(&input, &vault, &point);
        is_tampered |= tamper(&input, &vault, &point);
    }
    uint64_t before, after;
    bool restored = restores(&vault, &before);
    require(restored || is_tampered, "a sound folder does not restore");
    go_on_from(&vault, &point);
    require(thin(&vault, 0, point.time_ms, &is_broken) == OW_OK || is_tampered, ow_error_text());
    require(!restored || (restores(&vault, &after) && after == before), "merging changed a point");
    vault_close(&vault);
    require(nftw(root, remove_one, 4, FTW_DEPTH | FTW_PHYS) == 0, "cannot clean up");
    return 0;
}
