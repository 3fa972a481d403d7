/* System calls on descriptors, made whole: they go on after a signal or a short transfer, and
 * never leave us with descriptor 0, 1 or 2, where the host's stray output would land in a database.
 * All return -1 with errno set on failure, unless they return a code from error.h. */
#ifndef OW_FD_H
#define OW_FD_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

/* Evaluates a system call until it is not interrupted, and leaves its value in `result`. */
#define OW_RETRY(result, call)                                                                     \
    do {                                                                                           \
        (result) = (call);                                                                         \
    } while ((result) < 0 && errno == EINTR)

/* Close-on-exec. A file that it creates has mode 0644, less the umask. Reading leaves the access
 * time alone where the kernel allows that: under `relatime`, a read after a write would write the
 * inode. */
int ow_fd_open(const char *path, int flags);
/* Returns `fd`, or moves it if it is a standard stream's number. Passes -1 through. */
int ow_fd_lift(int fd);
/* A new open file description of what `fd` refers to. `path` is tried where /proc is missing.
 * Async-signal-safe. */
int ow_fd_reopen(int fd, const char *path, int flags);
/* As ow_fd_reopen, for the first thread that finds -1 in *kept. All get the same descriptor. */
int ow_fd_reopen_once(atomic_int *kept, int fd, const char *path, int flags);
/* Closes *fd unless it is -1, and sets it to -1. Keeps errno. Async-signal-safe. */
void ow_fd_close(int *fd);

/* These two return a code from error.h. */
int ow_fd_read(int fd, void *data, size_t length, uint64_t offset);
/* Uses up `parts`. `flags` must be 0. */
int ow_fd_write(int fd, struct iovec *parts, int count, uint64_t offset, int flags);

#endif
