/* The bytes of a rollback journal, without a second copy of what the store has.
 *
 * A page that SQLite journals is, as a rule, the committed one. Once the journal is large, such a
 * page is compared and then only referred to, by the page number that stands before it. Anything
 * else is kept as it came: headers, checksums, and pages that a cipher has made anew. So what is
 * read is always what was written, provided that the references are pinned or replaced by a copy
 * before the database commits. Functions return SQLite codes. */
#ifndef OW_UNDO_H
#define OW_UNDO_H

#include "vfs/spool.h"

struct ow_undo {
    const char *path; /* for messages */
    uint64_t size_bytes;
    struct ow_handle *database; /* borrowed; references lead into its committed view, */
    struct ow_handle *pinned;   /* or into this one's snapshot */
    struct ow_handle *copy;     /* has the first `copied_bytes` in its pending view */
    uint64_t copied_bytes;
    struct ow_spool kept; /* all other bytes */
    struct ow_spool runs; /* where the references are */
};

/* For an undo that is zeroed or empty. `database` may be NULL. */
void ow_undo_start(struct ow_undo *undo, const char *path, struct ow_handle *database,
                   size_t budget_bytes);
/* As xRead: zeros and SQLITE_IOERR_SHORT_READ past the end. */
int ow_undo_read(struct ow_undo *undo, void *data, size_t length, uint64_t offset);
/* A write into what is not kept drops all that follows: SQLite has begun another journal. */
int ow_undo_write(struct ow_undo *undo, const void *data, size_t length, uint64_t offset);
/* Only shortens. To length 0 it cannot fail, and lets go of every handle and snapshot. */
int ow_undo_truncate(struct ow_undo *undo, uint64_t size_bytes);
void ow_undo_free(struct ow_undo *undo);

bool ow_undo_has_references(const struct ow_undo *undo);
/* Keeps the referenced pages through a commit. `name` is the database's. */
int ow_undo_pin(struct ow_undo *undo, struct ow_store *store, const char *name);
/* Makes the first `length` bytes the whole content of the handle's open transaction. */
int ow_undo_copy_to(struct ow_undo *undo, struct ow_handle *handle, uint64_t length);
/* Replaces all by the first `length` bytes of the handle, and takes that over. */
void ow_undo_adopt(struct ow_undo *undo, struct ow_handle *copy, uint64_t length);

#endif
