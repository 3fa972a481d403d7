/* A fixed state of a container, for looking at it at leisure while others go on writing. */
#ifndef OW_INSPECT_H
#define OW_INSPECT_H

#include "journal/writer/writer.h"

struct ow_inspection {
    struct ow_store *store;
    struct ow_handle *handle; /* keeps the generation alive */
    const struct ow_generation *gen;
    struct ow_super super;
    struct ow_head head;
    uint32_t entry_count, file_count, block_count;
    bool blank;
    bool super_damaged; /* one of the two copies */
    uint32_t damaged_copy;
    enum ow_start start;
};

int ow_inspection_begin(struct ow_store *store, struct ow_inspection *inspection);
void ow_inspection_end(struct ow_inspection *inspection);
/* A file's name, tree and size; `used` is 0 for a number that no file has. */
int ow_inspection_file(const struct ow_inspection *inspection, uint32_t file,
                       struct ow_dirent *out);

/* Verifies every record. `visit` may be NULL. */
int ow_inspection_walk_log(const struct ow_inspection *inspection, ow_log_fn *visit, void *context);

#endif
