/* For a reader that keeps a copy of a file up to date: what differs between the handle's snapshot
 * and a state that it saw earlier, perhaps in another process, without reading the pages.
 * Every function needs a snapshot, writes nothing, and keeps no writer waiting. */
#ifndef OW_COMPARE_H
#define OW_COMPARE_H

#include "journal/store.h"

/* Cuts the file into `count` spans of `span_pages` blocks, which must cover it, and gives each a
 * mark. A span that has the mark that it had before has the content that it had before; the reverse
 * does not hold. A mark of 0 means all zeros. Reads neither pages nor the map's lowest nodes. */
int ow_snapshot_marks(struct ow_handle *handle, uint32_t span_pages, uint64_t *marks,
                      uint32_t count);
/* Each page's ow_checksum, seeded with the first 8 bytes of the container's id; 0 for a page of
 * zeros, and for one behind the end. */
int ow_snapshot_checksums(struct ow_handle *handle, uint32_t first_page, uint32_t count,
                          uint64_t *checksums);
/* Reads the earlier version of a page that has this checksum. False if the container no longer has
 * it, as may happen with any checkpoint. */
bool ow_snapshot_recall(struct ow_handle *handle, uint32_t page, uint64_t checksum, uint8_t *out);
/* Sets *may unless the container had no data under this name at the snapshot's moment. */
int ow_snapshot_may_have(struct ow_handle *handle, const char *name, bool *may);
/* As ow_snapshot_drop, before a pause of any length: a busy reader otherwise keeps its checkpoint
 * pinned for the next snapshot. */
void ow_snapshot_abandon(struct ow_handle *handle);

enum {
    OW_POSITION_WORDS = 3
};

/* Where the snapshot stands in the container's history. Backups store these words. */
int ow_snapshot_position(struct ow_handle *handle, uint64_t position[OW_POSITION_WORDS]);
/* Sets *forked if the snapshot cannot have come from that earlier position: the container was put
 * back. Once it has gone past the position's checkpoint and sequence number, there is no telling.
 */
int ow_snapshot_has_forked(struct ow_handle *handle, const uint64_t position[OW_POSITION_WORDS],
                           bool *forked);

#endif
