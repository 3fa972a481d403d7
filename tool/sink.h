/* Where a new database is written: an empty file, or an open transaction of the store. SQLite
 * neither locks nor syncs it; whoever made the sink makes its content durable, or drops it. */
#ifndef TOOL_SINK_H
#define TOOL_SINK_H

#include "journal/store.h"
#include "tool/content.h"

#include <sqlite3.h>

enum sink_mode {
    SINK_WRITES,
    SINK_STREAMS,  /* to a descriptor that may be a pipe: only writes, and in order */
    SINK_COMPARES, /* changes nothing: a write fails unless those bytes are there already */
};

struct sink {
    enum sink_mode mode;
    const char *label;        /* for messages */
    struct ow_handle *handle; /* NULL for a file */
    int fd;
    struct ow_saved_error failure; /* of the first access that failed; all later ones fail too */
};

int sink_write(struct sink *sink, const void *data, size_t length, uint64_t offset);
int sink_resize(struct sink *sink, uint64_t size_bytes);
int sink_size(struct sink *sink, uint64_t *size_bytes);
/* What has been written. `start` gets its first CONTENT_PROBE_BYTES. */
int sink_content(struct sink *sink, uint8_t *start, enum content *content);

/* One connection at a time. The caller closes it, also after a failure. */
int sink_connect(struct sink *sink, sqlite3 **db);
/* OW_OK, or the failure behind SQLite's error, with its reason set again. */
int sink_status(const struct sink *sink);

#endif
