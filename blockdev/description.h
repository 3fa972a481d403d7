/* What belongs to a device's open file description: its locks, and the two operations that put
 * another description in its place. These are the plain back end's; see blockdev.h. */
#ifndef OW_DESCRIPTION_H
#define OW_DESCRIPTION_H

#include "blockdev/blockdev.h"

#include <pthread.h>

enum {
    OW_HELD_MAX = 32
};

/* The locks of a device that is open for reading. The kernel will not list them for upgrade. */
struct ow_held {
    pthread_mutex_t mutex; /* guards the rest, and the change of description */
    bool overflowed;
    size_t count;
    struct ow_dev_range ranges[OW_HELD_MAX];
};

int ow_description_lock(struct ow_dev *dev, uint64_t first, uint64_t count, enum ow_dev_lock kind,
                        bool wait);
int ow_description_find_lock(struct ow_dev *dev, uint64_t first, uint64_t count,
                             struct ow_dev_range *found);
int ow_description_upgrade(struct ow_dev *dev);
void ow_description_abandon(struct ow_dev *dev);
int ow_description_reopen(struct ow_dev *dev);

#endif
