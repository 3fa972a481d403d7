/* A row goes into a table only if it can belong nowhere else, and is marked if it may be wrong. */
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

/* Where nothing has a checksum, one sentence says so for all rows. */
static int mark_if_doubtful(struct rescue *rescue, struct object *object, const struct row *row)
{
    if (!row->is_doubtful || !rescue->state->has_checksums)
        return OW_OK;
    if (object)
        object->doubtful_count++;
    return output_mark(&rescue->output, object ? &object->table : NULL, row);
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
    if (rc == OW_OK)
        return mark_if_doubtful(rescue, NULL, row);
    return rc == OW_REFUSED ? OW_OK : rc;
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

static bool may_lack(const struct object *object, const struct row *row)
{
    for (size_t i = fits_object(object, row) ? object->gaps.count : 0; i-- > 0;) {
        const struct key_range *range = &object->gaps.at[i].range;
        if (row->rowid >= range->first_rowid && row->rowid <= range->last_rowid)
            return true;
    }
    return false;
}

int rows_guess_table(struct rescue *rescue, const struct row *row, bool *is_placed)
{
    struct object *found = NULL;
    *is_placed = false;
    if (!rescue->state->lacks_map || !rescue->state->is_alone || !row->has_rowid ||
        !row_is_whole(row) || row->is_misplaced ||
        !(rescue->knows_schema || rescue->borrows_schema))
        return OW_OK;
    for (size_t i = 0; i < rescue->object_count; i++) {
        struct object *object = &rescue->objects[i];
        if (object->root == 0 || !may_lack(object, row) ||
            (object->is_made && object->table.value_count != row->value_count))
            continue;
        if (found || !object->is_made)
            return OW_OK;
        found = object;
    }
    int rc = found ? output_insert(&rescue->output, &found->table, row) : OW_REFUSED;
    if (rc != OW_OK)
        return rc == OW_REFUSED ? OW_OK : rc;
    *is_placed = true;
    found->row_count++;
    found->guessed_count++;
    return output_mark(&rescue->output, &found->table, row);
}

static int keep_row(void *context, const struct row *row)
{
    struct destination *to = context;
    struct object *object = to->object;
    if (!row->is_misplaced) {
        to->seen.first_rowid = OW_MIN(to->seen.first_rowid, row->rowid);
        to->seen.last_rowid = OW_MAX(to->seen.last_rowid, row->rowid);
    }
    progress_show(to->rescue->image.claimed_count, to->rescue->image.page_count);
    if (object && object->is_index) {
        object->index_values = OW_MAX(object->index_values, row->value_count);
        return OW_OK;
    }
    (void)seen_add(&to->rescue->seen, row);
    bool is_placed = false;
    OW_TRY(object ? OW_OK : rows_guess_table(to->rescue, row, &is_placed));
    if (is_placed)
        return OW_OK;
    if (object && row->is_misplaced)
        rescue_lose(to->rescue, "table '%s': the rowid of a row, which is now in %s", object->name,
                    to->rescue->output.stray_table);
    if (!object || !object->is_made || !row_is_whole(row) || row->is_misplaced)
        return keep_stray(to, row);
    struct output *output = &to->rescue->output;
    int rc = output_insert(output, &object->table, row);
    object->row_count += rc == OW_OK;
    if (rc != OW_REFUSED)
        return rc == OW_OK ? mark_if_doubtful(to->rescue, object, row) : rc;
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
    struct walk walk = {&rescue->image,
                        &rescue->row,
                        range,
                        keep_row,
                        &to,
                        object ? &object->gaps : &unowned,
                        !rescue->state->has_checksums};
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

/* Whether the page that a gap stands for, which may fail its checksum, still points to `child`. */
static int points_to(const struct image *image, const struct gap *gap, uint32_t child, bool *does)
{
    struct node node;
    struct cell cell;
    OW_TRY(node_read(image, gap->page, &node));
    *does = node.is_valid && !node.is_leaf && node.right_child == child;
    for (uint32_t i = 0; node.is_valid && !node.is_leaf && i < node.cell_count; i++)
        *does = *does || (node_cell(image, &node, i, &cell) && cell.child == child);
    return OW_OK;
}

static int walk_below(struct rescue *rescue, struct object *parent, struct gap *gap, uint32_t root)
{
    gap->level = GAP_INTERIOR;
    struct key_range range = {gap->range.first_rowid, gap->range.last_rowid, {0}, {0}};
    return walk_into(rescue, parent, root, rescue->row.has_rowid ? range : gap->range);
}

/* NULL unless one table fits, or only indexes do. */
static struct object *only_fitting(const struct rescue *rescue, const struct row *row)
{
    struct object *found = NULL;
    for (size_t i = 0; i < rescue->object_count; i++) {
        struct object *object = &rescue->objects[i];
        if (object->root == 0 || !fits_object(object, row) ||
            (object->is_made && object->table.value_count != row->value_count))
            continue;
        if (found && !(found->is_index && object->is_index))
            return NULL;
        found = object;
    }
    return found;
}

const struct object *rows_find_table(const struct rescue *rescue, const struct row *row)
{
    const struct object *found = only_fitting(rescue, row);
    return found && found->is_made && rescue->knows_schema ? found : NULL;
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
            bool is_named;
            OW_TRY(points_to(&rescue->image, candidate, root, &is_named));
            if (is_named)
                return walk_below(rescue, &rescue->objects[i], candidate, root);
            parent = &rescue->objects[i];
            gap = candidate;
            *(parent->is_index ? &indexes : &tables) += 1;
        }
    }
    bool is_live = rescue->image.knows_free_list;
    if (rescue->knows_schema && tables == 0 && parent)
        return walk_into(rescue, parent, root, ALL_KEYS); /* indexes are built anew */
    if (rescue->knows_schema && !parent && rescue->state->mixes_ages) {
        /* With pages of different ages, a parent can be older than its child. */
        struct object *fitting = only_fitting(rescue, &rescue->row);
        return walk_into(rescue, fitting && (is_live || fitting->is_index) ? fitting : NULL, root,
                         ALL_KEYS);
    }
    if (rescue->knows_schema && !parent && !is_live)
        return OW_OK; /* a free page */
    if (rescue->knows_schema && is_live && parent && tables + indexes == 1)
        return walk_below(rescue, parent, gap, root);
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
