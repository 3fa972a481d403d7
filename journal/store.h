/* The store: named files in one container, each changed by atomic transactions.
 *
 * An ow_store is this process's view of a container, shared by all its threads. An ow_handle is
 * one user of one file, and belongs to one thread at a time. The store does not arbitrate between
 * writers of a file: callers do, with the locks below. Every int is a code from base/error.h.
 * docs/design.md has the invariants and the order of the locks. */
#ifndef OW_STORE_H
#define OW_STORE_H

#include "blockdev/blockdev.h"

enum {
    OW_FORMAT_VERSION = 2,
    OW_NAME_MAX = 200,   /* bytes in a database's name */
    OW_FILES_MAX = 4096, /* files in a container, the default one included */
    OW_MEMORY_LEAST_MIB = 4,
    OW_MEMORY_MOST_MIB = 2048,
    OW_LOG_MOST_MIB = 256,
    OW_FLUSH_INTERVAL_MOST_S = 86400,
    OW_LOG_PATH_MAX = 511,
    OW_PROBE_BYTES = 4096,
    OW_PROBE_OFFSET = 65536,
};

/* Zero means the default everywhere. The first opener in a process decides for that process. */
struct ow_options {
    enum ow_io io;
    uint32_t memory_mib;  /* budget for caches, buffers and the log's index */
    uint32_t log_mib;     /* most that the log may hold before a checkpoint */
    uint32_t commit_unit; /* bytes; takes effect when a container is created */
    uint32_t format;      /* the same; only tests ask for an older one */
    uint32_t
        flush_interval_s; /* commits are kept in memory, and reach the medium this much later */
    bool group_commit;    /* for ow_store_groups_commits */
    const char *log_path; /* where the second log is, if not where it was attached */
    bool read_only;       /* this opener will not write */
    bool immutable;       /* read only, take no lock and share nothing */
    bool salvage;         /* as immutable, and open what precedes any damage in the log */
};

struct ow_store;
struct ow_handle;

/* The path must exist. An empty file opens as an empty container, and becomes one on the first
 * write. OW_FOREIGN, OW_NEWER, OW_CORRUPT, OW_REFUSED and OW_BUSY leave it unchanged. */
int ow_store_open(const char *path, const struct ow_options *options, struct ow_store **out);
/* Close its handles first. The last close in a process that wrote makes everything durable, and
 * tells if it could not. The store is closed either way. */
int ow_store_close(struct ow_store *store);
/* Adds a user, who ends with ow_store_close. */
void ow_store_retain(struct ow_store *store);
/* Takes in what others have left on the device and, unless read-only, makes that durable. */
int ow_store_settle(struct ow_store *store);
bool ow_store_read_only(const struct ow_store *store);
/* Makes every commit so far durable, also those that flush_interval has deferred. */
int ow_store_flush(struct ow_store *store);
bool ow_store_defers(const struct ow_store *store);
bool ow_store_groups_commits(const struct ow_store *store);
/* True in a forked child, and once a transaction has found the file's content replaced. The store
 * and its handles then give OW_STALE, and can only be closed. */
bool ow_store_is_stale(const struct ow_store *store);
/* Opens what the same file holds now, as ow_store_open would. After a fork, the pages of the board
 * OW_BOARD_LENT are at the addresses that they had, and empty. */
int ow_store_renew(struct ow_store *store, struct ow_store **out);
/* OW_STALE if it is stale, and has shown commits that never reached the file. */
int ow_store_check_kept(const struct ow_store *store);
/* True if it was opened on an empty file, and no member has created the container since. */
bool ow_store_is_blank(const struct ow_store *store);
/* True if it is stale because of a fork. */
bool ow_store_is_inherited(const struct ow_store *store);
/* How many commits flush_interval is keeping in memory. */
uint64_t ow_store_deferred_commits(const struct ow_store *store);
const struct ow_dev_info *ow_store_device(const struct ow_store *store);
/* The bytes of the memory budget that one rollback journal may take. */
size_t ow_store_journal_budget(const struct ow_store *store);
/* A sentence about damage to the start of the container that it has survived, or NULL. */
const char *ow_store_warning(const struct ow_store *store);
/* True if OW_PROBE_BYTES read at offset 0 or OW_PROBE_OFFSET are an intact superblock or label. */
bool ow_store_probe(const uint8_t *bytes);
/* True if those at offset 0 have a container's signature within what looks like SQLite's header. */
bool ow_store_probe_label(const uint8_t *bytes);
/* True if a file of this size, with these bytes at those two offsets, is or was meant to be a
 * container, however damaged. Where the file ends early, the bytes are zeros. */
