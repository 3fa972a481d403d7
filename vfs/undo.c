#include "vfs/undo.h"

#include <stdlib.h>

/* A record of the journal is a page number, the page and a checksum. Records start at multiples of
 * eight, and headers at multiples of a sector. */
enum {
    NUMBER_BYTES = 4,
    BETWEEN_BYTES = 8, /* from one page to the next */
    PAGE_LEAST_BYTES = 512,
    PAGE_MOST_BYTES = 65536,
    COMPARED_BYTES = 4096,
    COPIED_BYTES = 65536
};

/* Records in a row whose pages are references. The offsets are those of the first page. */
struct run {
    uint64_t offset;
    uint64_t kept_offset;
    uint32_t count;
    uint32_t page_bytes;
};

enum source {
    FROM_KEPT,
    FROM_DATABASE,
    FROM_COPY
};

/* Where the bytes from some offset of the journal on are. */
struct piece {
    enum source source;
    uint64_t length;
    uint64_t kept_offset; /* of a reference: where its page would start */
    uint32_t within;      /* that page */
    uint64_t runs_before; /* that start at or before the offset */
    struct run run;       /* the last of them */
};

void ow_undo_start(struct ow_undo *undo, const char *path, struct ow_handle *database,
                   size_t budget_bytes)
{
    undo->path = path;
    undo->database = database;
    undo->runs.budget_bytes = budget_bytes / 16;
    undo->kept.budget_bytes = budget_bytes - undo->runs.budget_bytes;
}

bool ow_undo_has_references(const struct ow_undo *undo)
{
    return undo->runs.size_bytes > 0;
}

/* Sets the piece's run, and ends the piece where the next run starts. */
static int find_run(struct ow_undo *undo, uint64_t offset, struct piece *piece)
{
    for (uint64_t end = undo->runs.size_bytes / sizeof(struct run); piece->runs_before < end;) {
        uint64_t middle = (piece->runs_before + end) / 2;
        struct run run;
        int rc = ow_spool_read(&undo->runs, &run, sizeof run, middle * sizeof run);
        if (rc != SQLITE_OK)
            return rc;
        if (run.offset <= offset) {
            piece->run = run;
            piece->runs_before = middle + 1;
        } else {
            piece->length = run.offset - offset;
            end = middle;
        }
    }
    return SQLITE_OK;
}

static int locate(struct ow_undo *undo, uint64_t offset, struct piece *piece)
{
    if (offset < undo->copied_bytes) {
        *piece = (struct piece){.source = FROM_COPY, .length = undo->copied_bytes - offset};
        return SQLITE_OK;
    }
    *piece = (struct piece){.length = UINT64_MAX, .kept_offset = offset - undo->copied_bytes};
    int rc = find_run(undo, offset, piece);
    if (rc != SQLITE_OK || piece->runs_before == 0)
        return rc;
    const struct run *run = &piece->run;
    uint64_t record_bytes = run->page_bytes + BETWEEN_BYTES;
    uint64_t index = OW_MIN((offset - run->offset) / record_bytes, run->count - 1);
    uint64_t within = offset - run->offset - index * record_bytes;
    piece->kept_offset = run->kept_offset + index * BETWEEN_BYTES;
    if (within < run->page_bytes) {
        piece->source = FROM_DATABASE;
        piece->within = (uint32_t)within;
        piece->length = run->page_bytes - within;
        return SQLITE_OK;
    }
    piece->kept_offset += within - run->page_bytes;
    if (index + 1 < run->count)
        piece->length = record_bytes - within;
    return SQLITE_OK;
}

/* ---- Reading ---- */

/* The number of the page that would start at this place among the kept bytes. */
static int read_number(struct ow_undo *undo, uint64_t kept_offset, uint32_t *page)
{
    uint8_t bytes[NUMBER_BYTES] = {0};
    int rc = ow_spool_read(&undo->kept, bytes, sizeof bytes, kept_offset - sizeof bytes);
    *page = __builtin_bswap32(ow_get32(bytes));
    return rc;
}

