/* Applies a run of files, a few spans at a time, so that memory does not follow the database's size
 * and nothing needs a scratch file. */
#ifndef TOOL_BACKUP_REPLAY_H
#define TOOL_BACKUP_REPLAY_H

#include "tool/backup/folder.h"
#include "tool/backup/patch.h"

enum page_state {
    PAGE_UNTOUCHED, /* only if the run does not start with a full file */
    PAGE_PATCHED,   /* the same: it is known in terms of the page before the run */
    PAGE_KNOWN,
};

/* A span after the last file. */
struct span {
    struct frame frame; /* the last one; `is_fresh` if any was */
    bool is_touched;
    uint8_t states[SPAN_PAGES_MAX];
    uint64_t sums[SPAN_PAGES_MAX];
    uint8_t *bytes; /* of a page whose sum is 0 they are undefined, and may be changed */
    uint32_t *origins;
};

static inline struct patched span_page(const struct span *span, uint32_t place, uint32_t page_bytes)
{
    size_t offset = (size_t)place * page_bytes;
    return (struct patched){span->bytes + offset,
                            span->states[place] == PAGE_PATCHED ? span->origins + offset : NULL};
}

/* For each span that a file touches, in order. */
typedef int span_fn(void *context, struct span *span);

/* Each file must build on the one before it. If the first is full, this proves each of the points:
 * every page against its sum, and all against the point's digest. A file that fails is blamed.
 * `visit` may be NULL. */
int replay(struct folder *folder, const struct files *run, span_fn *visit, void *context);
/* Replays the way to the point of `file`, and takes another way each time that a file turns out to
 * be damaged, so `visit` may start over. Fails as folder_explain does once there is none. */
int replay_to(struct folder *folder, const struct file *file, span_fn *visit, void *context);

#endif
