/* Reading and writing the two superblocks, and making a blank file or device a container.
 *
 * A new layout goes to both copies, one after the other, before anything relies on it. So a torn
 * write leaves one good copy, and later damage to either copy never leads back in time. */
#ifndef OW_SUPER_H
#define OW_SUPER_H

#include "journal/state.h"

struct ow_supers {
    struct ow_super newest;
    uint32_t newest_copy;
    bool blank;   /* an empty file, or one whose creation was cut short; `newest` is not set */
    bool differ;  /* the other copy is damaged or has another layout */
    bool damaged; /* the other copy is damaged */
    uint64_t device_bytes;
};

int ow_supers_read(struct ow_dev *dev, struct ow_supers *out);
/* A partition table or a file system may have replaced the first superblock and spared the second.
 * Repairing the container would destroy it, so this gives OW_FOREIGN. */
int ow_supers_check_not_reused(struct ow_dev *dev, const struct ow_supers *found);
/* The superblock of a container that is yet to be created on `dev`. */
int ow_super_initial(const struct ow_dev *dev, uint64_t device_bytes, uint32_t commit_unit,
                     struct ow_super *out);

/* The rest need the writer lock. */

/* Writes the current generation's initial superblock to a blank file or device. */
int ow_super_create(struct ow_store *store);
/* Makes all earlier writes durable, then `super`, whose serials and totals it fills in. */
int ow_super_write(struct ow_store *store, struct ow_super *super);
/* The same for the current generation, with these log extents and a seal on all its records. */
int ow_super_update(struct ow_store *store, const struct ow_extents *log);
/* Records where the log and the container end, so that no damage or cut can pass for an end. */
int ow_super_seal(struct ow_store *store);
/* Makes a superblock of the current checkpoint the generation's own. */
void ow_super_adopt(struct ow_store *store, const struct ow_super *super);

#endif
