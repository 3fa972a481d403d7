#include "tool/salvage/node.h"

#include <sqlite3.h>

enum {
    INDEX_INTERIOR = 2,
    TABLE_INTERIOR = 5,
    INDEX_LEAF = 10,
    TABLE_LEAF = 13,
    POINTER_MAP_ROOT = 1,
    RESERVED_MAX = 255,
    GUESS_PAGES = 8192,
};

/* Advances *at. False if the varint runs into `end`. */
static bool take_varint(const uint8_t *bytes, uint32_t *at, uint32_t end, uint64_t *value)
{
    *value = 0;
    for (int count = 1; *at < end; count++) {
        uint8_t byte = bytes[(*at)++];
        *value = count == 9 ? *value << 8 | byte : *value << 7 | (byte & 0x7f);
        if (count == 9 || byte < 0x80)
            return true;
    }
    return false;
}

/* How much of a payload stays on its page, by the rule of SQLite's file format. */
static uint32_t local_bytes(uint32_t usable, bool has_rowids, uint32_t payload)
{
    uint32_t most = has_rowids ? usable - 35 : (usable - 12) * 64 / 255 - 23;
    uint32_t least = (usable - 12) * 32 / 255 - 23;
    if (payload <= most)
        return payload;
    uint32_t remainder = least + (payload - least) % (usable - 4);
    return remainder <= most ? remainder : least;
}

bool node_cell(const struct image *image, const struct node *node, uint32_t index,
               struct cell *cell)
{
    const uint8_t *bytes = node->page.bytes;
    uint32_t usable = image->usable_bytes;
    uint32_t pointer_at = node->pointers_at + 2 * index;
    if (!page_has(image, &node->page, pointer_at, 2))
        return false;
    uint32_t start = big16(bytes + pointer_at);
    if (start < node->pointers_at + 2 * node->cell_count || start + 4 > usable)
        return false;

    uint32_t at = node->is_leaf ? start : start + 4;
    uint64_t payload = 0;
    uint64_t rowid = 0;
    if ((node->is_leaf || !node->has_rowids) && !take_varint(bytes, &at, usable, &payload))
        return false;
    if (node->has_rowids && !take_varint(bytes, &at, usable, &rowid))
        return false;
    if (payload > OW_MIN(image->size_bytes, INT32_MAX) ||
        !page_has(image, &node->page, start, at - start))
        return false;
    *cell = (struct cell){
        .child = node->is_leaf ? 0 : big32(bytes + start),
        .rowid = (int64_t)rowid,
        .payload_bytes = (uint32_t)payload,
        .start = start,
        .local_at = at,
        .local_bytes = local_bytes(usable, node->has_rowids, (uint32_t)payload),
    };
    cell->end = at + cell->local_bytes + (cell->local_bytes < payload ? 4 : 0);
    return cell->end <= usable;
}

/* Adds the bytes before the first hole, unless the payload already misses earlier ones. */
static int append(const struct image *image, const struct page *page, uint32_t at, uint32_t length,
                  uint32_t position, struct ow_buffer *payload)
{
    if (payload->length != position)
        return OW_OK;
    OW_TRY(ow_buffer_reserve(payload, length + 1));
    for (uint32_t end = at + length, step; at < end; at += step) {
        step = OW_MIN(end - at, PIECE_BYTES - at % PIECE_BYTES);
        if (!page_has(image, page, at, step))
            break;
        memcpy(payload->data + payload->length, page->bytes + at, step);
        payload->length += step;
    }
    return OW_OK;
}

static int gather_payload(struct image *image, const struct node *node, const struct cell *cell,
                          struct row *row)
{
    struct ow_buffer *payload = &row->payload;
    row->is_doubtful = page_doubts(&node->page, 0, 1) ||
                       page_doubts(&node->page, cell->start, cell->end - cell->start);
    payload->length = 0;
    OW_TRY(append(image, &node->page, cell->local_at, cell->local_bytes, 0, payload));
    uint32_t position = cell->local_bytes;
    if (position == cell->payload_bytes || image->dev ||
        !page_has(image, &node->page, cell->end - 4, 4))
        return OW_OK;
    struct page page;
    for (uint32_t next = big32(node->page.bytes + cell->end - 4);
         position < cell->payload_bytes && next > 1 && next <= image->page_count;
         next = big32(page.bytes)) {
        /* A wrong pointer must not take a page from its tree. */
        if (!row->is_doubtful && image->claimed)
            image_claim(image, next);
        OW_TRY(image_read(image, next, &page));
        uint32_t length = OW_MIN(cell->payload_bytes - position, image->usable_bytes - 4);
        OW_TRY(append(image, &page, 4, length, position, payload));
        row->is_doubtful = row->is_doubtful || page_doubts(&page, 0, 4 + length);
        position += length;
    }
    return OW_OK;
}

