/* Reading one committed page: its home block, and the logged operations on top of it. */
#ifndef OW_PAGE_H
#define OW_PAGE_H

#include "journal/state.h"

/* All that is needed to read one version of a page without a lock, while its generation lives. */
struct ow_version {
    const struct ow_generation *gen;
    uint32_t file, page;
    uint64_t file_bytes;
    const struct ow_entry *newest; /* NULL if the log has not changed the page */
    struct ow_tree tree;           /* the file's map at the checkpoint */
};

/* The logged operations that rebuild the page; 0 if it is in a block, or zeros. */
static inline uint32_t ow_version_depth(const struct ow_version *version)
{
    return version->newest ? version->newest->depth : 0;
}

/* With the state lock or the writer lock. */
void ow_version_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                     uint32_t file, uint32_t page, struct ow_version *version);
/* False if the page's deltas, if it has any, start from what the map says. Otherwise sets *base. */
bool ow_version_logged_base(const struct ow_store *store, const struct ow_version *version,
                            struct ow_ref *base);
/* Sets *checksum to the page's, and *is_zero if it has no content. `scratch` is a block. */
int ow_version_identify(struct ow_store *store, const struct ow_version *version, uint8_t *scratch,
                        uint64_t *checksum, bool *is_zero);
/* Reads and verifies the page. `scratch` has ow_scratch_bytes. */
int ow_version_read(struct ow_store *store, const struct ow_version *version, uint8_t *out,
                    uint8_t *scratch);

/* Finds a page in the handle's committed view, whose generation then lives until ow_page_done. */
int ow_page_find(struct ow_handle *handle, uint32_t page, struct ow_version *version);
void ow_page_done(struct ow_handle *handle);
/* Reads part of a page of the handle's committed view, and tells the file's size there. */
int ow_page_read(struct ow_handle *handle, uint32_t page, uint8_t *out, uint32_t offset,
                 uint32_t length, uint64_t *file_bytes);

/* The page's key in the store's cache of pages. */
static inline uint32_t ow_page_key(uint32_t file, uint32_t page)
{
    return page + file * 2654435761U;
}

#endif
