/* What glibc has and musl lacks, or declares otherwise. With any C library but glibc, the build
 * includes this ahead of every source: see scripts/target-flags. */
#ifndef OW_MUSL_H
#define OW_MUSL_H

#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef ALLPERMS
#define ALLPERMS 07777
#define ACCESSPERMS 0777
#define DEFFILEMODE 0666
#endif

/* The kernel's request numbers are unsigned, and musl takes an int. */
#define ioctl(fd, request, ...) ioctl(fd, (int)(request), __VA_ARGS__)

#ifndef RENAME_NOREPLACE
#define RENAME_NOREPLACE 1
#define RENAME_EXCHANGE 2
#define renameat2(...) ((int)syscall(SYS_renameat2, __VA_ARGS__))
#endif

#ifndef STATX_TYPE
#include <linux/stat.h>
#define statx(...) ((int)syscall(SYS_statx, __VA_ARGS__))
#endif

#endif
