#include "tool/backup/thin.h"

#include "tool/backup/merge.h"
#include "tool/backup/moment.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    /* Points expire in this many batches a period, since each batch rewrites the oldest files. */
    EXPIRIES_A_PERIOD = 8,
    /* An expired file is rewritten if it is this small, beside so many times what follows it. */
    REWRITE_SLACK_BYTES = 4 << 20,
    REWRITE_RATIO = 2,
};

/* Of each stretch of this length that ended so long ago, the last point stays. */
static const struct tier {
    int64_t stretch_ms;
    int64_t age_ms;
} tiers[] = {{DAY_MS, 30 * DAY_MS}, {HOUR_MS, DAY_MS}, {MINUTE_MS, HOUR_MS}};

struct thinner {
    const struct vault *vault;
    struct folder folder;
    struct files trunk; /* a file for each point that stays, oldest first; these are marked */
    int64_t keep_ms;
    int64_t now_ms; /* in the points' elapsed time */
    struct ow_saved_error failure;
    bool is_broken;
};

int64_t thin_pause_ms(int64_t keep_ms)
{
    return OW_MIN(keep_ms / EXPIRIES_A_PERIOD, 10 * MINUTE_MS);
}

/* The best file for the point before `later`, or for the latest one. Across a gap, the next one. */
static struct file *find_before(struct folder *folder, struct file *later)
{
    struct file *at = later ? later : folder->files + folder->count;
    struct file *exact =
        later ? folder_find(folder, later->point.previous, later->point.previous_time_ms) : NULL;
    for (at = exact ? exact + 1 : at; at > folder->files;) {
        at--;
        if ((!later || at->point.number <= later->point.previous) && folder_is_sound(folder, at)) {
            struct file *way = folder_way_to(folder, at);
            return way ? way : at;
        }
    }
    return NULL;
}

static int find_trunk(struct thinner *t)
{
    folder_free(&t->folder);
    free(t->trunk.at);
    t->trunk = (struct files){0};
    OW_TRY(folder_list(t->vault->path, t->vault->fd, &t->folder));
    struct file **at = t->trunk.at = calloc(t->folder.count + 1, sizeof(struct file *));
    if (!at)
        return ow_fail_memory();
    size_t first = t->folder.count;
    for (struct file *file = NULL; first > 0 && (file = find_before(&t->folder, file));) {
        file->is_marked = true;
        at[--first] = file;
    }
    t->trunk.count = t->folder.count - first;
    memmove(at, at + first, t->trunk.count * sizeof(struct file *));
    return OW_OK;
}

static void note(struct thinner *t, int rc)
{
    if (rc == OW_OK)
        return;
    if (t->failure.rc == OW_OK)
        t->failure = ow_error_save(rc);
    t->is_broken |= !folder_way_to(&t->folder, t->trunk.at[t->trunk.count - 1]);
}

/* ---- Removing ---- */

static int remove_file(const struct folder *folder, const struct file *file)
{
    char path[POINT_PATH_BYTES];
    point_path(&file->point, path);
    if (unlinkat(folder->fd, path, 0) != 0 && errno != ENOENT)
        return ow_fail_errno(errno, "cannot remove %s/%s", folder->path, path);
    path[SHELF_NAME_BYTES] = '\0';
    (void)unlinkat(folder->fd, path, AT_REMOVEDIR); /* if that was its last file */
    return OW_OK;
}

/* The latest first, so that those which are left still lead somewhere. */
static int remove_covered(struct folder *folder, struct file *cover)
{
    bool is_checked = false;
    for (struct file *file = cover; file > folder->files;) {
        if ((--file)->point.number <= cover->point.previous)
            break;
        if (file->is_marked || file->fault == OW_NEWER)
            continue;
        if (!is_checked)
            OW_TRY(folder_check_bytes(folder, cover));
        is_checked = true;
        OW_TRY(remove_file(folder, file));
    }
    return OW_OK;
}

