/* What is on the medium for good: appending to the log, the superblocks, recovery, and the header
 * of a second log.
 *
 * Invariants
 *  - A commit unit that holds a record known to be durable is not written again. A record starts
 *    where the one before it ended, or on the next unit if that one is durable, is being flushed
 *    or was written by another party.
 *  - A record is written with FUA alone only if everything before it is durable.
 *  - A new layout goes to both superblocks, one after the other, before anything relies on it. So a
 *    torn write leaves one good copy, and later damage to either never leads back in time.
 *  - A seal is not flushed. It goes to one copy, again and again, and only once the other is
 *    durable.
 *  - No superblock is written that the decoder would refuse.
 *
 * Owns struct ow_log_state, and everything that takes a store needs the writer lock. */
#ifndef OW_LOG_H
#define OW_LOG_H

#include "journal/space/space.h"

/* The last record that is on the device, as far as this party knows. Atomic. */
struct ow_stored {
    ow_wide salt;
    uint32_t number, start, end, link, body, unused;
};

/* What a flush that runs without the writer lock has to cover. */
struct ow_flush {
    ow_wide sequence; /* of the last record */
    ow_wide checkpoint;
    uint32_t from, end; /* positions in the log */
};

/* What has become of all that lies before the superblocks. */
enum ow_start {
    OW_START_SOUND,
    OW_START_LABEL_DAMAGED,
    OW_START_SIGNPOST_DAMAGED, /* and perhaps the label */
    OW_START_OVERWRITTEN,      /* by stock SQLite */
    OW_START_LOST,             /* nothing there says that this is a container */
};

struct ow_label_state {
    struct ow_tags tags;
    uint32_t is_known, doubts; /* the label had those tags, when the media had that many doubts */
    uint32_t is_due;
};

struct ow_log_state {
    ow_wide durable;  /* atomic: records up to this sequence number are known to be durable */
    ow_wide closed;   /* the record with this one may become durable, or be written by another */
    ow_wide rejected; /* one more than the checkpoint from whose log recovery left an intact record
                         out */
    ow_wide prepared; /* the last record of a kind that has zeros written ahead of it */
    ow_wide marks[2]; /* atomic: of the two superblocks */
    ow_wide earlier_asked_bytes, earlier_device_bytes;
    struct ow_stored stored;
    struct ow_flush last_flush;
    uint32_t blank;        /* nothing has been written yet */
    uint32_t newest_super; /* which copy must be overwritten last, and takes the seals */
    uint32_t older_is_durable;
    uint32_t supers_differ; /* the other one is damaged, or describes another layout */
    uint32_t start;         /* atomic: enum ow_start */
    uint32_t session;
    struct ow_label_state label;
    uint32_t unused;
};

/* ---- Appending (log.c) ---- */

/* The number of the current log's last record that is known to be durable. */
uint32_t ow_log_durable(const struct ow_store *store);

static inline bool ow_log_is_durable(const struct ow_store *store)
{
    return ow_log_durable(store) == ow_head(ow_current(store))->number;
}

/* As ow_io_flush_during, ahead of a record. */
int ow_log_flush_ahead(struct ow_store *store, int (*meanwhile)(void *context), void *context);

enum ow_append {
    OW_APPEND_DEFERRED, /* to the tail, in memory */
    OW_APPEND_UNSYNCED,
    OW_APPEND_AWAITED, /* unflushed, and a flush will follow */
    OW_APPEND_DURABLY,
};

/* Appends a record for which there is room, and enters it in the index. `has_blocks` if it refers
 * to blocks that were written since the last flush. */
int ow_log_append(struct ow_store *store, struct ow_record *record, bool has_blocks,
                  enum ow_append how);
/* True if a longer log would be written twice in its first round, going by the latest records. */
bool ow_log_is_prepared(const struct ow_store *store);
/* Writes the deferred records, unflushed. */
int ow_log_drain(struct ow_store *store);
/* Leaves word, behind a log that is durable, that it is. Unflushed, and part of no record. */
int ow_log_witness(struct ow_store *store);
/* Makes every record durable, with the blocks that they refer to. */
int ow_log_sync(struct ow_store *store);
/* How many of the current log's blocks, from its start, may be written: the rest are still the log
 * of an older generation that a snapshot uses. */
uint32_t ow_log_usable_blocks(const struct ow_store *store);

/* ---- A flush without the writer lock (flush.c) ---- */

struct ow_flush_job {
    ow_wide sequence;
    struct ow_dev *dev;
    bool with_blocks;       /* the container's own device is flushed whole */
    ow_wide offset, length; /* the log's part, if `length` is not 0 */
};

/* With the lock: closes the unit that the log ends in, and says what to flush. Deferred
 * records are no part of it. */
void ow_flush_plan(struct ow_store *store, struct ow_flush_job *job);
/* Without it. */
int ow_flush_run(struct ow_store *store, const struct ow_flush_job *job);

