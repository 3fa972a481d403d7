#include "tool/backup/merge.h"

#include "tool/backup/replay.h"
#include "tool/backup/writer.h"

#include <inttypes.h>

struct merger {
    struct writer writer;
    struct point point;
    const char *path;
};

static int put_span(void *context, struct span *span)
{
    struct merger *merger = context;
    struct writer *writer = &merger->writer;
    uint32_t page_bytes = merger->point.page_bytes;
    if (merger->point.is_full && span->frame.span >= spans_for(merger->point.size_bytes))
        return OW_OK;
    for (uint32_t place = 0; place < span_pages(page_bytes); place++) {
        uint64_t sum = span->sums[place];
        if (span->states[place] == PAGE_UNTOUCHED || (span->frame.is_fresh && sum == 0))
            continue;
        struct patched page = span_page(span, place, page_bytes);
        OW_TRY(writer_list(writer, place, sum));
        if (sum != 0)
            OW_TRY(patch_encode_patched(&page, page_bytes, &writer->patches));
    }
    OW_TRY(writer_end_frame(writer, span->frame));
    int rc = writer->waiting.length >= SPAN_BYTES ? writer_drain(writer) : OW_OK;
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", merger->path);
}

/* Drops the files before the last full one, which make no difference. */
static int trim(const struct folder *folder, struct files *run)
{
    size_t first = run->count - 1;
    for (; first > 0 && !run->at[first]->point.is_full; first--) {
        const struct point *point = &run->at[first]->point;
        const struct point *before = &run->at[first - 1]->point;
        if (point->previous != before->number || point->previous_time_ms != before->time_ms ||
            point->page_bytes != before->page_bytes)
            return ow_fail(OW_CORRUPT, "%s lacks a sound file of point %" PRIu64, folder->path,
                           point->previous);
    }
    *run = (struct files){run->at + first, run->count - first};
    return OW_OK;
}

int merge(const struct vault *vault, struct folder *folder, struct files run, bool is_oldest)
{
    struct merger merger = {writer_new(vault->fd, vault->mode), run.at[run.count - 1]->point,
                            vault->path};
    struct point *point = &merger.point;
    point->previous = run.at[0]->point.previous;
    point->previous_time_ms = run.at[0]->point.previous_time_ms;
    OW_TRY(trim(folder, &run));
    point->is_full = run.at[0]->point.is_full;
    if (is_oldest && point->is_full)
        point->previous = 0, point->previous_time_ms = 0;
    int rc = replay(folder, &run, put_span, &merger);
    if (rc == OW_OK && (rc = writer_publish(&merger.writer, point)) != OW_OK)
        ow_error_prefix("%s", vault->path);
    writer_free(&merger.writer);
    return rc;
}
