/* The mount that a path lies on. */
#ifndef TOOL_MOUNT_H
#define TOOL_MOUNT_H

#include <limits.h>
#include <stdbool.h>

struct mount {
    char point[PATH_MAX];
    char source[PATH_MAX];
    char type[64];
    char options[4096]; /* with a comma in front of each and at the end */
};

/* `path` is absolute and free of links. False without /proc. */
bool mount_find(const char *path, struct mount *mount);
/* Whether its type is one of these, which are separated by spaces. */
bool mount_is(const struct mount *mount, const char *types);
bool mount_has(const struct mount *mount, const char *option);
/* The number in name=number, or `otherwise`. */
long mount_number(const struct mount *mount, const char *name, long otherwise);

#endif
