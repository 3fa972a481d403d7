/* The memory that a container's state lives in, cut into chunks. Members share it, as a file under
 * /dev/shm. A guest has its own.
 *
 * Each member holds a lock on one byte of the container, and that byte's offset is the random token
 * that names the segment. So a segment is found only through the very file that it belongs to, and
 * there is one at a time. A second byte tells the others that the member is alive.
 *
 * A process may die between any two stores to the segment. Chunks can leak that way until the last
 * member leaves; they are never handed out twice.
 *
 * Owns the segment's header, under the state lock. Knows no format. */
#ifndef OW_SEGMENT_H
#define OW_SEGMENT_H

#include "base/bytes.h"
#include "blockdev/blockdev.h"

#include <pthread.h>

#define OW_LOAD(place) __atomic_load_n(&(place), __ATOMIC_ACQUIRE)
#define OW_STORE(place, value) __atomic_store_n(&(place), (value), __ATOMIC_RELEASE)
/* For a store that announces something, and the load that then looks for another's announcement:
 * of two who do that, at least one sees the other. */
#define OW_ANNOUNCE(place, value) __atomic_store_n(&(place), (value), __ATOMIC_SEQ_CST)
#define OW_CHECK(place) __atomic_load_n(&(place), __ATOMIC_SEQ_CST)
#define OW_ADD(place, value) __atomic_fetch_add(&(place), (value), __ATOMIC_RELAXED)

/* Atomically: makes it at least `value`. */
static inline void ow_raise(ow_wide *place, uint64_t value)
{
    uint64_t seen = OW_LOAD(*place);
    while (seen < value && !__atomic_compare_exchange_n(place, &seen, value, false,
                                                        __ATOMIC_SEQ_CST, __ATOMIC_ACQUIRE))
        continue;
}

enum {
    OW_CHUNK_BYTES = 32768,
    OW_WINDOW_CHUNKS = 64, /* mapped together */
    OW_WINDOWS_MAX = 1024,
    OW_CHUNKS_MAX = OW_WINDOWS_MAX * OW_WINDOW_CHUNKS,
    OW_REGION_DIRECT = 7,
    OW_REGION_CHUNKS_MAX = OW_REGION_DIRECT + OW_CHUNK_BYTES / 4,
};

/* The start of chunk 0, whose rest is for the folders above. */
struct ow_segment_header {
    ow_wide token;
    uint32_t layout; /* members must agree on every shared structure */
    uint32_t last_member;
    uint32_t ready; /* the first member has built the state */
    uint32_t stale; /* ow_staleness: that state is of a content that the container no longer has */
    uint32_t chunk_count;
    uint32_t state_mutex;
    uint32_t progress; /* goes on changing while the holder of a mutex works */
    uint32_t flushing; /* the holder of the writer lock waits for the device */
    uint32_t free[OW_CHUNKS_MAX / 32];
    uint32_t hollow[OW_CHUNKS_MAX / 32]; /* no memory backs these chunks */
};

struct ow_segment {
    struct ow_segment_header *header;
    struct ow_dev *dev; /* NULL unless we hold a member's locks on it */
    uint64_t token;
    uint32_t member; /* this process; never 0 */
    int fd;          /* -1 if the memory is private */
    bool abandoned;  /* inherited through fork, or left half-way by a failed secession */
    bool exhausted;  /* /dev/shm had no more to give */
    uint64_t stuck;  /* a holder, and the progress at which we last gave up waiting for it */
    pthread_mutex_t mapping;
    uint32_t window_count;
    uint8_t *windows[OW_WINDOWS_MAX];
};

/* ---- Membership (segment.c) ---- */

/* Joins the container's segment or, setting *first, makes an empty one. Where neither can be, and
 * always if `dev` is NULL, the memory is private. Whatever the result, end with ow_segment_leave.
 */
