#include "tool/wal.h"

#include "blockdev/fd.h"
#include "tool/header.h"
#include "tool/progress.h"
#include "tool/sidefile.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    WAL_MAGIC = 0x377f0682, /* plus 1 if the checksums add big-endian words */
    WAL_VERSION = 3007000,
    WAL_AT_VERSION = 4,
    WAL_AT_PAGE_SIZE = 8,
    WAL_AT_SALT = 16,
    WAL_AT_CHECKSUM = 24,
    WAL_HEADER_BYTES = 32,

    FRAME_AT_PAGES = 4, /* 0 unless the frame ends a commit */
    FRAME_AT_SALT = 8,
    FRAME_AT_CHECKSUM = 16,
    FRAME_HEADER_BYTES = 24,
    SALT_BYTES = 8,

    /* A checkpoint needs the first read lock to itself, and a restart needs the others. */
    INDEX_FIRST_READ_LOCK = 123,
    INDEX_READ_LOCKS_TAKEN = 2,
    INDEX_USERS_LOCK = 128,
};

/* In the machine's byte order, twice at the start of the wal-index. */
struct index_header {
    uint32_t version, unused, change_counter;
    uint8_t is_initialised, is_big_endian;
    uint16_t page_size;
    uint32_t frames, database_pages, frame_checksum[2];
    uint8_t salt[SALT_BYTES];
    uint32_t checksum[2];
};

static uint32_t word(const uint8_t *at, bool is_big_endian)
{
    return is_big_endian ? big32(at) : __builtin_bswap32(big32(at));
}

static void add_words(uint32_t *sum, const uint8_t *bytes, size_t length, bool is_big_endian)
{
    for (size_t at = 0; at < length; at += 8) {
        sum[0] += word(bytes + at, is_big_endian) + sum[1];
        sum[1] += word(bytes + at + 4, is_big_endian) + sum[0];
    }
}

static bool sum_is(const uint32_t *sum, const uint8_t *stored)
{
    return sum[0] == big32(stored) && sum[1] == big32(stored + 4);
}

static int read_frame(const struct wal *wal, uint32_t index, uint8_t *frame)
{
    uint64_t bytes = FRAME_HEADER_BYTES + wal->page_bytes;
    OW_TRY(progress_check());
    return ow_fd_read(wal->fd, frame, (size_t)bytes, WAL_HEADER_BYTES + index * bytes);
}

/* OW_BUSY while the header is changing. *is_live is false if no program vouches for the index. */
static int read_index(int fd, struct index_header *header, bool *is_live)
{
    struct flock readers = {
        .l_type = F_RDLCK, .l_start = INDEX_FIRST_READ_LOCK, .l_len = INDEX_READ_LOCKS_TAKEN};
    struct flock user = {.l_type = F_WRLCK, .l_start = INDEX_USERS_LOCK, .l_len = 1};
    if (fcntl(fd, F_OFD_SETLK, &readers) != 0 || fcntl(fd, F_OFD_GETLK, &user) != 0)
        return errno == EAGAIN || errno == EACCES
                   ? OW_BUSY
                   : ow_fail_errno(errno, "cannot lock its wal-index");
    /* An exclusive holder is the first user, who is about to throw the old index away. */
    if (user.l_type == F_WRLCK)
        return OW_BUSY;
    struct index_header copies[2];
    *is_live = user.l_type == F_RDLCK && pread(fd, copies, sizeof copies, 0) == sizeof copies &&
               copies[0].is_initialised;
    if (!*is_live)
        return OW_OK;
    *header = copies[0];
    return memcmp(&copies[0], &copies[1], sizeof *copies) == 0 ? OW_OK : OW_BUSY;
}

