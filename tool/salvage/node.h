/* SQLite's b-tree pages, cells and records. Every length and pointer is checked before use. */
#ifndef SALVAGE_NODE_H
#define SALVAGE_NODE_H

#include "base/bytes.h"
#include "tool/salvage/image.h"

enum {
    VALUES_MAX = 2001 /* SQLite's limit on columns, and the rowid behind them in an index */
};

struct node {
    struct page page;
    bool is_valid; /* the rest is set only then */
    bool is_leaf;
    bool has_rowids; /* a table's tree, with rows in the leaves; otherwise every cell is an entry */
    uint32_t cell_count;
    uint32_t pointers_at;
    uint32_t right_child;
};

struct cell {
    uint32_t child;
    int64_t rowid;
    uint32_t payload_bytes;
    uint32_t start;
    uint32_t local_at;
    uint32_t local_bytes;
    uint32_t end;
};

struct value {
    int type; /* SQLITE_INTEGER and so on */
    int64_t integer;
    double real;
    const uint8_t *bytes;
    uint32_t length;
};

/* Zeroed, it is ready for use. Its owner frees `payload`. */
struct row {
    bool has_rowid;
    bool is_doubtful;  /* it was read from a block that fails its checksum */
    bool is_misplaced; /* and its rowid does not belong there */
    int64_t rowid;
    uint32_t value_count; /* 0 if not even the list of types can be read */
    uint32_t whole_count; /* the values before the first that is cut off */
    struct value values[VALUES_MAX];
    struct ow_buffer payload;
};

static inline int append_bytes(struct ow_buffer *buffer, const void *bytes, size_t length)
{
    OW_TRY(ow_buffer_reserve(buffer, length));
    memcpy(buffer->data + buffer->length, bytes, length);
    buffer->length += length;
    return OW_OK;
}

static inline bool row_is_whole(const struct row *row)
{
    return row->value_count > 0 && row->whole_count == row->value_count;
}

int node_read(const struct image *image, uint32_t number, struct node *node);
/* For a node whose `page` is filled in. */
void node_decode(const struct image *image, struct node *node);
/* False if the cell's pointer or its head is unreadable or malformed. */
bool node_cell(const struct image *image, const struct node *node, uint32_t index,
               struct cell *cell);
/* Reads as much of the cell's record as there is, and claims its overflow pages. */
int node_row(struct image *image, const struct node *node, const struct cell *cell,
             struct row *row);

/* For a database without a header: finds the page size at which cells end where pages do. */
int node_guess_geometry(struct image *image, bool *found);
/* For one whose header fails its checksum: puts right what the other pages contradict. */
int node_check_header(struct image *image);

#endif
