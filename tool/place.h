/* What a path on the command line names, and how to open the container there. */
#ifndef TOOL_PLACE_H
#define TOOL_PLACE_H

#include "journal/store.h"
#include "tool/content.h"

#include <limits.h>
#include <sys/stat.h>

enum place_kind {
    PLACE_MISSING,
    PLACE_EMPTY, /* a file of no bytes: an empty container and an empty database alike */
    PLACE_CONTAINER,
    PLACE_SECOND_LOG,
    PLACE_DATABASE,  /* an ordinary SQLite file */
    PLACE_ENCRYPTED, /* a file that looks like one under a cipher */
    PLACE_OTHER,
};

struct place {
    const char *given;   /* as the user wrote it */
    const char *name;    /* the database within a container; "" for a bare path */
    char path[PATH_MAX]; /* of the file or device: absolute, and free of links */
    enum place_kind kind;
    const char *signature; /* of a file system, a partition table or the like, or NULL */
    enum content content;  /* of the file as an ordinary database, without any WAL */
    struct stat status;    /* zeroed if it is missing */
};

/* Takes a file, a block device or CONTAINER/name. `given` must outlive the place. */
int place_find(const char *given, struct place *place);
/* As place_find, where CONTAINER/name makes no sense. */
int place_find_whole(const char *given, struct place *place);
bool place_is_same(const struct place *a, const struct place *b);
/* What is there, as a phrase such as "an ordinary SQLite database". */
const char *place_describe(const struct place *place);
/* OW_BUSY if it is mounted or claimed, or if SQLite or onewrite holds a lock on it. */
int place_check_unused(const struct place *place);
/* OW_REFUSED where a file would not last: among the device nodes, or under the name of a side file
 * of something that exists. */
int place_check_lasting(const struct place *place);
/* True if it exists, and will be gone after a restart. */
bool place_is_volatile(const struct place *place);
/* Says so if the file or device that was just made will be gone after a restart. */
void place_warn_if_volatile(const char *given);
/* The folder that the path is in, with a slash at its end. */
void place_folder(const struct place *place, char folder[PATH_MAX]);

/* The options that the ONEWRITE_ variables of the environment select. */
int place_options(struct ow_options *options);
int place_open(const struct place *place, bool salvage, struct ow_store **store);
/* Opens the container that `given` names as a whole. */
int place_open_whole(const char *given, struct ow_store **store);
/* Closes the store, which may be NULL. Returns a failed `rc` with its reason, or how that went. */
int place_close(struct ow_store *store, int rc);

#endif
