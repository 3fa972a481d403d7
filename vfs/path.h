/* What a path names: an ordinary file, a container, or a database inside one. */
#ifndef OW_PATH_H
#define OW_PATH_H

#include "vfs/host.h"

/* The length of the container's part of CONTAINER/name, or of the whole path if it is not of that
 * form. A path is of that form if it goes through something that exists and is no folder. */
size_t ow_path_split(const char *path);

/* Looks at a file that ow_os has open. It must be read that way: closing a descriptor of our own
 * would drop the POSIX locks that this process holds on an ordinary database. */
int ow_path_probe_file(const char *path, sqlite3_file *file, bool *is_container);
/* The same for a path that need not exist. Both return SQLite codes. */
int ow_path_probe(const char *path, bool *is_container);
bool ow_path_is_device(const char *path);
/* OW_REFUSED for what can hold no database, although it can be opened and written. */
int ow_path_check_kind(const char *path);
/* True if the path no longer leads to the file that was opened. */
bool ow_path_has_moved(const char *path, const struct ow_dev_info *info);

/* The length of the path without the suffix, or 0 if it does not end so. */
size_t ow_path_stem(const char *path, const char *suffix);
/* What follows the container's path in the path of one of its side files; otherwise NULL. */
const char *ow_path_within(const char *path, const char *container);

#endif
