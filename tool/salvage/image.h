/* A damaged database as an array of pages, parts of which cannot be read. */
#ifndef SALVAGE_IMAGE_H
#define SALVAGE_IMAGE_H

#include "journal/admin.h"
#include "tool/header.h"

enum {
    PIECE_BYTES = 4096 /* the least that the store gives up on */
};

struct image {
    struct ow_rescue *reader;
    enum ow_rescue_view view;
    /* In place of the reader's view: the container's own bytes. A page may then start at any piece,
     * and its number has nothing to do with the numbers that pages hold. */
    struct ow_dev *dev;
    uint64_t size_bytes;
    uint8_t header[HEADER_BYTES]; /* zeros if it is lost */
    bool doubts_header;
    uint32_t page_bytes;
    uint32_t usable_bytes; /* of a page, without what extensions reserve at its end */
    uint32_t page_count;
    int encoding;         /* SQLITE_UTF8 and so on; 0 while it is unknown */
    bool knows_free_list; /* so a page that nothing claims is live, and has lost its parent */
    bool doubts_free_list;
    uint32_t doubtful_trunk; /* then: from where it is yet to be claimed */
    uint32_t free_count;
    uint8_t *claimed; /* a bit for each page whose role is known */
    uint32_t claimed_count;
};

struct page {
    uint32_t number;
    uint32_t holes;  /* a bit for each piece that cannot be read; it is zeros in `bytes` */
    uint32_t doubts; /* a bit for each that fails its checksum */
    uint8_t bytes[PAGE_BYTES_MAX];
};

/* Reads the header. page_bytes is 0 if that is lost. The caller frees `claimed`. */
void image_open(struct image *image, struct ow_rescue *reader);
/* Takes the page size and the encoding from a header. False if it is none. */
bool image_take_header(struct image *image, const uint8_t *header);
void image_set_geometry(struct image *image, uint32_t page_bytes, uint32_t usable_bytes);
/* Claims the pages that hold no rows: pointer maps, the page of the lock bytes, and free pages
 * unless their list is in doubt. Such a list is claimed after the trees have had their turn. */
int image_claim_unused(struct image *image);
int image_claim_doubtful_free_list(struct image *image);

/* Damage is no error here: it shows in `holes`. Fails if the user has interrupted. */
int image_read(const struct image *image, uint32_t number, struct page *page);
/* True if these bytes are within the usable part of the page, and were read. */
bool page_has(const struct image *image, const struct page *page, uint32_t at, uint32_t length);
/* True if some of these bytes fail their checksum. */
bool page_doubts(const struct page *page, uint32_t at, uint32_t length);

/* False if there is no such page or if it was claimed before. */
bool image_claim(struct image *image, uint32_t number);
bool image_is_claimed(const struct image *image, uint32_t number);

/* Sets of pages. */
uint8_t *page_set_new(const struct image *image);

static inline bool page_set_has(const uint8_t *set, uint32_t number)
{
    return set[number / 8] >> number % 8 & 1;
}

static inline void page_set_add(uint8_t *set, uint32_t number)
{
    set[number / 8] |= (uint8_t)(1u << number % 8);
}

#endif
