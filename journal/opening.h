/* One opening of a container, from an open device to its release. store.c keeps track of them. */
#ifndef OW_OPENING_H
#define OW_OPENING_H

#include "journal/upkeep.h"

enum ow_opening {
    OW_OPEN,
    OW_OPEN_AS_GUEST,
    OW_OPEN_TO_FORMAT
};

/* The store uses the device, and never closes it. After a failure the device has no locks. */
int ow_opening_begin(struct ow_dev *dev, const struct ow_options *options, enum ow_opening how,
                     struct ow_store **out);
/* Stops its timer and drops its locks. Nothing can be done with it afterwards but close its
 * handles. */
void ow_opening_resign(struct ow_store *store);
/* The same, and frees it, with the stores whose memory it has inherited. */
void ow_opening_end(struct ow_store *store);
bool ow_opening_can_write(const struct ow_store *store);

#endif
