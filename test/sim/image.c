#include "test/sim/image.h"

#include "test/sim/arena.h"
#include "test/sim/report.h"

#include <string.h>

static const uint8_t zeros[PAGE_BYTES];

void image_copy(struct image *to, const struct image *from)
{
    memcpy(to, from, offsetof(struct image, pages) + from->page_count * sizeof(void *));
}

const uint8_t *image_page(const struct image *image, uint64_t index)
{
    return index < image->page_count ? image->pages[index] : zeros;
}

void image_set_page(struct image *image, uint64_t index, const uint8_t *page)
{
    REQUIRE(index < IMAGE_PAGES, "the container outgrew the simulated device");
    while (image->page_count <= index)
        image->pages[image->page_count++] = zeros;
    image->pages[index] = page;
}

uint8_t *image_edit_page(struct image *image, uint64_t index)
{
    uint8_t *page = arena_take(PAGE_BYTES);
    memcpy(page, image_page(image, index), PAGE_BYTES);
    image_set_page(image, index, page);
    return page;
}

void image_resize(struct image *image, uint64_t size_bytes)
{
    size_t whole = (size_t)(size_bytes / PAGE_BYTES);
    size_t rest = (size_t)(size_bytes % PAGE_BYTES);
    image->size_bytes = size_bytes;
    if (whole >= image->page_count)
        return;
    if (rest != 0)
        memset(image_edit_page(image, whole) + rest, 0, PAGE_BYTES - rest);
    image->page_count = whole + (rest != 0);
}

void image_read(const struct image *image, void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        size_t within = (size_t)((offset + done) % PAGE_BYTES);
        size_t step = length - done < PAGE_BYTES - within ? length - done : PAGE_BYTES - within;
        memcpy((uint8_t *)data + done, image_page(image, (offset + done) / PAGE_BYTES) + within,
               step);
        done += step;
    }
}
