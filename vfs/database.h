/* A database in a container, as one connection has it open. Functions return SQLite codes.
 *
 * Rollback modes. SQLite's writes gather in a transaction of the store, which commits at
 * SQLITE_FCNTL_SYNC and is dropped at the unlock. The journal only serves SQLite's own rollbacks,
 * so it stays in memory (undo.h), unless a super-journal may have to undo the commit (stored.h).
 *
 * WAL mode. The frames of a transaction are written to the same kind of transaction, under their
 * page numbers, and its commit frame commits it. So the store always holds the latest database, and
 * the WAL is only a table from frames to page numbers. A reader gets a snapshot of the store with
 * its read lock; whether it then asks for a frame or for the database file, the answer is that page
 * in its snapshot. SQLite's checkpoint has nothing left to copy, and its recovery nothing to find.
 *
 * SQLite says whether a commit is to be synced only afterwards. We go by the last commit, or by
 * PRAGMA synchronous; a wrong guess costs a flush, and never a guarantee. */
#ifndef OW_DATABASE_H
#define OW_DATABASE_H

#include "vfs/registry.h"
#include "vfs/undo.h"

/* The argument is a struct ow_db **. It passes through shims as any unknown control does. */
enum {
    OW_FCNTL_DATABASE = 0x6f6e6577
};

/* The store's lock bits. The WAL's other seven locks take the bits after OW_BIT_RESERVED. */
enum {
    OW_BIT_WAL_WRITE = 1 << 0,
    OW_BIT_RESERVED = 1 << 1,
    OW_BIT_WAL_RECOVER = 1 << 3,
    OW_BITS_WAL_READ = 0x1f << 4,
    OW_BIT_SHARED = OW_LOCK_FILE,
    OW_BIT_PENDING = OW_LOCK_PENDING,
};

enum {
    OW_BOARD_INDEX = OW_BOARD_LENT,
    OW_BOARD_FRAMES
};

/* What SQLite compares to tell whether its cache is still good, outside WAL mode. */
enum {
    OW_CHANGE_COUNTER_OFFSET = 24,
    OW_CHANGE_COUNTER_BYTES = 16
};

struct ow_wal {
    bool is_open;
    bool checkpointing;
    bool writing;       /* we hold the write lock */
    bool is_recovering; /* and only among our party */
    bool has_checkpoint_lock;
    bool closing;  /* SQLite has taken the exclusive lock for its last checkpoint */
    bool retrying; /* we changed the header under SQLite's read, and keep the snapshot for its next
                      try */
    uint32_t counter; /* the header's, as we changed it */
    bool reopening;   /* SQLite is about to open a snapshot that it saved earlier */
    bool lingering;   /* the read lock is gone, but its read may go on, and keeps the snapshot */
    bool committed;   /* under this write lock */
    bool lost;        /* a write failed, and the store has dropped the frames before it */
    uint32_t reading; /* the bit of the read lock that we hold, and a snapshot with it; or 0 */
    uint32_t *index;  /* the first page of the wal-index, unless SQLite keeps that to itself */
    uint32_t *words;  /* the page of the frames' board that was used last, and its index */
    uint32_t words_index;
    bool was_exclusive;              /* when it was opened */
    struct ow_buffer own[OW_BOARDS]; /* in place of the boards */
    uint32_t page_bytes;
    uint32_t first, last;  /* the frames of the open transaction; `first` is 0 if there is none */
    uint32_t commit_pages; /* if `last` is a commit frame, the size that it gives the database */
    bool commit_deferred;  /* until SQLite has begun to rewrite checksums */
    uint32_t rewritten;    /* the frame whose header is about to be rewritten */
    uint32_t doubted_first, doubted_last; /* the frames of a commit that SQLite may yet give up */
    uint32_t known_first, known_last;     /* frames.c: committed, and not yet checkpointed */
    uint8_t header[24];                   /* of the frame being written */
};

struct ow_db {
    sqlite3_file base;
    struct ow_opened opened;
    struct ow_store *store;
    struct ow_handle *handle;
    sqlite3 **connection; /* where SQLite keeps the one that is using us; NULL until it says */
    int (*busy_handler)(void *argument); /* likewise */
    void *busy_argument;
    char *container; /* its path */
    char journal_name[OW_NAME_MAX + sizeof "-journal"];
    bool is_named;
    bool is_lockless;
    bool lets_go; /* of its lock: SQLite did, and no pragma can have changed its mind since */
    bool is_shared_nearby; /* guests do not see its shared lock */
    bool has_snapshot;     /* for a lock outside WAL mode */
    int flags;             /* as it was opened */
    int lock;
    int last_errno;
    bool expects_sync[2]; /* in the rollback modes, and in WAL mode */
    bool committed;       /* and SQLite has not ended the transaction yet */
    bool durable;         /* that commit is */
    bool synced;          /* SQLite asked for that */
    bool awaits_flush;    /* `durable` is a promise for SQLITE_FCNTL_COMMIT_PHASETWO to keep */
    bool hears_phase_two; /* no shim keeps that from us */
    bool has_checksums;   /* stamp.c */
    bool journal_is_stored;
    bool journal_is_visible; /* to every other database of its commit, once it is stored */
    bool plays_back;         /* SQLite is undoing the journal's transaction */
    bool persist_wal, powersafe;
    sqlite3_int64 mmap_bytes;
    struct ow_undo journal;
    struct ow_wal wal;
};

