#include "tool/backup/vault.h"

#include "blockdev/fd.h"
#include "tool/backup/moment.h"
#include "tool/backup/writer.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* An empty file, because network file systems share locks on files alone. */
#define LOCK_NAME "lock"
/* An empty folder, whose time changes. A file's would make a copier send it again. */
#define CHECKED_NAME "checked"

struct vault vault_new(const char *path)
{
    return (struct vault){.path = path, .fd = -1, .lock_fd = -1};
}

static bool has_lock(const struct vault *vault)
{
    char path[PATH_MAX];
    struct stat held, named;
    snprintf(path, sizeof path, "%s/" LOCK_NAME, vault->path);
    return vault->lock_fd >= 0 && fstat(vault->lock_fd, &held) == 0 && stat(path, &named) == 0 &&
           held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

static int create(const char *path)
{
    if (mkdir(path, ACCESSPERMS) != 0)
        return errno == EEXIST ? OW_OK : ow_fail_errno(errno, "cannot create the folder %s", path);
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%s/..", path);
    int fd = open(parent, O_RDONLY | O_DIRECTORY);
    bool failed = fd >= 0 && fsync(fd) != 0 && errno != EINVAL;
    ow_fd_close(&fd);
    return failed ? ow_fail_errno(errno, "cannot make the folder %s durable", path) : OW_OK;
}

static int check_has_points(const struct vault *vault)
{
    struct folder folder;
    int rc = folder_list_latest(vault->path, vault->fd, &folder);
    if (rc == OW_OK && folder.count == 0)
        rc = ow_fail(OW_MISSING,
                     "%s has lost all its points, or is not mounted; to start afresh there, "
                     "start the backup again",
                     vault->path);
    folder_free(&folder);
    return rc;
}

static int take_lock(struct vault *vault)
{
    if (!vault->was_open)
        OW_TRY(create(vault->path));
    OW_TRY(folder_open(vault->path, &vault->fd));
    if (vault->had_points)
        OW_TRY(check_has_points(vault));
    vault->lock_fd = ow_fd_lift(openat(vault->fd, LOCK_NAME, O_RDWR | O_CREAT, DEFFILEMODE));
    if (vault->lock_fd < 0)
        return ow_fail_errno(errno, "cannot write to the folder %s", vault->path);
    if (flock(vault->lock_fd, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK
                   ? ow_fail(OW_BUSY, "another backup is writing to %s", vault->path)
                   : ow_fail_errno(errno, "cannot lock the folder %s", vault->path);
    vault->was_open = true;
    writer_clear_leftover(vault->fd);
    return OW_OK;
}

int vault_open(struct vault *vault, bool *is_new)
{
    *is_new = !has_lock(vault);
    if (!*is_new)
        return OW_OK;
    vault_close(vault);
    int rc = take_lock(vault);
    if (rc != OW_OK)
        vault_close(vault);
    return rc;
}

void vault_close(struct vault *vault)
{
    ow_fd_close(&vault->lock_fd);
    ow_fd_close(&vault->fd);
}

bool vault_has(const struct vault *vault, const struct point *point)
{
    char path[POINT_PATH_BYTES];
    point_path(point, path);
    return faccessat(vault->fd, path, F_OK, 0) == 0;
}

/* A failure shows as a stall, which is the safe side. */
void vault_note_check(const struct vault *vault, int64_t time_ms)
{
    struct timespec time = {(time_t)(time_ms / SECOND_MS), (long)(time_ms % SECOND_MS) * 1000000};
    const struct timespec times[] = {time, time};
    (void)mkdirat(vault->fd, CHECKED_NAME, ACCESSPERMS);
    if (utimensat(vault->fd, CHECKED_NAME, times, 0) != 0) /* only its owner may choose a time */
        (void)utimensat(vault->fd, CHECKED_NAME, NULL, 0);
}

int64_t vault_last_check(int folder_fd)
{
    struct stat status;
    if (fstatat(folder_fd, CHECKED_NAME, &status, 0) != 0)
        return -1;
    int64_t seconds = status.st_mtim.tv_sec;
    if (seconds < 0 || seconds > POINT_TIME_MAX / SECOND_MS)
        return -1;
    return seconds * SECOND_MS + status.st_mtim.tv_nsec / 1000000;
}
