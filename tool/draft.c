#include "tool/draft.h"

#include "tool/attributes.h"
#include "tool/progress.h"
#include "tool/sidefile.h"
#include "tool/sink.h"
#include "tool/text.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    NAME_TRIES = 1000,
    PRIVATE = S_IRUSR | S_IWUSR,
};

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
    OW_TRY(place_check_lasting(target));
    OW_TRY(side_check_expendable(target));
    OW_TRY(place_check_unused(target));
    if (force)
        return OW_OK;
    if (target->kind != PLACE_MISSING && target->kind != PLACE_EMPTY)
        return ow_fail(OW_REFUSED, "%s holds %s; --force overwrites it", target->given,
                       place_describe(target));
    /* SQLite would apply it to the new file, and ruin that. */
    char side[SIDE_PATH_BYTES];
    for (enum side which = 0; which < SIDE_COUNT; which++)
        if (side_find(target, which, side))
            return ow_fail(OW_REFUSED, "%s is left from another database; --force removes it",
                           side);
    return OW_OK;
}

/* Links the nameless draft, or creates one, under a name that nothing else has. */
static int take_hidden_name(struct draft *draft)
{
    for (int try = 0; try < NAME_TRIES; try++) {
        char *name = draft->hidden_name;
        snprintf(name, sizeof draft->hidden_name, ".onewrite-%d-%d", (int)getpid(), try);
        if (draft->fd >= 0) {
            if (linkat(AT_FDCWD, draft->path, draft->folder_fd, name, AT_SYMLINK_FOLLOW) == 0)
                return OW_OK;
        } else {
            draft->fd = openat(draft->folder_fd, name, O_RDWR | O_CREAT | O_EXCL, PRIVATE);
            if (draft->fd >= 0)
                return OW_OK;
        }
        if (errno != EEXIST)
            break;
    }
    draft->hidden_name[0] = '\0';
    return ow_fail_errno(errno, "cannot create %s", draft->target->given);
}

int draft_create(struct draft *draft, const struct place *target)
{
    *draft = (struct draft){.target = target, .fd = -1, .replaces = target->kind != PLACE_MISSING};
    char folder[PATH_MAX];
    place_folder(target, folder);
    draft->folder_fd = open(folder, O_RDONLY | O_DIRECTORY);
    if (draft->folder_fd < 0)
        return ow_fail_errno(errno, "cannot open the folder %s", folder);
    if (access("/proc/self/fd", F_OK) == 0)
        draft->fd = openat(draft->folder_fd, ".", O_RDWR | O_TMPFILE, PRIVATE);
    if (draft->fd >= 0) {
        snprintf(draft->path, sizeof draft->path, "/proc/self/fd/%d", draft->fd);
    } else {
        OW_TRY(take_hidden_name(draft));
        snprintf(draft->path, sizeof draft->path, "%s%s", folder, draft->hidden_name);
    }
    if (draft->replaces)
        attributes_copy_flags(draft->fd, target);
    return OW_OK;
}

int draft_begin(struct draft *draft, const struct place *source, const struct place *target,
                bool force)
{
    OW_TRY(check_target(source, target, force));
    int rc = draft_create(draft, target);
    draft->source = source;
    draft->replaces = draft->replaces || force;
    return rc == OW_OK ? rc : draft_end(draft, rc);
}

int draft_seal(struct draft *draft)
{
    if (fsync(draft->fd) != 0)
        return ow_fail_errno(errno, "cannot write %s", draft->target->given);
    OW_TRY(progress_check());
    return draft->hidden_name[0] == '\0' ? take_hidden_name(draft) : OW_OK;
}

/* NFS and FUSE lack RENAME_NOREPLACE, and exFAT has no links either, which leaves looking first. */
static int rename_unless_taken(const struct draft *draft)
{
    const char *from = draft->hidden_name;
    const char *to = draft->target->path;
    if (renameat2(draft->folder_fd, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -1;
    if (linkat(draft->folder_fd, from, AT_FDCWD, to, 0) == 0) {
        (void)unlinkat(draft->folder_fd, from, 0);
        return 0;
    }
    struct stat status;
    if (errno != EEXIST && lstat(to, &status) != 0)
        return errno == ENOENT ? renameat(draft->folder_fd, from, AT_FDCWD, to) : -1;
    errno = EEXIST;
    return -1;
}

int draft_rename(struct draft *draft)
{
    const struct place *target = draft->target;
    int result = draft->replaces
                     ? renameat(draft->folder_fd, draft->hidden_name, AT_FDCWD, target->path)
                     : rename_unless_taken(draft);
    if (result != 0 && errno == EBUSY)
        return ow_fail(OW_BUSY,
                       "cannot replace %s, which is a mount point; mount its folder instead",
                       target->given);
    if (result != 0)
        return ow_fail_errno(errno, "cannot create %s", target->given);
    draft->hidden_name[0] = '\0';
    return OW_OK;
}

int draft_sync_name(const struct draft *draft)
{
    if (fsync(draft->folder_fd) != 0 && errno != EINVAL)
        return ow_fail_errno(errno, "cannot make the name %s durable", draft->target->given);
    return OW_OK;
}

/* Closing comes first, since FUSE keeps a file that is unlinked while open under another name. */
void draft_close(struct draft *draft)
{
    if (draft->fd >= 0)
        close(draft->fd);
    if (draft->hidden_name[0] != '\0')
        unlinkat(draft->folder_fd, draft->hidden_name, 0);
    if (draft->folder_fd >= 0)
        close(draft->folder_fd);
}

static int check_worth(struct draft *draft)
{
    const struct place *target = draft->target;
    if (target->kind == PLACE_MISSING)
        return OW_OK;
    uint8_t start[CONTENT_PROBE_BYTES];
    if (!draft->is_container)
        OW_TRY(sink_content(&(struct sink){.label = target->given, .fd = draft->fd}, start,
                            &draft->content));
    char wal[SIDE_PATH_BYTES];
    bool has_wal = target->kind == PLACE_DATABASE && side_find(target, SIDE_WAL, wal);
    return content_check_replacement(draft->content, has_wal ? CONTENT_TABLES : target->content,
                                     target->given);
}

static int publish(struct draft *draft)
{
    const struct place *target = draft->target;
    OW_TRY(check_worth(draft));
    if (target->kind == PLACE_MISSING)
        attributes_inherit(draft->fd, draft->source);
    else if (attributes_keep(draft->fd, target) != OW_OK)
        text_say("%s: %s", target->given, ow_error_text());
    OW_TRY(draft_seal(draft));
    OW_TRY(place_check_unused(target));
    /* The old database must be whole without its side files, should we die before the rename. It
     * may be too damaged for that, which is no reason to keep it. */
    if (target->kind == PLACE_DATABASE)
        (void)side_settle(target);
    if (draft->replaces)
        OW_TRY(side_remove_all(target));
    OW_TRY(draft_rename(draft));
    return draft_sync_name(draft);
}

int draft_end(struct draft *draft, int rc)
{
    if (rc == OW_OK)
        rc = publish(draft);
    draft_close(draft);
    return rc;
}
