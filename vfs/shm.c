/* The wal-index and its locks, and the snapshots that go with them.
 *
 * A commit reaches the store before SQLite announces it in the wal-index's header. In between,
 * readers must still get the state that the header describes, so the commit is held back under the
 * header's change counter. If the announcement never comes, because the writer died or failed, we
 * make it ourselves: the commit is in the store and cannot be taken back.
 *
 * Each party has a wal-index of its own. A commit of another party is announced in the same way, by
 * whoever first meets it: the header changes, and so SQLite drops its cache, or refuses to write.
 */
#include "vfs/database.h"

#include "base/random.h"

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

/* Every recovery makes the same header, and a connection that came through a fork may remember it.
 */
static bool may_be_remembered(const struct ow_db *db, const uint32_t *header)
{
    return ow_boards_are_inherited(db->handle) && load(&header[CHANGE_COUNTER]) == 0 &&
           load(&header[LAST_FRAME]) == 0;
}

/* `unheard` is from ow_unheard. */
static void announce(struct ow_db *db, uint64_t unheard)
{
    uint32_t *index = db->wal.index;
    uint32_t header[HEADER_WORDS];
    /* Whoever spoils the header under the recovery lock means to keep everyone out. */
    if (!index || (!load(&index[INITIALISED]) && ow_is_locked(db->handle, OW_BIT_WAL_RECOVER)))
        return;
    if (mend_header(index, header)) {
        /* A writer that died while it restarted the WAL leaves new frames counted as copied. */
        bool half_restarted = load(&index[BACKFILLED]) > header[LAST_FRAME];
        if (half_restarted || unheard || may_be_remembered(db, header) ||
            ow_is_held_back(db->handle, header[CHANGE_COUNTER])) {
            if (may_be_remembered(db, header))
                ow_random(&header[CHANGE_COUNTER], sizeof *header);
            header[CHANGE_COUNTER]++;
            header[PAGE_COUNT] = 0; /* SQLite then asks for the file's size */
            header_checksum(header, &header[CHECKSUM]);
            write_copy(index + HEADER_WORDS, header);
            write_copy(index, header);
        }
        if (half_restarted)
            store(&index[BACKFILLED], 0);
        ow_announced(db->handle, unheard);
    }
    ow_hold_release(db->handle);
}

