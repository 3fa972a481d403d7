/* A patch makes a page of pieces, each of them new bytes or a stretch of the page as it was. */
#ifndef TOOL_BACKUP_PATCH_H
#define TOOL_BACKUP_PATCH_H

#include "tool/backup/point.h"

#define PATCH_NEW UINT32_MAX

/* A page that may be known only in terms of an earlier version of itself. */
struct patched {
    uint8_t *bytes;
    /* For each byte, its offset in that version, or PATCH_NEW if `bytes` has it. NULL if `bytes`
     * has them all. */
    uint32_t *origins;
};

/* Appends the patch that makes `page` of `old`, which may be NULL. */
int patch_encode(const uint8_t *old, const uint8_t *page, uint32_t page_bytes,
                 struct ow_buffer *out);
/* Appends the patch that makes `page` of the version that its origins refer to. */
int patch_encode_patched(const struct patched *page, uint32_t page_bytes, struct ow_buffer *out);
/* Applies the patch at *at, and advances that. `to` has origins if and only if `from` has. */
int patch_apply(const uint8_t **at, const uint8_t *end, const struct patched *from,
                const struct patched *to, uint32_t page_bytes);

#endif
