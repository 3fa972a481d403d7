/* The WAL file of a database in a container. Of all its bytes only the page numbers are kept, by
 * frames.c. */
#include "vfs/database.h"

enum {
    FILE_HEADER_BYTES = 32,
    FRAME_HEADER_BYTES = 24,
    CHECKSUM_BYTES = 8,
    PAGE_MOST_BYTES = 65536,
    PIECE_BYTES = 4096,
};

struct wal_file {
    sqlite3_file base;
    struct ow_db *db;
};

static uint32_t get_big32(const uint8_t *at)
{
    return __builtin_bswap32(ow_get32(at));
}

/* A place in the WAL behind its header. */
struct place {
    uint32_t frame;
    uint32_t within;
};

static int locate(struct ow_db *db, sqlite3_int64 offset, int length, struct place *place)
{
    if (!db->wal.page_bytes)
        OW_TRY(ow_frames_get(db, 0, &db->wal.page_bytes));
    uint32_t frame_bytes = FRAME_HEADER_BYTES + db->wal.page_bytes;
    uint64_t behind = (uint64_t)offset - FILE_HEADER_BYTES;
    *place = (struct place){(uint32_t)(behind / frame_bytes + 1), (uint32_t)(behind % frame_bytes)};
    if (offset < FILE_HEADER_BYTES || place->within + (uint32_t)length > frame_bytes)
        return ow_fail(OW_IO, "the WAL can only be used a frame at a time");
    return OW_OK;
}

void ow_wal_abort(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    ow_rollback(db->handle);
    wal->first = wal->last = wal->commit_pages = 0;
    wal->commit_deferred = wal->lost = false;
}

/* In exclusive locking mode no lock marks the end of a write, and there may be no header of ours in
 * which to announce a commit that SQLite gives up at the last moment. So the connection keeps the
 * state before the commit until SQLite shows that it knows of it. If it never does, it goes on
 * reading what it believes in, and may not write. */
static bool must_doubt(const struct ow_db *db)
{
    return !db->wal.writing && db->lock == SQLITE_LOCK_EXCLUSIVE;
}

static void end_doubt(struct ow_db *db)
{
    db->wal.doubted_first = db->wal.doubted_last = 0;
    ow_snapshot_drop(db->handle);
    ow_hold_release(db->handle);
}

void ow_wal_confirm(struct ow_db *db)
{
    if (!db->wal.doubted_first)
        return;
    ow_frames_learn(db, db->wal.doubted_first, db->wal.doubted_last);
    end_doubt(db);
}

static int confirm_by_writing(struct ow_db *db, uint32_t frame)
{
    if (frame <= db->wal.doubted_last)
        return ow_fail(OW_IO, "a commit that SQLite gave up is in the database; open it anew");
    ow_wal_confirm(db);
    return OW_OK;
}

static int prepare_commit(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    wal->lingering = false; /* its snapshot is the one that is kept out of doubt */
    OW_TRY(ow_stamp_frames(db));
    OW_TRY(ow_resize(db->handle, (uint64_t)wal->commit_pages * wal->page_bytes));
    if (!must_doubt(db))
        return OW_OK;
    OW_TRY(ow_frames_prepare(db, wal->first, wal->last));
    return ow_snapshot_take(db->handle, NULL);
}

static int commit(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    int rc = ow_db_report(db, prepare_commit(db), SQLITE_IOERR_WRITE);
    if (rc == SQLITE_OK)
        rc = ow_shm_hold_back(db);
    if (rc == SQLITE_OK)
        rc = ow_db_commit(db);
    wal->committed = rc == SQLITE_OK && wal->writing;
    if (must_doubt(db) && rc == SQLITE_OK) {
        wal->doubted_first = wal->first;
        wal->doubted_last = wal->last;
    } else if (must_doubt(db)) {
        end_doubt(db); /* no commit, so no disagreement */
    }
    ow_wal_abort(db);
    return rc;
}

int ow_wal_commit_deferred(struct ow_db *db)
{
    return db->wal.commit_deferred ? commit(db) : SQLITE_OK;
}

/* SQLite rolls back to a savepoint by writing over the frames behind it. A transaction has one
 * frame for each page, so their pages go back to what is committed. */
static int undo_frames(struct ow_db *db, uint32_t from)
{
    struct ow_wal *wal = &db->wal;
    uint32_t piece = OW_MIN(wal->page_bytes, (uint32_t)PIECE_BYTES);
    for (; wal->last >= from; wal->last--) {
        uint64_t offset;
        OW_TRY(ow_frames_offset(db, wal->last, &offset));
        for (uint32_t done = 0; done < wal->page_bytes; done += piece) {
            uint8_t bytes[PIECE_BYTES];
            bool short_read;
            OW_TRY(
                ow_read(db->handle, OW_VIEW_COMMITTED, bytes, piece, offset + done, &short_read));
            OW_TRY(ow_write(db->handle, bytes, piece, offset + done));
        }
    }
    return OW_OK;
}

