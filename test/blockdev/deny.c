/* Usage: deny RULE COMMAND...
 * Runs the command with some system calls forbidden, as a sandbox or an old kernel would.
 * `deny permits-uring` only tells whether this machine allows io_uring. */
#include "test/check.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static const struct {
    const char *name;
    unsigned call;
    unsigned action;
} rules[] = {
    {"uring", SYS_io_uring_setup, SECCOMP_RET_ERRNO | EPERM},
    {"uring-fatally", SYS_io_uring_setup, SECCOMP_RET_KILL_PROCESS},
    {"uring-enter", SYS_io_uring_enter, SECCOMP_RET_ERRNO | EPERM},
    {"msync", SYS_msync, SECCOMP_RET_ERRNO | ENOSYS},
    {"fallocate", SYS_fallocate, SECCOMP_RET_ERRNO | EOPNOTSUPP},
};

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "permits-uring") == 0)
        return syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0}) < 0;
    CHECK_GE(argc, 3);
    size_t rule = 0;
    while (strcmp(rules[rule].name, argv[1]) != 0)
        CHECK(++rule < sizeof rules / sizeof *rules);
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, rules[rule].call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, rules[rule].action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    execvp(argv[2], argv + 2);
    CHECK_FAIL("cannot run %s", argv[2]);
}
