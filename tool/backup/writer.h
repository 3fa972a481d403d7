/* Makes one file of a folder. Frames gather in memory: only writer_drain, writer_publish and
 * writer_free touch the folder. The file gets its name once it is complete and durable. */
#ifndef TOOL_BACKUP_WRITER_H
#define TOOL_BACKUP_WRITER_H

#include "tool/backup/point.h"

#include <sys/types.h>
#include <zstd.h>

/* Start with writer_new, and end with writer_free. */
struct writer {
    int folder_fd; /* the caller's, who holds the folder's lock */
    mode_t mode;
    int fd;         /* -1 before the first drain */
    bool is_hidden; /* the file system has no nameless files, so it has a hidden name */
    uint64_t written_bytes;
    struct ow_buffer waiting; /* what the next drain writes */
    struct ow_buffer directory;
    struct ow_buffer list;    /* of the open frame */
    struct ow_buffer patches; /* the caller appends one for each listed page whose sum is not 0 */
    ZSTD_CCtx *zstd;
};

struct writer writer_new(int folder_fd, mode_t mode);
/* Adds a page to the open frame. Places must rise. */
int writer_list(struct writer *writer, uint32_t place, uint64_t sum);
/* Ends the open frame, which may be empty. Takes the span, freshness, mark and digest given. */
int writer_end_frame(struct writer *writer, struct frame frame);
int writer_drain(struct writer *writer);
/* Sets the fields of `point` that describe the directory. */
int writer_publish(struct writer *writer, struct point *point);
/* Drops the file unless it was published. Keeps the thread's error. */
void writer_free(struct writer *writer);

/* With the folder's lock: removes what a writer that was killed left there. */
void writer_clear_leftover(int folder_fd);

#endif
