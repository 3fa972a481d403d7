/* What only the files of this folder may do: change its state. */
#ifndef OW_VIEW_INNER_H
#define OW_VIEW_INNER_H

#include "journal/view/view.h"

static inline struct ow_view_state *own_state(const struct ow_store *store)
{
    return (struct ow_view_state *)store->view;
}

static inline struct ow_generation *own_gen(const struct ow_generation *gen)
{
    return (struct ow_generation *)gen;
}

static inline struct ow_slot *own_slot(const struct ow_slot *slot)
{
    return (struct ow_slot *)slot;
}

static inline struct ow_live *own_live(const struct ow_live *live)
{
    return (struct ow_live *)live;
}

static inline struct ow_dirent *own_dirent(const struct ow_dirent *dirent)
{
    return (struct ow_dirent *)dirent;
}

/* The slots that this process may look at, once it has mapped them. */
uint32_t ow_slot_count(const struct ow_store *store);

/* ---- index.c, with the writer lock ---- */

/* Entries of kind OW_KIND_NODE + level note that a map node will change. */
enum {
    OW_KIND_NODE = 0x10
};

/* The newest entry of a kind among the first `number` records, or 0. All kinds of operation on a
 * page count as one. */
uint32_t ow_index_lookup(const struct ow_store *store, const struct ow_generation *gen,
                         uint32_t file, unsigned kind, uint32_t page, uint32_t number);
int ow_index_reserve(struct ow_store *store, struct ow_generation *gen, uint32_t count);
/* Makes the entry its key's newest. */
int ow_index_insert(struct ow_store *store, struct ow_generation *gen, struct ow_entry entry);
/* Gives the generation room for the files up to this one. */
int ow_index_reserve_files(struct ow_store *store, struct ow_generation *gen, uint32_t from,
                           uint32_t end);
/* Makes the current generation's head the latest state; with `recount`, counts its side files anew.
 */
void ow_index_publish(struct ow_store *store, bool recount);
/* ow_index_lookup without a lock, for a caller that has mapped the first `known` entries. False if
 * it met a later one, or lost its way. */
bool ow_index_try(const struct ow_store *store, const struct ow_generation *gen, uint32_t known,
                  const struct ow_entry *key, uint32_t *id);

#endif
