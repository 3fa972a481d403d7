#include "tool/backup/replay.h"

#include "blockdev/fd.h"
#include "tool/progress.h"

#include <stdlib.h>

#define NO_SPAN UINT32_MAX

enum {
    WINDOW_SPANS = 15,
    WINDOW_SPANS_WITH_ORIGINS = WINDOW_SPANS / (1 + sizeof(uint32_t)),
};

/* What is known of one file of the run. */
struct step {
    uint32_t next_span; /* the lowest that it touches and that is still to come */
    uint64_t growth;    /* what its frames so far have added to the database's digest */
};

struct replayer {
    const struct point *first;
    uint32_t page_bytes;
    struct step *steps;
    struct reader reader;
    uint32_t start, width; /* of the window, in spans */
    struct span spans[WINDOW_SPANS];
    uint8_t *bytes;
    uint32_t *origins;
    struct patched blank; /* zeros, or with its origins the page before the run */
    struct patched result;
};

static int fail_mismatch(void)
{
    return ow_fail(OW_CORRUPT, "what it makes does not have the checksum of the source");
}

static bool is_all_new(const uint32_t *origins, uint32_t count)
{
    return origins[0] == PATCH_NEW &&
           memcmp(origins, origins + 1, (count - 1) * sizeof *origins) == 0;
}

static int patch_page(struct replayer *r, struct span *span, uint32_t place, const uint8_t **at,
                      uint64_t sum)
{
    const struct ow_buffer *patches = &r->reader.patches;
    struct patched from = span_page(span, place, r->page_bytes);
    if (span->states[place] == PAGE_UNTOUCHED)
        from = r->blank;
    else if (span->sums[place] == 0)
        from.bytes = r->blank.bytes;
    struct patched result = {r->result.bytes, from.origins ? r->result.origins : NULL};
    OW_TRY(patch_apply(at, patches->data + patches->length, &from, &result, r->page_bytes));

    bool is_known = !result.origins || is_all_new(result.origins, r->page_bytes);
    if (is_known && page_sum(r->first, result.bytes) != sum)
        return fail_mismatch();
    span->states[place] = is_known ? PAGE_KNOWN : PAGE_PATCHED;
    struct patched to = span_page(span, place, r->page_bytes);
    memcpy(to.bytes, result.bytes, r->page_bytes);
    if (!is_known)
        memcpy(to.origins, result.origins, r->page_bytes * sizeof *to.origins);
    return OW_OK;
}

static int apply_frame(struct replayer *r, const struct frame *frame, struct step *step)
{
    struct span *span = &r->spans[frame->span - r->start];
    bool is_first = !span->is_touched;
    bool is_fresh = frame->is_fresh || (is_first ? r->first->is_full : span->frame.is_fresh);
    if (is_first || frame->is_fresh) {
        memset(span->states, is_fresh ? PAGE_KNOWN : PAGE_UNTOUCHED, sizeof span->states);
        memset(span->sums, 0, sizeof span->sums);
    }
    step->growth += frame->digest - (is_first ? 0 : span->frame.digest);
    span->frame = *frame;
    span->frame.is_fresh = is_fresh;
    span->is_touched = true;

    OW_TRY(reader_read(&r->reader, frame, true));
    const uint8_t *at = r->reader.patches.data;
    for (uint32_t i = 0; i < frame->page_count; i++) {
        uint64_t sum;
        uint32_t place = reader_page(&r->reader, i, &sum);
        if (sum == 0)
            span->states[place] = PAGE_KNOWN;
        else
            OW_TRY(patch_page(r, span, place, &at, sum));
        span->sums[place] = sum;
    }
    if (at != r->reader.patches.data + r->reader.patches.length ||
        (is_fresh && span_digest(r->page_bytes, frame->span, span->sums) != frame->digest))
        return fail_mismatch();
    return OW_OK;
}