/* ---- Looking for what others have written (probe.c). Needs no lock. ---- */

enum ow_news {
    OW_NO_NEWS,
    OW_NEWS, /* a record follows the stored one */
    OW_GONE, /* the stored one is not there */
};

/* The mark of a superblock as it is on the device now. */
uint64_t ow_probe_super(struct ow_store *store, uint32_t copy);
/* `gen` is the current generation, kept alive, and `scratch` has ow_scratch_bytes. With `only_gone`
 * it does not look further. */
int ow_probe_log(struct ow_store *store, const struct ow_generation *gen, bool only_gone,
                 uint8_t *scratch, enum ow_news *news);
/* With the lock, while records are deferred: OW_NEWS only for a whole record of another party, and
 * not for a header that a crash has left. */
int ow_probe_confirm(struct ow_store *store, enum ow_news *news);
/* With the lock: the log's head is what the device has, unless records are deferred. */
void ow_log_note_stored(struct ow_store *store);

/* ---- The superblocks (find.c, super.c) ---- */

struct ow_supers {
    struct ow_super newest;
    uint32_t newest_copy;
    struct ow_places places;
    enum ow_start start;
    bool blank;   /* an empty file, or one whose creation was cut short; `newest` is not set */
    bool differ;  /* the other copy is damaged or has another layout */
    bool damaged; /* the other copy is damaged */
    ow_wide device_bytes;
    ow_wide marks[2];
};

int ow_supers_read(struct ow_dev *dev, struct ow_supers *out);
/* A sentence for the user, or NULL. */
const char *ow_start_explain(enum ow_start start);
/* A partition table or a file system may have replaced the start and spared a superblock.
 * Repairing the container would destroy it, so this gives OW_FOREIGN. */
int ow_supers_check_not_reused(struct ow_dev *dev, const struct ow_supers *found);
/* The superblock of a container that is yet to be created on `dev`. */
int ow_super_initial(const struct ow_dev *dev, uint64_t device_bytes,
                     const struct ow_options *options, struct ow_super *out);

/* Takes over what was read: at opening, or after someone else has written. */
void ow_supers_take(struct ow_store *store, const struct ow_supers *found);
/* Writes the current generation's initial superblock to a blank file or device. */
int ow_super_create(struct ow_store *store);
/* Makes all earlier writes durable, then `super`, whose serials and totals it fills in. */
int ow_super_write(struct ow_store *store, struct ow_super *super);
/* The same for the current generation, with these log extents and a seal on all its records. */
int ow_super_update(struct ow_store *store, const struct ow_extents *log);
/* Makes everything durable, and then records where the log and the container end, so that no damage
 * or cut can pass for an end. */
int ow_super_seal(struct ow_store *store);

/* ---- The label (label.c) ---- */

/* The default file's first page may have changed. The label follows, unflushed, and not before
 * deferred records. A failure leaves it to the next call. */
void ow_label_touch(struct ow_store *store);
/* Rewrites what is damaged of the start. It must come before any write to a superblock. */
int ow_label_repair(struct ow_store *store);

/* ---- Recovery (recover.c) ---- */

/* True if an intact record lies behind the head, and its blocks were lost. */
static inline bool ow_log_has_rejected(const struct ow_store *store)
{
    return store->log->rejected == ow_current(store)->super.checkpoint + 1;
}

/* Loads a checkpoint, and of its log exactly the sealed records. */
int ow_recover_checkpoint(struct ow_store *store, const struct ow_super *super, uint32_t *chunk);
/* Loads a checkpoint and whatever of its log has survived, and publishes that. */
int ow_recover(struct ow_store *store, const struct ow_super *super);
/* Loads a retired generation, for the sake of a foreign reader. */
int ow_recover_retired(struct ow_store *store, const struct ow_super *retired);
/* Enters what another party or a dead process appended to the current log. */
int ow_recover_tail(struct ow_store *store);
/* Makes the records that are not known to be durable so, and verifies them on the medium. */
int ow_recover_confirm(struct ow_store *store);

/* ---- The second log (second.c): two header blocks that bind it to one container, then two halves
 * ---- */

/* Opens the device that `super` is bound to, as store->second. OW_REFUSED, with the reason, if it
 * is missing or foreign, or, for the `first` member, does not match the checkpoint. */
int ow_second_open(struct ow_store *store, const struct ow_super *super,
                   const struct ow_options *options, bool first);
/* Notes in the header that the container has reached this checkpoint, so that
 * an older copy of the container cannot be opened with this log. */
int ow_second_advance(struct ow_store *store, const struct ow_super *super);
/* Keeps records and logs within what the device can take. */
void ow_second_limit(struct ow_store *store, const struct ow_super *super);
/* Opens and overwrites the device that `binding` names, and sets its size and commit unit there. */
int ow_second_make(struct ow_store *store, uint64_t file_bytes, bool allow_volatile,
                   struct ow_super *binding);
void ow_second_close(struct ow_store *store);

#endif
