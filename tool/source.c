#include "tool/source.h"

#include "base/bytes.h"
#include "blockdev/fd.h"
#include "tool/header.h"
#include "tool/progress.h"
#include "tool/sidefile.h"

#include <fcntl.h>
#include <stdio.h>

enum {
    CHUNK_BYTES = 4096,
    /* The bytes of a database that SQLite locks. */
    PENDING_BYTE = 1 << 30,
    RESERVED_BYTE = PENDING_BYTE + 1,
    SHARED_FIRST = PENDING_BYTE + 2,
    SHARED_BYTES = 510,
};

static int fail_reading(const struct source *source, int rc)
{
    OW_TRY(progress_check());
    return ow_fail_within(rc, "cannot read %s", source->place->given);
}

static int read_bytes(const struct source *source, void *data, size_t length, uint64_t offset)
{
    bool is_short;
    return source->handle
               ? ow_read(source->handle, OW_VIEW_COMMITTED, data, length, offset, &is_short)
               : ow_fd_read(source->fd, data, length, offset);
}

static int read_start(struct source *source)
{
    struct stat status;
    if (source->handle)
        OW_TRY(ow_size(source->handle, OW_VIEW_COMMITTED, &source->size_bytes));
    else if (fstat(source->fd, &status) == 0)
        source->size_bytes = (uint64_t)status.st_size;
    else
        return ow_fail_errno(errno, "cannot read the size");
    memset(source->start, 0, sizeof source->start);
    size_t length = (size_t)OW_MIN(source->size_bytes, sizeof source->start);
    return length ? read_bytes(source, source->start, length, 0) : OW_OK;
}

static int check_length(const struct source *source)
{
    const uint8_t *header = source->start;
    uint64_t page_bytes = header_page_bytes(header);
    if (page_bytes == 0 || source->wal.frames > 0)
        return OW_OK;
    bool knows_length = big32(header + HEADER_CHANGE_COUNTER) == big32(header + HEADER_VALID_FOR);
    uint64_t pages = knows_length ? big32(header + HEADER_PAGE_COUNT) : 1;
    if (source->size_bytes < pages * page_bytes)
        return ow_fail(OW_CORRUPT, "it is malformed: its end is cut off");
    return OW_OK;
}

static int fail_needing_key(void)
{
    return ow_fail(
        OW_REFUSED,
        "it is encrypted and has a hot journal, which only a program with the key can roll back");
}

/* ---- In a container ---- */

static bool has_stored_journal(const struct place *place, struct ow_store *store)
{
    char journal[OW_NAME_MAX + sizeof "-journal"];
    uint64_t size;
    snprintf(journal, sizeof journal, "%s-journal", place->name);
    int rc = ow_store_stat(store, journal, &size);
    return rc == OW_OK ? size > 0 : rc != OW_MISSING;
}

int source_open_stored(const struct place *container, const char *name, struct source *source)
{
    *source = (struct source){.place = container, .fd = -1, .wal = {.fd = -1, .index_fd = -1}};
    OW_TRY(place_open(container, false, &source->store));
    int rc = ow_handle_open(source->store, name, false, &source->handle);
    if (rc == OW_OK)
        rc = ow_snapshot_take(source->handle, NULL);
    if (rc == OW_OK)
        rc = read_start(source);
    return rc == OW_OK ? rc : fail_reading(source, rc);
}

int source_settle_stored(const struct place *place, struct ow_store *store)
{
    /* That of a commit in progress goes away by itself. */
    for (int tries = 0; has_stored_journal(place, store); tries++) {
        struct source old;
        OW_TRY(source_close(&old, source_open_stored(place, place->name, &old)));
        if (!content_looks_encrypted(old.start, old.size_bytes))
            return side_settle(place);
        if (!progress_wait_for_lock(tries))
            return fail_reading(&old, fail_needing_key());
    }
    return OW_OK;
}

/* A snapshot that was taken beside a journal may hold a commit that is yet to be undone. */
static int open_in_container(const struct place *place, struct source *source)
{
    OW_TRY(source_open_stored(place, place->name, source));
    if (has_stored_journal(place, source->store)) {
        ow_snapshot_drop(source->handle);
        OW_TRY(source_settle_stored(place, source->store));
        OW_TRY(ow_snapshot_take(source->handle, NULL));
        OW_TRY(read_start(source));
    }
    int rc = check_length(source);
    return rc == OW_OK ? rc : fail_reading(source, rc);
}

/* ---- In an ordinary file ---- */

