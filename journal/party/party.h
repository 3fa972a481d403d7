/* What processes that share no memory tell each other: the kernel's locks on bytes of the
 * container, far beyond its end. They work on a read-only descriptor and across namespaces, and end
 * with their process. docs/format.md lists the bytes.
 *
 * All members together are one party, and each guest is one. *Foreign* is what another party does.
 *
 * Invariants
 *  - Only the party that has the turn writes.
 *  - Whoever reads a generation pinned its checkpoint while that was still the device's newest.
 *
 * Owns struct ow_party, which is private to the process, under its own mutex. */
#ifndef OW_PARTY_H
#define OW_PARTY_H

#include "journal/shm/shm.h"
#include "journal/store.h"

enum {
    OW_PINS_MAX = 260
};

/* What this process's handles of one file have in common. */
struct ow_local {
    struct ow_local *next;
    uint32_t file;
    uint32_t users;
    uint32_t sharers;      /* of the file's lock */
    struct ow_buffer lent; /* the addresses of the board pages that SQLite was given */
    uint32_t writers;
    uint32_t borrowers;
    uint32_t inherited_count; /* the first of those pages came through a fork */
    bool is_reserved;
};

struct ow_party {
    pthread_mutex_t mutex;
    struct ow_dev *dev; /* NULL if it takes no locks */
    bool is_guest;
    bool has_claim, has_knocked, wants_turn, keeps_turn;
    uint32_t turns;
    uint64_t refused_ms; /* when a wait for the turn last came to nothing */
    uint64_t looked_ms;  /* see ow_turn_note_look */
    uint32_t readers;
    uint32_t streak; /* of reads that followed each other closely */
    uint64_t last_read_ms;
    uint64_t trusted; /* see ow_party_trust */
    uint64_t pinned;  /* one more than the checkpoint that was current at the last ow_party_pin */
    uint32_t pin_count;
    uint64_t pins[OW_PINS_MAX];
    struct ow_local *locals;
};

/* ---- Presence (party.c) ---- */

/* With a NULL device nothing here does anything. OW_REFUSED beside a release that knows no guests.
 */
int ow_party_join(struct ow_party *party, struct ow_dev *dev);
/* Drops every lock, and takes none from then on. */
void ow_party_resign(struct ow_party *party);
/* True if another process has the device open as a container or as a second log. */
bool ow_party_has_company(struct ow_dev *dev);
/* Keeps newcomers waiting, until called again. OW_BUSY if there is company. */
int ow_party_be_alone(struct ow_party *party, bool alone);
/* Announces whose second log a device is. OW_BUSY if it is in use as another container's. */
int ow_party_bind(const struct ow_party *party, struct ow_dev *second);
/* Makes sure that we, or a process whose locks we see, have the kernel's claim on a device. */
int ow_party_claim(struct ow_party *party);
/* Tells all parties that a flush has failed, for as long as this process stays. */
void ow_party_fail(struct ow_party *party);
bool ow_party_has_failed(const struct ow_party *party);

/* ---- The turn (turn.c). Members share it. Calls nest. ---- */

/* OW_BUSY if another party keeps it for that long; or a moment longer, if only for deferred
 * commits. */
int ow_turn_take(struct ow_party *party, uint32_t wait_ms);
void ow_turn_give(struct ow_party *party);
/* With the turn: we have looked at everything. And whether we just have, in this turn; true only
 * once. */
void ow_turn_note_look(struct ow_party *party);
bool ow_turn_use_look(struct ow_party *party);
/* With the writer lock, and the turn: keeps it for deferred commits, until called again. Does not
 * nest. */
int ow_turn_keep(struct ow_party *party, bool keep);
bool ow_turn_is_wanted(const struct ow_party *party);
/* A guest says that it writes, for good. Sets *must_knock if a member may not be looking. */
int ow_party_announce_writer(struct ow_party *party, bool *must_knock);
/* It has knocked, or had no need to. */
void ow_party_knocked(struct ow_party *party);
/* Makes a member a guest, with its pins and, which no other member may have, its turn. */
int ow_party_secede(struct ow_party *party);

