/* verify: rebuilds every point in memory, and reads every byte of every file. */
#include "tool/backup/moment.h"
#include "tool/backup/replay.h"
#include "tool/backup/visit.h"
#include "tool/command.h"
#include "tool/progress.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdlib.h>

/* Marks the files that lead to this one, or blames one of them. */
static int prove(struct folder *folder, struct file *file)
{
    struct files chain;
    OW_TRY(folder_chain(file, &chain));
    int rc = replay(folder, &chain, NULL, NULL);
    for (size_t i = 0; rc == OW_OK && i < chain.count; i++)
        chain.at[i]->is_marked = true;
    free(chain.at);
    return file->reach == REACH_YES ? rc : OW_OK;
}

static bool is_whole(struct folder *folder, const struct files *points)
{
    bool whole = true;
    for (size_t i = 0; i < folder->count; i++)
        whole &= !folder->files[i].fault;
    for (size_t i = 0; i < points->count; i++)
        whole &= folder_way_to(folder, points->at[i]) && !visit_gap_before(points, i);
    return whole;
}

static int examine(void *context, struct folder *folder, const struct files *points)
{
    (void)context;
    progress_start("verifying");
    for (size_t i = folder->count; i-- > 0;) {
        struct file *file = &folder->files[i];
        while (!file->is_marked && folder_reaches(folder, file))
            OW_TRY(prove(folder, file));
    }
    for (struct file *file = folder->files; file < folder->files + folder->count; file++) {
        int rc = file->is_marked || file->fault ? OW_OK : folder_check_bytes(folder, file);
        if (!file->fault)
            OW_TRY(rc);
    }
    return is_whole(folder, points) ? OW_OK : ow_fail(OW_CORRUPT, "%s is damaged", folder->path);
}

static void list_range(const char *finding, uint64_t first, uint64_t last)
{
    if (first == last)
        text_line(stdout, "%s: point %" PRIu64, finding, first);
    else
        text_line(stdout, "%s: points %" PRIu64 " to %" PRIu64, finding, first, last);
}

static int conclude(void *context, struct folder *folder, const struct files *points)
{
    (void)context;
    for (const struct file *file = folder->files; file < folder->files + folder->count; file++)
        if (file->fault)
            text_line(stdout, "damaged: %s", file->reason ? file->reason : "out of memory");
    const struct point *latest = NULL;
    size_t sound = 0;
    for (size_t i = 0, first_lost = 0; i < points->count; i++) {
        if (visit_gap_before(points, i))
            list_range("missing", i > 0 ? points->at[i - 1]->point.number + 1 : 1,
                       visit_gap_before(points, i));
        if (folder_way_to(folder, points->at[i])) {
            latest = &points->at[i]->point;
            sound++;
            first_lost = i + 1;
        } else if (i + 1 == points->count || folder_way_to(folder, points->at[i + 1])) {
            list_range("cannot be restored", points->at[first_lost]->point.number,
                       points->at[i]->point.number);
        }
    }
    if (!latest)
        return ow_fail(OW_CORRUPT, "%s is damaged or incomplete: no point restores", folder->path);
    if (!is_whole(folder, points))
        return ow_fail(OW_CORRUPT,
                       "%s is damaged or incomplete: the latest point that restores is %" PRIu64
                       " of %s",
                       folder->path, latest->number, moment_format(latest->time_ms).text);
    text_line(stdout, "%s: ok, %zu point%s, the latest of %s", folder->path, sound,
              text_plural(sound), moment_format(latest->time_ms).text);
    return OW_OK;
}

int command_verify(const struct request *request)
{
    return visit_folder(request->operands[0], examine, conclude, NULL);
}
