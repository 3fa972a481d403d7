/* The databases of a container. */
#ifndef TOOL_CATALOG_H
#define TOOL_CATALOG_H

#include "tool/place.h"

struct catalog_entry {
    char name[OW_NAME_MAX + 1];
    uint64_t size_bytes;
};

/* Sorted by name, so the default database is first. Its owner frees `entries`. */
struct catalog {
    struct catalog_entry *entries;
    size_t count;
};

int catalog_read(struct ow_store *store, struct catalog *catalog);
/* With the stored journals and super-journals. */
int catalog_read_with_side_files(struct ow_store *store, struct catalog *catalog);

/* Fails if the container lacks the database that `source` names. A bare path may have been meant as
 * all databases: that fails if only named ones have data, and gets a note if those exist too. */
int catalog_check_source(struct ow_store *store, const struct place *source);

#endif
