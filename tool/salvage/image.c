#include "tool/salvage/image.h"

#include "base/bytes.h"
#include "tool/progress.h"

#include <sqlite3.h>
#include <stdlib.h>

#define LOCK_BYTES_OFFSET ((uint32_t)1 << 30)

enum {
    POINTER_MAP_ENTRY_BYTES = 5
};

static uint32_t stride(const struct image *image)
{
    return image->dev ? OW_MIN(image->page_bytes, (uint32_t)PIECE_BYTES) : image->page_bytes;
}

void image_set_geometry(struct image *image, uint32_t page_bytes, uint32_t usable_bytes)
{
    image->page_bytes = page_bytes;
    image->usable_bytes = usable_bytes;
    image->page_count = (uint32_t)OW_MIN(image->size_bytes / stride(image), UINT32_MAX - 1);
}

bool image_take_header(struct image *image, const uint8_t *header)
{
    uint32_t page_bytes = header_page_bytes(header);
    if (page_bytes == 0)
        return false;
    image_set_geometry(image, page_bytes, page_bytes - header[HEADER_RESERVED]);
    uint32_t encoding = big32(header + HEADER_ENCODING);
    image->encoding = encoding <= SQLITE_UTF16BE ? (int)encoding : 0;
    return true;
}

int image_open(struct image *image, struct ow_handle *handle)
{
    *image = (struct image){.handle = handle};
    OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &image->size_bytes));
    bool is_short;
    int rc = ow_read(handle, OW_VIEW_COMMITTED, image->header, HEADER_BYTES, 0, &is_short);
    if (rc != OW_OK || !image_take_header(image, image->header))
        memset(image->header, 0, HEADER_BYTES);
    return is_damage(rc) ? OW_OK : rc;
}

static int read_piece(const struct image *image, uint8_t *bytes, size_t length, uint64_t offset)
{
    bool is_short;
    if (image->dev)
        return image->dev->ops->read(image->dev, bytes, length, offset);
    return ow_read(image->handle, OW_VIEW_COMMITTED, bytes, length, offset, &is_short);
}

int image_read(const struct image *image, uint32_t number, struct page *page)
{
    uint32_t length = OW_MIN(image->page_bytes, (uint32_t)PIECE_BYTES);
    uint64_t start = (uint64_t)(number - 1) * stride(image);
    page->number = number;
    page->holes = 0;
    for (uint32_t at = 0; at < image->page_bytes; at += length) {
        int rc = read_piece(image, page->bytes + at, length, start + at);
        if (rc == OW_OK)
            continue;
        if (!is_damage(rc))
            return rc;
        memset(page->bytes + at, 0, length);
        page->holes |= 1u << at / PIECE_BYTES;
    }
    return progress_check();
}

bool page_has(const struct image *image, const struct page *page, uint32_t at, uint32_t length)
{
    if (at > image->usable_bytes || length > image->usable_bytes - at)
        return false;
    for (uint32_t piece = at / PIECE_BYTES; length && piece * PIECE_BYTES < at + length; piece++)
        if (page->holes >> piece & 1)
            return false;
    return true;
}

uint8_t *page_set_new(const struct image *image)
{
    return calloc(image->page_count / 8 + 1, 1);
}

bool image_is_claimed(const struct image *image, uint32_t number)
{
    return number == 0 || number > image->page_count || page_set_has(image->claimed, number);
}

bool image_claim(struct image *image, uint32_t number)
{
    if (image_is_claimed(image, number))
        return false;
    page_set_add(image->claimed, number);
    image->claimed_count++;
    return true;
}

static int claim_free_list(struct image *image)
{
    struct page page;
    bool whole = header_page_bytes(image->header) != 0;
    uint32_t trunk = big32(image->header + HEADER_FREE_TRUNK);
    for (; trunk != 0 && image_claim(image, trunk); trunk = big32(page.bytes)) {
        OW_TRY(image_read(image, trunk, &page));
        uint32_t count = OW_MIN(big32(page.bytes + 4), image->usable_bytes / 4 - 2);
        whole = whole && page_has(image, &page, 0, 8 + 4 * count);
        for (uint32_t i = 0; i < count; i++)
            image_claim(image, big32(page.bytes + 8 + 4 * i));
    }
    image->knows_free_list = whole && trunk == 0;
    return OW_OK;
}

int image_claim_unused(struct image *image)
{
    image->claimed = page_set_new(image);
    if (!image->claimed)
        return ow_fail_memory();
    uint32_t lock_page = LOCK_BYTES_OFFSET / image->page_bytes + 1;
    image_claim(image, lock_page);
    if (big32(image->header + HEADER_AUTO_VACUUM) != 0) {
        uint32_t step = image->usable_bytes / POINTER_MAP_ENTRY_BYTES + 1;
        for (uint64_t map = 2; map <= image->page_count; map += step)
            image_claim(image, (uint32_t)map + (map == lock_page));
    }
    return claim_free_list(image);
}