static int begin_frame(struct ow_db *db, uint32_t frame)
{
    struct ow_wal *wal = &db->wal;
    OW_TRY(confirm_by_writing(db, frame));
    if (frame <= wal->first || frame > wal->last + 1)
        ow_wal_abort(db);
    if (wal->lost)
        return ow_fail(OW_IO, "an earlier write of this transaction failed");
    OW_TRY(wal->first ? undo_frames(db, frame) : ow_db_begin(db));
    if (!wal->first)
        wal->first = frame;
    OW_TRY(ow_frames_put(db, frame, get_big32(wal->header)));
    wal->last = frame;
    wal->commit_pages = get_big32(wal->header + 4);
    wal->commit_deferred = false;
    return OW_OK;
}

static int write_file_header(struct ow_db *db, const uint8_t *data, int length)
{
    uint32_t page_bytes = length == FILE_HEADER_BYTES ? get_big32(data + 8) : 0;
    if (!ow_is_power_of_two(page_bytes) || page_bytes > PAGE_MOST_BYTES)
        return ow_fail(OW_IO, "the WAL's header is malformed");
    OW_TRY(confirm_by_writing(db, 1));
    ow_wal_abort(db);
    ow_frames_restart(db);
    db->wal.page_bytes = page_bytes;
    return ow_frames_put(db, 0, page_bytes);
}

static int write_frame_header(struct ow_db *db, struct place place, const uint8_t *data,
                              uint32_t length)
{
    struct ow_wal *wal = &db->wal;
    bool only_checksum = place.frame == wal->rewritten;
    wal->rewritten = 0;
    if (place.within + length > FRAME_HEADER_BYTES)
        return ow_fail(OW_IO, "a frame's header and page must be written apart");
    memcpy(wal->header + place.within, data, length);
    if (only_checksum || place.within + length < FRAME_HEADER_BYTES)
        return OW_OK;
    /* Without powersafe overwrite SQLite repeats the commit frame up to the end of a sector. */
    return wal->committed ? ow_frames_put(db, place.frame, get_big32(wal->header))
                          : begin_frame(db, place.frame);
}

/* Sets *complete if this ends the page of a commit frame. */
static int write_frame(struct ow_db *db, const uint8_t *data, int length, sqlite3_int64 offset,
                       bool *complete)
{
    struct ow_wal *wal = &db->wal;
    struct place place;
    OW_TRY(locate(db, offset, length, &place));
    if (place.within < FRAME_HEADER_BYTES)
        return write_frame_header(db, place, data, (uint32_t)length);
    if (wal->committed)
        return OW_OK;
    if (wal->lost || !wal->first || place.frame < wal->first || place.frame > wal->last)
        return ow_fail(OW_IO, "frame %u is not part of an open transaction", place.frame);
    uint64_t page;
    uint32_t within = place.within - FRAME_HEADER_BYTES;
    OW_TRY(ow_frames_offset(db, place.frame, &page));
    if (page + within == 0)
        ow_stamp_foresee(db, data, (uint32_t)length);
    *complete = wal->commit_pages && place.frame == wal->last &&
                within + (uint32_t)length == wal->page_bytes;
    return ow_write(db->handle, data, (size_t)length, page + within);
}

static int wal_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct ow_db *db = ((struct wal_file *)file)->db;
    struct ow_wal *wal = &db->wal;
    bool complete = false;
    int rc = ow_db_refresh(db);
    ow_count_asked(db->handle, (size_t)length);
    if (rc == OW_OK)
        rc = offset == 0 ? write_file_header(db, data, length)
                         : write_frame(db, data, length, offset, &complete);
    if (rc == OW_BUSY && !wal->first)
        return SQLITE_BUSY;
    if (rc != OW_OK) {
        wal->lost = wal->first != 0;
        return ow_db_report(db, rc, SQLITE_IOERR_WRITE);
    }
    if (!complete)
        return SQLITE_OK;
    /* No salt and no checksum: SQLite will go over the frames again, and may yet run out of memory
     * before it starts. */
    wal->commit_deferred = ow_is_zero(wal->header + 8, FRAME_HEADER_BYTES - 8);
    return wal->commit_deferred ? SQLITE_OK : commit(db);
}

/* A shim that encrypts looks up which page a frame has. */
static int read_frame_header(struct ow_db *db, uint8_t *data, int length, struct place place)
{
    uint8_t header[FRAME_HEADER_BYTES] = {0};
    uint32_t page = 0;
    if (place.within < sizeof page)
        OW_TRY(ow_frames_get(db, place.frame, &page));
    ow_put32(header, __builtin_bswap32(page));
    memcpy(data, header + place.within, (size_t)length);
    return OW_OK;
}

