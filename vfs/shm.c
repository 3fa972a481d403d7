/* The wal-index and its locks, and the snapshots that go with them.
 *
 * A commit reaches the store before SQLite announces it in the wal-index's header. In between,
 * readers must still get the state that the header describes, so the commit is held back under the
 * header's change counter. If the announcement never comes, because the writer died or failed, we
 * make it ourselves: the commit is in the store and cannot be taken back. */
#include "vfs/database.h"

enum {
    WRITE_LOCK = 0,
    CHECKPOINT_LOCK = 1,
    FIRST_READ_LOCK = 3
};

/* 32-bit words of the wal-index, whose layout is part of SQLite's documented file format. */
enum {
    CHANGE_COUNTER = 2,
    INITIALISED = 3, /* among other things */
    LAST_FRAME = 4,
    PAGE_COUNT = 5,
    CHECKSUM = 10,
    HEADER_WORDS = 12, /* two copies: the second is written first */
    BACKFILLED = 24,
    BACKFILL_ATTEMPTED = 32,
};

static uint32_t load(const uint32_t *word)
{
    return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

static void store(uint32_t *word, uint32_t value)
{
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
}

static void header_checksum(const uint32_t *header, uint32_t *sum)
{
    uint32_t a = 0;
    uint32_t b = 0;
    for (int i = 0; i < CHECKSUM; i += 2) {
        a += header[i] + b;
        b += header[i + 1] + a;
    }
    sum[0] = a;
    sum[1] = b;
}

static bool read_header(const uint32_t *copy, uint32_t *header)
{
    for (int i = 0; i < HEADER_WORDS; i++)
        header[i] = load(&copy[i]);
    uint32_t sum[2];
    header_checksum(header, sum);
    return header[INITIALISED] != 0 && memcmp(sum, &header[CHECKSUM], sizeof sum) == 0;
}

static void write_copy(uint32_t *copy, const uint32_t *header)
{
    for (int i = 0; i < HEADER_WORDS; i++)
        store(&copy[i], header[i]);
}

/* Makes the two copies of the header agree. False if neither is valid, and SQLite starts over. */
static bool mend_header(uint32_t *index, uint32_t *header)
{
    uint32_t first[HEADER_WORDS];
    bool first_is_valid = read_header(index, first);
    if (read_header(index + HEADER_WORDS, header)) {
        if (memcmp(first, header, sizeof first) != 0)
            write_copy(index, header);
        return true;
    }
    if (first_is_valid) {
        memcpy(header, first, sizeof first);
        write_copy(index + HEADER_WORDS, header);
    }
    return first_is_valid;
}

void ow_shm_repair(struct ow_db *db)
{
    uint32_t *index = db->wal.index;
    uint32_t header[HEADER_WORDS];
    /* Whoever spoils the header under the recovery lock means to keep everyone out. */
    if (!index || (!load(&index[INITIALISED]) && ow_is_locked(db->handle, OW_BIT_WAL_RECOVER)))
        return;
    if (mend_header(index, header)) {
        /* A writer that died while it restarted the WAL leaves new frames counted as copied. */
        bool half_restarted = load(&index[BACKFILLED]) > header[LAST_FRAME];
        if (half_restarted || ow_is_held_back(db->handle, header[CHANGE_COUNTER])) {
            header[CHANGE_COUNTER]++;
            header[PAGE_COUNT] = 0; /* SQLite then asks for the file's size */
            header_checksum(header, &header[CHECKSUM]);
            write_copy(index + HEADER_WORDS, header);
            write_copy(index, header);
        }
        if (half_restarted)
            store(&index[BACKFILLED], 0);
    }
    ow_hold_release(db->handle);
}

int ow_shm_hold_back(struct ow_db *db)
{
    if (!db->wal.index)
        return SQLITE_OK;
    return ow_db_report(db, ow_hold_back(db->handle, load(&db->wal.index[CHANGE_COUNTER])),
                        SQLITE_IOERR_SHMLOCK);
}

/* An earlier state is gone once no reader holds it. SQLite must refuse to return to one, as it does
 * after a checkpoint. */
static void refuse_earlier_states(struct ow_wal *wal)
{
    if (wal->index)
        store(&wal->index[BACKFILL_ATTEMPTED], load(&wal->index[LAST_FRAME]));
}

static int begin_read(struct ow_db *db, uint32_t lock)
{
    struct ow_wal *wal = &db->wal;
    if (!wal->writing) {
        ow_wal_abort(db);
        wal->doubted_first = wal->doubted_last = 0; /* from here on, the header tells */
        if (ow_is_holding(db->handle) && !ow_is_locked(db->handle, OW_BIT_WAL_WRITE) &&
            ow_is_holding(db->handle) && ow_lock(db->handle, OW_BIT_WAL_WRITE, true) == OW_OK) {
            ow_shm_repair(db);
            ow_unlock(db->handle, OW_BIT_WAL_WRITE);
        }
    }
    if (wal->reopening)
        refuse_earlier_states(wal);
    const uint32_t *tag = wal->index ? &wal->index[CHANGE_COUNTER] : NULL;
    int rc = wal->lingering ? OW_OK : ow_snapshot_take(db->handle, tag);
    wal->lingering = false;
    wal->reading = rc == OW_OK ? lock : 0;
    return rc;
}

static void end_write(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    ow_wal_abort(db);
    /* Our own read goes on, and includes our commit if SQLite believes in it. */
    if (wal->committed && wal->reading && wal->index &&
        !ow_is_held_back(db->handle, load(&wal->index[CHANGE_COUNTER])))
        (void)ow_snapshot_take(db->handle, NULL);
    if (ow_is_holding(db->handle))
        ow_shm_repair(db);
    ow_db_tidy(db);
    wal->writing = wal->committed = false;
}

static uint32_t mask_of(int first, int count)
{
    uint32_t mask = ((1U << count) - 1) << first;
    return (mask & 1) | (mask & ~1U) << 1;
}

/* SQLite also gives up its read lock in the middle of a read, to go into exclusive locking mode. */
static void end_read(struct ow_db *db)
{
    db->wal.reading = 0;
    db->wal.lingering = db->lock == SQLITE_LOCK_EXCLUSIVE;
    if (!db->wal.lingering)
        ow_snapshot_drop(db->handle);
}

static void stop_lingering(struct ow_db *db)
{
    if (db->wal.lingering)
        ow_snapshot_drop(db->handle);
    db->wal.lingering = false;
}

static void unlock(struct ow_db *db, int first, int count, bool shared)
{
    if (shared && first >= FIRST_READ_LOCK) {
        end_read(db);
    } else if (shared && first == CHECKPOINT_LOCK) {
        db->wal.reopening = false;
    } else if (first == WRITE_LOCK && db->wal.writing) {
        end_write(db);
    }
    ow_unlock(db->handle, mask_of(first, count));
}

int ow_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    struct ow_db *db = (struct ow_db *)file;
    bool shared = flags & SQLITE_SHM_SHARED;
    if (flags & SQLITE_SHM_UNLOCK) {
        unlock(db, first, count, shared);
        return SQLITE_OK;
    }
    /* A connection's own read lock is in the way of its checkpoint like any other. */
    if (!shared && (db->wal.reading & mask_of(first, count)))
        return SQLITE_BUSY;
    int rc = ow_lock(db->handle, mask_of(first, count), !shared);
    if (rc != OW_OK)
        return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_SHMLOCK);
    if (shared && first >= FIRST_READ_LOCK) {
        rc = begin_read(db, mask_of(first, count));
        if (rc != OW_OK)
            unlock(db, first, count, shared);
    } else if (shared && first == CHECKPOINT_LOCK) {
        db->wal.reopening = true;
    } else if (!shared && first == WRITE_LOCK) {
        ow_wal_abort(db);
        ow_shm_repair(db);
        db->wal.writing = true;
    }
    return ow_db_report(db, rc, SQLITE_IOERR_SHMLOCK);
}

