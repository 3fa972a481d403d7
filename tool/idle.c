/* The kernel grants a write lease only on a file that is open nowhere else, in any namespace and by
 * any user. Where there are no leases, as on NFS, /proc has to do. */
#include "tool/idle.h"

#include "blockdev/fd.h"
#include "blockdev/sysfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#define CIFS_MAGIC 0xff534d42u
#define SMB2_MAGIC 0xfe534d42u

enum {
    PROC_PATH_BYTES = 64,
    /* A virus scanner, an indexer or a FUSE daemon may be just about to close it. */
    LEASE_TRIES = 20,
    LEASE_PAUSE_US = 10000,
};

static bool has_open(long process, const struct stat *file)
{
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%ld/fd", process);
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    bool found = false;
    struct statx status;
    /* Cached attributes only, lest somebody's dead network mount hang us. */
    for (const struct dirent *entry; !found && (entry = readdir(folder));)
        found = statx(dirfd(folder), entry->d_name, AT_STATX_DONT_SYNC, STATX_INO, &status) == 0 &&
                status.stx_ino == file->st_ino &&
                makedev(status.stx_dev_major, status.stx_dev_minor) == file->st_dev;
    closedir(folder);
    return found;
}

static int check_processes(const struct place *place)
{
    DIR *folder = opendir("/proc");
    if (!folder)
        return OW_OK;
    long user = 0;
    for (const struct dirent *entry; user == 0 && (entry = readdir(folder));) {
        long process = strtol(entry->d_name, NULL, 10);
        if (process > 0 && process != getpid() && has_open(process, &place->status))
            user = process;
    }
    closedir(folder);
    if (user == 0)
        return OW_OK;
    char path[PROC_PATH_BYTES];
    char name[32] = "?";
    snprintf(path, sizeof path, "/proc/%ld/comm", user);
    (void)ow_sysfs_line(path, name, sizeof name);
    return ow_fail(OW_BUSY, "%s is in use: process %ld (%s) has it open", place->given, user, name);
}

static int fail_in_use(const struct place *place)
{
    OW_TRY(check_processes(place));
    return ow_fail(OW_BUSY, "%s is in use: another program has it open", place->given);
}

/* These refuse a lease in the same way when the server has not delegated the file to us. */
static bool is_remote(int fd)
{
    struct statfs system;
    uint32_t type = fstatfs(fd, &system) == 0 ? (uint32_t)system.f_type : 0;
    return type == NFS_SUPER_MAGIC || type == CIFS_MAGIC || type == SMB2_MAGIC;
}

int idle_begin(struct idle *idle, const struct place *place)
{
    *idle = (struct idle){.place = place, .fd = ow_fd_open(place->path, O_RDONLY)};
    if (idle->fd < 0)
        return ow_fail_errno(errno, "%s", place->given);
    signal(SIGIO, SIG_IGN); /* which tells that someone is waiting */
    for (int try = 0; try < LEASE_TRIES; try++) {
        idle->has_lease = fcntl(idle->fd, F_SETLEASE, F_WRLCK) == 0;
        if (idle->has_lease)
            return OW_OK;
        if (errno != EAGAIN || is_remote(idle->fd))
            return idle_check(idle);
        usleep(LEASE_PAUSE_US);
    }
    return fail_in_use(place);
}

int idle_check(const struct idle *idle)
{
    if (idle->has_lease)
        return fcntl(idle->fd, F_GETLEASE) == F_WRLCK ? OW_OK : fail_in_use(idle->place);
    struct flock lock = {.l_type = F_WRLCK};
    if (fcntl(idle->fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK)
        return fail_in_use(idle->place);
    return check_processes(idle->place);
}

void idle_end(struct idle *idle)
{
    ow_fd_close(&idle->fd);
}
