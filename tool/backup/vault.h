/* A folder that this process backs up into. */
#ifndef TOOL_BACKUP_VAULT_H
#define TOOL_BACKUP_VAULT_H

#include "tool/backup/folder.h"

#include <sys/types.h>

/* Start with vault_new, and end with vault_close. */
struct vault {
    const char *path;
    mode_t mode; /* of new files */
    int fd;
    int lock_fd;
    bool was_open;
    bool had_points; /* set by the caller */
};

struct vault vault_new(const char *path);
/* Takes the folder's lock, or makes sure that it still has it; *is_new tells which. Only the first
 * call creates the folder, and an empty one is not taken for one that had points: where a disk is
 * not mounted, we would fill the source's own medium. OW_BUSY if another backup has the lock. */
int vault_open(struct vault *vault, bool *is_new);
void vault_close(struct vault *vault);
/* True if the file of this point is there. */
bool vault_has(const struct vault *vault, const struct point *point);

/* Notes that the latest point was the source's state at this time. No file is written. */
void vault_note_check(const struct vault *vault, int64_t time_ms);
/* The time that was last noted in a folder, or -1. */
int64_t vault_last_check(int folder_fd);

#endif
