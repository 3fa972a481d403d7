/* A row goes into a table only if it can belong nowhere else. Any doubt makes it a stray. */
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <inttypes.h>
#include <stdlib.h>

struct destination {
    struct rescue *rescue;
    struct object *object; /* NULL if it is not known */
    uint32_t root;
    struct span seen;
};

static void report_cut_row(struct rescue *rescue, const char *table, const struct row *row)
{
    char which[48] = "a row";
    if (row->has_rowid)
        snprintf(which, sizeof which, "rowid %" PRId64, row->rowid);
    if (row->whole_count == 0)
        rescue_lose(rescue, "table '%s': %s", table, which);
    else
        rescue_lose(rescue, "table '%s': %s, but for its first %u of %u values, now in %s", table,
                    which, row->whole_count, row->value_count, rescue->output.stray_table);
}

static int keep_stray(const struct destination *to, const struct row *row)
{
    struct rescue *rescue = to->rescue;
    const char *table = to->object ? to->object->name : NULL;
    if (!row_is_whole(row))
        report_cut_row(rescue, table ? table : "?", row);
    if (row->whole_count == 0)
        return OW_OK;
    int rc = output_insert_stray(&rescue->output, table, to->root, row);
    if (rc == OW_REFUSED)
        rescue_lose(rescue, "a row below page %u: %s", to->root, rescue->output.refusal);
    rescue->homeless_count += rc == OW_OK && !table;
    return rc == OW_REFUSED ? OW_OK : rc;
}

static int keep_row(void *context, const struct row *row)
{
    struct destination *to = context;
    struct object *object = to->object;
    to->seen.first_rowid = OW_MIN(to->seen.first_rowid, row->rowid);
    to->seen.last_rowid = OW_MAX(to->seen.last_rowid, row->rowid);
    progress_show(to->rescue->image.claimed_count, to->rescue->image.page_count);
    if (object && object->is_index) {
        object->index_values = OW_MAX(object->index_values, row->value_count);
        return OW_OK;
    }
    if (!object || !object->is_made || !row_is_whole(row))
        return keep_stray(to, row);
    struct output *output = &to->rescue->output;
    int rc = output_insert(output, &object->table, row);
    object->row_count += rc == OW_OK;
    if (rc != OW_REFUSED)
        return rc;
    if (object->refused_count++ == 0)
        rescue_lose(to->rescue, "table '%s': rows that SQLite refused (%s), now in %s",
                    object->name, output->refusal, output->stray_table);
    return keep_stray(to, row);
}

static int walk_into(struct rescue *rescue, struct object *object, uint32_t root,
                     struct key_range range)
{
    struct gaps unowned = {0};
    struct destination to = {rescue, object, root, {INT64_MAX, INT64_MIN}};
    struct walk walk = {&rescue->image, &rescue->row, range,
                        keep_row,       &to,          object ? &object->gaps : &unowned};
    int rc = walk_tree(&walk, root);
    if (unowned.count > 0)
        rescue_lose(rescue, "the rows of %zu page%s of the unknown table at page %u", unowned.count,
                    text_plural(unowned.count), root);
    ow_buffer_free(&unowned.buffer);
    if (rc != OW_OK || !object || to.seen.first_rowid > to.seen.last_rowid)
        return rc;
    return append_bytes(&object->found, &to.seen, sizeof to.seen);
}

/* sqlite_sequence is first: the other tables' rows then bring it up to date if it lacks some. */
int rows_walk_trees(struct rescue *rescue)
{
    for (int sequence = 1; sequence >= 0; sequence--) {
        for (size_t i = 0; i < rescue->object_count; i++) {
            struct object *object = &rescue->objects[i];
            if (object->root != 0 && (strcmp(object->name, "sqlite_sequence") == 0) == sequence)
                OW_TRY(walk_into(rescue, object, object->root, ALL_KEYS));
        }
    }
    return OW_OK;
}

static bool fits_object(const struct object *object, const struct row *row)
{
    if (object->is_index)
        return !row->has_rowid &&
               (object->index_values == 0 || object->index_values == row->value_count);
    const struct table *table = &object->table;
    if (!object->is_made)
        return true;
    if (row->has_rowid != table->has_rowids || row->value_count > table->value_count)
        return false;
    int alias = table->rowid_value;
    return alias < 0 || (alias < (int)row->value_count && (alias >= (int)row->whole_count ||
                                                           row->values[alias].type == SQLITE_NULL));
}

/* The innermost gap of the object that the row could have hung from, or NULL. */
static struct gap *gap_above(const struct object *object, const struct row *row)
{
    for (size_t i = fits_object(object, row) ? object->gaps.count : 0; i-- > 0;) {
        struct gap *gap = &object->gaps.at[i];
        if (gap->level != GAP_LEAF && (!row->has_rowid || (row->rowid >= gap->range.first_rowid &&
                                                           row->rowid <= gap->range.last_rowid)))
            return gap;
    }
    return NULL;
}

static int adopt(struct rescue *rescue, uint32_t root)
{
    bool found;
    OW_TRY(walk_sample(&rescue->image, root, &rescue->row, &found));
    if (!found)
        return OW_OK; /* its readable children get their own turn */
    struct object *parent = NULL;
    struct gap *gap = NULL;
    size_t tables = 0;
    size_t indexes = 0;
    for (size_t i = 0; i < rescue->object_count; i++) {
        struct gap *candidate = gap_above(&rescue->objects[i], &rescue->row);
        if (candidate) {
            parent = &rescue->objects[i];
            gap = candidate;
            *(parent->is_index ? &indexes : &tables) += 1;
        }
    }
    bool is_live = rescue->image.knows_free_list;
    if (rescue->knows_schema && tables == 0 && parent)
        return walk_into(rescue, parent, root, ALL_KEYS); /* indexes are built anew */
    if (rescue->knows_schema && !parent && !is_live)
        return OW_OK; /* a free page */
    if (rescue->knows_schema && is_live && parent && tables + indexes == 1) {
        gap->level = GAP_INTERIOR;
        struct key_range range = {gap->range.first_rowid, gap->range.last_rowid, {0}, {0}};
        return walk_into(rescue, parent, root, rescue->row.has_rowid ? range : gap->range);
    }
    for (size_t i = 0; i < rescue->object_count; i++)
        if ((gap = gap_above(&rescue->objects[i], &rescue->row)))
            gap->has_strays = true;
    return walk_into(rescue, NULL, root, ALL_KEYS);
}

static int find_children(struct image *image, uint8_t *children)
{
    struct node node;
    for (uint32_t number = 2; number <= image->page_count; number++) {
        if (image_is_claimed(image, number))
            continue;
        OW_TRY(node_read(image, number, &node));
        for (uint32_t i = 0; node.is_valid && !node.is_leaf && i <= node.cell_count; i++) {
            struct cell cell = {.child = node.right_child};
            if ((i == node.cell_count || node_cell(image, &node, i, &cell)) &&
                !image_is_claimed(image, cell.child))
                page_set_add(children, cell.child);
        }
    }
    return OW_OK;
}

/* Whole subtrees first, so that their rows stay together; then any page that is still left. */
int rows_adopt_orphans(struct rescue *rescue)
{
    struct image *image = &rescue->image;
    uint8_t *children = page_set_new(image);
    if (!children)
        return ow_fail_memory();
    int rc = find_children(image, children);
    for (int is_child = 0; is_child <= 1; is_child++)
        for (uint32_t number = 2; rc == OW_OK && number <= image->page_count; number++)
            if (!image_is_claimed(image, number) && page_set_has(children, number) == is_child)
                rc = adopt(rescue, number);
    free(children);
    return rc;
}
