#include "journal/cache.h"

#include "blockdev/error.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct slot {
    uint64_t checksum;
    uint8_t *block;
};

/* Slots come in shelves, so that opening and closing cost what was used and not the budget. */
enum {
    SHELF_SLOTS = 16
};

struct ow_cache {
    pthread_mutex_t mutex;
    uint32_t block_bytes;
    uint32_t shelf_count;
    struct slot *shelves[];
};

int ow_cache_new(size_t budget_bytes, uint32_t block_bytes, struct ow_cache **out)
{
    /* An odd count, so that keys a power of two apart do not meet. */
    size_t count = (budget_bytes / block_bytes / SHELF_SLOTS) | 1;
    struct ow_cache *cache = calloc(1, sizeof *cache + count * sizeof(struct slot *));
    if (!cache)
        return ow_fail_memory();
    pthread_mutex_init(&cache->mutex, NULL);
    cache->block_bytes = block_bytes;
    cache->shelf_count = (uint32_t)count;
    *out = cache;
    return OW_OK;
}

void ow_cache_free(struct ow_cache *cache)
{
    if (!cache)
        return;
    for (uint32_t i = 0; i < cache->shelf_count; i++) {
        for (uint32_t j = 0; cache->shelves[i] && j < SHELF_SLOTS; j++)
            free(cache->shelves[i][j].block);
        free(cache->shelves[i]);
    }
    free(cache);
}

static struct slot *find(struct ow_cache *cache, uint32_t key, bool create)
{
    struct slot **shelf = &cache->shelves[key / SHELF_SLOTS % cache->shelf_count];
    if (!*shelf && create)
        *shelf = calloc(SHELF_SLOTS, sizeof **shelf);
    return *shelf ? &(*shelf)[key % SHELF_SLOTS] : NULL;
}

bool ow_cache_get(struct ow_cache *cache, uint32_t key, uint64_t checksum, void *out,
                  uint32_t offset, uint32_t length)
{
    pthread_mutex_lock(&cache->mutex);
    const struct slot *slot = find(cache, key, false);
    bool found = slot && slot->block && slot->checksum == checksum;
    if (found)
        memcpy(out, slot->block + offset, length);
    pthread_mutex_unlock(&cache->mutex);
    return found;
}

uint64_t ow_cache_peek(struct ow_cache *cache, uint32_t key)
{
    pthread_mutex_lock(&cache->mutex);
    const struct slot *slot = find(cache, key, false);
    uint64_t checksum = slot ? slot->checksum : 0;
    pthread_mutex_unlock(&cache->mutex);
    return checksum;
}

void ow_cache_put(struct ow_cache *cache, uint32_t key, uint64_t checksum, const void *block)
{
    pthread_mutex_lock(&cache->mutex);
    struct slot *slot = find(cache, key, true);
    if (slot && !slot->block)
        slot->block = malloc(cache->block_bytes);
    if (slot && slot->block) {
        memcpy(slot->block, block, cache->block_bytes);
        slot->checksum = checksum;
    }
    pthread_mutex_unlock(&cache->mutex);
}
