#include "journal/media/cache.h"

#include "base/error.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum {
    WAYS = 16
};

/* Replacement is GreedyDual: each use lets a block stay until the set's clock has advanced by the
 * block's cost, and each eviction sets the clock to the time that its victim had. */
struct set {
    uint32_t keys[WAYS];
    uint32_t count;
    uint64_t clock;
    struct slot {
        uint64_t checksum;
        uint64_t until;
        uint32_t cost;
        uint8_t *block;
    } slots[WAYS];
};

/* Sets are made on first use, so that opening and closing cost what was used and not the budget. */
struct ow_cache {
    pthread_mutex_t mutex;
    uint32_t block_bytes;
    uint32_t set_count;
    struct set *sets[];
};

int ow_cache_new(size_t budget_bytes, uint32_t block_bytes, struct ow_cache **out)
{
    /* An odd count, so that keys a power of two apart do not meet. */
    size_t count = (budget_bytes / block_bytes / WAYS) | 1;
    struct ow_cache *cache = calloc(1, sizeof *cache + count * sizeof(struct set *));
    if (!cache)
        return ow_fail_memory();
    pthread_mutex_init(&cache->mutex, NULL);
    cache->block_bytes = block_bytes;
    cache->set_count = (uint32_t)count;
    *out = cache;
    return OW_OK;
}

void ow_cache_free(struct ow_cache *cache)
{
    if (!cache)
        return;
    for (uint32_t i = 0; i < cache->set_count; i++) {
        for (uint32_t way = 0; cache->sets[i] && way < cache->sets[i]->count; way++)
            free(cache->sets[i]->slots[way].block);
        free(cache->sets[i]);
    }
    free(cache);
}

static struct slot *find(struct set *set, uint32_t key)
{
    for (uint32_t way = 0; set && way < set->count; way++) {
        if (set->keys[way] == key)
            return &set->slots[way];
    }
    return NULL;
}

/* NULL without memory. */
static struct slot *make_room(struct set *set, uint32_t key, uint32_t block_bytes)
{
    uint32_t victim = 0;
    if (set->count < WAYS) {
        set->slots[set->count].block = malloc(block_bytes);
        if (!set->slots[set->count].block)
            return NULL;
        victim = set->count++;
    } else {
        for (uint32_t way = 1; way < WAYS; way++) {
            if (set->slots[way].until < set->slots[victim].until)
                victim = way;
        }
        set->clock = set->slots[victim].until;
    }
    set->keys[victim] = key;
    return &set->slots[victim];
}

bool ow_cache_get(struct ow_cache *cache, uint32_t key, uint64_t checksum, void *out,
                  uint32_t offset, uint32_t length)
{
    pthread_mutex_lock(&cache->mutex);
    struct set *set = cache->sets[key % cache->set_count];
    struct slot *slot = find(set, key);
    bool found = slot && slot->checksum == checksum;
    if (found) {
        memcpy(out, slot->block + offset, length);
        slot->until = set->clock + slot->cost;
    }
    pthread_mutex_unlock(&cache->mutex);
    return found;
}

uint64_t ow_cache_peek(struct ow_cache *cache, uint32_t key)
{
    pthread_mutex_lock(&cache->mutex);
    const struct slot *slot = find(cache->sets[key % cache->set_count], key);
    uint64_t checksum = slot ? slot->checksum : 0;
    pthread_mutex_unlock(&cache->mutex);
    return checksum;
}

void ow_cache_put(struct ow_cache *cache, uint32_t key, uint64_t checksum, const void *block,
                  uint32_t cost)
{
    pthread_mutex_lock(&cache->mutex);
    struct set **set = &cache->sets[key % cache->set_count];
    if (!*set)
        *set = calloc(1, sizeof **set);
    struct slot *slot = find(*set, key);
    if (*set && !slot)
        slot = make_room(*set, key, cache->block_bytes);
    if (slot) {
        memcpy(slot->block, block, cache->block_bytes);
        slot->checksum = checksum;
        slot->cost = cost;
        slot->until = (*set)->clock + slot->cost;
    }
    pthread_mutex_unlock(&cache->mutex);
}
