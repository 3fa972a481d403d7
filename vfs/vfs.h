/* The VFS "onewrite": sends each file that SQLite opens to the module for its kind. */
#ifndef OW_VFS_H
#define OW_VFS_H

#include "vfs/host.h"

/* These return SQLite codes, and may be called again. */
int ow_vfs_register(bool make_default);
/* Gives the default back to the VFS that had it before us. */
int ow_vfs_resign_default(void);
bool ow_vfs_is_default(void);

#endif
