/* Makes a point of what differs between the source and the folder.
 *
 * The destination may hang, and a snapshot must not wait for it. So the work goes in rounds: take a
 * snapshot, compress what differs into memory until that is full, drop the snapshot, write. What
 * changes meanwhile differs again in a later round, and gets another frame in the same file. The
 * first round that leaves no difference is the point. */
#ifndef TOOL_BACKUP_CAPTURE_H
#define TOOL_BACKUP_CAPTURE_H

#include "tool/backup/ledger.h"
#include "tool/backup/view.h"

/* Sets *stored_bytes to the size of the new file, which is then the ledger's last, or to 0 if
 * nothing has changed. After a failure the ledger must be loaded again. */
int capture(struct view *view, struct ledger *ledger, const struct vault *vault,
            uint64_t *stored_bytes);

#endif
