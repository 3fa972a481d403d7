#include "journal/shm/shm.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    KEPT_CHUNKS = 128 /* a freed chunk beyond these gives its memory back */
};

static const size_t window_bytes = (size_t)OW_WINDOW_CHUNKS * OW_CHUNK_BYTES;

static int map_next_window(struct ow_segment *segment)
{
    uint32_t index = segment->window_count;
    if (index == OW_WINDOWS_MAX)
        return ow_fail(OW_NOMEM, "the shared memory segment has reached its largest size");
    bool shared = segment->fd >= 0;
    void *window = mmap(NULL, window_bytes, PROT_READ | PROT_WRITE,
                        shared ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS, segment->fd,
                        shared ? (off_t)index * (off_t)window_bytes : 0);
    if (window == MAP_FAILED) {
        ow_error_set_errno(errno, "cannot map shared memory");
        return OW_NOMEM;
    }
    segment->windows[index] = window;
    OW_STORE(segment->window_count, index + 1);
    return OW_OK;
}

int ow_segment_map(struct ow_segment *segment, uint32_t chunk_count)
{
    int rc = OW_OK;
    pthread_mutex_lock(&segment->mapping);
    while (rc == OW_OK && segment->window_count * OW_WINDOW_CHUNKS < chunk_count)
        rc = map_next_window(segment);
    pthread_mutex_unlock(&segment->mapping);
    return rc;
}

/* Going beyond the limit would send the host a signal. */
static int allocate(const struct ow_segment *segment, uint32_t chunk)
{
    struct rlimit limit;
    off_t offset = (off_t)chunk * OW_CHUNK_BYTES;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < (rlim_t)offset + OW_CHUNK_BYTES)
        return EFBIG;
    while (fallocate(segment->fd, 0, offset, OW_CHUNK_BYTES) != 0) {
        if (errno != EINTR)
            return errno;
    }
    return 0;
}

int ow_segment_back(struct ow_segment *segment, uint32_t chunk)
{
    int error = segment->fd >= 0 ? allocate(segment, chunk) : 0;
    if (!error)
        return ow_segment_map(segment, chunk + 1);
    OW_STORE(segment->exhausted, true);
    ow_error_set_errno(error, "cannot extend the shared memory segment in /dev/shm");
    return OW_NOMEM;
}

static void set_bit(uint32_t *bits, uint32_t chunk, bool value)
{
    uint32_t bit = (uint32_t)1 << chunk % 32;
    OW_STORE(bits[chunk / 32], value ? bits[chunk / 32] | bit : bits[chunk / 32] & ~bit);
}

static bool chunks_are_pages(void)
{
    return sysconf(_SC_PAGESIZE) <= OW_CHUNK_BYTES;
}

bool ow_map_zeros(void *bytes, size_t length)
{
    return mmap(bytes, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
                0) != MAP_FAILED;
}

void ow_chunk_wipe(void *bytes)
{
    if (!chunks_are_pages() || !ow_map_zeros(bytes, OW_CHUNK_BYTES))
        memset(bytes, 0, OW_CHUNK_BYTES);
}

void ow_chunk_hollow(struct ow_segment *segment, uint32_t chunk)
{
    if (!chunks_are_pages() || ow_chunk_is_hollow(segment, chunk))
        return;
    set_bit(segment->header->hollow, chunk, true);
    if (segment->fd >= 0)
        (void)fallocate(segment->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                        (off_t)chunk * OW_CHUNK_BYTES, OW_CHUNK_BYTES);
    else
        ow_chunk_wipe(ow_chunk(segment, chunk));
}

int ow_chunk_fill(struct ow_segment *segment, uint32_t chunk)
{
    if (ow_chunk_is_hollow(segment, chunk))
        OW_TRY(ow_segment_back(segment, chunk));
    set_bit(segment->header->hollow, chunk, false);
    return OW_OK;
}

/* The lowest, or 0. */
static uint32_t find_free(const struct ow_segment_header *header)
{
    for (uint32_t word = 0; word * 32 < header->chunk_count; word++) {
        if (header->free[word])
            return word * 32 + (uint32_t)__builtin_ctz(header->free[word]);
    }
    return 0;
}

int ow_chunk_new(struct ow_segment *segment, uint32_t *chunk)
{
    struct ow_segment_header *header = segment->header;
    uint32_t found = find_free(header);
    if (found) {
        OW_TRY(ow_chunk_fill(segment, found));
        set_bit(header->free, found, false);
        memset(ow_chunk(segment, found), 0, OW_CHUNK_BYTES);
    } else {
        found = header->chunk_count;
        OW_TRY(ow_segment_back(segment, found));
        OW_STORE(header->chunk_count, found + 1);
    }
    OW_STORE(*chunk, found);
    return OW_OK;
}

void ow_chunk_free(struct ow_segment *segment, uint32_t chunk)
{
    if (chunk >= KEPT_CHUNKS)
        ow_chunk_hollow(segment, chunk);
    set_bit(segment->header->free, chunk, true);
}

int ow_region_ensure(struct ow_segment *segment, struct ow_region *region, uint32_t index)
{
    if (index >= OW_REGION_CHUNKS_MAX)
        return ow_fail(OW_NOMEM, "a shared table has reached its largest size");
    if (index < OW_REGION_DIRECT)
        return region->direct[index] ? OW_OK : ow_chunk_new(segment, &region->direct[index]);
    if (!region->indirect)
        OW_TRY(ow_chunk_new(segment, &region->indirect));
    uint32_t *chunk = (uint32_t *)ow_chunk(segment, region->indirect) + (index - OW_REGION_DIRECT);
    return *chunk ? OW_OK : ow_chunk_new(segment, chunk);
}

int ow_region_ensure_items(struct ow_segment *segment, struct ow_region *region, uint32_t first,
                           uint32_t end, size_t item_bytes)
{
    uint32_t per_chunk = (uint32_t)(OW_CHUNK_BYTES / item_bytes);
    for (uint32_t index = first / per_chunk; first < end && index <= (end - 1) / per_chunk; index++)
        OW_TRY(ow_region_ensure(segment, region, index));
    return OW_OK;
}

/* Unlinked first: a death in between leaks the chunk instead of leaving it with two owners. */
static void release(struct ow_segment *segment, uint32_t *link)
{
    uint32_t chunk = *link;
    if (chunk) {
        OW_STORE(*link, 0);
        ow_chunk_free(segment, chunk);
    }
}

void ow_region_free(struct ow_segment *segment, struct ow_region *region)
{
    for (uint32_t i = 0; i < OW_REGION_DIRECT; i++)
        release(segment, &region->direct[i]);
    if (!region->indirect)
        return;
    uint32_t *table = ow_chunk(segment, region->indirect);
    for (uint32_t i = 0; i < OW_REGION_CHUNKS_MAX - OW_REGION_DIRECT; i++)
        release(segment, &table[i]);
    release(segment, &region->indirect);
}