int ow_shm_map(sqlite3_file *file, int index, int size, int extend, void volatile **page)
{
    struct ow_db *db = (struct ow_db *)file;
    void *found = NULL;
    int rc = db->wal.is_open && size == OW_BOARD_PAGE_BYTES
                 ? ow_board_page(db->handle, OW_BOARD_INDEX, (uint32_t)index, extend, &found)
                 : ow_fail(OW_INVALID, "shared memory serves only the wal-index of an open WAL");
    *page = found;
    if (index == 0 && found && !db->wal.index) {
        db->wal.index = found;
        /* SQLite's recovery would find an empty WAL, and renumber frames under other readers. */
        if (db->wal.writing)
            ow_shm_repair(db);
    }
    return ow_db_report(db, rc, SQLITE_IOERR_SHMMAP);
}

void ow_shm_barrier(sqlite3_file *file)
{
    struct ow_db *db = (struct ow_db *)file;
    /* Every read starts with a barrier. In exclusive locking mode there is no other sign of it, nor
     * any of a return to an earlier state. */
    stop_lingering(db);
    if (db->lock == SQLITE_LOCK_EXCLUSIVE && !db->wal.reading)
        refuse_earlier_states(&db->wal);
    static uint32_t word;
    /* A full barrier that ThreadSanitizer understands, which a bare fence is not. */
    __atomic_fetch_add(&word, 0, __ATOMIC_SEQ_CST);
#ifndef __SANITIZE_THREAD__
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
}

int ow_shm_unmap(sqlite3_file *file, int delete)
{
    (void)delete;
    struct ow_db *db = (struct ow_db *)file;
    unlock(db, WRITE_LOCK, SQLITE_SHM_NLOCK, false);
    /* A snapshot that is kept out of doubt stays, and goes on refusing writes. */
    if (db->wal.reading)
        unlock(db, FIRST_READ_LOCK, 1, true);
    stop_lingering(db);
    db->wal.index = NULL;
    return SQLITE_OK;
}
