/* One file that does what a run of files did. It needs neither the source nor any other file. */
#ifndef TOOL_BACKUP_MERGE_H
#define TOOL_BACKUP_MERGE_H

#include "tool/backup/vault.h"

/* From its last full file on, or throughout, each file of the run must build on the one before it.
 * With `is_oldest`, the new file stands for everything before it too. */
int merge(const struct vault *vault, struct folder *folder, struct files run, bool is_oldest);

#endif
