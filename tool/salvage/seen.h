/* The rows that the result has, so that their copies in free blocks do not bury the missing ones.
 * Memory is bounded, and a row that finds no room is forgotten. */
#ifndef SALVAGE_SEEN_H
#define SALVAGE_SEEN_H

#include "tool/salvage/node.h"

/* Zeroed, it remembers nothing. Its owner frees `slots`. */
struct seen {
    uint64_t *slots;
    size_t count;
};

int seen_open(struct seen *seen, uint64_t container_bytes);
/* False if an equal row, rowid included, was added before. */
bool seen_add(struct seen *seen, const struct row *row);

#endif
