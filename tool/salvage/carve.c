/* The last resort, for pages that the container's directory or map no longer leads to: looks for
 * b-tree pages in every block that is not a readable page of some database. Nothing vouches for
 * what it finds, so those rows are all strays. */
#include "base/checksum.h"
#include "tool/catalog.h"
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <stdlib.h>

int carve_borrow_settings(struct rescue *rescue, bool has_geometry)
{
    struct image *raw = &rescue->raw;
    struct image *image = &rescue->image;
    struct page page;
    image_set_geometry(raw, PIECE_BYTES, PIECE_BYTES);
    for (uint32_t number = 1; number <= raw->page_count; number++) {
        OW_TRY(image_read(raw, number, &page));
        bool fits = !has_geometry || header_page_bytes(page.bytes) == image->page_bytes;
        if (fits && image_take_header(image, page.bytes))
            return OW_OK;
    }
    if (!has_geometry) {
        OW_TRY(node_guess_geometry(raw, &has_geometry));
        image_set_geometry(image, raw->page_bytes, raw->usable_bytes);
    }
    return OW_OK;
}

static int hash_database(struct ow_store *store, const struct catalog_entry *entry,
                         struct ow_buffer *hashes)
{
    struct ow_handle *handle;
    OW_TRY(ow_handle_open(store, entry->name, false, &handle));
    int rc = OW_OK;
    for (uint64_t at = 0; rc == OW_OK && at < entry->size_bytes; at += PIECE_BYTES) {
        uint8_t bytes[PIECE_BYTES];
        bool is_short;
        if (ow_read(handle, OW_VIEW_COMMITTED, bytes, sizeof bytes, at, &is_short) != OW_OK)
            continue;
        uint64_t hash = ow_checksum(bytes, sizeof bytes, 0);
        rc = append_bytes(hashes, &hash, sizeof hash);
        rc = rc == OW_OK ? progress_check() : rc;
    }
    ow_handle_close(handle);
    return rc;
}

static int by_hash(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

static int hash_readable_pages(struct ow_store *store, struct ow_buffer *hashes)
{
    struct catalog catalog = {0};
    int rc = ow_buffer_reserve(hashes, sizeof(uint64_t));
    if (rc == OW_OK && store)
        rc = catalog_read(store, &catalog);
    for (size_t i = 0; rc == OW_OK && i < catalog.count; i++)
        rc = hash_database(store, &catalog.entries[i], hashes);
    free(catalog.entries);
    if (rc == OW_OK)
        qsort(hashes->data, hashes->length / sizeof(uint64_t), sizeof(uint64_t), by_hash);
    return rc;
}

/* Without this, the entries of indexes would only bury the rows. */
static bool may_lack_rowids(const struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        if (rescue->objects[i].is_made && !rescue->objects[i].table.has_rowids)
            return true;
    return !rescue->knows_schema;
}

static int carve_page(struct rescue *rescue, uint32_t number, bool without_rowids)
{
    struct node node;
    struct cell cell;
    OW_TRY(node_read(&rescue->raw, number, &node));
    if (!node.is_valid || !(node.has_rowids ? node.is_leaf : without_rowids))
        return OW_OK;
    for (uint32_t i = 0; i < node.cell_count && node_cell(&rescue->raw, &node, i, &cell); i++) {
        OW_TRY(node_row(&rescue->raw, &node, &cell, &rescue->row));
        if (rescue->row.whole_count == 0)
            continue;
        int rc = output_insert_stray(&rescue->output, NULL, 0, &rescue->row);
        if (rc != OW_OK && rc != OW_REFUSED)
            return rc;
        rescue->carved_count += rc == OW_OK;
    }
    return OW_OK;
}

static int carve_blocks(struct rescue *rescue, const struct ow_buffer *hashes)
{
    struct image *raw = &rescue->raw;
    bool without_rowids = may_lack_rowids(rescue);
    image_set_geometry(raw, rescue->image.page_bytes, rescue->image.usable_bytes);
    uint32_t per_piece = OW_MAX(PIECE_BYTES / raw->page_bytes, 1);
    for (uint32_t piece = 0; piece < raw->page_count / per_piece; piece++) {
        uint8_t bytes[PIECE_BYTES];
        progress_show(piece, raw->page_count / per_piece);
        if (raw->dev->ops->read(raw->dev, bytes, sizeof bytes, (uint64_t)piece * PIECE_BYTES) !=
            OW_OK)
            continue;
        uint64_t hash = ow_checksum(bytes, sizeof bytes, 0);
        if (ow_is_zero(bytes, sizeof bytes) ||
            bsearch(&hash, hashes->data, hashes->length / sizeof hash, sizeof hash, by_hash))
            continue;
        for (uint32_t i = 1; i <= per_piece; i++)
            OW_TRY(carve_page(rescue, piece * per_piece + i, without_rowids));
    }
    return OW_OK;
}

int carve_rows(struct rescue *rescue, struct ow_store *store)
{
    struct ow_buffer hashes = {0};
    progress_start("searching");
    int rc = hash_readable_pages(store, &hashes);
    if (rc == OW_OK)
        rc = carve_blocks(rescue, &hashes);
    ow_buffer_free(&hashes);
    return rc;
}
