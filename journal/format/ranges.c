#include "journal/format/ranges.h"

enum {
    WORD = 8,
    LINE = 64,
    GAP_LEAST_BYTES = 4, /* a shorter run of equal bytes costs less than another range's header */
    HEADERS_MOST_BYTES = 16,
    NEAR_BYTES = 12, /* a range may start with a header that does not move with the rest */
    SHIFT_MOST_BYTES = 16,
    SEARCH_FROM_BYTES = 128, /* a shorter payload is not worth the table that a search needs */
    TABLE_BITS = 10,
};

/* ---- Comparing ---- */

typedef uint64_t pair __attribute__((vector_size(16)));

static pair pair_at(const uint8_t *at)
{
    pair value;
    memcpy(&value, at, sizeof value);
    return value;
}

static bool lines_are_equal(const uint8_t *a, const uint8_t *b)
{
    pair difference = (pair_at(a) ^ pair_at(b)) | (pair_at(a + 16) ^ pair_at(b + 16)) |
                      (pair_at(a + 32) ^ pair_at(b + 32)) | (pair_at(a + 48) ^ pair_at(b + 48));
    return (difference[0] | difference[1]) == 0;
}

/* How many of the first `length` bytes are equal before two differ. */
static uint32_t equal_bytes(const uint8_t *a, const uint8_t *b, size_t length)
{
    size_t at = 0;
    while (at + LINE <= length && lines_are_equal(a + at, b + at))
        at += LINE;
    for (; at + WORD <= length; at += WORD) {
        uint64_t difference = ow_get64(a + at) ^ ow_get64(b + at);
        if (difference)
            return (uint32_t)at + (uint32_t)__builtin_ctzll(difference) / 8;
    }
    while (at < length && a[at] == b[at])
        at++;
    return (uint32_t)at;
}

/* ---- Encoding ---- */

struct pages {
    const uint8_t *previous, *page;
    uint32_t size;
};

/* From a word's hash to its offset in the previous content. */
struct table {
    bool is_filled;
    uint16_t offsets[1 << TABLE_BITS];
};

/* `from` is the page's size for a run of zeros. */
struct move {
    uint32_t to, from, length;
};

/* Where a gap starts, from `at` on, or `end`. */
static uint32_t range_end(const struct pages *pages, uint32_t at, uint32_t end)
{
    while (at + GAP_LEAST_BYTES <= end) {
        uint32_t difference = ow_get32(pages->previous + at) ^ ow_get32(pages->page + at);
        if (!difference)
            return at;
        at += GAP_LEAST_BYTES - (uint32_t)__builtin_clz(difference) / 8;
    }
    return end;
}

/* The same, several times as fast, but it may pass over a gap that is shorter than a word. */
static uint32_t long_range_end(const struct pages *pages, size_t at, size_t end)
{
    size_t start = at;
    while (at + GAP_LEAST_BYTES <= end &&
           ow_get32(pages->previous + at) != ow_get32(pages->page + at))
        at += GAP_LEAST_BYTES;
    if (at + GAP_LEAST_BYTES > end)
        return (uint32_t)end;
    while (at > start && pages->previous[at - 1] == pages->page[at - 1])
        at--;
    return (uint32_t)at;
}

/* The longest move that includes a matching word, and starts at `start` or later. */
static struct move widen(const struct pages *pages, uint32_t start, uint32_t to, uint32_t from)
{
    while (to > start && from > 0 && pages->page[to - 1] == pages->previous[from - 1]) {
        to--;
        from--;
    }
    return (struct move){
        to, from,
        equal_bytes(pages->previous + from, pages->page + to, pages->size - OW_MAX(to, from))};
}

/* The same for a word of zeros. */
static struct move widen_zeros(const struct pages *pages, uint32_t start, uint32_t to)
{
    while (to > start && pages->page[to - 1] == 0)
        to--;
    const uint8_t *zeros = pages->page + to;
    return (struct move){to, pages->size, 1 + equal_bytes(zeros, zeros + 1, pages->size - to - 1)};
}

/* SQLite keeps a page's cells in order by shifting an array of two-byte pointers, and with
 * secure_delete it clears those that it frees. */
static struct move find_near(const struct pages *pages, uint32_t start)
{
    uint32_t to = start + NEAR_BYTES;
    if (to + SHIFT_MOST_BYTES + WORD > pages->size)
        return (struct move){0};
    uint64_t wanted = ow_get64(pages->page + to);
    if (wanted == ow_get64(pages->previous + to))
        return (struct move){0};
    if (wanted == 0)
        return widen_zeros(pages, start, to);
    for (uint32_t shift = 2; shift <= SHIFT_MOST_BYTES; shift += 2) {
        if (shift <= to && ow_get64(pages->previous + to - shift) == wanted)
            return widen(pages, start, to, to - shift);
        if (ow_get64(pages->previous + to + shift) == wanted)
            return widen(pages, start, to, to + shift);
    }
    return (struct move){0};
}

