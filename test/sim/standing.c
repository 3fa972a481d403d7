#include "test/sim/standing.h"

#include "test/sim/actor.h"
#include "test/sim/fault.h"
#include "test/sim/report.h"
#include "test/sim/wrap.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define SEGMENTS "/dev/shm/onewrite-"

enum {
    PATH_BYTES = 96
};

const char *const standing_names[STANDINGS] = {"a member", "a guest", "short of shared memory"};

static char folder[PATH_BYTES / 2];
static enum standing standing;
static struct rng rng;
static uint32_t chunks_left;
static bool is_exhausted;

void standing_setup(const char *parent)
{
    (void)snprintf(folder, sizeof folder, "%s/shm", parent);
    REQUIRE(mkdir(folder, 0700) == 0, "cannot make %s", folder);
}

void standing_sweep(void)
{
    DIR *listing = opendir(folder);
    if (listing == NULL)
        return;
    for (const struct dirent *entry; (entry = readdir(listing)) != NULL;)
        unlinkat(dirfd(listing), entry->d_name, 0);
    closedir(listing);
}

void standing_cleanup(void)
{
    standing_sweep();
    rmdir(folder);
}

void standing_take(enum standing taken, uint64_t seed)
{
    standing = taken;
    rng.state = seed;
    is_exhausted = false;
}

bool standing_is_exhausted(void)
{
    return is_exhausted;
}

static bool is_segment(const char *path)
{
    return strncmp(path, SEGMENTS, strlen(SEGMENTS)) == 0;
}

static const char *redirect(const char *path, char *moved)
{
    if (!is_segment(path))
        return path;
    (void)snprintf(moved, PATH_BYTES, "%s%s", folder, strrchr(path, '/'));
    return moved;
}

WRAP(DIR *, opendir, const char *path)
{
    return real_opendir(strcmp(path, "/dev/shm") == 0 ? folder : path);
}

WRAP(int, unlink, const char *path)
{
    char moved[PATH_BYTES];
    return real_unlink(redirect(path, moved));
}

/* How full the real one is must not decide anything. */
WRAP(int, statvfs64, const char *path, struct statvfs *status)
{
    (void)path;
    *status = (struct statvfs){.f_blocks = 1, .f_bavail = 1};
    return 0;
}

WRAP(int, open64, const char *path, int flags, ...)
{
    char moved[PATH_BYTES];
    mode_t mode = 0;
    if (flags & O_CREAT) {
        va_list arguments;
        va_start(arguments, flags);
        mode = va_arg(arguments, mode_t);
        va_end(arguments);
    }
    if (is_segment(path) && standing == GUEST) {
        errno = EACCES;
        return -1;
    }
    if (is_segment(path))
        chunks_left = rng_below(&rng, flags & O_CREAT ? 24 : 6);
    return fault_refuses(FAULT_SYSTEM, EMFILE) ? -1
                                               : real_open64(redirect(path, moved), flags, mode);
}

WRAP(int, fallocate64, int fd, int mode, off_t offset, off_t bytes)
{
    if (standing == SECEDER && mode == 0 && chunks_left == 0) {
        report_note("    shared memory is used up");
        is_exhausted = true;
        errno = ENOSPC;
        return -1;
    }
    chunks_left -= mode == 0;
    return fault_refuses(FAULT_SYSTEM, ENOSPC) ? -1 : real_fallocate64(fd, mode, offset, bytes);
}
