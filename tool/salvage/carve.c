/* The last resort, for pages that the container's directory or map no longer leads to, and for the
 * commits behind a damaged log record. Nothing vouches for what it finds, so those rows are
 * strays, or are marked. */
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <stdlib.h>

enum {
    ROOT_OF_CARVED = -1,
    ROOT_OF_LATER = 0,
};

static bool is_mapped(const struct rescue *rescue, uint32_t number)
{
    uint32_t step_bytes = OW_MIN(rescue->raw.page_bytes, (uint32_t)PIECE_BYTES);
    return ow_rescue_is_mapped(rescue->image.reader, (uint64_t)(number - 1) * step_bytes);
}

int carve_borrow_settings(struct rescue *rescue, bool has_geometry)
{
    struct image *raw = &rescue->raw;
    struct image *image = &rescue->image;
    struct page page;
    image_set_geometry(raw, PIECE_BYTES, PIECE_BYTES);
    for (uint32_t number = 1; number <= raw->page_count; number++) {
        OW_TRY(image_read(raw, number, &page));
        bool fits = !has_geometry || header_page_bytes(page.bytes) == image->page_bytes;
        if (fits && !is_mapped(rescue, number) && image_take_header(image, page.bytes))
            return OW_OK;
    }
    if (!has_geometry) {
        OW_TRY(node_guess_geometry(raw, &has_geometry));
        image_set_geometry(image, raw->page_bytes, raw->usable_bytes);
    }
    return OW_OK;
}

/* Without this, the entries of indexes would only bury the rows. */
static bool may_lack_rowids(const struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        if (rescue->objects[i].is_made && !rescue->objects[i].table.has_rowids)
            return true;
    return !rescue->knows_schema;
}

static int carve_row(struct rescue *rescue, bool is_later)
{
    const struct row *row = &rescue->row;
    bool is_placed = false;
    if (row->whole_count == 0 || !seen_add(&rescue->seen, row))
        return OW_OK;
    OW_TRY(is_later ? OW_OK : rows_guess_table(rescue, row, &is_placed));
    if (is_placed)
        return OW_OK;
    const struct object *table =
        is_later || rescue->state->is_alone ? rows_find_table(rescue, row) : NULL;
    int rc = output_insert_stray(&rescue->output, table ? table->name : NULL,
                                 is_later ? ROOT_OF_LATER : ROOT_OF_CARVED, row);
    *(is_later ? &rescue->later_count : &rescue->carved_count) += rc == OW_OK;
    return rc == OW_REFUSED ? OW_OK : rc;
}

static int carve_page(struct rescue *rescue, struct image *image, const struct node *node)
{
    struct cell cell;
    if (!node->is_valid || !(node->has_rowids ? node->is_leaf : may_lack_rowids(rescue)))
        return OW_OK;
    for (uint32_t i = 0; i < node->cell_count; i++) {
        if (!node_cell(image, node, i, &cell))
            continue;
        OW_TRY(node_row(image, node, &cell, &rescue->row));
        OW_TRY(carve_row(rescue, image != &rescue->raw));
    }
    return OW_OK;
}

int carve_next_node(struct rescue *rescue, uint32_t *number, struct node *node)
{
    struct image *raw = &rescue->raw;
    image_set_geometry(raw, rescue->image.page_bytes, rescue->image.usable_bytes);
    for (node->is_valid = false; !node->is_valid && *number <= raw->page_count; ++*number) {
        progress_show(*number, raw->page_count);
        OW_TRY(is_mapped(rescue, *number) ? OW_OK : node_read(raw, *number, node));
    }
    return OW_OK;
}

int carve_rows(struct rescue *rescue)
{
    struct node node = {.is_valid = true};
    progress_start("searching");
    for (uint32_t number = 1; node.is_valid;) {
        OW_TRY(carve_next_node(rescue, &number, &node));
        OW_TRY(carve_page(rescue, &rescue->raw, &node));
    }
    return OW_OK;
}

int carve_later_rows(struct rescue *rescue)
{
    struct image later = {.reader = rescue->image.reader,
                          .view = OW_RESCUE_LATEST,
                          .size_bytes = rescue->state->latest_bytes};
    struct node node;
    struct page known;
    image_set_geometry(&later, rescue->image.page_bytes, rescue->image.usable_bytes);
    for (uint32_t number = 1; number <= later.page_count; number++) {
        OW_TRY(node_read(&later, number, &node));
        OW_TRY(image_read(&rescue->image, number, &known));
        if (memcmp(known.bytes, node.page.bytes, later.page_bytes) != 0)
            OW_TRY(carve_page(rescue, &later, &node));
    }
    return OW_OK;
}
