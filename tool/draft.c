#include "tool/draft.h"

#include "tool/progress.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* SQLite would apply a leftover one of these to the new file, and ruin it. */
static const char *const side_suffixes[] = {"-journal", "-wal", "-shm"};

enum {
    SIDE_COUNT = sizeof side_suffixes / sizeof *side_suffixes,
    SIDE_PATH_BYTES = PATH_MAX + 16,
    NAME_TRIES = 1000,
};

static bool find_side_file(const struct place *target, size_t index, char *path)
{
    struct stat status;
    snprintf(path, SIDE_PATH_BYTES, "%s%s", target->path, side_suffixes[index]);
    return lstat(path, &status) == 0 && status.st_size > 0;
}

static int check_target(const struct place *source, const struct place *target, bool force)
{
    if (target->name[0] != '\0')
        return ow_fail(OW_INVALID, "%s: %s is not a folder", target->given, target->path);
    if (place_is_same(source, target))
        return ow_fail(OW_INVALID, "%s is both the source and the target", target->path);
    if (target->kind != PLACE_MISSING && !S_ISREG(target->status.st_mode))
        return ow_fail(OW_REFUSED, "%s is a device, not a regular file", target->given);
    if (target->kind == PLACE_SECOND_LOG)
        return ow_fail(OW_REFUSED, "%s is %s", target->given, place_describe(target));
    OW_TRY(place_check_unused(target));
    if (force)
        return OW_OK;
    if (target->kind != PLACE_MISSING && target->kind != PLACE_EMPTY)
        return ow_fail(OW_REFUSED, "%s holds %s; --force overwrites it", target->given,
                       place_describe(target));
    char side[SIDE_PATH_BYTES];
    for (size_t i = 0; i < SIDE_COUNT; i++)
        if (find_side_file(target, i, side))
            return ow_fail(OW_REFUSED, "%s is left from another database; --force removes it",
                           side);
    return OW_OK;
}

/* Links the nameless draft, or creates one, under a name that nothing else has. */
static int take_hidden_name(struct draft *draft, mode_t mode)
{
    for (int try = 0; try < NAME_TRIES; try++) {
        char *name = draft->hidden_name;
        snprintf(name, sizeof draft->hidden_name, ".onewrite-%d-%d", (int)getpid(), try);
        if (draft->fd >= 0) {
            if (linkat(AT_FDCWD, draft->path, draft->folder_fd, name, AT_SYMLINK_FOLLOW) == 0)
                return OW_OK;
        } else {
            draft->fd = openat(draft->folder_fd, name, O_RDWR | O_CREAT | O_EXCL, mode);
            if (draft->fd >= 0)
                return OW_OK;
        }
        if (errno != EEXIST)
            break;
    }
    draft->hidden_name[0] = '\0';
    return ow_fail_errno(errno, "cannot create %s", draft->target->given);
}

static int create_file(struct draft *draft, mode_t mode)
{
    const char *path = draft->target->path;
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s", (int)(strrchr(path, '/') + 1 - path), path);
    draft->folder_fd = open(folder, O_RDONLY | O_DIRECTORY);
    if (draft->folder_fd < 0)
        return ow_fail_errno(errno, "cannot open the folder %s", folder);
    if (access("/proc/self/fd", F_OK) == 0)
        draft->fd = openat(draft->folder_fd, ".", O_RDWR | O_TMPFILE, mode);
    if (draft->fd >= 0) {
        snprintf(draft->path, sizeof draft->path, "/proc/self/fd/%d", draft->fd);
        return OW_OK;
    }
    OW_TRY(take_hidden_name(draft, mode));
    snprintf(draft->path, sizeof draft->path, "%s%s", folder, draft->hidden_name);
    return OW_OK;
}

/* Only root may give a file away, and FAT has no permissions, so neither is an error. But the
 * group's rights must not pass to another group. */
static void inherit_access(const struct draft *draft, const struct stat *old)
{
    mode_t mode = old->st_mode & ACCESSPERMS;
    if (fchown(draft->fd, old->st_uid, old->st_gid) != 0 &&
        fchown(draft->fd, (uid_t)-1, old->st_gid) != 0)
        mode &= ~(mode_t)S_IRWXG;
    (void)fchmod(draft->fd, mode);
}

int draft_begin(struct draft *draft, const struct place *source, const struct place *target,
                bool force)
{
    *draft = (struct draft){.target = target, .fd = -1, .folder_fd = -1};
    draft->replaces = force || target->kind == PLACE_EMPTY;
    OW_TRY(check_target(source, target, force));
    mode_t shared = target->kind == PLACE_MISSING ? source->status.st_mode & DEFFILEMODE : 0;
    int rc = create_file(draft, shared | S_IRUSR | S_IWUSR);
    return rc == OW_OK ? rc : draft_end(draft, rc);
}

/* SQLite first folds the side files into the old database, so that it is whole without them if we
 * die before the rename. It may be too damaged for that, which is no reason to keep it. */
static int clear_side_files(const struct place *target)
{
    if (target->kind == PLACE_DATABASE) {
        sqlite3 *db;
        if (sqlite3_open_v2(target->path, &db, SQLITE_OPEN_READWRITE, "unix") == SQLITE_OK)
            sqlite3_exec(db, "PRAGMA schema_version", NULL, NULL, NULL);
        sqlite3_close(db);
    }
    char side[SIDE_PATH_BYTES];
    for (size_t i = 0; i < SIDE_COUNT; i++)
        if (find_side_file(target, i, side) && unlink(side) != 0)
            return ow_fail_errno(errno, "cannot remove %s", side);
    return OW_OK;
}

static int rename_into_place(struct draft *draft)
{
    const char *from = draft->hidden_name;
    const char *to = draft->target->path;
    if (renameat2(draft->folder_fd, from, AT_FDCWD, to, draft->replaces ? 0 : RENAME_NOREPLACE) ==
        0) {
        draft->hidden_name[0] = '\0';
        return OW_OK;
    }
    /* NFS and FUSE lack RENAME_NOREPLACE. A link never replaces either. */
    if (errno == EINVAL && linkat(draft->folder_fd, from, AT_FDCWD, to, 0) == 0)
        return OW_OK;
    return ow_fail_errno(errno, "cannot create %s", draft->target->given);
}

static int publish(struct draft *draft)
{
    const struct place *target = draft->target;
    if (target->kind != PLACE_MISSING)
        inherit_access(draft, &target->status);
    if (fsync(draft->fd) != 0)
        return ow_fail_errno(errno, "cannot write %s", target->given);
    OW_TRY(progress_check());
    OW_TRY(place_check_unused(target));
    if (draft->hidden_name[0] == '\0')
        OW_TRY(take_hidden_name(draft, 0));
    if (draft->replaces)
        OW_TRY(clear_side_files(target));
    OW_TRY(rename_into_place(draft));
    if (fsync(draft->folder_fd) != 0 && errno != EINVAL)
        return ow_fail_errno(errno, "cannot make the name %s durable", target->given);
    return OW_OK;
}

int draft_end(struct draft *draft, int rc)
{
    if (rc == OW_OK)
        rc = publish(draft);
    if (draft->hidden_name[0] != '\0')
        unlinkat(draft->folder_fd, draft->hidden_name, 0);
    if (draft->fd >= 0)
        close(draft->fd);
    if (draft->folder_fd >= 0)
        close(draft->folder_fd);
    return rc;
}
