/* Whether any process has a file open, even without a lock. */
#ifndef TOOL_IDLE_H
#define TOOL_IDLE_H

#include "tool/place.h"

struct idle {
    const struct place *place;
    int fd;         /* reads the file */
    bool has_lease; /* otherwise only this machine's processes that we may inspect were asked */
};

/* OW_BUSY if anyone has it open, this process included. Until idle_end, which follows a failure
 * too, whoever opens it has to wait, and this process must not. */
int idle_begin(struct idle *idle, const struct place *place);
/* OW_BUSY if someone has opened it since, or is waiting to. */
int idle_check(const struct idle *idle);
void idle_end(struct idle *idle);

#endif
