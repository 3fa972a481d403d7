#include "tool/backup/view.h"

#include "base/checksum.h"
#include "journal/admin.h"
#include "tool/backup/moment.h"
#include "tool/catalog.h"
#include "tool/progress.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    MEMORY_DEFAULT_MIB = 64
};

/* A device's owner and rights are not a file's, and under an ACL the group's bits are a mask. */
static void note_access(struct view *view, const struct stat *status)
{
    bool is_file = S_ISREG(status->st_mode);
    mode_t mode = is_file ? status->st_mode & DEFFILEMODE : S_IRUSR | S_IWUSR;
    if (getxattr(view->place.path, "system.posix_acl_access", NULL, 0) > 0)
        mode &= ~(mode_t)S_IRWXG;
    view->point.owner = is_file ? status->st_uid : geteuid();
    view->point.group = is_file ? status->st_gid : getegid();
    view->point.mode = mode;
}

/* The path is followed anew, since a link on it may lead elsewhere by now. */
static bool is_current(struct view *view)
{
    const struct place *place = &view->place;
    size_t name_bytes = place->name[0] ? strlen(place->name) + 1 : 0;
    char path[PATH_MAX];
    struct stat now;
    snprintf(path, sizeof path, "%.*s", (int)(strlen(view->given) - name_bytes), view->given);
    if (stat(path, &now) != 0)
        return false;
    note_access(view, &now);
    return now.st_dev == place->status.st_dev && now.st_ino == place->status.st_ino;
}

static int open_store(struct view *view)
{
    const struct place *place = &view->place;
    struct ow_options options;
    OW_TRY(place_find(view->given, &view->place));
    if (place->kind == PLACE_MISSING)
        return ow_fail_errno(ENOENT, "%s", view->given);
    if (place->kind == PLACE_EMPTY) /* it has no identity yet */
        return ow_fail(OW_BUSY, "%s is empty: there is nothing to back up yet", view->given);
    if (place->kind != PLACE_CONTAINER)
        return ow_fail(OW_FOREIGN, "%s holds %s, not a container", place->path,
                       place_describe(place));
    OW_TRY(place_options(&options));
    options.read_only = true;
    view->memory_bytes =
        (size_t)(options.memory_mib ? options.memory_mib : MEMORY_DEFAULT_MIB) * OW_MIB;
    int rc = ow_store_open(place->path, &options, &view->store);
    if (rc != OW_OK)
        return ow_fail_within(rc, "%s", view->given);
    return view->was_open ? OW_OK : catalog_check_source(view->store, place);
}

int view_open(struct view *view)
{
    /* After a failed write a container recovers only once everyone has left it, we too. */
    if (view->store && is_current(view) && ow_store_settle(view->store) == OW_OK)
        return OW_OK;
    view_close(view);
    OW_TRY(open_store(view));
    struct ow_status status;
    ow_store_status(view->store, &status);
    struct origin *origin = &view->point.origin;
    memcpy(origin->container, status.id, sizeof origin->container);
    origin->name_checksum = ow_checksum(view->place.name, strlen(view->place.name), 0);
    view->point.page_bytes = status.block_bytes;
    note_access(view, &view->place.status);
    view->was_open = true;
    return OW_OK;
}

void view_close(struct view *view)
{
    view_drop(view);
    (void)ow_store_close(view->store);
    view->store = NULL;
}

/* While a database's journal is stored, a commit across databases has not ended, and may yet be
 * undone. A commit that is held back in WAL mode never is: it only waits to be announced. */
static int take_for_keeps(struct view *view)
{
    char journal[OW_NAME_MAX + sizeof "-journal"];
    snprintf(journal, sizeof journal, "%s-journal", view->place.name);
    for (int tries = 0;; tries++) {
        bool in_doubt;
        OW_TRY(ow_snapshot_take(view->handle, NULL));
        view->point.time_ms = moment_now();
        OW_TRY(ow_snapshot_settle(view->handle));
        OW_TRY(ow_snapshot_may_have(view->handle, journal, &in_doubt));
        if (!in_doubt)
            return OW_OK;
        ow_snapshot_drop(view->handle);
        if (!progress_wait_for_lock(tries))
            return ow_fail(OW_BUSY, "a commit across databases has not ended; if its program has "
                                    "died, open the database once with write permission");
    }
}

static int take(struct view *view, bool for_keeps)
{
    struct point *point = &view->point;
    OW_TRY(ow_handle_open(view->store, view->place.name, false, &view->handle));
    point->time_ms = moment_now();
    OW_TRY(for_keeps ? take_for_keeps(view) : ow_snapshot_take(view->handle, NULL));
    OW_TRY(ow_size(view->handle, OW_VIEW_COMMITTED, &point->size_bytes));
    OW_TRY(ow_snapshot_position(view->handle, point->position));
    view->span_count = spans_for(point->size_bytes);
    view->marks = calloc((size_t)view->span_count + 1, sizeof *view->marks);
    if (!view->marks)
        return ow_fail_memory();
    return ow_snapshot_marks(view->handle, span_pages(point->page_bytes), view->marks,
                             view->span_count);
}

int view_take(struct view *view, bool for_keeps)
{
    int rc = take(view, for_keeps);
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", view->given);
}

void view_drop(struct view *view)
{
    if (view->handle)
        ow_snapshot_abandon(view->handle);
    ow_handle_close(view->handle);
    free(view->marks);
    view->handle = NULL;
    view->marks = NULL;
}
