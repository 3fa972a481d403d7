/* restore: chooses a point, and writes it out as an ordinary database. */
#include "tool/backup/moment.h"
#include "tool/backup/replay.h"
#include "tool/backup/visit.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/progress.h"
#include "tool/sink.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define POINT_PREFIX "point:"

/* What --at asks for. */
struct wish {
    uint64_t number; /* or 0 */
    int64_t time_ms;
};

struct restore {
    struct wish wish;
    struct place target;
    bool force;
    bool streams; /* to standard output */
    struct point point;
    struct sink sink;
    uint64_t written_bytes;
    uint64_t digest; /* of those */
};

static int parse_wish(const struct request *request, struct wish *wish)
{
    const char *text = request->options[OPTION_AT];
    *wish = (struct wish){.time_ms = INT64_MAX};
    if (!text || moment_parse(text, &wish->time_ms))
        return OW_OK;
    if (strncmp(text, POINT_PREFIX, strlen(POINT_PREFIX)) == 0) {
        const char *digits = text + strlen(POINT_PREFIX);
        if (digits[strspn(digits, "0123456789")] == '\0')
            wish->number = strtoull(digits, NULL, 10);
    }
    if (wish->number > 0)
        return OW_OK;
    return ow_fail(OW_INVALID,
                   "--at takes a time such as 2026-12-21T17:30:00Z, a distance such as 10m, or a "
                   "number such as " POINT_PREFIX "12, not '%s'",
                   text);
}

int validate_restore(const struct request *request)
{
    struct wish wish;
    return parse_wish(request, &wish);
}

/* ---- Choosing. *index is the last point at or before the wish, or the count if there is none. */

static int fail_lacking(const struct folder *folder, uint64_t number)
{
    return ow_fail(OW_MISSING, "%s lacks the file of point %" PRIu64, folder->path, number);
}

static int choose_by_number(const struct folder *folder, const struct files *points,
                            uint64_t number, size_t *index)
{
    for (size_t i = 0; i < points->count && points->at[i]->point.number <= number; i++)
        *index = i;
    if (*index < points->count && points->at[*index]->point.number == number)
        return OW_OK;
    return ow_fail(OW_MISSING, "%s has no point %" PRIu64, folder->path, number);
}

/* A clock may have gone back. The time that is closest from below is then the best guess, but that
 * of a clock which was never set says nothing about a real date. */
static size_t closest_before(const struct files *points, int64_t time_ms)
{
    size_t best = points->count;
    bool is_after_all = true;
    for (size_t i = 0; i < points->count; i++) {
        int64_t its_ms = points->at[i]->point.time_ms;
        is_after_all &= its_ms < time_ms;
        if (its_ms <= time_ms && moment_is_set(its_ms) == moment_is_set(time_ms) &&
            (best == points->count || its_ms >= points->at[best]->point.time_ms))
            best = i;
    }
    return is_after_all ? points->count - 1 : best;
}

static int choose_by_time(const struct folder *folder, const struct files *points, int64_t time_ms,
                          size_t *index)
{
    *index = closest_before(points, time_ms);
    bool is_found = *index < points->count;
    size_t next = is_found ? *index + 1 : 0;
    uint64_t missing = next < points->count ? visit_gap_before(points, next) : 0;
    if (missing && is_found) {
        /* A file tells when the point before it was. Of any others in the gap we know nothing. */
        const struct point *point = &points->at[*index]->point;
        const struct file *after = points->at[next];
        if (point->time_ms == time_ms || (missing == point->number + 1 && after->is_read &&
                                          after->point.previous_time_ms > time_ms))
            missing = 0;
    }
    if (missing)
        return fail_lacking(folder, missing);
    if (is_found)
        return OW_OK;
    return ow_fail(OW_MISSING, "%s has no point at or before %s; its first is of %s", folder->path,
                   moment_format(time_ms).text, moment_format(points->at[0]->point.time_ms).text);
}

/* Adds to the thread's error the latest point up to `index` that does restore. */
static int offer_earlier(struct folder *folder, const struct files *points, size_t index, int rc)
{
    struct ow_saved_error error = ow_error_save(rc);
    if (index == points->count)
        return rc;
    progress_start("searching");
    for (size_t i = index + 1; i-- > 0;) {
        const struct point *point = &points->at[i]->point;
        if (!folder_way_to(folder, points->at[i]))
            continue;
        if (replay_to(folder, points->at[i], NULL, NULL) == OW_OK)
            return ow_fail(rc,
                           "%s; the latest point that can be reached is %" PRIu64
                           " of %s: --at " POINT_PREFIX "%" PRIu64 " restores it",
                           error.text, point->number, moment_format(point->time_ms).text,
                           point->number);
        if (folder_way_to(folder, points->at[i])) /* it was not the folder that failed */
            return ow_error_restore(&error);
    }
    return ow_fail(rc, "%s; no earlier point can be reached", error.text);
}

/* ---- Writing ---- */

static int start_again(struct restore *job)
{
    if (job->written_bytes == 0)
        return OW_OK;
    if (job->streams)
        return ow_fail(OW_IO, "the folder changed while it was read; the output is incomplete");
    job->written_bytes = job->digest = 0;
    return sink_resize(&job->sink, 0);
}