static int sweep(struct thinner *t)
{
    OW_TRY(find_trunk(t));
    for (size_t i = t->trunk.count; i-- > 0;) {
        struct file *file = t->trunk.at[i];
        if (file->point.number - file->point.previous > 1 && folder_reaches(&t->folder, file))
            note(t, remove_covered(&t->folder, file));
    }
    return OW_OK;
}

/* ---- Merging ---- */

static int64_t elapsed(const struct thinner *t, size_t index)
{
    return t->trunk.at[index]->point.elapsed_ms;
}

static size_t count_expired(const struct thinner *t)
{
    int64_t horizon_ms = t->now_ms - t->keep_ms;
    if (horizon_ms < 0)
        return 0;
    horizon_ms -= horizon_ms % OW_MAX(t->keep_ms / EXPIRIES_A_PERIOD, 1);
    size_t count = 0;
    while (count < t->trunk.count && elapsed(t, count) <= horizon_ms)
        count++;
    return count;
}

/* All expired points become the last of them, which was the state at the horizon. But a large file
 * is not rewritten for a small change, unless it has been overdue for long. */
static size_t first_to_expire(const struct thinner *t, size_t expired)
{
    if (t->now_ms - elapsed(t, 0) >= t->keep_ms + OW_MAX(t->keep_ms, 7 * DAY_MS))
        return 0;
    size_t first = expired - 1;
    uint64_t later_bytes = 0;
    for (size_t i = expired - 1; i > 0; i--) {
        if (t->trunk.at[i]->point.is_full)
            return 0;
        later_bytes += t->trunk.at[i]->bytes;
        if (t->trunk.at[i - 1]->bytes <= REWRITE_SLACK_BYTES + REWRITE_RATIO * later_bytes)
            first = i - 1;
    }
    return first;
}

/* The end of the stretch in which a point is to be the only one, or its own time. */
static int64_t stretch_end(const struct thinner *t, size_t index)
{
    for (size_t i = 0; i < sizeof tiers / sizeof *tiers; i++) {
        int64_t end = (elapsed(t, index) / tiers[i].stretch_ms + 1) * tiers[i].stretch_ms;
        if (t->now_ms - end >= tiers[i].age_ms)
            return end;
    }
    return elapsed(t, index);
}

/* Returns true if there is a new file. */
static bool merge_range(struct thinner *t, size_t first, size_t end)
{
    if (end - first < 2)
        return false;
    int rc =
        merge(t->vault, &t->folder, (struct files){t->trunk.at + first, end - first}, first == 0);
    note(t, rc);
    return rc == OW_OK;
}

/* A full file stays by itself until it expires, and so does the last point of a line. */
static bool merge_due(struct thinner *t)
{
    size_t expired = count_expired(t);
    bool has_merged = expired > 0 && merge_range(t, first_to_expire(t, expired), expired);
    for (size_t first = expired, end; first < t->trunk.count; first = end) {
        int64_t limit = t->trunk.at[first]->point.is_full ? -1 : stretch_end(t, first);
        end = first + 1;
        while (end < t->trunk.count && elapsed(t, end) < limit && !t->trunk.at[end]->point.is_full)
            end++;
        has_merged |= merge_range(t, first, end);
    }
    return has_merged;
}

static int run(struct thinner *t, int64_t now_ms)
{
    OW_TRY(sweep(t)); /* what an earlier run left undone, which may also make room */
    if (t->trunk.count == 0)
        return OW_OK;
    const struct point *last = &t->trunk.at[t->trunk.count - 1]->point;
    t->now_ms = last->elapsed_ms + moment_elapsed(last->time_ms, now_ms);
    return merge_due(t) ? sweep(t) : OW_OK;
}

int thin(const struct vault *vault, int64_t keep_ms, int64_t now_ms, bool *is_broken)
{
    struct thinner t = {.vault = vault, .keep_ms = keep_ms};
    int rc = run(&t, now_ms);
    if (rc == OW_OK && t.failure.rc != OW_OK)
        rc = ow_error_restore(&t.failure);
    *is_broken = t.is_broken;
    folder_free(&t.folder);
    free(t.trunk.at);
    return rc == OW_OK ? rc : ow_fail_within(rc, "cannot thin old points");
}
