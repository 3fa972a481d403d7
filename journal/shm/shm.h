/* The memory that the processes inside one container share: a file under /dev/shm, cut into chunks.
 *
 * Each member holds a lock on one byte of the container, and that byte's offset is the random token
 * that names the segment. So a segment is found only through the very file that it belongs to,
 * nobody can plant one under its name beforehand, and a process that sees the lock but not the
 * segment knows that it must stay out. Each member also locks a byte of the segment, which is how
 * the others tell that it is alive.
 *
 * A process may die between any two stores to the segment. Chunks can leak that way until the last
 * member leaves; they are never handed out twice.
 *
 * Owns the segment's header, under the state lock. Knows no format. */
#ifndef OW_SEGMENT_H
#define OW_SEGMENT_H

#include "blockdev/blockdev.h"

#include <pthread.h>

#define OW_LOAD(place) __atomic_load_n(&(place), __ATOMIC_ACQUIRE)
#define OW_STORE(place, value) __atomic_store_n(&(place), (value), __ATOMIC_RELEASE)
#define OW_ADD(place, value) __atomic_fetch_add(&(place), (value), __ATOMIC_RELAXED)

enum {
    OW_CHUNK_BYTES = 32768,
    OW_WINDOW_CHUNKS = 64, /* mapped together */
    OW_WINDOWS_MAX = 2048,
    OW_REGION_DIRECT = 7,
    OW_REGION_CHUNKS_MAX = OW_REGION_DIRECT + OW_CHUNK_BYTES / 4,
    OW_SEGMENT_ROOT_OFFSET = 64, /* the rest of chunk 0 is for the folders above */
};

/* The start of chunk 0. */
struct ow_segment_header {
    uint64_t token;
    uint32_t layout; /* members must agree on every shared structure */
    uint32_t last_member;
    uint32_t chunk_count;
    uint32_t free_chunk;
    uint32_t state_mutex;
};

struct ow_segment {
    struct ow_segment_header *header;
    uint64_t token;
    uint32_t member; /* this process; never 0 */
    int map_fd;      /* both -1 if the memory is private */
    int lock_fd;     /* a mapping would keep map_fd's locks alive in a forked child */
    bool abandoned;  /* inherited through fork */
    bool announced;  /* we hold a lock on the container */
    pthread_mutex_t mapping;
    uint32_t window_count;
    uint8_t *windows[OW_WINDOWS_MAX];
};

/* ---- Membership (segment.c) ---- */

/* Takes the container's gate, which keeps other processes from joining or leaving, and joins the
 * segment or, setting *first, makes an empty one. With `alone` it takes no lock and shares nothing.
 * Whatever the result, end with ow_segment_leave. */
int ow_segment_join(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout, bool alone,
                    bool *first);
/* Once the root is ready: announces this member and opens the gate. */
int ow_segment_announce(struct ow_segment *segment, struct ow_dev *dev);
/* Takes or releases the gate. */
int ow_segment_gate(struct ow_dev *dev, bool closed);
/* True if another process has announced itself on the device. */
bool ow_segment_has_company(struct ow_dev *dev);
/* Announces this segment on a second device. OW_BUSY if another segment is announced there. */
int ow_segment_mark(const struct ow_segment *segment, struct ow_dev *dev);
/* `dev` is NULL after ow_segment_abandon. */
void ow_segment_leave(struct ow_segment *segment, struct ow_dev *dev);
/* In the child of a fork: drops the descriptors and turns the mappings into private copies. */
void ow_segment_abandon(struct ow_segment *segment);
bool ow_segment_is_alive(const struct ow_segment *segment, uint32_t member);

/* ---- A mutex that outlives its holder (mutex.c). Zeroed, it is free. ---- */

/* Returns true if the last holder died holding it. */
bool ow_mutex_lock(const struct ow_segment *segment, uint32_t *mutex);
void ow_mutex_unlock(uint32_t *mutex);

/* The state lock: held briefly, and never across I/O. It is not held after a failure. */
int ow_segment_lock(struct ow_segment *segment);
void ow_segment_unlock(struct ow_segment *segment);
/* An error in a forked child, which may not take any lock. */
int ow_segment_check(const struct ow_segment *segment);

/* ---- Chunks and regions (region.c). Allocating and freeing need the state lock. ---- */

/* A sparse array of chunks. Zeroed, it is empty. */
struct ow_region {
    uint32_t direct[OW_REGION_DIRECT];
    uint32_t indirect;
};

/* Maps the first `chunk_count` chunks into this process. */
int ow_segment_map(struct ow_segment *segment, uint32_t chunk_count);
/* Backs a chunk with memory, so that a full /dev/shm is an error and not a signal. */
int ow_segment_back(struct ow_segment *segment, uint32_t chunk);

/* Maps what other members have added. Call it after taking a lock, before following a chunk id. */
static inline int ow_segment_refresh(struct ow_segment *segment)
{
    uint32_t count = OW_LOAD(segment->header->chunk_count);
    if (count <= OW_LOAD(segment->window_count) * OW_WINDOW_CHUNKS)
        return OW_OK;
    return ow_segment_map(segment, count);
}

static inline void *ow_chunk(const struct ow_segment *segment, uint32_t chunk)
{
    return segment->windows[chunk / OW_WINDOW_CHUNKS] +
           (size_t)(chunk % OW_WINDOW_CHUNKS) * OW_CHUNK_BYTES;
}

/* The chunk is zeroed. */
int ow_chunk_new(struct ow_segment *segment, uint32_t *chunk);
void ow_chunk_free(struct ow_segment *segment, uint32_t chunk);

/* The region's chunk at `index`, or NULL. */
static inline void *ow_region_get(const struct ow_segment *segment, const struct ow_region *region,
                                  uint32_t index)
{
    uint32_t chunk = 0;
    if (index < OW_REGION_DIRECT) {
        chunk = OW_LOAD(region->direct[index]);
    } else if (index < OW_REGION_CHUNKS_MAX && OW_LOAD(region->indirect)) {
        const uint32_t *table = ow_chunk(segment, OW_LOAD(region->indirect));
        chunk = OW_LOAD(table[index - OW_REGION_DIRECT]);
    }
    return chunk ? ow_chunk(segment, chunk) : NULL;
}

/* Element `index` of a region used as an array. Its chunk must exist. */
static inline void *ow_region_item(const struct ow_segment *segment, const struct ow_region *region,
                                   uint32_t index, size_t item_bytes)
{
    uint32_t per_chunk = (uint32_t)(OW_CHUNK_BYTES / item_bytes);
    uint32_t at = index / per_chunk;
    const uint32_t *chunk = &region->direct[at < OW_REGION_DIRECT ? at : 0];
    if (at >= OW_REGION_DIRECT)
        chunk = (uint32_t *)ow_chunk(segment, region->indirect) + (at - OW_REGION_DIRECT);
    return (uint8_t *)ow_chunk(segment, *chunk) + index % per_chunk * item_bytes;
}

/* Gives the region a chunk at `index` if it has none. */
int ow_region_ensure(struct ow_segment *segment, struct ow_region *region, uint32_t index);
/* Gives a region used as an array the elements from `first` up to `end`. */
int ow_region_ensure_items(struct ow_segment *segment, struct ow_region *region, uint32_t first,
                           uint32_t end, size_t item_bytes);
void ow_region_free(struct ow_segment *segment, struct ow_region *region);

#endif
