#include "tool/backup/patch.h"

enum {
    /* A copy costs up to six bytes, and cuts a run of new bytes in two. */
    COPY_LEAST_BYTES = 8,
    HASH_BITS = 12,
    /* The most that a patch takes for each byte of its page: a copy of that byte alone. */
    WORST_RATIO = PATCHES_BYTES_MAX / SPAN_BYTES,
};

static void put_new(struct ow_buffer *out, const uint8_t *bytes, uint32_t length)
{
    if (length == 0)
        return;
    uint8_t *at = ow_put_varint(out->data + out->length, (uint64_t)length << 1);
    memcpy(at, bytes, length);
    out->length = (size_t)(at - out->data) + length;
}

static void put_copy(struct ow_buffer *out, uint32_t offset, uint32_t length)
{
    uint8_t *at = ow_put_varint(out->data + out->length, (uint64_t)length << 1 | 1);
    out->length = (size_t)(ow_put_varint(at, offset) - out->data);
}

static uint32_t hash_at(const uint8_t *bytes)
{
    return (uint32_t)(ow_get64(bytes) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - HASH_BITS));
}

static uint32_t common_length(const uint8_t *a, const uint8_t *b, uint32_t most)
{
    uint32_t length = 0;
    while (length + 8 <= most && memcmp(a + length, b + length, 8) == 0)
        length += 8;
    while (length < most && a[length] == b[length])
        length++;
    return length;
}

/* Most bytes stay where they were. The table finds cells that moved and pointers that shifted. */
static void put_difference(const uint8_t *old, const uint8_t *page, uint32_t page_bytes,
                           struct ow_buffer *out)
{
    uint16_t seen_at[1 << HASH_BITS] = {0};
    for (uint32_t from = page_bytes - COPY_LEAST_BYTES; from > 0; from--)
        seen_at[hash_at(old + from)] = (uint16_t)from;
    uint32_t done = 0;
    for (uint32_t at = 0; at + COPY_LEAST_BYTES <= page_bytes;) {
        uint32_t from = seen_at[hash_at(page + at)];
        uint32_t length = common_length(old + from, page + at, page_bytes - OW_MAX(from, at));
        uint32_t in_place = common_length(old + at, page + at, page_bytes - at);
        if (in_place >= length)
            from = at, length = in_place;
        if (length < COPY_LEAST_BYTES) {
            at++;
            continue;
        }
        for (; at > done && from > 0 && old[from - 1] == page[at - 1]; length++)
            at--, from--;
        put_new(out, page + done, at - done);
        put_copy(out, from, length);
        done = at += length;
    }
    put_new(out, page + done, page_bytes - done);
}

int patch_encode(const uint8_t *old, const uint8_t *page, uint32_t page_bytes,
                 struct ow_buffer *out)
{
    OW_TRY(ow_buffer_reserve(out, (size_t)WORST_RATIO * page_bytes));
    if (old)
        put_difference(old, page, page_bytes, out);
    else
        put_new(out, page, page_bytes);
    return OW_OK;
}

int patch_encode_patched(const struct patched *page, uint32_t page_bytes, struct ow_buffer *out)
{
    if (!page->origins)
        return patch_encode(NULL, page->bytes, page_bytes, out);
    OW_TRY(ow_buffer_reserve(out, (size_t)WORST_RATIO * page_bytes));
    for (uint32_t at = 0, length; at < page_bytes; at += length) {
        uint32_t from = page->origins[at];
        uint32_t step = from != PATCH_NEW;
        length = 1;
        while (at + length < page_bytes && page->origins[at + length] == from + step * length)
            length++;
        if (from == PATCH_NEW)
            put_new(out, page->bytes + at, length);
        else
            put_copy(out, from, length);
    }
    return OW_OK;
}

static int fail_malformed(void)
{
    return ow_fail(OW_CORRUPT, "a patch is malformed");
}

int patch_apply(const uint8_t **at, const uint8_t *end, const struct patched *from,
                const struct patched *to, uint32_t page_bytes)
{
    for (size_t done = 0, length; done < page_bytes; done += length) {
        uint64_t head, offset;
        if (!ow_get_varint(at, end, 2 * (page_bytes - done) + 1, &head) || head < 2)
            return fail_malformed();
        length = (size_t)(head >> 1);
        if (head & 1) {
            if (!ow_get_varint(at, end, page_bytes - length, &offset))
                return fail_malformed();
            memcpy(to->bytes + done, from->bytes + offset, length);
            if (to->origins)
                memcpy(to->origins + done, from->origins + offset, length * sizeof *to->origins);
        } else {
            if (length > (size_t)(end - *at))
                return fail_malformed();
            memcpy(to->bytes + done, *at, length);
            *at += length;
            if (to->origins)
                memset(to->origins + done, 0xff, length * sizeof *to->origins);
        }
    }
    return OW_OK;
}
