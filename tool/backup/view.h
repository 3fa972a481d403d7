/* The database being backed up. It is only read, no lock of SQLite's is taken, and between
 * view_drop and the next view_take nothing in the container is pinned. */
#ifndef TOOL_BACKUP_VIEW_H
#define TOOL_BACKUP_VIEW_H

#include "journal/compare.h"
#include "tool/backup/point.h"
#include "tool/place.h"

/* Start from zeros with `given` set, and end with view_close. */
struct view {
    const char *given;
    struct place place;
    bool was_open;
    struct ow_store *store;
    size_t memory_bytes;      /* the user's budget */
    struct ow_handle *handle; /* has the snapshot */
    /* Its origin, access and page size once the view is open; its time, size and position when
     * taken. */
    struct point point;
    uint64_t *marks;
    uint32_t span_count;
};

/* Opens the container, or opens it again if another has taken its place. */
int view_open(struct view *view);
void view_close(struct view *view);

/* Looks at the latest commit, or if `for_keeps` at the latest one that is durable and that nothing
 * will undo. End with view_drop, also after a failure. */
int view_take(struct view *view, bool for_keeps);
void view_drop(struct view *view);

static inline uint64_t view_mark(const struct view *view, uint32_t span)
{
    return span < view->span_count ? view->marks[span] : 0;
}

#endif