static uint64_t serial_bytes(uint64_t serial)
{
    static const uint8_t fixed[] = {0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0};
    return serial < sizeof fixed ? fixed[serial] : (serial - sizeof fixed) / 2;
}

static struct value decode_value(uint64_t serial, const uint8_t *bytes, uint32_t length)
{
    if (serial >= 12)
        return (struct value){serial % 2 ? SQLITE_TEXT : SQLITE_BLOB, 0, 0, bytes, length};
    if (serial == 0 || serial > 9)
        return (struct value){.type = SQLITE_NULL};
    uint64_t bits = serial == 9 ? 1 : length > 0 && bytes[0] >= 0x80 ? UINT64_MAX : 0;
    for (uint32_t i = 0; i < length; i++)
        bits = bits << 8 | bytes[i];
    struct value value = {.type = serial == 7 ? SQLITE_FLOAT : SQLITE_INTEGER};
    value.integer = (int64_t)bits;
    memcpy(&value.real, &bits, sizeof bits);
    return value;
}

/* False unless the types add up to the size of the payload. */
static bool decode_record(struct row *row, uint32_t payload_bytes)
{
    const uint8_t *bytes = row->payload.data;
    uint32_t length = (uint32_t)row->payload.length;
    uint32_t at = 0;
    uint64_t types_end;
    if (!take_varint(bytes, &at, length, &types_end) || types_end > length)
        return false;
    uint64_t position = types_end;
    while (at < types_end) {
        uint64_t serial;
        if (row->value_count == VALUES_MAX ||
            !take_varint(bytes, &at, (uint32_t)types_end, &serial))
            return false;
        uint64_t size = serial_bytes(serial);
        if (size > payload_bytes - position)
            return false;
        if (position + size <= length)
            row->values[row->whole_count++] =
                decode_value(serial, bytes + position, (uint32_t)size);
        row->value_count++;
        position += size;
    }
    return position == payload_bytes;
}

int node_row(struct image *image, const struct node *node, const struct cell *cell, struct row *row)
{
    row->has_rowid = node->has_rowids;
    row->rowid = cell->rowid;
    row->is_misplaced = false;
    row->value_count = row->whole_count = 0;
    OW_TRY(gather_payload(image, node, cell, row));
    if (!decode_record(row, cell->payload_bytes))
        row->value_count = row->whole_count = 0;
    return OW_OK;
}

/* Where the node's last cell ends, or 0 if one of its cells makes no sense. */
static uint32_t end_of_cells(const struct image *image, const struct node *node)
{
    uint32_t end = 0;
    struct cell cell;
    for (uint32_t i = 0; node->is_valid && i < node->cell_count; i++) {
        if (!node_cell(image, node, i, &cell))
            return 0;
        end = OW_MAX(end, cell.end);
    }
    return end;
}

static void decode_head(const struct image *image, struct node *node, uint32_t at, uint8_t type)
{
    const uint8_t *head = node->page.bytes + at;
    node->is_leaf = type == TABLE_LEAF || type == INDEX_LEAF;
    node->has_rowids = type == TABLE_LEAF || type == TABLE_INTERIOR;
    node->cell_count = big16(head + 3);
    node->pointers_at = at + (node->is_leaf ? 8 : 12);
    node->right_child = big32(head + 8);
    node->is_valid = (node->is_leaf || node->has_rowids || type == INDEX_INTERIOR) &&
                     node->pointers_at + 2 * node->cell_count <= image->usable_bytes;
}

/* Whether the pointer behind the counted ones leads to one more row. Most are left from deletions,
 * and lead to free space or to a row that is counted. */
static bool has_further_row(const struct image *image, const struct node *node, uint32_t cells_at)
{
    struct cell last = {.rowid = INT64_MIN};
    struct cell next;
    return node->is_leaf && node->has_rowids &&
           (node->cell_count == 0 || node_cell(image, node, node->cell_count - 1, &last)) &&
           node_cell(image, node, node->cell_count, &next) && next.start >= cells_at &&
           next.rowid > last.rowid;
}

