/* How restore, verify and history come to a folder: without its lock, and so beside a backup that
 * may merge and remove the very files that they are reading. */
#ifndef TOOL_BACKUP_VISIT_H
#define TOOL_BACKUP_VISIT_H

#include "tool/backup/folder.h"

/* `points` is not empty. Marks and faults are those of this call alone. */
typedef int visit_fn(void *context, struct folder *folder, const struct files *points);

/* Runs `work`, and again with a new listing for as long as it fails while files are going. Then
 * runs `conclude`, which may be NULL, if `work` gave OW_OK or OW_CORRUPT. Returns the result of the
 * last one that it ran. */
int visit_folder(const char *path, visit_fn *work, visit_fn *conclude, void *context);

/* The number of the point that is missing just before points->at[index], or 0. */
uint64_t visit_gap_before(const struct files *points, size_t index);

#endif
