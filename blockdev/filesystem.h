/* What we rely on in each kind of file system. Nothing is assumed of one that is not listed. */
#ifndef OW_FILESYSTEM_H
#define OW_FILESYSTEM_H

#include <stdint.h>

enum ow_filesystem_trait {
    OW_FS_VOLATILE = 1 << 0,      /* lives in memory */
    OW_FS_COPY_ON_WRITE = 1 << 1, /* an overwrite goes to a new place */
    OW_FS_RANGED_SYNC = 1 << 2,   /* msync makes a range durable and leaves the rest */
    OW_FS_LATE_ERRORS = 1 << 3,  /* a write may report, and so use up, an earlier write's failure */
    OW_FS_WHOLE_BLOCKS = 1 << 4, /* a change to one byte rewrites its whole block in place */
    OW_FS_WHOLE_PAGES = 1 << 5,  /* and before Linux 6.6, its whole page */
};

/* The traits of the file system that holds an open regular file. */
unsigned ow_filesystem_traits(int fd);
/* How much a write of one byte makes it rewrite in place. 0 if that is unknown. */
uint32_t ow_filesystem_rewrite_bytes(int fd, unsigned traits);

#endif