/* ---- Pins (pin.c) ---- */

/* Between these two the pins stay. Afterwards they stay only while ow_party_trust holds. */
void ow_party_begin_read(struct ow_party *party);
void ow_party_end_read(struct ow_party *party);
/* Pins the first of these checkpoints, which is the current one, and the others; with `only`, no
 * more. */
int ow_party_pin(struct ow_party *party, const uint64_t *checkpoints, uint32_t count, bool only);
/* For a member that reads in quick succession, and has just found the first superblock with this
 * mark: true if no guest writes. Once the caller has looked at everything, `trusted` may be set to
 * the mark. A guest changes it before it writes, so one look at it will do until then. */
bool ow_party_may_trust(struct ow_party *party);
void ow_party_trust(struct ow_party *party, uint64_t mark);
/* True while it does trust, and its reads still follow each other closely. */
bool ow_party_is_undisturbed(struct ow_party *party);
/* True if a foreign reader may use the generation of this checkpoint. Members move each other's
 * snapshots on to the checkpoints that they make, so a member's pin covers those too. */
bool ow_party_is_pinned(const struct ow_party *party, uint64_t checkpoint, bool made_by_guest);
bool ow_party_is_pinned_before(const struct ow_party *party, uint64_t checkpoint);

/* ---- Lent pages (lend.c). SQLite keeps the addresses of a wal-index until it closes, so the
 * memory that a forked child goes on with must lie at the same ones. ---- */

/* The address at which the page was lent, or NULL. */
void *ow_local_lent(struct ow_party *party, const struct ow_local *local, uint32_t index);
int ow_local_lend(struct ow_party *party, struct ow_local *local, uint32_t index, void *page);
bool ow_party_has_lent(const struct ow_party *party);
/* In a forked child: takes over the pages that `from` has lent, wiped. `from` must outlive their
 * use. */
int ow_party_inherit(struct ow_party *party, const struct ow_party *from);
/* After the last handle. */
void ow_party_free(struct ow_party *party);

/* ---- Files (file.c) ---- */

/* Says that the file is open. OW_BUSY while it is being deleted. */
int ow_local_open(struct ow_party *party, uint32_t file, struct ow_local **out);
void ow_local_close(struct ow_party *party, struct ow_local *local);
bool ow_party_is_open(struct ow_party *party, uint32_t file);
/* For its only user here: keeps the file from being opened. OW_BUSY if it is open elsewhere. */
int ow_local_reserve(struct ow_party *party, struct ow_local *local);

/* One more handle uses the file's boards, or one less; and whether any does, in any process. */
int ow_local_attach(struct ow_party *party, struct ow_local *local);
void ow_local_detach(struct ow_party *party, struct ow_local *local);
int ow_local_is_attached(struct ow_party *party, const struct ow_local *local, bool *is_attached);

/* Makes this process the only one that may change the file, or gives OW_BUSY. Calls nest. */
int ow_local_engage(struct ow_party *party, struct ow_local *local);
void ow_local_disengage(struct ow_party *party, struct ow_local *local);
/* True if another process has engaged that file; any file, for OW_FILES_MAX. */
bool ow_party_is_engaged(const struct ow_party *party, uint32_t file);

enum ow_level {
    OW_LEVEL_NONE,
    OW_LEVEL_SHARED,
    OW_LEVEL_PENDING, /* shared, and no more may share it */
    OW_LEVEL_EXCLUSIVE
};

/* Changes one handle's lock on the file, or gives OW_BUSY. The caller keeps this process's handles
 * apart. */
int ow_local_lock(struct ow_party *party, struct ow_local *local, enum ow_level from,
                  enum ow_level to);

/* The file's commit with this sequence number is in the log, and waits for its flush; or no longer.
 */
int ow_party_fly(const struct ow_party *party, uint32_t file, uint64_t sequence, bool flying);
/* Finds that number if it is at most `latest`; otherwise 0. */
int ow_party_in_flight(const struct ow_party *party, uint32_t file, uint64_t latest,
                       uint64_t *sequence);

#endif