static int read_frame(struct ow_db *db, uint8_t *data, int length, struct place place)
{
    struct ow_wal *wal = &db->wal;
    bool in_header = place.within < FRAME_HEADER_BYTES;
    bool is_whole = in_header && place.within + (uint32_t)length > FRAME_HEADER_BYTES;
    if (is_whole)
        wal->rewritten = place.frame;
    if (!in_header && wal->doubted_first && place.frame >= wal->doubted_first)
        ow_wal_confirm(db);
    /* A whole frame is read to rewrite its checksum, which nobody will verify, and what a
     * checkpoint reads it only hands back to us. A shim takes page 0 for no page, and deciphers
     * nothing. */
    if (is_whole || wal->checkpointing) {
        memset(data, 0, (size_t)length);
        return OW_OK;
    }
    if (in_header)
        return read_frame_header(db, data, length, place);
    uint64_t offset;
    bool short_read;
    bool pending = wal->first && place.frame >= wal->first;
    OW_TRY(ow_frames_offset(db, place.frame, &offset));
    offset += place.within - FRAME_HEADER_BYTES;
    OW_TRY(ow_read(db->handle, pending ? OW_VIEW_PENDING : OW_VIEW_COMMITTED, data, (size_t)length,
                   offset, &short_read));
    if (offset == 0 && !pending)
        ow_stamp_observe(db, data, (uint32_t)length);
    return OW_OK;
}

static int read_bytes(struct ow_db *db, void *data, int length, sqlite3_int64 offset)
{
    if (offset < FILE_HEADER_BYTES || (length == CHECKSUM_BYTES && db->wal.commit_deferred)) {
        memset(data, 0, (size_t)length);
        return ow_wal_commit_deferred(db);
    }
    struct place place;
    int rc = ow_db_refresh(db);
    if (rc == OW_OK)
        rc = locate(db, offset, length, &place);
    if (rc == OW_OK && place.within == FRAME_HEADER_BYTES &&
        ow_frames_outdate_frame(db, place.frame))
        return ow_frames_refuse(db);
    if (rc == OW_OK)
        rc = read_frame(db, data, length, place);
    return ow_report_read(rc, SQLITE_IOERR_READ, db->opened.path);
}

static int wal_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    int rc = read_bytes(((struct wal_file *)file)->db, data, length, offset);
    return ow_blank_if_failed(rc, data, length);
}

static int wal_sync(sqlite3_file *file, int flags)
{
    (void)flags;
    struct ow_db *db = ((struct wal_file *)file)->db;
    int rc = ow_wal_commit_deferred(db);
    return rc == SQLITE_OK ? ow_db_sync(db) : rc;
}

static int wal_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    struct ow_db *db = ((struct wal_file *)file)->db;
    /* A TRUNCATE checkpoint, which has shut out writers and the readers of frames. */
    if (size == 0 && db->wal.writing && db->wal.has_checkpoint_lock)
        ow_frames_restart(db);
    return SQLITE_OK;
}

/* SQLite asks in order to recover the WAL or to trim it, and there is need for neither. */
static int wal_size(sqlite3_file *file, sqlite3_int64 *size)
{
    (void)file;
    *size = 0;
    return SQLITE_OK;
}

static int wal_close(sqlite3_file *file)
{
    struct ow_db *db = ((struct wal_file *)file)->db;
    ow_shm_unmap(&db->base, 0);
    ow_wal_abort(db);
    ow_boards_detach(db->handle);
    for (unsigned board = 0; board < OW_BOARDS; board++)
        ow_buffer_free(&db->wal.own[board]);
    db->wal = (struct ow_wal){0};
    db->committed = false;
    return SQLITE_OK;
}

static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = wal_close,
    .xRead = wal_read,
    .xWrite = wal_write,
    .xTruncate = wal_truncate,
    .xSync = wal_sync,
    .xFileSize = wal_size,
    OW_SIDE_FILE_METHODS,
};

int ow_wal_open(struct ow_db *db, sqlite3_file *file, int flags, int *out_flags)
{
    int rc = ow_db_refresh(db);
    if (rc == OW_OK)
        rc = ow_boards_attach(db->handle);
    if (rc != OW_OK)
        return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_SHMOPEN);
    ow_db_drop_snapshot(db);
    db->wal = (struct ow_wal){.is_open = true, .was_exclusive = db->lock == SQLITE_LOCK_EXCLUSIVE};
    db->committed = false;
    *(struct wal_file *)file = (struct wal_file){{&methods}, db};
    if (sqlite3_uri_boolean(db->opened.path, "readonly_shm", 0))
        flags = (flags & ~(SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE)) | SQLITE_OPEN_READONLY;
    if (out_flags)
        *out_flags = flags;
    return SQLITE_OK;
}