/* What no span has is zeros. */
static int skip_to(struct restore *job, uint64_t offset)
{
    static const uint8_t zeros[4096];
    while (job->streams && job->written_bytes < offset) {
        size_t length = (size_t)OW_MIN(offset - job->written_bytes, sizeof zeros);
        OW_TRY(sink_write(&job->sink, zeros, length, job->written_bytes));
        job->written_bytes += length;
    }
    return OW_OK;
}

/* The digest is made anew of the very bytes that are written. */
static int write_span(void *context, struct span *span)
{
    struct restore *job = context;
    const struct point *point = &job->point;
    uint64_t offset = (uint64_t)span->frame.span * SPAN_BYTES;
    if (offset >= point->size_bytes)
        return OW_OK;
    OW_TRY(offset < job->written_bytes ? start_again(job) : OW_OK);
    OW_TRY(skip_to(job, offset));
    size_t length = (size_t)OW_MIN(point->size_bytes - offset, SPAN_BYTES);
    memset(span->bytes + length, 0, SPAN_BYTES - length);
    uint64_t sums[SPAN_PAGES_MAX];
    for (uint32_t place = 0; place < span_pages(point->page_bytes); place++) {
        uint8_t *page = span->bytes + (size_t)place * point->page_bytes;
        if (span->sums[place] == 0)
            memset(page, 0, point->page_bytes);
        sums[place] = page_sum(point, page);
    }
    job->digest += span_digest(point->page_bytes, span->frame.span, sums);
    job->written_bytes = offset + length;
    return sink_write(&job->sink, span->bytes, length, offset);
}

static int write_point(struct restore *job, struct folder *folder, const struct file *file)
{
    job->point = file->point;
    OW_TRY(start_again(job));
    progress_start("restoring");
    OW_TRY(replay_to(folder, file, write_span, job));
    if (job->digest != file->point.digest)
        return ow_fail(OW_CORRUPT, "the result does not have the checksum of the source");
    uint64_t size_bytes = file->point.size_bytes;
    return job->streams ? skip_to(job, size_bytes) : sink_resize(&job->sink, size_bytes);
}

/* What has gone down a pipe cannot be taken back, so the point is proved first. */
static int write_stream(struct restore *job, struct folder *folder, const struct file *file)
{
    struct stat status;
    job->sink =
        (struct sink){.mode = SINK_STREAMS, .label = job->target.given, .fd = STDOUT_FILENO};
    progress_start("verifying");
    OW_TRY(replay_to(folder, file, NULL, NULL));
    OW_TRY(write_point(job, folder, file));
    if (fstat(STDOUT_FILENO, &status) == 0 && S_ISREG(status.st_mode) &&
        fsync(STDOUT_FILENO) != 0 && errno != EINVAL)
        return ow_fail_errno(errno, "cannot write to standard output");
    return OW_OK;
}

/* The point's file stands in for the source, with the owner and mode that it remembers. */
static int write_file(struct restore *job, struct folder *folder, const struct file *file)
{
    char name[POINT_PATH_BYTES];
    char path[PATH_MAX];
    struct place source;
    struct draft draft;
    point_path(&file->point, name);
    snprintf(path, sizeof path, "%s/%s", folder->path, name);
    OW_TRY(place_find(path, &source));
    source.status.st_uid = file->point.owner;
    source.status.st_gid = file->point.group;
    source.status.st_mode = S_IFREG | file->point.mode;
    OW_TRY(draft_begin(&draft, &source, &job->target, job->force));
    job->sink = (struct sink){.label = job->target.given, .fd = draft.fd};
    return draft_end(&draft, write_point(job, folder, file));
}

static int restore_from(void *context, struct folder *folder, const struct files *points)
{
    struct restore *job = context;
    size_t index = points->count;
    int rc = job->wish.number ? choose_by_number(folder, points, job->wish.number, &index)
                              : choose_by_time(folder, points, job->wish.time_ms, &index);
    if (rc != OW_OK)
        return offer_earlier(folder, points, index, rc);
    const struct file *file = points->at[index];
    if (file->reach != REACH_YES)
        rc = folder_explain(folder, file);
    else
        rc = job->streams ? write_stream(job, folder, file) : write_file(job, folder, file);
    if (rc == OW_OK || folder_way_to(folder, file))
        return rc;
    ow_error_prefix("cannot restore point %" PRIu64, file->point.number);
    return offer_earlier(folder, points, index, rc);
}

int command_restore(const struct request *request)
{
    struct restore job = {.force = request->options[OPTION_FORCE] != NULL};
    OW_TRY(parse_wish(request, &job.wish));
    progress_defer_signals();
    const char *target = request->operands[1];
    job.streams = strcmp(target, "-") == 0 || strcmp(target, "/dev/stdout") == 0;
    job.target.given = "standard output";
    if (job.streams && isatty(STDOUT_FILENO))
        return ow_fail(OW_REFUSED, "standard output is a terminal; redirect it");
    OW_TRY(job.streams ? OW_OK : place_find(target, &job.target));
    OW_TRY(visit_folder(request->operands[0], restore_from, NULL, &job));
    text_line(job.streams ? stderr : stdout, "restored point %" PRIu64 " of %s to %s",
              job.point.number, moment_format(job.point.time_ms).text, job.target.given);
    return OW_OK;
}