static int set_lock(int fd, short type, off_t first, off_t count)
{
    struct flock lock = {.l_type = type, .l_start = first, .l_len = count};
    if (fcntl(fd, F_OFD_SETLK, &lock) == 0)
        return OW_OK;
    return errno == EAGAIN || errno == EACCES ? ow_fail(OW_BUSY, "database is locked")
                                              : ow_fail_errno(errno, "cannot lock it");
}

/* By way of the pending byte, so that a writer who waits for the readers gets its turn. */
static int lock_shared(int fd)
{
    for (int tries = 0;; tries++) {
        int rc = set_lock(fd, F_RDLCK, PENDING_BYTE, 1);
        if (rc == OW_OK)
            rc = set_lock(fd, F_RDLCK, SHARED_FIRST, SHARED_BYTES);
        OW_TRY(set_lock(fd, F_UNLCK, PENDING_BYTE, 1));
        if (rc != OW_BUSY || !progress_wait_for_lock(tries))
            return rc;
    }
}

/* The second look is for a writer who gave up between the first and the test of its lock. */
static bool has_hot_journal(const struct source *source)
{
    struct flock writer = {.l_type = F_WRLCK, .l_start = RESERVED_BYTE, .l_len = 1};
    return source->size_bytes > 0 && side_journal_is_live(source->place) &&
           fcntl(source->fd, F_OFD_GETLK, &writer) == 0 && writer.l_type == F_UNLCK &&
           side_journal_is_live(source->place);
}

static int lock_settled(struct source *source)
{
    for (int tries = 0;; tries++) {
        int rc = lock_shared(source->fd);
        if (rc == OW_OK)
            rc = read_start(source);
        if (rc != OW_OK)
            return fail_reading(source, rc);
        if (!has_hot_journal(source))
            return OW_OK;
        if (source->place->kind == PLACE_ENCRYPTED)
            return fail_reading(source, fail_needing_key());
        if (!progress_wait_for_lock(tries))
            return fail_reading(source, ow_fail(OW_BUSY, "its hot journal does not go away"));
        OW_TRY(set_lock(source->fd, F_UNLCK, SHARED_FIRST, SHARED_BYTES));
        OW_TRY(side_check_expendable(source->place));
        OW_TRY(side_settle(source->place));
    }
}

static int open_wal(struct source *source)
{
    /* SQLite throws away the WAL of an empty file. */
    if (source->size_bytes == 0)
        return OW_OK;
    OW_TRY(wal_open(source->place, &source->wal));
    OW_TRY(read_start(source)); /* a checkpoint may have been at work until now */
    if (source->place->kind != PLACE_ENCRYPTED && !header_is_acceptable(source->start))
        return ow_fail(OW_FOREIGN, "it is neither a container nor an SQLite database");
    return check_length(source);
}

int source_open(const struct place *place, struct source *source)
{
    *source = (struct source){.place = place, .fd = -1, .wal = {.fd = -1, .index_fd = -1}};
    if (place->kind == PLACE_CONTAINER || place->name[0] != '\0' || !S_ISREG(place->status.st_mode))
        return open_in_container(place, source);
    source->fd = ow_fd_open(place->path, O_RDONLY);
    if (source->fd < 0)
        return ow_fail_errno(errno, "%s", place->given);
    OW_TRY(lock_settled(source));
    int rc = open_wal(source);
    return rc == OW_OK ? rc : fail_reading(source, rc);
}

static int copy_once(const struct source *source, struct sink *sink)
{
    uint8_t chunk[CHUNK_BYTES];
    for (uint64_t at = 0; at < source->size_bytes; at += sizeof chunk) {
        size_t length = (size_t)OW_MIN(source->size_bytes - at, sizeof chunk);
        OW_TRY(progress_check());
        OW_TRY(read_bytes(source, chunk, length, at));
        OW_TRY(sink_write(sink, chunk, length, at));
        progress_show(at + length, source->size_bytes);
    }
    return wal_apply(&source->wal, sink);
}

int source_copy(struct source *source, struct sink *sink)
{
    int rc = copy_once(source, sink);
    OW_TRY(sink_status(sink));
    if (!source->handle && source->size_bytes > 0 && !wal_has_held(source->place, &source->wal)) {
        wal_close(&source->wal);
        OW_TRY(sink_resize(sink, 0));
        rc = open_wal(source);
        if (rc == OW_OK)
            rc = copy_once(source, sink);
        OW_TRY(sink_status(sink));
    }
    return rc == OW_OK ? rc : fail_reading(source, rc);
}

int source_close(struct source *source, int rc)
{
    struct ow_saved_error error = ow_error_save(rc);
    wal_close(&source->wal);
    ow_fd_close(&source->fd);
    if (source->handle)
        ow_handle_close(source->handle);
    return place_close(source->store, ow_error_restore(&error));
}
