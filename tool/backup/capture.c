#include "tool/backup/capture.h"

#include "tool/backup/moment.h"
#include "tool/backup/patch.h"
#include "tool/progress.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    /* Laps over the database after which the source counts as busy. A round may then fill the whole
     * memory budget, and stores all of a span rather than end for want of its sums. */
    LAPS_CALM = 4,
    LAPS_MOST = 24,
    /* A restore reads no more than this beside the latest full file, and that many times its size.
     */
    SINCE_SLACK_BYTES = 64 << 20,
    SINCE_RATIO = 4,
};

struct job {
    struct view *view;
    struct ledger *ledger;
    const struct vault *vault;
    struct writer writer;
    uint8_t *page, *old_page;
    uint32_t cursor; /* the span with which the next round starts */
    uint32_t laps;
    uint32_t wanted; /* spans that this round had to pass over, for want of their sums */
    bool has_forked;
};

static int put_page(struct job *job, uint32_t page, uint64_t sum, uint64_t old_sum)
{
    const struct view *view = job->view;
    uint32_t page_bytes = view->point.page_bytes;
    bool is_short;
    OW_TRY(ow_read(view->handle, OW_VIEW_COMMITTED, job->page, page_bytes,
                   (uint64_t)page * page_bytes, &is_short));
    if (page_sum(&view->point, job->page) != sum)
        return ow_fail(OW_CORRUPT, "page %u does not have the checksum that the map gives", page);
    /* The old content is in the source's log, mostly, so it need not be read from the folder. */
    bool has_old = old_sum != 0 && ow_snapshot_recall(view->handle, page, old_sum, job->old_page);
    return patch_encode(has_old ? job->old_page : NULL, job->page, page_bytes,
                        &job->writer.patches);
}

/* `old_sums` is NULL for a fresh frame. */
static int put_frame(struct job *job, struct frame frame, const uint64_t *sums,
                     const uint64_t *old_sums)
{
    uint32_t pages = span_pages(job->ledger->page_bytes);
    for (uint32_t place = 0; place < pages; place++) {
        uint64_t old_sum = old_sums ? old_sums[place] : 0;
        if (sums[place] == old_sum)
            continue;
        OW_TRY(writer_list(&job->writer, place, sums[place]));
        if (sums[place] != 0)
            OW_TRY(put_page(job, frame.span * pages + place, sums[place], old_sum));
    }
    frame.is_fresh = !old_sums;
    OW_TRY(writer_end_frame(&job->writer, frame));
    ledger_set(job->ledger, &frame, sums);
    return OW_OK;
}

static int compare_span(struct job *job, uint32_t span)
{
    struct account *account = &job->ledger->accounts[span];
    uint32_t page_bytes = job->ledger->page_bytes;
    uint32_t pages = span_pages(page_bytes);
    uint64_t sums[SPAN_PAGES_MAX];
    OW_TRY(ow_snapshot_checksums(job->view->handle, span * pages, pages, sums));
    struct frame frame = {.span = span,
                          .mark = view_mark(job->view, span),
                          .digest = span_digest(page_bytes, span, sums)};
    if (frame.digest == account->digest) {
        ledger_set(job->ledger, &frame, sums);
        account->is_unsaved = true;
        return OW_OK;
    }
    if (frame.digest == 0 || account->digest == 0)
        return put_frame(job, frame, sums, NULL);
    if (account->sums || job->laps >= LAPS_CALM)
        return put_frame(job, frame, sums, account->sums);
    account->is_wanted = true;
    job->wanted++;
    return OW_OK;
}

/* A mark of 0 is that of zeros, so an account that starts from nothing is true as well. */
static bool may_differ(const struct view *view, const struct ledger *ledger, uint32_t span)
{
    return view_mark(view, span) != ledger->accounts[span].mark;
}

static bool is_round_over(const struct job *job)
{
    size_t budget_bytes = job->view->memory_bytes / (job->laps < LAPS_CALM ? 4 : 1);
    return job->writer.waiting.length >= budget_bytes || job->wanted == job->ledger->kept_most;
}

/* Goes round the spans from the cursor, so that busy ones cannot keep the others waiting. */
static int compare_all(struct job *job, bool *is_complete)
{
    uint32_t count = job->ledger->span_count;
    uint32_t done = 0; /* spans from the cursor on that need no other round */
    job->wanted = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t span = (job->cursor + i) % count;
        if (may_differ(job->view, job->ledger, span)) {
            if (is_round_over(job))
                break;
            OW_TRY(compare_span(job, span));
        }
        done += job->wanted == 0;
    }
    *is_complete = done == count;
    job->cursor += done;
    if (!*is_complete && job->cursor >= count) {
        job->cursor -= count;
        job->laps++;
    }
    return OW_OK;
}

static void start_over(struct job *job)
{
    ledger_start_over(job->ledger);
    writer_free(&job->writer);
    job->writer = writer_new(job->vault->fd, job->vault->mode);
    job->cursor = job->laps = 0;
}