static uint32_t hash_of(uint64_t word)
{
    return (uint32_t)(word * 0x9e3779b97f4a7c15U >> (64 - TABLE_BITS));
}

static void fill(struct table *table, const struct pages *pages)
{
    memset(table->offsets, 0, sizeof table->offsets);
    for (size_t at = 0; at < pages->size; at += WORD)
        table->offsets[hash_of(ow_get64(pages->previous + at))] = (uint16_t)at;
    table->is_filled = true;
}

/* A cell whose length changes may go anywhere, and so may its neighbours. */
static struct move search(const struct pages *pages, struct table *table, uint32_t start,
                          uint32_t end)
{
    if (!table->is_filled)
        fill(table, pages);
    for (uint32_t to = start; to + WORD <= end; to++) {
        uint64_t wanted = ow_get64(pages->page + to);
        if (wanted == 0)
            return widen_zeros(pages, start, to);
        uint32_t from = table->offsets[hash_of(wanted)];
        if (ow_get64(pages->previous + from) == wanted)
            return widen(pages, start, to, from);
    }
    return (struct move){0};
}

uint32_t ow_ranges_encode(const uint8_t *previous, const uint8_t *page, uint32_t page_bytes,
                          uint8_t *out)
{
    const struct pages pages = {previous, page, page_bytes};
    struct table table;
    table.is_filled = false;
    uint8_t *at = out;
    for (uint32_t done = 0, end = 0;;) {
        uint32_t used = (uint32_t)(at - out);
        uint32_t start = done + equal_bytes(previous + done, page + done, page_bytes - done);
        if (start == page_bytes)
            return used;
        if (end <= start)
            end = range_end(&pages, start, OW_MIN(page_bytes, start + NEAR_BYTES));
        struct move move = {0};
        if (end - start >= NEAR_BYTES)
            move = find_near(&pages, start);
        if (!move.length && end - start == NEAR_BYTES)
            end = long_range_end(&pages, end, OW_MIN(page_bytes, start + OW_RANGES_MOST_BYTES));
        if (!move.length && end - start >= WORD && used + end - start >= SEARCH_FROM_BYTES)
            move = search(&pages, &table, start, end);

        uint32_t length = (move.length ? move.to : end) - start;
        if (used + length + HEADERS_MOST_BYTES > OW_RANGES_MOST_BYTES)
            return 0;
        if (length) {
            at = ow_put_varint(ow_put_varint(at, start - done), (uint64_t)length << 1);
            memcpy(at, page + start, length);
            at += length;
            done = start + length;
        }
        if (move.length) {
            at = ow_put_varint(ow_put_varint(at, move.to - done), (uint64_t)move.length << 1 | 1);
            at = ow_put_varint(at, move.from);
            done = move.to + move.length;
        }
    }
}

/* ---- Applying ---- */

struct range {
    struct move move;
    const uint8_t *bytes; /* NULL for a move */
};

/* Replaces the range before it in *range. */
static inline bool next_range(const uint8_t **at, const uint8_t *end, uint32_t page_bytes,
                              struct range *range)
{
    uint32_t done = range->move.to + range->move.length;
    uint64_t skip = 0;
    uint64_t header = 0;
    uint64_t from = page_bytes;
    if (!ow_get_varint(at, end, page_bytes - done, &skip) ||
        !ow_get_varint(at, end, (page_bytes - done - skip) << 1 | 1, &header))
        return false;
    uint32_t length = (uint32_t)(header >> 1);
    bool is_move = header & 1;
    if (is_move ? !ow_get_varint(at, end, page_bytes, &from) : length > (size_t)(end - *at))
        return false;
    *range = (struct range){{done + (uint32_t)skip, (uint32_t)from, length}, is_move ? NULL : *at};
    *at += is_move ? 0 : length;
    return from == page_bytes || from + length <= page_bytes;
}

bool ow_ranges_apply(const uint8_t *payload, uint32_t payload_bytes, uint8_t *page,
                     uint8_t *scratch, uint32_t page_bytes)
{
    const uint8_t *end = payload + payload_bytes;
    struct range range = {0};
    const struct move *move = &range.move;
    /* What moves is put aside first, because an earlier range may overwrite it. */
    for (const uint8_t *at = payload; at < end;) {
        if (!next_range(&at, end, page_bytes, &range))
            return false;
        if (move->from < page_bytes)
            memcpy(scratch + move->to, page + move->from, move->length);
    }
    range = (struct range){0};
    for (const uint8_t *at = payload; at < end && next_range(&at, end, page_bytes, &range);) {
        if (range.bytes)
            memcpy(page + move->to, range.bytes, move->length);
        else if (move->from < page_bytes)
            memcpy(page + move->to, scratch + move->to, move->length);
        else
            memset(page + move->to, 0, move->length);
    }
    return true;
}
