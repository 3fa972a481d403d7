/* --keep: merges the files of old points, and removes what the merged ones stand for. A file goes
 * only after its replacement is durable and has been read back, so this may stop at any moment. */
#ifndef TOOL_BACKUP_THIN_H
#define TOOL_BACKUP_THIN_H

#include "tool/backup/vault.h"

/* Goes on past a damaged file, and returns the first failure. Sets *is_broken if the latest point
 * turned out to depend on such a file. */
int thin(const struct vault *vault, int64_t keep_ms, int64_t now_ms, bool *is_broken);
/* How long it is worth waiting before thinning again. */
int64_t thin_pause_ms(int64_t keep_ms);

#endif