void ow_shm_repair(struct ow_db *db)
{
    announce(db, ow_unheard(db->handle, false));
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

static void finish_for_dead_writer(struct ow_db *db)
{
    if (ow_is_holding(db->handle) && !ow_is_locked(db->handle, OW_BIT_WAL_WRITE) &&
        ow_is_holding(db->handle) && ow_lock_nearby(db->handle, OW_BIT_WAL_WRITE, true) == OW_OK) {
        announce(db, 0);
        ow_unlock(db->handle, OW_BIT_WAL_WRITE);
    }
}

/* SQLite compares the header once more when it has its read lock, and starts over if that has
 * changed. It then gets the same snapshot, or a busy writer could keep it going round. */
static int announce_snapshot(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    if (!wal->index || !ow_unheard(db->handle, true))
        return OW_OK;
    if (!wal->writing)
        OW_TRY(ow_lock_nearby(db->handle, OW_BIT_WAL_WRITE, true));
    uint32_t before = load(&wal->index[CHANGE_COUNTER]);
    /* The header must not stand for less than a commit of this party has put there meanwhile. */
    int rc = ow_snapshot_take(db->handle, NULL);
    if (rc == OW_OK)
        announce(db, ow_unheard(db->handle, true));
    wal->counter = load(&wal->index[CHANGE_COUNTER]);
    wal->retrying = wal->counter != before;
    if (!wal->writing)
        ow_unlock(db->handle, OW_BIT_WAL_WRITE);
    return rc;
}

static int take_snapshot(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    const uint32_t *tag = wal->index ? &wal->index[CHANGE_COUNTER] : NULL;
    bool has_one = wal->lingering || (wal->retrying && tag && load(tag) == wal->counter);
    wal->lingering = wal->retrying = false;
    if (has_one)
        return OW_OK;
    OW_TRY(ow_snapshot_take(db->handle, tag));
    /* A writer that restarts the WAL has heard of everything, and would not read the header again.
     */
    return wal->writing && !wal->is_recovering ? OW_OK : announce_snapshot(db);
}

static int begin_read(struct ow_db *db, uint32_t lock)
{
    struct ow_wal *wal = &db->wal;
    if (wal->writing) {
        /* With blocking locks SQLite takes the write lock first, which we took for a recovery. */
        OW_TRY(ow_lock(db->handle, OW_BIT_WAL_WRITE, true));
    } else {
        ow_wal_abort(db);
        wal->doubted_first = wal->doubted_last = 0; /* from here on, the header tells */
        finish_for_dead_writer(db);
    }
    if (wal->reopening)
        refuse_earlier_states(wal);
    OW_TRY(take_snapshot(db));
    wal->is_recovering = false;
    wal->reading = lock;
    return OW_OK;
}

static void end_write(struct ow_db *db)
{
    struct ow_wal *wal = &db->wal;
    ow_wal_abort(db);
    /* Our own read goes on, and includes our commit if SQLite believes in it. */
    if (wal->committed && wal->reading && wal->index &&
        !ow_is_held_back(db->handle, load(&wal->index[CHANGE_COUNTER])))
        (void)ow_snapshot_take(db->handle, NULL);
    if (ow_is_holding(db->handle) || (wal->index && may_be_remembered(db, wal->index)))
        announce(db, 0);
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
    if (!db->wal.lingering && !db->wal.retrying)
        ow_snapshot_drop(db->handle);
}

static void stop_lingering(struct ow_db *db)
{
    if (db->wal.lingering)
        ow_snapshot_drop(db->handle);
    db->wal.lingering = false;
}

/* SQLite will not try again at once. */
static void stop_retrying(struct ow_db *db)
{
    if (db->wal.retrying && !db->wal.reading)
        ow_snapshot_drop(db->handle);
    db->wal.retrying = false;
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
    if (first <= CHECKPOINT_LOCK && first + count > CHECKPOINT_LOCK)
        db->wal.has_checkpoint_lock = false;
    ow_unlock(db->handle, mask_of(first, count));
}

/* A writer has a read lock, and a checkpoint its own. Anyone else wants only to recover the
 * wal-index, which is no other party's business. */
static int take_write_lock(struct ow_db *db)
{
    bool is_recovery = !db->wal.reading && !db->wal.has_checkpoint_lock;
    OW_TRY(is_recovery ? ow_lock_nearby(db->handle, OW_BIT_WAL_WRITE, true)
                       : ow_lock(db->handle, OW_BIT_WAL_WRITE, true));
    ow_wal_abort(db);
    announce(db, is_recovery ? 0 : ow_unheard(db->handle, false));
    db->wal.writing = true;
    db->wal.is_recovering = is_recovery;
    return OW_OK;
}

static int lock(struct ow_db *db, int first, int count, bool shared)
{
    OW_TRY(ow_db_refresh(db));
    /* A connection's own read lock is in the way of its checkpoint like any other. */
    if (!shared && (db->wal.reading & mask_of(first, count)))
        return OW_BUSY;
    if (!shared && first == WRITE_LOCK && count == 1)
        return take_write_lock(db);
    OW_TRY(ow_lock(db->handle, mask_of(first, count), !shared));
    if (first == CHECKPOINT_LOCK)
        *(shared ? &db->wal.reopening : &db->wal.has_checkpoint_lock) = true;
    int rc = shared && first >= FIRST_READ_LOCK ? begin_read(db, mask_of(first, count)) : OW_OK;
    if (rc != OW_OK)
        unlock(db, first, count, shared);
    return rc;
}

int ow_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    struct ow_db *db = (struct ow_db *)file;
    bool shared = flags & SQLITE_SHM_SHARED;
    if (flags & SQLITE_SHM_UNLOCK) {
        unlock(db, first, count, shared);
        return SQLITE_OK;
    }
    int rc = lock(db, first, count, shared);
    /* SQLite does without a read mark that it cannot move. */
    if (rc != OW_OK && (rc != OW_BUSY || shared || first < FIRST_READ_LOCK))
        stop_retrying(db);
    return rc == OW_BUSY ? SQLITE_BUSY : ow_db_report(db, rc, SQLITE_IOERR_SHMLOCK);
}

int ow_shm_map(sqlite3_file *file, int index, int size, int extend, void volatile **page)
{
    struct ow_db *db = (struct ow_db *)file;
    void *found = NULL;
    int rc = db->wal.is_open && size == OW_BOARD_PAGE_BYTES
                 ? ow_db_refresh(db)
                 : ow_fail(OW_INVALID, "shared memory serves only the wal-index of an open WAL");
    if (rc == OW_OK)
        rc = ow_board_page(db->handle, OW_BOARD_INDEX, (uint32_t)index, extend, &found);
    if (rc != OW_OK)
        stop_retrying(db);
    *page = found;
    if (index == 0 && found && !db->wal.index) {
        db->wal.index = found;
        /* SQLite's recovery would find an empty WAL, and renumber frames under other readers. */
        if (db->wal.writing)
            announce(db, 0);
    }
    return ow_db_report(db, rc, SQLITE_IOERR_SHMMAP);
}

void ow_shm_barrier(sqlite3_file *file)
{
    struct ow_db *db = (struct ow_db *)file;
    /* Every read starts with a barrier. In exclusive locking mode there is no other sign of it, nor
     * any of a return to an earlier state. */
    stop_lingering(db);
    (void)ow_db_refresh(db); /* if it fails, so does the lock or the read that follows */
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
    stop_retrying(db);
    db->wal.index = NULL;
    return SQLITE_OK;
}
