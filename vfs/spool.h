/* The bytes of a file that need not outlive the process: in memory up to a budget, and beyond it in
 * a temporary file. Zeroed, with a budget, it is empty. Functions return SQLite codes. */
#ifndef OW_SPOOL_H
#define OW_SPOOL_H

#include "base/bytes.h"
#include "vfs/host.h"

struct ow_spool {
    size_t budget_bytes;
    uint64_t size_bytes;
    struct ow_buffer memory;
    sqlite3_file *overflow;
};

/* As xRead: zeros and SQLITE_IOERR_SHORT_READ past the end. */
int ow_spool_read(struct ow_spool *spool, void *data, size_t length, uint64_t offset);
int ow_spool_write(struct ow_spool *spool, const void *data, size_t length, uint64_t offset);
int ow_spool_append(struct ow_spool *spool, const void *data, size_t length);
/* Only shortens. A little memory is kept for the next use. */
int ow_spool_truncate(struct ow_spool *spool, uint64_t size_bytes);
void ow_spool_free(struct ow_spool *spool);

#endif