/* The list of pointers cannot reach into a cell, and does not end with zeros. */
static void recount(const struct image *image, struct node *node, uint32_t cells_at)
{
    uint32_t stated = node->cell_count;
    uint32_t lowest = image->usable_bytes;
    node->cell_count = 0;
    for (uint32_t i = 0; i < stated && node->pointers_at + 2 * i + 2 <= lowest; i++) {
        uint32_t start = big16(node->page.bytes + node->pointers_at + 2 * i);
        if (start >= node->pointers_at + 2 * i + 2 && start < image->usable_bytes) {
            node->cell_count = i + 1;
            lowest = start >= cells_at ? OW_MIN(lowest, start) : lowest;
        }
    }
    if (node->pointers_at + 2 * stated <= OW_MIN(cells_at, lowest))
        node->cell_count = stated; /* the pointers are what is damaged, if anything */
    while (ow_rescue_state(image->reader)->has_checksums && has_further_row(image, node, cells_at))
        node->cell_count++;
}

/* For a head that fails its checksum: believes the cells where they contradict it. */
static void mend_head(const struct image *image, struct node *node, uint32_t at)
{
    uint8_t type = node->page.bytes[at];
    uint32_t cells_at = big16(node->page.bytes + at + 5);
    if (type == TABLE_LEAF || type == INDEX_LEAF || type == TABLE_INTERIOR ||
        type == INDEX_INTERIOR) {
        node->is_valid = true;
        recount(image, node, cells_at);
        return;
    }
    decode_head(image, node, at, TABLE_LEAF);
    node->is_valid = node->is_valid && end_of_cells(image, node) == image->usable_bytes;
}

/* Zeros take no block, so in the container a large page's cells can follow its pointers at once. */
static void restore_empty_middle(const struct image *image, struct node *node, uint32_t at)
{
    uint8_t *bytes = node->page.bytes;
    size_t first =
        (size_t)ow_div_up(node->pointers_at + 2 * node->cell_count, PIECE_BYTES) * PIECE_BYTES;
    size_t end = big16(bytes + at + 5) / PIECE_BYTES * PIECE_BYTES;
    if (first < end && end < image->page_bytes && end_of_cells(image, node) != image->usable_bytes)
        memmove(bytes + end, bytes + first, image->page_bytes - end);
}

void node_decode(const struct image *image, struct node *node)
{
    bool is_first = header_page_bytes(node->page.bytes) != 0 || node->page.number == 1;
    uint32_t at = is_first ? HEADER_BYTES : 0;
    decode_head(image, node, at, node->page.bytes[at]);
    if (page_doubts(&node->page, at, 1))
        mend_head(image, node, at);
    if (image->dev && node->is_valid)
        restore_empty_middle(image, node, at);
}

int node_read(const struct image *image, uint32_t number, struct node *node)
{
    OW_TRY(image_read(image, number, &node->page));
    node_decode(image, node);
    return OW_OK;
}

int node_guess_geometry(struct image *image, bool *found)
{
    struct node node;
    struct guess {
        uint32_t page_bytes, usable_bytes, votes;
    } best = {PIECE_BYTES, PIECE_BYTES, 0};
    for (uint32_t size = PAGE_BYTES_MIN; size <= PAGE_BYTES_MAX; size *= 2) {
        struct guess guess = {size, 0, 0};
        image_set_geometry(image, size, size);
        for (uint32_t number = 2; number <= OW_MIN(image->page_count, GUESS_PAGES); number++) {
            OW_TRY(node_read(image, number, &node));
            uint32_t end = end_of_cells(image, &node);
            if (end + RESERVED_MAX < size)
                continue;
            guess.votes++;
            guess.usable_bytes = OW_MAX(guess.usable_bytes, end);
        }
        if (guess.votes > best.votes)
            best = guess;
    }
    image_set_geometry(image, best.page_bytes, best.usable_bytes);
    *found = best.votes > 0;
    return OW_OK;
}

int node_check_header(struct image *image)
{
    struct image guess = *image;
    struct page second;
    bool found;
    OW_TRY(node_guess_geometry(&guess, &found));
    if (found)
        image_set_geometry(image, guess.page_bytes, guess.usable_bytes);
    image->encoding = 0; /* the schema tells */
    /* With auto-vacuum, page 2 is a pointer map, and starts with a root. */
    OW_TRY(image_read(image, 2, &second));
    if (second.holes == 0 && second.bytes[0] != POINTER_MAP_ROOT)
        memset(image->header + HEADER_AUTO_VACUUM, 0, sizeof(uint32_t));
    return OW_OK;
}
