#include "tool/salvage/rescue.h"

#include <inttypes.h>
#include <stdlib.h>

/* Unreadable pages that no tree, row or free list leads to. They may have held anything. */
static int count_unplaced(struct rescue *rescue, uint32_t *count)
{
    struct page page;
    *count = 0;
    for (uint32_t number = 1; number <= rescue->image.page_count; number++) {
        if (image_is_claimed(&rescue->image, number))
            continue;
        OW_TRY(image_read(&rescue->image, number, &page));
        *count += page.holes != 0 || page.doubts != 0;
    }
    return OW_OK;
}

static int append_key(struct rescue *rescue, const struct object *object, const char *relation,
                      struct neighbour neighbour, sqlite3_str *text)
{
    struct node node;
    struct cell cell;
    if (neighbour.page == 0)
        return OW_OK;
    OW_TRY(node_read(&rescue->image, neighbour.page, &node));
    if (!node_cell(&rescue->image, &node, neighbour.cell, &cell))
        return OW_OK;
    OW_TRY(node_row(&rescue->image, &node, &cell, &rescue->row));
    sqlite3_str_appendf(text, " %s (", relation);
    for (uint32_t i = 0; i < OW_MIN(object->table.key_count, rescue->row.whole_count); i++)
        sqlite3_str_appendf(text, "%s%z", i ? ", " : "",
                            output_text(&rescue->output, &rescue->row.values[i], true));
    sqlite3_str_appendall(text, ")");
    return OW_OK;
}

static int describe_range(struct rescue *rescue, const struct object *object,
                          const struct key_range *range, sqlite3_str *text)
{
    if (object->is_made && !object->table.has_rowids) {
        OW_TRY(append_key(rescue, object, "after", range->before, text));
        return append_key(rescue, object, "before", range->after, text);
    }
    long long first = range->first_rowid;
    long long last = range->last_rowid;
    if (first > INT64_MIN && last < INT64_MAX)
        sqlite3_str_appendf(text, " with rowid %lld to %lld", first, last);
    else if (first > INT64_MIN)
        sqlite3_str_appendf(text, " with rowid %lld and above", first);
    else if (last < INT64_MAX)
        sqlite3_str_appendf(text, " with rowid %lld and below", last);
    return OW_OK;
}

static int report_range(struct rescue *rescue, const struct object *object, const char *which,
                        const struct key_range *range, bool has_strays)
{
    sqlite3_str *text = sqlite3_str_new(NULL);
    sqlite3_str_appendf(text, "%s rows", which);
    int rc = describe_range(rescue, object, range, text);
    if (has_strays)
        sqlite3_str_appendf(text, "; look for them in %s", rescue->output.stray_table);
    char *sentence = sqlite3_str_finish(text);
    if (!sentence)
        return ow_fail_memory();
    rescue_lose(rescue, "table '%s': %s", object->name, sentence);
    sqlite3_free(sentence);
    return rc;
}

/* Rows can only be missing between the subtrees that were found below the gap. */
static int report_between(struct rescue *rescue, const struct object *object, const struct gap *gap)
{
    const struct span *spans = (const struct span *)(const void *)object->found.data;
    struct key_range rest = gap->range;
    for (size_t i = 0; i < object->found.length / sizeof *spans; i++) {
        if (spans[i].first_rowid < rest.first_rowid || spans[i].last_rowid > rest.last_rowid)
            continue;
        if (spans[i].first_rowid > rest.first_rowid) {
            struct key_range between = {rest.first_rowid, spans[i].first_rowid - 1, {0}, {0}};
            OW_TRY(report_range(rescue, object, "any", &between, gap->has_strays));
        }
        if (spans[i].last_rowid == rest.last_rowid)
            return OW_OK;
        rest.first_rowid = spans[i].last_rowid + 1;
    }
    return report_range(rescue, object, "any", &rest, gap->has_strays);
}

static int report_gap(struct rescue *rescue, const struct object *object, const struct gap *gap,
                      uint32_t unplaced)
{
    if (gap->level != GAP_INTERIOR)
        return report_range(rescue, object, object->guessed_count ? "any other" : "all",
                            &gap->range, gap->has_strays);
    if (!object->table.has_rowids) /* its interior pages hold rows too */
        return report_range(rescue, object, "some", &gap->range, gap->has_strays);
    if (unplaced > 0 || gap->has_strays)
        return report_between(rescue, object, gap);
    text_line(stdout, "table '%s': found all rows below an unreadable interior page", object->name);
    return OW_OK;
}