int ow_segment_join(struct ow_segment *segment, struct ow_dev *dev, uint32_t layout, bool *first);
/* The first member has built the state, and others may use it. */
void ow_segment_ready(struct ow_segment *segment);
/* Gives up membership. The memory stays mapped. */
void ow_segment_resign(struct ow_segment *segment);
/* For a process that is ending: removes the segment's name if no other member is left. */
void ow_segment_unlink(struct ow_segment *segment);
void ow_segment_leave(struct ow_segment *segment);
/* With the state lock: makes the memory a private copy, in place, and resigns. To the other members
 * this one has died. */
int ow_segment_secede(struct ow_segment *segment);
/* In the child of a fork: drops the descriptor and turns the mappings into private copies. */
void ow_segment_abandon(struct ow_segment *segment);
bool ow_segment_is_alive(const struct ow_segment *segment, uint32_t member);

enum ow_staleness {
    OW_REPLACED = 1,
    OW_OVERTAKEN /* while it had commits that were in memory only */
};

/* The container's content was replaced. Nobody joins this segment any more, or uses it. */
void ow_segment_retire(struct ow_segment *segment, enum ow_staleness why);
/* OW_STALE after that, and in a forked child. */
int ow_segment_check(const struct ow_segment *segment);

/* ---- A mutex that outlives its holder (mutex.c). Zeroed, it is free. ---- */

/* Sets *orphaned if the last holder died holding it. OW_BUSY if the holder is another process that
 * has made no progress for seconds. */
int ow_mutex_lock(struct ow_segment *segment, uint32_t *mutex, bool *orphaned);
void ow_mutex_unlock(struct ow_segment *segment, uint32_t *mutex);
/* The member that holds it, or 0. */
uint32_t ow_mutex_holder(const uint32_t *mutex);
/* True if ow_mutex_lock would give up at once. */
bool ow_mutex_is_stuck(const struct ow_segment *segment, const uint32_t *mutex);
/* Shows those who wait that we are at work, or waiting for the device. */
void ow_segment_progress(struct ow_segment *segment, bool flushing);

/* The state lock: held briefly, and never across I/O. It is not held after a failure. */
int ow_segment_lock(struct ow_segment *segment);
void ow_segment_unlock(struct ow_segment *segment);

/* Sleeps while the word has this value, but at most so long; 0 is for ever. May return early. */
void ow_word_wait(const uint32_t *word, uint32_t value, uint32_t milliseconds);
/* Changes the word, and wakes all who sleep on it. */
void ow_word_ring(uint32_t *word);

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
/* Gives the chunk's memory back. It keeps its address, and must be filled before its next use. */
void ow_chunk_hollow(struct ow_segment *segment, uint32_t chunk);
int ow_chunk_fill(struct ow_segment *segment, uint32_t chunk);
/* Puts private zeros at whole pages, whatever was mapped there; and the same for a chunk. */
bool ow_map_zeros(void *bytes, size_t length);
void ow_chunk_wipe(void *bytes);

static inline bool ow_chunk_is_hollow(const struct ow_segment *segment, uint32_t chunk)
{
    return OW_LOAD(segment->header->hollow[chunk / 32]) >> chunk % 32 & 1;
}

/* The region's chunk at `index`, or 0. Beyond the direct chunks the segment must be refreshed. */
static inline uint32_t ow_region_chunk(const struct ow_segment *segment,
                                       const struct ow_region *region, uint32_t index)
{
    if (index < OW_REGION_DIRECT)
        return OW_LOAD(region->direct[index]);
    if (index >= OW_REGION_CHUNKS_MAX || !OW_LOAD(region->indirect))
        return 0;
    const uint32_t *table = ow_chunk(segment, OW_LOAD(region->indirect));
    return OW_LOAD(table[index - OW_REGION_DIRECT]);
}

/* The same as an address, or NULL. */
static inline void *ow_region_get(const struct ow_segment *segment, const struct ow_region *region,
                                  uint32_t index)
{
    uint32_t chunk = ow_region_chunk(segment, region, index);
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
