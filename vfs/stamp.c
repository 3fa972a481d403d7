/* The page checksums of SQLite's cksumvfs, in WAL mode.
 *
 * Newer releases of that shim leave the WAL alone, and stamp a page as the checkpoint copies it.
 * Here a page is in the database from its commit on, and after a crash no checkpoint comes. So the
 * commit stamps it. The shim's format is: exactly eight reserved bytes at the end of each page,
 * which hold the WAL's kind of checksum over the rest, in little-endian words. */
#include "vfs/database.h"

enum {
    SUM_BYTES = 8,
    RESERVED_OFFSET = 20,
    PAGE_LEAST_BYTES = 512,
    PIECE_BYTES = 4096
};

static void add(uint32_t sum[2], const uint8_t *data, uint32_t length)
{
    for (uint32_t at = 0; at < length; at += 8) {
        sum[0] += ow_get32(data + at) + sum[1];
        sum[1] += ow_get32(data + at + 4) + sum[0];
    }
}

static bool holds(const uint8_t *stamp, const uint32_t sum[2])
{
    return ow_get32(stamp) == sum[0] && ow_get32(stamp + 4) == sum[1];
}

static bool is_page(uint32_t length)
{
    return length >= PAGE_LEAST_BYTES && ow_is_power_of_two(length);
}

static bool has_room(const uint8_t *first_page)
{
    static const char magic[] = "SQLite format 3";
    return memcmp(first_page, magic, sizeof magic) == 0 && first_page[RESERVED_OFFSET] == SUM_BYTES;
}

/* Eight reserved bytes could be another extension's, so there must be a sign of this one. */
static bool is_for_checksums(const uint8_t *first_page, uint32_t length)
{
    uint32_t sum[2] = {0};
    add(sum, first_page, length - SUM_BYTES);
    return holds(first_page + length - SUM_BYTES, sum) || sqlite3_vfs_find("cksmvfs");
}

void ow_stamp_observe(struct ow_db *db, const uint8_t *data, uint32_t length)
{
    if (is_page(length))
        db->has_checksums = has_room(data) && is_for_checksums(data, length);
}

void ow_stamp_foresee(struct ow_db *db, const uint8_t *data, uint32_t length)
{
    if (is_page(length))
        db->has_checksums = has_room(data) && (db->has_checksums || is_for_checksums(data, length));
}

static int stamp_page(struct ow_db *db, uint64_t offset)
{
    uint32_t piece = OW_MIN(db->wal.page_bytes, (uint32_t)PIECE_BYTES);
    uint64_t end = offset + db->wal.page_bytes;
    uint32_t sum[2] = {0};
    uint8_t bytes[PIECE_BYTES];
    do {
        bool short_read;
        OW_TRY(ow_read(db->handle, OW_VIEW_PENDING, bytes, piece, offset, &short_read));
        offset += piece;
        add(sum, bytes, offset < end ? piece : piece - SUM_BYTES);
    } while (offset < end);
    uint8_t *stamp = bytes + piece - SUM_BYTES;
    if (holds(stamp, sum))
        return OW_OK;
    ow_put32(stamp, sum[0]);
    ow_put32(stamp + 4, sum[1]);
    return ow_write(db->handle, stamp, SUM_BYTES, end - SUM_BYTES);
}

/* No sooner than the commit: the first page comes last, and may say that those bytes are data. */
int ow_stamp_frames(struct ow_db *db)
{
    for (uint32_t frame = db->wal.first; db->has_checksums && frame <= db->wal.last; frame++) {
        uint64_t offset;
        OW_TRY(ow_frames_offset(db, frame, &offset));
        OW_TRY(stamp_page(db, offset));
    }
    return OW_OK;
}
