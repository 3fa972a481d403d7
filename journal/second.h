/* The second log device: two header blocks that bind it to one container, then two halves. */
#ifndef OW_SECOND_H
#define OW_SECOND_H

#include "journal/state.h"

/* Opens the device that `super` is bound to, as store->second. OW_REFUSED, with the reason, if it
 * is missing or foreign, or, for the `first` member, does not match the checkpoint. */
int ow_second_open(struct ow_store *store, const struct ow_super *super,
                   const struct ow_options *options, bool first);
/* With the writer lock: notes in the header that the container has reached this checkpoint, so that
 * an older copy of the container cannot be opened with this log. */
int ow_second_advance(struct ow_store *store, const struct ow_super *super);
/* With the writer lock, before a session's first commit: seals an empty record, so that no earlier
 * copy of the log can pass for this one, even if the session ends in a crash. */
int ow_second_begin(struct ow_store *store);
/* Keeps records and logs within what the device can take. */
void ow_second_limit(struct ow_store *store, const struct ow_super *super);

#endif