static int apply_file(struct replayer *r, struct folder *folder, struct file *file,
                      struct step *step)
{
    int fd;
    int rc = folder_start(folder, file, &r->reader, &fd);
    step->next_span = NO_SPAN;
    for (struct frame frame; rc == OW_OK && reader_next(&r->reader, &frame);) {
        if (frame.span >= r->start + r->width)
            step->next_span = OW_MIN(step->next_span, frame.span);
        else if (frame.span >= r->start)
            rc = apply_frame(r, &frame, step);
    }
    ow_fd_close(&fd);
    return folder_blame(folder, file, rc);
}

/* Sets `start` to where the next window begins. */
static int replay_window(struct replayer *r, struct folder *folder, const struct files *run,
                         span_fn *visit, void *context)
{
    uint32_t next = NO_SPAN;
    for (size_t i = 0; i < run->count; i++) {
        OW_TRY(progress_check());
        if (r->steps[i].next_span < r->start + r->width)
            OW_TRY(apply_file(r, folder, run->at[i], &r->steps[i]));
        next = OW_MIN(next, r->steps[i].next_span);
    }
    for (struct span *span = r->spans; span < r->spans + r->width; span++) {
        if (span->is_touched && visit)
            OW_TRY(visit(context, span));
        span->is_touched = false;
    }
    r->start = next;
    return OW_OK;
}

static int replay_all(struct replayer *r, struct folder *folder, const struct files *run,
                      span_fn *visit, void *context)
{
    while (r->start != NO_SPAN) {
        OW_TRY(replay_window(r, folder, run, visit, context));
        progress_show(r->start, spans_for(run->at[run->count - 1]->point.size_bytes));
    }
    uint64_t digest = 0;
    for (size_t i = 0; r->first->is_full && i < run->count; i++) {
        digest += r->steps[i].growth;
        if (digest != run->at[i]->point.digest)
            return folder_blame(folder, run->at[i], fail_mismatch());
    }
    return OW_OK;
}

/* Behind the window, each of the two arrays has a page for `blank` and one for `result`. */
static int allocate(struct replayer *r, size_t file_count)
{
    bool has_origins = !r->first->is_full;
    r->width = has_origins ? WINDOW_SPANS_WITH_ORIGINS : WINDOW_SPANS;
    size_t window_bytes = (size_t)r->width * SPAN_BYTES;
    size_t length = window_bytes + 2 * (size_t)r->page_bytes;
    r->steps = calloc(file_count, sizeof *r->steps);
    r->bytes = malloc(length);
    r->origins = has_origins ? malloc(length * sizeof *r->origins) : NULL;
    if (!r->steps || !r->bytes || (has_origins && !r->origins))
        return ow_fail_memory();
    for (size_t i = 0; i < r->width; i++) {
        r->spans[i].bytes = r->bytes + i * SPAN_BYTES;
        r->spans[i].origins = has_origins ? r->origins + i * SPAN_BYTES : NULL;
    }
    r->blank.bytes = memset(r->bytes + window_bytes, 0, r->page_bytes);
    r->result.bytes = r->blank.bytes + r->page_bytes;
    if (has_origins) {
        r->blank.origins = r->origins + window_bytes;
        r->result.origins = r->blank.origins + r->page_bytes;
        for (uint32_t i = 0; i < r->page_bytes; i++)
            r->blank.origins[i] = i;
    }
    return OW_OK;
}

int replay(struct folder *folder, const struct files *run, span_fn *visit, void *context)
{
    struct replayer r = {.first = &run->at[0]->point, .page_bytes = run->at[0]->point.page_bytes};
    int rc = allocate(&r, run->count);
    if (rc == OW_OK)
        rc = replay_all(&r, folder, run, visit, context);
    reader_free(&r.reader);
    free(r.steps);
    free(r.bytes);
    free(r.origins);
    return rc;
}

int replay_to(struct folder *folder, const struct file *file, span_fn *visit, void *context)
{
    for (struct file *way; (way = folder_way_to(folder, file));) {
        struct files chain;
        OW_TRY(folder_chain(way, &chain));
        int rc = replay(folder, &chain, visit, context);
        free(chain.at);
        if (rc == OW_OK || way->reach == REACH_YES) /* no file is to blame */
            return rc;
    }
    return folder_explain(folder, file);
}
