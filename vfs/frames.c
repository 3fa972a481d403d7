/* The table from the WAL's frames to their pages, on a board: word 0 is the page size, and word n
 * the page of frame n.
 *
 * A connection that was in exclusive locking mode from the start keeps the wal-index to itself. It
 * gives no sign of sqlite3_snapshot_open, and we cannot make it refuse an earlier state. So it
 * has a second table, the way back from each page to its last frame, and a
 * read of any other version of the page fails. That table is never cleared: a word counts only if
 * it names a known frame that has the page. */
#include "vfs/database.h"

enum {
    BOARD_WORDS = OW_BOARD_PAGE_BYTES / 4,
    /* Of SQLite's wal-index: the frames that a page has, and how many fewer the first has. */
    INDEX_FRAMES = 4096,
    INDEX_HEADER_FRAMES = 34,
};

/* What nobody shares needs no board, and so outlives a fork. */
static int find_own_word(struct ow_buffer *own, uint32_t number, bool create, uint32_t **word)
{
    size_t end = ((size_t)number + 1) * sizeof **word;
    if (create && end > own->length) {
        OW_TRY(ow_buffer_reserve(own, end - own->length));
        memset(own->data + own->length, 0, end - own->length);
        own->length = end;
    }
    *word = end <= own->length ? (uint32_t *)(void *)own->data + number : NULL;
    return OW_OK;
}

/* *word is NULL if its page of the board does not exist and `create` is false. */
static int find_word(struct ow_db *db, uint32_t number, bool create, uint32_t **word)
{
    struct ow_wal *wal = &db->wal;
    if (ow_wal_is_private(wal))
        return find_own_word(&wal->own[OW_BOARD_FRAMES], number, create, word);
    /* Frames are put in order, so whoever puts a page's first brings it back after a trim. */
    if (!wal->words || wal->words_index != number / BOARD_WORDS ||
        (create && number % BOARD_WORDS == 0)) {
        void *page;
        OW_TRY(ow_board_page(db->handle, OW_BOARD_FRAMES, number / BOARD_WORDS, create, &page));
        wal->words = page;
        wal->words_index = number / BOARD_WORDS;
    }
    *word = wal->words ? wal->words + number % BOARD_WORDS : NULL;
    return OW_OK;
}

void ow_frames_restart(struct ow_db *db)
{
    ow_frames_forget(db);
    if (db->wal.index)
        ow_boards_trim(db->handle);
}

int ow_frames_get(struct ow_db *db, uint32_t frame, uint32_t *page)
{
    uint32_t *word;
    OW_TRY(find_word(db, frame, false, &word));
    *page = word ? __atomic_load_n(word, __ATOMIC_ACQUIRE) : 0;
    return *page ? OW_OK : ow_fail(OW_IO, "the WAL has no frame %u", frame);
}

int ow_frames_put(struct ow_db *db, uint32_t frame, uint32_t page)
{
    uint32_t *word;
    void *hashes;
    /* SQLite asks for a page of its wal-index only once. */
    uint32_t place = frame - 1 + INDEX_HEADER_FRAMES;
    if (db->wal.index && frame > 0 && place % INDEX_FRAMES == 0)
        OW_TRY(ow_board_page(db->handle, OW_BOARD_INDEX, place / INDEX_FRAMES, true, &hashes));
    OW_TRY(find_word(db, frame, true, &word));
    __atomic_store_n(word, page, __ATOMIC_RELEASE);
    return OW_OK;
}

int ow_frames_offset(struct ow_db *db, uint32_t frame, uint64_t *offset)
{
    uint32_t page;
    OW_TRY(ow_frames_get(db, frame, &page));
    *offset = (uint64_t)(page - 1) * db->wal.page_bytes;
    return OW_OK;
}

/* ---- The way back ---- */

static bool needs_way_back(const struct ow_db *db)
{
    return ow_wal_is_private(&db->wal) && ow_host_may_have("ENABLE_SNAPSHOT");
}

static int find_way_back(struct ow_db *db, uint32_t page, bool create, uint32_t **word)
{
    return find_own_word(&db->wal.own[OW_BOARD_INDEX], page, create, word);
}

static int find_way_back_to(struct ow_db *db, uint32_t frame, uint32_t **word)
{
    uint32_t page;
    OW_TRY(ow_frames_get(db, frame, &page));
    return find_way_back(db, page, true, word);
}

int ow_frames_prepare(struct ow_db *db, uint32_t first, uint32_t last)
{
    if (!needs_way_back(db))
        return OW_OK;
    uint32_t *word;
    for (uint32_t frame = first; frame <= last; frame++)
        OW_TRY(find_way_back_to(db, frame, &word));
    return OW_OK;
}

void ow_frames_learn(struct ow_db *db, uint32_t first, uint32_t last)
{
    if (!needs_way_back(db))
        return;
    for (uint32_t frame = first; frame <= last; frame++) {
        uint32_t *word;
        if (find_way_back_to(db, frame, &word) == OW_OK && word)
            *word = frame;
    }
    if (!db->wal.known_first)
        db->wal.known_first = first;
    db->wal.known_last = last;
}

void ow_frames_forget(struct ow_db *db)
{
    db->wal.known_first = db->wal.known_last = 0;
}

/* The last known frame of a page, or 0. */
static uint32_t last_frame_of(struct ow_db *db, uint32_t page)
{
    uint32_t *word;
    uint32_t found;
    bool counts = find_way_back(db, page, false, &word) == OW_OK && word &&
                  *word >= db->wal.known_first && *word <= db->wal.known_last &&
                  ow_frames_get(db, *word, &found) == OW_OK && found == page;
    return counts ? *word : 0;
}

bool ow_frames_outdate_frame(struct ow_db *db, uint32_t frame)
{
    uint32_t page;
    return frame < db->wal.known_last && ow_frames_get(db, frame, &page) == OW_OK &&
           last_frame_of(db, page) > frame;
}

bool ow_frames_outdate_database(struct ow_db *db, uint64_t offset, uint32_t length)
{
    /* A cipher reads its salt from the start of the file at any time. */
    return db->wal.known_last && (offset > 0 || length == db->wal.page_bytes) &&
           last_frame_of(db, (uint32_t)(offset / db->wal.page_bytes + 1)) != 0;
}

int ow_frames_refuse(const struct ow_db *db)
{
    sqlite3_log(SQLITE_ERROR_SNAPSHOT, "onewrite: only the latest snapshot can be reopened (%s)",
                db->opened.path);
    return SQLITE_ERROR_SNAPSHOT;
}
