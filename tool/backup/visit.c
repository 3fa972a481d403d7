#include "tool/backup/visit.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    TRIES_MOST = 20
};

/* True if a file was listed that has gone, or one was missed that stands for others. */
static bool has_been_thinned(const struct folder *then)
{
    struct ow_saved_error error = ow_error_save(OW_OK);
    struct folder now;
    bool differs = folder_list(then->path, then->fd, &now) == OW_OK && now.count < then->count;
    for (size_t i = 0; !differs && i < OW_MIN(now.count, then->count); i++)
        differs = now.files[i].point.number != then->files[i].point.number ||
                  now.files[i].point.previous != then->files[i].point.previous;
    folder_free(&now);
    ow_error_restore(&error);
    return differs;
}

int visit_folder(const char *path, visit_fn *work, visit_fn *conclude, void *context)
{
    int fd;
    int rc = OW_OK;
    OW_TRY(folder_open(path, &fd));
    for (int tries = 1, again = true; again; tries++) {
        struct folder folder;
        struct files points = {0};
        rc = folder_list(path, fd, &folder);
        if (rc == OW_OK)
            rc = folder_read_all(&folder);
        if (rc == OW_OK)
            rc = folder_points(&folder, &points);
        bool is_read = rc == OW_OK;
        if (is_read)
            rc = work(context, &folder, &points);
        again = rc != OW_OK && tries < TRIES_MOST && has_been_thinned(&folder);
        if (!again && is_read && conclude && (rc == OW_OK || rc == OW_CORRUPT))
            rc = conclude(context, &folder, &points);
        free(points.at);
        folder_free(&folder);
    }
    close(fd);
    return rc;
}

uint64_t visit_gap_before(const struct files *points, size_t index)
{
    uint64_t previous = points->at[index]->point.previous;
    return previous > (index > 0 ? points->at[index - 1]->point.number : 0) ? previous : 0;
}