bool ow_store_resembles(const uint8_t *first, const uint8_t *second, uint64_t size_bytes);

/* ---- Names. The default file is "" and always exists. ---- */

/* OW_INVALID unless a user may give a database this name. */
int ow_name_check(const char *name);
/* True for the names of stored journals and super-journals, which ow_name_check refuses. */
bool ow_name_is_side_file(const char *name);
/* The suffix that SQLite gave a super-journal's name or path, or NULL if it is not one. */
const char *ow_name_super_journal(const char *name);
/* OW_MISSING if there is no such file. */
int ow_store_stat(struct ow_store *store, const char *name, uint64_t *size_bytes);
/* False also if there is no telling: using the file then gives the error. For side files, this and
 * the next go by the last look at the device. */
bool ow_store_lacks(struct ow_store *store, const char *name);
bool ow_store_has_side_files(struct ow_store *store);
/* False only if no living process has the file open. */
bool ow_store_is_open(struct ow_store *store, const char *name);
/* OW_BUSY while any handle has the file open. */
int ow_store_delete(struct ow_store *store, const char *name, bool durable);
/* Visits every file, side files too. Stops at the first nonzero result and returns it. */
typedef int ow_list_fn(void *context, const char *name, uint64_t size_bytes);
int ow_store_list(struct ow_store *store, ow_list_fn *visit, void *context);

/* ---- Handles and transactions ---- */

int ow_handle_open(struct ow_store *store, const char *name, bool create, struct ow_handle **out);
/* Rolls back, and releases the handle's locks and snapshot. */
void ow_handle_close(struct ow_handle *handle);

enum ow_view {
    OW_VIEW_COMMITTED, /* the handle's snapshot if it has one, otherwise the latest commit */
    OW_VIEW_PENDING,   /* the same with the handle's open transaction on top */
};

/* Bytes past the end of the file read as zeros; *short_read tells whether there were any. */
int ow_read(struct ow_handle *handle, enum ow_view view, void *data, size_t length, uint64_t offset,
            bool *short_read);
int ow_size(struct ow_handle *handle, enum ow_view view, uint64_t *size_bytes);
/* Opens a transaction. OW_BUSY, after a short wait, if another party has one open on any file, or a
 * process has stopped where a commit would have to wait for it. */
int ow_begin(struct ow_handle *handle);
/* Otherwise the first write or resize opens a transaction. Any failure of these three rolls it
 * back. */
int ow_write(struct ow_handle *handle, const void *data, size_t length, uint64_t offset);
int ow_resize(struct ow_handle *handle, uint64_t size_bytes);
/* A transaction that changed nothing writes nothing. */
int ow_commit(struct ow_handle *handle, bool durable);
/* A durable commit in two steps: others see it after the first, and may commit before the second,
 * which waits for a flush that they can share. */
int ow_commit_begin(struct ow_handle *handle);
int ow_commit_await(struct ow_handle *handle);
void ow_rollback(struct ow_handle *handle);
bool ow_in_transaction(const struct ow_handle *handle);
/* For a handle of the store that has succeeded `inherited`: false if its file may have changed
 * since the fork. */
bool ow_is_as_at_fork(struct ow_handle *handle, const struct ow_store *inherited);
/* Lets the open transaction use the space that is kept back for deleting: it undoes another. */
void ow_use_headroom(struct ow_handle *handle);
/* Makes every commit so far durable. Free if they already are. With flush_interval, this and a
 * durable commit wait only if the handle is joint. */
int ow_sync(struct ow_handle *handle);
/* Says that the handle's commits are steps of one across databases, which relies on the order in
 * which they become durable. Those of a side file always are. */
void ow_set_joint(struct ow_handle *handle, bool is_joint);
/* If ow_sync had to flush, leaves word of it, so that damage cannot pass for the log's end. */
void ow_witness(struct ow_handle *handle);
/* Call between transactions: gives space back if this handle's commits freed much. A failure
 * loses nothing, and is only worth logging. */
