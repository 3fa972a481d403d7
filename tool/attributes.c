#include "tool/attributes.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/limits.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <unistd.h>

static const char acl_name[] = "system.posix_acl_access";

void attributes_copy_flags(int fd, const struct place *old)
{
    int old_fd = open(old->path, O_RDONLY | O_NONBLOCK);
    int wanted = 0;
    int flags = 0;
    if (old_fd < 0)
        return;
    if (ioctl(old_fd, FS_IOC_GETFLAGS, &wanted) == 0 && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0) {
        wanted = flags | (wanted & (FS_NOCOW_FL | FS_NOATIME_FL | FS_NODUMP_FL));
        if (wanted != flags)
            (void)ioctl(fd, FS_IOC_SETFLAGS, &wanted);
    }
    close(old_fd);
}

/* Keeps the first failure. */
static void note(struct ow_saved_error *failure, const char *what, const char *name)
{
    if (failure->rc == OW_OK)
        *failure = ow_error_save(ow_fail_errno(errno, "cannot keep its %s%s", what, name));
}

static bool copy_attribute(int fd, const char *path, const char *name)
{
    static char value[XATTR_SIZE_MAX];
    static char present[XATTR_SIZE_MAX];
    ssize_t length = getxattr(path, name, value, sizeof value);
    if (length < 0)
        return false;
    /* A label that is right already may be one that we could not set. */
    if (fgetxattr(fd, name, present, sizeof present) == length &&
        memcmp(value, present, (size_t)length) == 0)
        return true;
    return fsetxattr(fd, name, value, (size_t)length, 0) == 0;
}

static bool is_wanted(const char *name, bool is_new)
{
    /* These two vouch for the old bytes. */
    if (strcmp(name, "security.ima") == 0 || strcmp(name, "security.evm") == 0)
        return false;
    return strcmp(name, acl_name) != 0 &&
           !(is_new && strncmp(name, "security.", strlen("security.")) == 0);
}

static void copy_attributes(int fd, const char *path, bool is_new, struct ow_saved_error *failure)
{
    static char names[XATTR_LIST_MAX];
    ssize_t length = listxattr(path, names, sizeof names);
    if (length < 0 && errno != ENOTSUP)
        note(failure, "extended attributes", "");
    for (const char *name = names; length > 0 && name < names + length; name += strlen(name) + 1)
        if (is_wanted(name, is_new) && !copy_attribute(fd, path, name))
            note(failure, "attribute ", name);
}

/* FAT refuses these calls, and gives every file the same owner and mode: only the result counts. */
static int copy_all(int fd, const struct place *model, bool is_new)
{
    const struct stat *old = &model->status;
    struct ow_saved_error failure = {.rc = OW_OK};
    struct stat now = {0};
    copy_attributes(fd, model->path, is_new, &failure);

    if (fchown(fd, old->st_uid, old->st_gid) != 0 && fchown(fd, (uid_t)-1, old->st_gid) != 0)
        errno = EPERM;
    if (fstat(fd, &now) != 0 || now.st_uid != old->st_uid || now.st_gid != old->st_gid)
        note(&failure, "owner", "");

    /* With an ACL, the group's bits are the most that anyone in it may get. */
    bool has_acl = getxattr(model->path, acl_name, NULL, 0) > 0;
    bool keeps_group = now.st_gid == old->st_gid;
    if (has_acl && !(keeps_group && copy_attribute(fd, model->path, acl_name))) {
        note(&failure, "ACL", "");
        keeps_group = false;
    } else if (!has_acl && !is_new) {
        (void)fremovexattr(fd, acl_name); /* the folder's default one */
    }

    mode_t mode = is_new ? (old->st_mode & DEFFILEMODE) | S_IRUSR | S_IWUSR
                         : old->st_mode & (failure.rc == OW_OK ? ALLPERMS : ACCESSPERMS);
    if (!keeps_group)
        mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
    if (fchmod(fd, mode) != 0 && (now.st_mode & ALLPERMS) != mode)
        note(&failure, "mode", "");
    return ow_error_restore(&failure);
}

int attributes_keep(int fd, const struct place *old)
{
    return copy_all(fd, old, false);
}

void attributes_inherit(int fd, const struct place *source)
{
    if (S_ISREG(source->status.st_mode)) {
        (void)copy_all(fd, source, true);
        return;
    }
    mode_t mask = umask(0);
    umask(mask);
    (void)fchmod(fd, (source->status.st_mode & DEFFILEMODE & ~mask) | S_IRUSR | S_IWUSR);
}