/* For gaps and spans, which both start with it. */
static int by_first_rowid(const void *a, const void *b)
{
    int64_t first_a = *(const int64_t *)a;
    int64_t first_b = *(const int64_t *)b;
    return (first_a > first_b) - (first_a < first_b);
}

/* A leaf at the edge of a found subtree has no key on that side, and ends at the next subtree. */
static void narrow_edge(const struct object *object, struct key_range *range)
{
    const struct span *spans = (const struct span *)(const void *)object->found.data;
    if ((range->before.page == 0) == (range->after.page == 0))
        return;
    for (size_t i = 0; i < object->found.length / sizeof *spans; i++) {
        if (range->before.page == 0 && spans[i].last_rowid < range->last_rowid)
            range->first_rowid = OW_MAX(range->first_rowid, spans[i].last_rowid + 1);
        if (range->after.page == 0 && spans[i].first_rowid > range->first_rowid)
            range->last_rowid = OW_MIN(range->last_rowid, spans[i].first_rowid - 1);
    }
}

static bool continues(const struct gap *gap, const struct gap *next)
{
    return gap->level == GAP_LEAF && next->level == GAP_LEAF && gap->range.last_rowid < INT64_MAX &&
           gap->range.last_rowid + 1 == next->range.first_rowid;
}

static int report_table(struct rescue *rescue, const struct object *object, uint32_t unplaced)
{
    const struct gaps *gaps = &object->gaps;
    for (size_t i = 0; i < gaps->count; i++)
        if (gaps->at[i].level != GAP_INTERIOR)
            narrow_edge(object, &gaps->at[i].range);
    if (gaps->count > 1 && object->table.has_rowids)
        qsort(gaps->at, gaps->count, sizeof *gaps->at, by_first_rowid);
    if (object->found.length > 0)
        qsort(object->found.data, object->found.length / sizeof(struct span), sizeof(struct span),
              by_first_rowid);
    for (size_t i = 0; i < gaps->count;) {
        struct gap run = gaps->at[i++];
        for (; i < gaps->count && continues(&run, &gaps->at[i]); i++)
            run.range.last_rowid = gaps->at[i].range.last_rowid;
        OW_TRY(report_gap(rescue, object, &run, unplaced));
    }
    if (object->doubtful_count > 0)
        rescue_doubt(rescue,
                     "table '%s': %" PRIu64
                     " row%s from blocks that fail their checksum, listed in %s",
                     object->name, object->doubtful_count, text_plural(object->doubtful_count),
                     rescue->output.doubt_table);
    if (object->guessed_count > 0)
        rescue_doubt(rescue,
                     "table '%s': %" PRIu64 " row%s that fit no other table, and may be damaged, "
                     "outdated or deleted, listed in %s",
                     object->name, object->guessed_count, text_plural(object->guessed_count),
                     rescue->output.doubt_table);
    if (object->is_made)
        text_line(stdout, "table '%s': rescued %" PRIu64 " row%s", object->name, object->row_count,
                  text_plural(object->row_count));
    return OW_OK;
}

int losses_report(struct rescue *rescue)
{
    uint32_t unplaced;
    OW_TRY(count_unplaced(rescue, &unplaced));
    for (size_t i = 0; i < rescue->object_count; i++)
        if (!rescue->objects[i].is_index)
            OW_TRY(report_table(rescue, &rescue->objects[i], unplaced));
    const struct output *output = &rescue->output;
    if (rescue->homeless_count > 0)
        rescue_lose(rescue, "which table %" PRIu64 " row%s belonged to%s", rescue->homeless_count,
                    text_plural(rescue->homeless_count),
                    rescue->image.knows_free_list ? "" : ", and whether they had been deleted");
    if (rescue->carved_count > 0)
        text_line(stdout,
                  "found %" PRIu64 " row%s in unmapped blocks, which may be damaged, "
                  "outdated, deleted or of another database; their root_page is NULL",
                  rescue->carved_count, text_plural(rescue->carved_count));
    if (rescue->later_count > 0)
        text_line(
            stdout,
            "found %" PRIu64
            " row%s in what is left of later commits, which may be damaged; their root_page is 0",
            rescue->later_count, text_plural(rescue->later_count));
    if (output->stray_count > 0)
        text_line(stdout, "table '%s': holds %" PRIu64 " row%s without a place",
                  output->stray_table, output->stray_count, text_plural(output->stray_count));
    rescue->loss_count += output->foreign_collations;
    return OW_OK;
}