int ow_tidy(struct ow_handle *handle);
/* Makes ow_tidy look, after the next commit, whether there is space to give back. */
void ow_want_tidy(struct ow_handle *handle);
/* Adds to the count of bytes that the caller was asked to write. */
void ow_count_asked(struct ow_handle *handle, size_t length);

/* ---- Locks: bits of a mask, per file, across processes. A dead process holds none. ---- */

/* Holding one of these bits exclusively announces a writer. While there is one, the container
 * changes only through commits, so that the holder can copy it. */
#define OW_LOCK_WRITERS 0x3u
/* These two hold between all processes: a file's lock and, beside a share of that, the bit that
 * keeps new sharers out. All others hold only among those who have the same boards. */
#define OW_LOCK_FILE 0x200u
#define OW_LOCK_PENDING 0x400u

/* All of `mask` or OW_BUSY; never waits. Converts locks that the handle already holds. */
int ow_lock(struct ow_handle *handle, uint32_t mask, bool exclusive);
/* The same, but only among those who have the same boards, until the next ow_lock. It does not
 * entitle to write. */
int ow_lock_nearby(struct ow_handle *handle, uint32_t mask, bool exclusive);
/* True if this process reads in quick succession, and no other party had begun to write at its last
 * look. */
bool ow_is_undisturbed(struct ow_handle *handle);
/* Makes exclusive locks shared. */
void ow_downgrade(struct ow_handle *handle, uint32_t mask);
void ow_unlock(struct ow_handle *handle, uint32_t mask);
/* True if any handle, this one too, holds a bit of `mask` exclusively. */
bool ow_is_locked(struct ow_handle *handle, uint32_t mask);

/* True if another process holds a bit of `mask` in any way. */
bool ow_is_locked_elsewhere(struct ow_handle *handle, uint32_t mask);

/* ---- Snapshots ---- */

/* Fixes the handle's committed view at the latest commit; or at the held-back one, if there is one
 * and the word at `tag`, which may be NULL, still has the value it was held back with. */
int ow_snapshot_take(struct ow_handle *handle, const volatile uint32_t *tag);
void ow_snapshot_drop(struct ow_handle *handle);
/* True if every read would take a snapshot of its own. */
bool ow_needs_snapshot(const struct ow_handle *handle);
/* Makes the snapshot durable, also in a read-only store; or moves it back to before deferred
 * commits. */
int ow_snapshot_settle(struct ow_handle *handle);
/* False if the file has had no commit since the handle's snapshot, as far as the last look goes. */
bool ow_snapshot_may_be_old(const struct ow_handle *handle);
/* Not 0 if the file has commits, in the handle's snapshot or at all, that were not announced to the
 * users of its boards: another party's, or a dead writer's. Pass it to ow_announced once they know.
 */
uint64_t ow_unheard(const struct ow_handle *handle, bool in_snapshot);
void ow_announced(struct ow_handle *handle, uint64_t sequence);
/* Keeps new snapshots at the present commit until the tag changes, or its process is found dead. */
int ow_hold_back(struct ow_handle *handle, uint32_t tag);
bool ow_is_holding(const struct ow_handle *handle);
/* True if commits are being held back under this tag: some were made, and nobody announced them. */
bool ow_is_held_back(struct ow_handle *handle, uint32_t tag);
void ow_hold_release(struct ow_handle *handle);

/* ---- Boards: zeroed shared memory for the users of one file, never stored ---- */

enum {
    OW_BOARDS = 2,
    OW_BOARD_LENT = 0, /* the one whose pages the caller hands on */
    OW_BOARD_PAGE_BYTES = 32768
};

/* The first to attach finds the boards empty; the last to detach frees them. */
int ow_boards_attach(struct ow_handle *handle);
void ow_boards_detach(struct ow_handle *handle);
/* Whether a handle of any process is attached to the file's boards, be they its party's own. */
int ow_boards_in_use(struct ow_handle *handle, bool *in_use);
/* True if their pages came through a fork, and have been emptied under their users. */
bool ow_boards_are_inherited(const struct ow_handle *handle);
/* *page is NULL if it does not exist and `create` is false. It stays valid until the detach. */
int ow_board_page(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page);
/* For the only one who uses them now: gives back the memory of all pages but the first. Each must
 * be asked for with `create` before it is used again. */
void ow_boards_trim(struct ow_handle *handle);

#endif