static int run_round(struct job *job, bool *is_complete)
{
    struct view *view = job->view;
    int rc = view_take(view, true);
    if (rc == OW_OK)
        rc = ledger_grow(job->ledger, view->span_count);
    if (rc == OW_OK && (rc = compare_all(job, is_complete)) != OW_OK)
        ow_error_prefix("%s", view->given);
    view_drop(view);
    return rc;
}

static int fail_writing(const struct job *job, int rc)
{
    return ow_fail_within(rc, "%s", job->vault->path);
}

static int run_rounds(struct job *job)
{
    for (bool is_complete;;) {
        OW_TRY(progress_check());
        OW_TRY(run_round(job, &is_complete));
        if (is_complete)
            return OW_OK;
        if (job->laps >= LAPS_MOST)
            return ow_fail(OW_BUSY,
                           "%s changes faster than %s takes the changes; a larger ONEWRITE_MEMORY "
                           "lets more of them wait",
                           job->view->given, job->vault->path);
        progress_show(job->laps > 0 ? job->ledger->span_count : job->cursor,
                      job->ledger->span_count);
        int rc = job->writer.waiting.length > 0 ? writer_drain(&job->writer) : OW_OK;
        if (rc != OW_OK)
            return fail_writing(job, rc);
        rc = job->wanted > 0 ? ledger_fetch(job->ledger, job->vault, &job->writer) : OW_OK;
        if (rc == OW_CORRUPT && !job->ledger->is_full) {
            text_say("%s; storing the whole database again", ow_error_text());
            start_over(job);
        } else if (rc != OW_OK) {
            return fail_writing(job, rc);
        }
    }
}

/* Every span's digest was computed from the source's own checksums, under the mark that it has. */
static int publish(struct job *job, uint64_t *stored_bytes)
{
    struct ledger *ledger = job->ledger;
    const struct point *last = &ledger->last;
    struct point point = job->view->point;
    point.number = last->number + 1;
    point.previous = last->number;
    point.previous_time_ms = last->time_ms;
    point.line = OW_MAX(last->line + job->has_forked, 1U);
    point.is_full = ledger->is_full;
    if (last->number > 0)
        point.elapsed_ms =
            OW_MIN(last->elapsed_ms + moment_elapsed(last->time_ms, point.time_ms), POINT_TIME_MAX);
    if (point.number > POINT_NUMBER_MAX)
        return ow_fail(OW_REFUSED, "it has run out of numbers for points");
    for (uint32_t span = 0; span < ledger->span_count; span++) {
        struct account *account = &ledger->accounts[span];
        struct frame frame = {.span = span, .mark = account->mark, .digest = account->digest};
        if (account->is_unsaved)
            OW_TRY(writer_end_frame(&job->writer, frame));
        account->is_unsaved = false;
        point.digest += account->digest;
    }
    OW_TRY(writer_publish(&job->writer, &point));
    *stored_bytes = job->writer.written_bytes;
    ledger_advance(ledger, &point, *stored_bytes);
    return OW_OK;
}

static int store(struct job *job, uint64_t *stored_bytes)
{
    struct ledger *ledger = job->ledger;
    if (job->has_forked)
        text_say("%s was put back to before point %" PRIu64 "; starting a new line",
                 job->view->given, ledger->last.number);
    if (job->has_forked)
        ledger_start_over(ledger);
    OW_TRY(run_rounds(job));
    if (!ledger->is_full && job->writer.directory.length == 0 &&
        job->view->point.size_bytes == ledger->last.size_bytes)
        return OW_OK;
    if (!ledger->is_full &&
        ledger->since_bytes > SINCE_SLACK_BYTES + SINCE_RATIO * ledger->full_bytes) {
        start_over(job);
        OW_TRY(run_rounds(job));
    }
    int rc = publish(job, stored_bytes);
    return rc == OW_OK ? rc : fail_writing(job, rc);
}

/* Asks nothing of the source's device, not even a flush, unless the database may have changed. */
static int glance(struct job *job, bool *is_idle)
{
    struct view *view = job->view;
    struct ledger *ledger = job->ledger;
    OW_TRY(view_take(view, false));
    OW_TRY(ledger_grow(ledger, view->span_count));
    *is_idle = !ledger->is_full && view->point.size_bytes == ledger->last.size_bytes;
    for (uint32_t span = 0; *is_idle && span < ledger->span_count; span++)
        *is_idle = !may_differ(view, ledger, span);
    if (*is_idle || ledger->last.line == 0)
        return OW_OK;
    return ow_snapshot_has_forked(view->handle, ledger->last.position, &job->has_forked);
}

int capture(struct view *view, struct ledger *ledger, const struct vault *vault,
            uint64_t *stored_bytes)
{
    struct job job = {view, ledger, vault, .writer = writer_new(vault->fd, vault->mode)};
    bool is_idle = false;
    *stored_bytes = 0;
    int rc = glance(&job, &is_idle);
    view_drop(view);
    if (rc != OW_OK || is_idle)
        return rc;
    job.page = malloc(2 * (size_t)ledger->page_bytes);
    if (!job.page)
        return ow_fail_memory();
    job.old_page = job.page + ledger->page_bytes;
    rc = store(&job, stored_bytes);
    writer_free(&job.writer);
    free(job.page);
    return rc;
}
