#include "tool/salvage/image.h"

#include "base/bytes.h"
#include "tool/progress.h"

#include <sqlite3.h>
#include <stdlib.h>

#define LOCK_BYTES_OFFSET ((uint32_t)1 << 30)

enum {
    POINTER_MAP_ENTRY_BYTES = 5,
    SKIPPED_MOST = 64,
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

static enum ow_trust read_piece(const struct image *image, uint8_t *bytes, size_t length,
                                uint64_t offset)
{
    if (!image->dev)
        return ow_rescue_read(image->reader, image->view, bytes, length, offset);
    return image->dev->ops->read(image->dev, bytes, length, offset) == OW_OK ? OW_TRUST_SOUND
                                                                             : OW_TRUST_LOST;
}

void image_open(struct image *image, struct ow_rescue *reader)
{
    *image = (struct image){.reader = reader, .size_bytes = ow_rescue_state(reader)->size_bytes};
    image->doubts_header = read_piece(image, image->header, HEADER_BYTES, 0) == OW_TRUST_UNVERIFIED;
    if (!image_take_header(image, image->header))
        memset(image->header, 0, HEADER_BYTES);
}

int image_read(const struct image *image, uint32_t number, struct page *page)
{
    uint32_t length = OW_MIN(image->page_bytes, (uint32_t)PIECE_BYTES);
    uint64_t start = (uint64_t)(number - 1) * stride(image);
    page->number = number;
    page->holes = page->doubts = 0;
    for (uint32_t at = 0; at < image->page_bytes; at += length) {
        /* A large page was written around the blocks that were taken. */
        for (int skipped = 0; image->dev && at > 0 && skipped < SKIPPED_MOST &&
                              ow_rescue_is_mapped(image->reader, start + at);
             skipped++)
            start += length;
        enum ow_trust trust = read_piece(image, page->bytes + at, length, start + at);
        if (trust == OW_TRUST_UNVERIFIED)
            page->doubts |= 1u << at / PIECE_BYTES;
        if (trust != OW_TRUST_LOST)
            continue;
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

bool page_doubts(const struct page *page, uint32_t at, uint32_t length)
{
    for (uint32_t piece = at / PIECE_BYTES; length && piece * PIECE_BYTES < at + length; piece++)
        if (page->doubts >> piece & 1)
            return true;
    return false;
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

static int claim_free_list(struct image *image, uint32_t trunk, bool takes_doubtful)
{
    struct page page = {0};
    bool whole = header_page_bytes(image->header) != 0;
    for (; !image_is_claimed(image, trunk); trunk = big32(page.bytes)) {
        OW_TRY(image_read(image, trunk, &page));
        if (page.doubts && !takes_doubtful) {
            image->doubts_free_list = true;
            image->doubtful_trunk = trunk;
            return OW_OK;
        }
        image->free_count += image_claim(image, trunk);
        uint32_t count = OW_MIN(big32(page.bytes + 4), image->usable_bytes / 4 - 2);
        whole = whole && page_has(image, &page, 0, 8 + 4 * count);
        for (uint32_t i = 0; i < count; i++)
            image->free_count += image_claim(image, big32(page.bytes + 8 + 4 * i));
    }
    /* One that is in doubt has to add up. */
    image->knows_free_list =
        whole && trunk == 0 &&
        (!takes_doubtful || image->free_count == big32(image->header + HEADER_FREE_COUNT));
    return OW_OK;
}

int image_claim_doubtful_free_list(struct image *image)
{
    return image->doubts_free_list ? claim_free_list(image, image->doubtful_trunk, true) : OW_OK;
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
    image->doubtful_trunk = big32(image->header + HEADER_FREE_TRUNK);
    image->doubts_free_list = image->doubts_header || ow_rescue_state(image->reader)->mixes_ages;
    return image->doubts_free_list ? OW_OK : claim_free_list(image, image->doubtful_trunk, false);
}
