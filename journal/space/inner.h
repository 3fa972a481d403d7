/* What only the files of this folder may do: change its state. */
#ifndef OW_SPACE_INNER_H
#define OW_SPACE_INNER_H

#include "journal/space/space.h"

static inline struct ow_space_state *own_state(const struct ow_store *store)
{
    return (struct ow_space_state *)store->space;
}

static inline uint64_t *ow_set_word(const struct ow_store *store, const struct ow_region *set,
                                    uint32_t block)
{
    return OW_ITEM(store, *set, uint64_t, block / 64);
}

/* Gives a set room for the first `blocks` blocks. */
int ow_set_cover(struct ow_store *store, struct ow_region *set, uint32_t blocks);
/* Adds blocks for which the set has room. */
void ow_set_add(const struct ow_store *store, const struct ow_region *set, uint32_t start,
                uint32_t count);
/* Adds a block to the set of a handle's transaction. */
int ow_set_reserve(const struct ow_handle *handle, uint32_t block);

#endif
