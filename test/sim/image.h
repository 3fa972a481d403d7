/* The bytes of a device, as a table of immutable pages in the arena. A copy shares its pages. */
#ifndef SIM_IMAGE_H
#define SIM_IMAGE_H

#include <stddef.h>
#include <stdint.h>

enum {
    PAGE_BYTES = 4096,
    IMAGE_PAGES = 32768
};

struct image {
    uint64_t size_bytes;
    size_t page_count; /* entries in use; pages past them are zeros */
    const uint8_t *pages[IMAGE_PAGES];
};

void image_copy(struct image *to, const struct image *from);
const uint8_t *image_page(const struct image *image, uint64_t index);
void image_set_page(struct image *image, uint64_t index, const uint8_t *page);
/* Replaces a page by a copy, which the caller may change until the image is next copied. */
uint8_t *image_edit_page(struct image *image, uint64_t index);
/* Everything past the new size becomes zeros. */
void image_resize(struct image *image, uint64_t size_bytes);
void image_read(const struct image *image, void *data, size_t length, uint64_t offset);

#endif
