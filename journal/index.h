/* A generation's index: for each page and size that its log changed, every version, newest first.
 * Reading needs the state lock or the writer lock. */
#ifndef OW_INDEX_H
#define OW_INDEX_H

#include "journal/state.h"

/* A page that weighs more than this is written home by the next checkpoint. */
static inline bool ow_is_homebound(const struct ow_store *store, uint32_t weight)
{
    return weight > store->block_bytes / 4;
}

/* Beside the nodes over its changed pages, a checkpoint may write this many for a changed file. */
enum {
    OW_NODES_PER_FILE = 6
};

/* The newest entry for a page among the first `number` records, or 0. */
uint32_t ow_index_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t page, uint32_t number);
/* True if an entry for a page is that page's newest. */
bool ow_index_is_newest(const struct ow_store *store, const struct ow_generation *gen, uint32_t id);
/* A file's size after the first `number` records. */
uint64_t ow_index_size(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t number);
/* The number of the file with this name, or OW_FILES_MAX. */
uint32_t ow_index_name(const struct ow_store *store, const struct ow_generation *gen,
                       const char *name);

/* The rest need the writer lock, and take the state lock. */

/* Makes sure that entering a record about `file` with this many entries cannot fail. */
int ow_index_prepare(struct ow_store *store, struct ow_generation *gen, uint32_t file,
                     uint32_t entries);
/* Enters the record that follows the head, found at `position`, and advances the head. With `again`
 * it passes over what a process that died has entered already. */
int ow_index_apply(struct ow_store *store, struct ow_generation *gen,
                   const struct ow_record_header *header, const uint8_t *bytes, uint32_t position,
                   bool again);
/* Counts the generation's side files anew. */
void ow_index_count_side_files(const struct ow_store *store, struct ow_generation *gen);

#endif