/* As SQLite's recovery: frames count while their salt and their running checksum hold. */
static int scan(struct wal *wal, const uint8_t *header, uint64_t size_bytes, bool is_encrypted)
{
    bool is_big_endian = big32(header) & 1;
    uint32_t sum[2] = {0, 0};
    add_words(sum, header, WAL_AT_CHECKSUM, is_big_endian);
    if (!sum_is(sum, header + WAL_AT_CHECKSUM))
        return OW_OK;
    if (big32(header + WAL_AT_VERSION) != WAL_VERSION)
        return ow_fail(OW_NEWER, "its WAL has an unknown format");
    uint8_t frame[FRAME_HEADER_BYTES + PAGE_BYTES_MAX];
    uint64_t count = (size_bytes - WAL_HEADER_BYTES) / (FRAME_HEADER_BYTES + wal->page_bytes);
    for (uint32_t index = 0; index < count && index < UINT32_MAX; index++) {
        OW_TRY(read_frame(wal, index, frame));
        if (big32(frame) == 0 ||
            memcmp(frame + FRAME_AT_SALT, header + WAL_AT_SALT, SALT_BYTES) != 0)
            break;
        add_words(sum, frame, FRAME_AT_SALT, is_big_endian);
        add_words(sum, frame + FRAME_HEADER_BYTES, wal->page_bytes, is_big_endian);
        /* A cipher below SQLite leaves checksums of the plain text. */
        if (!sum_is(sum, frame + FRAME_AT_CHECKSUM))
            return index > 0 || !is_encrypted
                       ? OW_OK
                       : ow_fail(OW_REFUSED, "its WAL cannot be verified without the key; open and "
                                             "close it once with its own program");
        if (big32(frame + FRAME_AT_PAGES) != 0) {
            wal->frames = index + 1;
            wal->database_pages = big32(frame + FRAME_AT_PAGES);
        }
    }
    return OW_OK;
}

static int open_side(const struct place *database, enum side side, int *fd)
{
    char path[SIDE_PATH_BYTES];
    side_find(database, side, path);
    *fd = open(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
    if (*fd < 0 && errno != ENOENT && errno != ENAMETOOLONG)
        return ow_fail_errno(errno, "%s", path);
    return OW_OK;
}

int wal_open(const struct place *database, struct wal *wal)
{
    *wal = (struct wal){.fd = -1, .index_fd = -1};
    OW_TRY(open_side(database, SIDE_SHM, &wal->index_fd));
    struct index_header index;
    bool is_live = false;
    int rc = OW_OK;
    for (int tries = 0;
         wal->index_fd >= 0 && (rc = read_index(wal->index_fd, &index, &is_live)) == OW_BUSY;
         tries++)
        if (!progress_wait_for_lock(tries))
            return ow_fail(OW_BUSY, "database is locked");
    OW_TRY(rc);

    struct stat status = {0};
    uint8_t header[WAL_HEADER_BYTES];
    OW_TRY(open_side(database, SIDE_WAL, &wal->fd));
    if (wal->fd >= 0 && fstat(wal->fd, &status) != 0)
        return ow_fail_errno(errno, "cannot read its WAL");
    if (is_live ? index.frames == 0 : status.st_size <= WAL_HEADER_BYTES)
        return OW_OK;
    if (wal->fd < 0)
        return ow_fail(OW_MISSING, "its WAL was deleted while a program has it open");
    OW_TRY(ow_fd_read(wal->fd, header, sizeof header, 0));
    wal->page_bytes = big32(header + WAL_AT_PAGE_SIZE);
    if ((big32(header) & ~1u) != WAL_MAGIC || !is_page_size(wal->page_bytes))
        return is_live ? ow_fail(OW_CORRUPT, "its WAL is damaged") : OW_OK;
    if (!is_live)
        return scan(wal, header, (uint64_t)status.st_size, database->kind == PLACE_ENCRYPTED);
    wal->frames = index.frames;
    wal->database_pages = index.database_pages;
    if (wal->database_pages == 0 || memcmp(index.salt, header + WAL_AT_SALT, SALT_BYTES) != 0)
        return ow_fail(OW_CORRUPT, "its WAL and its wal-index do not belong together");
    return OW_OK;
}

bool wal_has_held(const struct place *database, const struct wal *wal)
{
    char path[SIDE_PATH_BYTES];
    side_find(database, SIDE_SHM, path);
    return wal->index_fd >= 0 || access(path, F_OK) != 0;
}

int wal_apply(const struct wal *wal, struct sink *sink)
{
    uint8_t frame[FRAME_HEADER_BYTES + PAGE_BYTES_MAX];
    for (uint32_t index = 0; index < wal->frames; index++) {
        OW_TRY(read_frame(wal, index, frame));
        uint64_t page = big32(frame);
        if (page >= 1 && page <= wal->database_pages)
            OW_TRY(sink_write(sink, frame + FRAME_HEADER_BYTES, wal->page_bytes,
                              (page - 1) * wal->page_bytes));
    }
    return wal->frames ? sink_resize(sink, (uint64_t)wal->database_pages * wal->page_bytes) : OW_OK;
}

void wal_close(struct wal *wal)
{
    ow_fd_close(&wal->fd);
    ow_fd_close(&wal->index_fd);
}