/* `container_length` is from ow_path_split. */
int ow_db_open(const char *path, size_t container_length, sqlite3_file *file, int flags,
               int *out_flags);

/* The name of the database within its container. */
static inline const char *ow_db_name(const struct ow_db *db)
{
    return db->opened.path + strlen(db->container) + db->is_named;
}

/* True if SQLite keeps the wal-index on its heap, and so shares the WAL with nobody. */
static inline bool ow_wal_is_private(const struct ow_wal *wal)
{
    return wal->was_exclusive && !wal->index;
}

/* ---- attached.c: the other databases of the connection ---- */
struct ow_attached {
    unsigned written_before, written_after; /* files of this transaction, in the order of commit */
    bool is_written_elsewhere;              /* one of those is not in this container */
};
struct ow_attached ow_attached_survey(const struct ow_db *db);
/* Writes what flush_interval has deferred in their other containers. A code from base/error.h. */
int ow_attached_flush(const struct ow_db *db);

/* ---- renew.c ---- */
/* Unless a transaction forbids it, moves on from a store that is stale. A code from base/error.h.
 */
int ow_db_renew(struct ow_db *db);
static inline int ow_db_refresh(struct ow_db *db)
{
    return ow_store_is_stale(db->store) ? ow_db_renew(db) : OW_OK;
}
/* True in a read that began on an empty file, which needs no store to go on. */
bool ow_db_reads_nothing(const struct ow_db *db);

/* ---- commit.c ---- */
/* Holds the committed state still while SQLite has a lock, and until it writes. */
int ow_db_keep_snapshot(struct ow_db *db);
void ow_db_drop_snapshot(struct ow_db *db);
/* Before the first write of a transaction. A code from base/error.h; after OW_BUSY, SQLite may try
 * again. */
int ow_db_begin(struct ow_db *db);
/* Commits the store's transaction, durably if a sync is expected. */
int ow_db_commit(struct ow_db *db);
/* Answers xSync on the database or its WAL. */
int ow_db_sync(struct ow_db *db);
/* Between transactions: gives space back if there is much, and logs a failure. */
void ow_db_tidy(struct ow_db *db);
/* ow_report, which also notes the errno for SQLITE_FCNTL_LAST_ERRNO. */
int ow_db_report(struct ow_db *db, int rc, int io_code);

/* ---- control.c ---- */
int ow_db_control(sqlite3_file *file, int op, void *argument);

/* ---- locks.c ---- */
/* SQLITE_NOTADB if something else has taken the place of the container. */
int ow_db_lock(sqlite3_file *file, int level);
/* Before a WAL is opened, which keeps the shared lock. */
int ow_db_share_for_good(struct ow_db *db);
int ow_db_unlock(sqlite3_file *file, int level);
int ow_db_is_reserved(sqlite3_file *file, int *reserved);

/* ---- frames.c: its ints are codes from base/error.h, but for ow_frames_refuse ---- */
/* The WAL starts over, and nobody reads its frames. */
void ow_frames_restart(struct ow_db *db);
/* The page of a frame. Frame 0 has the page size. */
int ow_frames_get(struct ow_db *db, uint32_t frame, uint32_t *page);
int ow_frames_put(struct ow_db *db, uint32_t frame, uint32_t page);
/* Where the page of a frame lies in the database. */
int ow_frames_offset(struct ow_db *db, uint32_t frame, uint64_t *offset);
/* Before these frames are committed, and once SQLite counts them as such. */
int ow_frames_prepare(struct ow_db *db, uint32_t first, uint32_t last);
void ow_frames_learn(struct ow_db *db, uint32_t first, uint32_t last);
/* SQLite itself will refuse the states before the latest. */
void ow_frames_forget(struct ow_db *db);
/* True if only the reader of an earlier state would ask for this frame, or for these bytes. */
bool ow_frames_outdate_frame(struct ow_db *db, uint32_t frame);
bool ow_frames_outdate_database(struct ow_db *db, uint64_t offset, uint32_t length);
int ow_frames_refuse(const struct ow_db *db);

/* ---- stamp.c ---- */
/* SQLite has read the start of the database. */
void ow_stamp_observe(struct ow_db *db, const uint8_t *data, uint32_t length);
/* It is writing the start of the database to the WAL. */
void ow_stamp_foresee(struct ow_db *db, const uint8_t *data, uint32_t length);
/* Gives the open transaction's frames their checksums, if any. A code from base/error.h. */
int ow_stamp_frames(struct ow_db *db);

/* ---- shm.c ---- */
int ow_shm_map(sqlite3_file *file, int index, int size, int extend, void volatile **page);
int ow_shm_lock(sqlite3_file *file, int first, int count, int flags);
void ow_shm_barrier(sqlite3_file *file);
int ow_shm_unmap(sqlite3_file *file, int delete);
/* Keeps readers at the present state until SQLite announces the coming commit in the wal-index. */
int ow_shm_hold_back(struct ow_db *db);
/* For one who excludes all writers: announces the commits of other parties, and one that a writer
 * died in. */
void ow_shm_repair(struct ow_db *db);

/* ---- wal.c ---- */
int ow_wal_open(struct ow_db *db, sqlite3_file *file, int flags, int *out_flags);
/* Drops the frames of the open transaction. */
void ow_wal_abort(struct ow_db *db);
/* SQLite has shown that it counts its last commit as made. */
void ow_wal_confirm(struct ow_db *db);
/* Commits now, if that was deferred. */
int ow_wal_commit_deferred(struct ow_db *db);

#endif