static int read_database(struct ow_undo *undo, void *data, size_t length, uint64_t offset)
{
    bool short_read;
    struct ow_handle *handle = undo->pinned ? undo->pinned : undo->database;
    return ow_read(handle, OW_VIEW_COMMITTED, data, length, offset, &short_read);
}

static int read_piece(struct ow_undo *undo, const struct piece *piece, void *data, size_t length,
                      uint64_t offset)
{
    if (piece->source == FROM_KEPT)
        return ow_spool_read(&undo->kept, data, length, piece->kept_offset);
    int rc;
    if (piece->source == FROM_COPY) {
        bool short_read;
        rc = ow_read(undo->copy, OW_VIEW_PENDING, data, length, offset, &short_read);
    } else {
        uint32_t page;
        int code = read_number(undo, piece->kept_offset, &page);
        if (code != SQLITE_OK)
            return code;
        rc = read_database(undo, data, length,
                           (uint64_t)(page - 1) * piece->run.page_bytes + piece->within);
    }
    /* Not SQLITE_CORRUPT for damage: the pager would go on with what it has half undone. */
    return ow_report(rc, SQLITE_IOERR_READ, undo->path);
}

int ow_undo_read(struct ow_undo *undo, void *data, size_t length, uint64_t offset)
{
    size_t present =
        offset < undo->size_bytes ? (size_t)OW_MIN(length, undo->size_bytes - offset) : 0;
    memset((uint8_t *)data + present, 0, length - present);
    for (size_t done = 0; done < present;) {
        struct piece piece;
        int rc = locate(undo, offset + done, &piece);
        size_t part = (size_t)OW_MIN(present - done, piece.length);
        if (rc == SQLITE_OK)
            rc = read_piece(undo, &piece, (uint8_t *)data + done, part, offset + done);
        if (rc != SQLITE_OK)
            return rc;
        done += part;
    }
    return present < length ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

/* ---- Writing ---- */

static void clear(struct ow_undo *undo)
{
    (void)ow_spool_truncate(&undo->kept, 0);
    (void)ow_spool_truncate(&undo->runs, 0);
    ow_handle_close(undo->pinned);
    ow_handle_close(undo->copy);
    undo->pinned = undo->copy = NULL;
    undo->size_bytes = undo->copied_bytes = 0;
}

static int put_run(struct ow_undo *undo, uint64_t index, struct run run)
{
    return ow_spool_write(&undo->runs, &run, sizeof run, index * sizeof run);
}

/* Drops the references from the piece at `offset` on. */
static int cut_runs(struct ow_undo *undo, const struct piece *piece, uint64_t offset)
{
    struct run run = piece->run;
    uint64_t count = piece->runs_before;
    if (count > 0) {
        uint64_t whole = (offset - run.offset + BETWEEN_BYTES) / (run.page_bytes + BETWEEN_BYTES);
        run.count = (uint32_t)OW_MIN(run.count, whole);
        int rc = run.count > 0 ? put_run(undo, count - 1, run) : SQLITE_OK;
        if (rc != SQLITE_OK)
            return rc;
        count -= run.count == 0;
    }
    return ow_spool_truncate(&undo->runs, count * sizeof run);
}

int ow_undo_truncate(struct ow_undo *undo, uint64_t size_bytes)
{
    if (size_bytes == 0)
        clear(undo);
    if (size_bytes >= undo->size_bytes)
        return SQLITE_OK;
    struct piece piece;
    int rc = locate(undo, size_bytes, &piece);
    if (rc == SQLITE_OK)
        rc = cut_runs(undo, &piece, size_bytes);
    if (rc != SQLITE_OK)
        return rc;
    /* Part of a page is of no use. */
    undo->size_bytes = size_bytes - piece.within;
    undo->copied_bytes = OW_MIN(undo->copied_bytes, size_bytes);
    return ow_spool_truncate(&undo->kept, piece.kept_offset);
}

static bool is_committed(struct ow_undo *undo, const uint8_t *data, size_t length, uint32_t page)
{
    size_t part = OW_MIN(length, (size_t)COMPARED_BYTES);
    for (size_t done = 0; done < length; done += part) {
        uint8_t bytes[COMPARED_BYTES];
        if (read_database(undo, bytes, part, (uint64_t)(page - 1) * length + done) != OW_OK ||
            memcmp(bytes, data + done, part) != 0)
            return false;
    }
    return true;
}

/* A small journal keeps its pages: that is faster, and its commit has nothing to pin. */
static bool can_refer(struct ow_undo *undo, const uint8_t *data, size_t length, uint64_t offset)
{
    uint32_t page;
    return undo->database && offset == undo->size_bytes && offset % BETWEEN_BYTES == NUMBER_BYTES &&
           length >= PAGE_LEAST_BYTES && length <= PAGE_MOST_BYTES &&
           ow_is_power_of_two((uint32_t)length) &&
           undo->kept.size_bytes > undo->kept.budget_bytes / 2 &&
           read_number(undo, undo->kept.size_bytes, &page) == SQLITE_OK && page > 0 &&
           is_committed(undo, data, length, page);
}

static int refer(struct ow_undo *undo, const struct piece *end, uint32_t page_bytes)
{
    struct run run = end->run;
    uint64_t next = run.offset + (uint64_t)run.count * (page_bytes + BETWEEN_BYTES);
    bool continues = run.page_bytes == page_bytes && next == undo->size_bytes;
    if (!continues)
        run = (struct run){undo->size_bytes, undo->kept.size_bytes, 0, page_bytes};
    run.count++;
    return put_run(undo, end->runs_before - continues, run);
}

int ow_undo_write(struct ow_undo *undo, const void *data, size_t length, uint64_t offset)
{
    struct piece piece;
    int rc = locate(undo, offset, &piece);
    if (rc == SQLITE_OK && (piece.source != FROM_KEPT || piece.length < length)) {
        rc = ow_undo_truncate(undo, offset);
        if (rc == SQLITE_OK)
            rc = locate(undo, offset, &piece);
    }
    if (rc == SQLITE_OK)
        rc = can_refer(undo, data, length, offset)
                 ? refer(undo, &piece, (uint32_t)length)
                 : ow_spool_write(&undo->kept, data, length, piece.kept_offset);
    if (rc == SQLITE_OK)
        undo->size_bytes = OW_MAX(undo->size_bytes, offset + length);
    return rc;
}

void ow_undo_free(struct ow_undo *undo)
{
    clear(undo);
    ow_spool_free(&undo->kept);
    ow_spool_free(&undo->runs);
}

/* ---- Outlasting a commit ---- */

int ow_undo_pin(struct ow_undo *undo, struct ow_store *store, const char *name)
{
    if (undo->pinned || !ow_undo_has_references(undo))
        return SQLITE_OK;
    struct ow_handle *handle = NULL;
    int rc = ow_handle_open(store, name, false, &handle);
    if (rc == OW_OK)
        rc = ow_snapshot_take(handle, NULL);
    if (rc == OW_OK)
        undo->pinned = handle;
    else
        ow_handle_close(handle);
    return ow_report(rc, SQLITE_IOERR_WRITE, undo->path);
}

int ow_undo_copy_to(struct ow_undo *undo, struct ow_handle *handle, uint64_t length)
{
    uint8_t *bytes = malloc(COPIED_BYTES);
    if (!bytes)
        return SQLITE_IOERR_NOMEM;
    int rc = ow_report(ow_resize(handle, 0), SQLITE_IOERR_WRITE, undo->path);
    for (uint64_t offset = 0; rc == SQLITE_OK && offset < length; offset += COPIED_BYTES) {
        size_t part = (size_t)OW_MIN(length - offset, COPIED_BYTES);
        rc = ow_undo_read(undo, bytes, part, offset);
        if (rc == SQLITE_OK)
            rc = ow_report(ow_write(handle, bytes, part, offset), SQLITE_IOERR_WRITE, undo->path);
    }
    free(bytes);
    return rc;
}

void ow_undo_adopt(struct ow_undo *undo, struct ow_handle *copy, uint64_t length)
{
    clear(undo);
    undo->copy = copy;
    undo->size_bytes = undo->copied_bytes = length;
}
