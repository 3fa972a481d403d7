/* A process's cache of verified blocks. A block is found by its checksum, so nothing in it is ever
 * stale; the key says where to look, so that a page's new version replaces its old one.
 * Thread-safe. It takes memory as it fills, and does without if there is none. */
#ifndef OW_CACHE_H
#define OW_CACHE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ow_cache;

int ow_cache_new(size_t budget_bytes, uint32_t block_bytes, struct ow_cache **out);
void ow_cache_free(struct ow_cache *cache);

/* Copies part of the block with this checksum, if it is there. */
bool ow_cache_get(struct ow_cache *cache, uint32_t key, uint64_t checksum, void *out,
                  uint32_t offset, uint32_t length);
/* The checksum of the block that is kept under the key, or 0. */
uint64_t ow_cache_peek(struct ow_cache *cache, uint32_t key);
/* `cost` is the number of reads that it would take to get the block again. */
void ow_cache_put(struct ow_cache *cache, uint32_t key, uint64_t checksum, const void *block,
                  uint32_t cost);

#endif
