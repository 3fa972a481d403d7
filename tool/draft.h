/* A new file that gets its name only once it is complete and durable. Until then it has no name
 * at all, or a hidden one on a file system that cannot do that. */
#ifndef TOOL_DRAFT_H
#define TOOL_DRAFT_H

#include "tool/place.h"

struct draft {
    const struct place *source;
    const struct place *target;
    int fd;
    int folder_fd;
    bool replaces;
    enum content content; /* of a draft that is a container; draft_end reads any other itself */
    bool is_container;
    char hidden_name[32];     /* in the target's folder; "" while there is none */
    char path[PATH_MAX + 32]; /* opens the draft again */
};

/* Refuses a target that is the source, that is in use, or that holds data unless `force`. The new
 * file has the owner, mode and attributes of the one it replaces, or else of the source. */
int draft_begin(struct draft *draft, const struct place *source, const struct place *target,
                bool force);
/* Gives the draft the target's name if `rc` is OW_OK, or else drops it. Returns the outcome. An
 * empty or unreadable draft never replaces data: see content_check_replacement. */
int draft_end(struct draft *draft, int rc);

/* The steps of those two, for a caller with checks of its own. draft_close ends any draft. */
int draft_create(struct draft *draft, const struct place *target);
/* Makes it durable, and gives it its hidden name. */
int draft_seal(struct draft *draft);
int draft_rename(struct draft *draft);
int draft_sync_name(const struct draft *draft);
void draft_close(struct draft *draft);

#endif
