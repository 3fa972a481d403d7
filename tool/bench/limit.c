#include "tool/bench/limit.h"

#include "tool/bench/support.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BLOCK_BYTES = 4096,
    RING_BLOCKS = 1024
};

static void write_block(struct limit *limit)
{
    char block[BLOCK_BYTES];
    memset(block, 1 + limit->next_block % 255, sizeof(block));
    off_t offset = (off_t)limit->next_block * BLOCK_BYTES;
    ssize_t written = pwrite(limit->fd, block, sizeof(block), offset);
    if (written != BLOCK_BYTES)
        die("the limit's write failed: %s", strerror(written < 0 ? errno : ENOSPC));
    limit->next_block = (limit->next_block + 1) % RING_BLOCKS;
}

static void write_durably(void *context)
{
    struct limit *limit = context;
    write_block(limit);
    if (fdatasync(limit->fd) != 0)
        die("the limit's flush failed: %s", strerror(errno));
}

void limit_start(struct limit *limit, struct db *db, const char *path)
{
    *limit = (struct limit){.fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)};
    if (limit->fd < 0)
        die("%s: %s", path, strerror(errno));
    /* Only a block that has been written before can be written without the file system's help. */
    for (int i = 1; i < RING_BLOCKS; i++)
        write_block(limit);
    write_durably(limit);
    limit->pages = db_hash_pages(db, &limit->hashes);
    db->on_commit = write_durably;
    db->context = limit;
    db->commits = 0;
}

double limit_stop(struct limit *limit, struct db *db)
{
    db->on_commit = NULL;
    db->context = NULL;
    close(limit->fd);
    uint64_t *hashes;
    int64_t pages = db_hash_pages(db, &hashes);
    int64_t changed = 0;
    for (int64_t i = 0; i < pages; i++)
        changed += i >= limit->pages || hashes[i] != limit->hashes[i];
    free(hashes);
    free(limit->hashes);
    return (double)(changed * db_number(db, "PRAGMA page_size"));
}
