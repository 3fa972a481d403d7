#include "tool/program.h"

#include "tool/elf.h"
#include "tool/text.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    OLDEST_SQLITE = 3040000,
    HOPS_MAX = 8,     /* through interpreters and env */
    LINE_BYTES = 256, /* of a script's first line, as the kernel reads it */
};

/* A message that only SQLite's core has. */
#define SQLITE_MARK "%s.xBestIndex malfunction"

#define warn(format, ...) text_say("warning: the preload will not take: " format, __VA_ARGS__)

static void examine(char *const *words, int hops);

static const char *last_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static bool is_runnable(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

/* As execvp does. */
static bool find_command(const char *name, char path[PATH_MAX])
{
    if (strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && is_runnable(path);
    const char *folders = getenv("PATH");
    for (const char *at = folders ? folders : "/bin:/usr/bin";; at++) {
        int length = (int)strcspn(at, ":");
        if (snprintf(path, PATH_MAX, "%.*s%s/%s", length, at, length ? "" : ".", name) < PATH_MAX &&
            is_runnable(path))
            return true;
        at += length;
        if (!*at)
            return false;
    }
}

/* Why the loader would ignore LD_PRELOAD, or NULL. */
static const char *privilege_of(const char *path)
{
    struct stat status;
    struct statvfs mount;
    if (stat(path, &status) != 0 || statvfs(path, &mount) != 0 || (mount.f_flag & ST_NOSUID))
        return NULL;
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    if (prctl(PR_GET_NO_NEW_PRIVS, 0L, 0L, 0L, 0L) == 1)
        return NULL;
    if ((status.st_mode & S_ISUID) && status.st_uid != getuid())
        return "is set-user-ID";
    if ((status.st_mode & S_ISGID) && (status.st_mode & S_IXGRP) && status.st_gid != getgid())
        return "is set-group-ID";
    return NULL;
}

/* False if the library is no SQLite. */
static bool examine_library(const char *program, const char *path)
{
    void *library = dlopen(path, RTLD_LAZY);
    int (*version)(void) =
        library ? (int (*)(void))dlsym(library, "sqlite3_libversion_number") : NULL;
    if (!version)
        return false;
    if (version() < OLDEST_SQLITE)
        warn("%s uses %s, which is SQLite %d.%d; onewrite needs 3.40", program, path,
             version() / 1000000, version() / 1000 % 1000);
    else if (!dlsym(library, "sqlite3_load_extension"))
        warn("%s uses %s, which was built with SQLITE_OMIT_LOAD_EXTENSION", program, path);
    return true;
}

/* Starts the program's loader, which lists its libraries as it does for ldd, and runs none. */
static FILE *list_libraries(const char *loader, const char *program, pid_t *child)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return NULL;
    char *const words[] = {(char *)loader, "--list", (char *)program, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
    if (posix_spawn(child, loader, &actions, NULL, words, environ) != 0)
        *child = 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    FILE *list = fdopen(ends[0], "r");
    if (!list)
        close(ends[0]);
    return list;
}

/* False if it links no SQLite. */
static bool examine_libraries(const char *loader, const char *program)
{
    pid_t child = 0;
    FILE *list = list_libraries(loader, program, &child);
    bool has_sqlite = false;
    char line[2 * PATH_MAX];
    while (list && fgets(line, sizeof line, list)) {
        /* "\tNAME => PATH (ADDRESS)", or without the name. */
        char *arrow = strstr(line, " => ");
        char *path = arrow ? arrow + strlen(" => ") : line + strspn(line, "\t ");
        char *address = strrchr(path, '(');
        if (has_sqlite || !address || address == path)
            continue;
        address[-1] = '\0';
        if (strstr(last_name(path), "sqlite") || strstr(last_name(path), "sqlcipher"))
            has_sqlite = examine_library(program, path);
    }
    if (list)
        (void)fclose(list);
    if (child)
        waitpid(child, NULL, 0);
    return has_sqlite;
}

static void examine_binary(const char *path, int fd)
{
#ifdef __GLIBC__
    const bool we_use_musl = false;
#else
    const bool we_use_musl = true;
#endif
    char loader[PATH_MAX];
    if (!elf_loader(fd, loader))
        warn("%s is linked statically", path);
    else if ((strstr(last_name(loader), "musl") != NULL) != we_use_musl)
        warn("%s is built for another C library than onewrite (%s)", path, loader);
    else if (!examine_libraries(loader, path) && elf_has_text(fd, SQLITE_MARK))
        warn("%s has SQLite compiled in; it must load the extension itself", path);
}

// NOLINTBEGIN(misc-no-recursion): HOPS_MAX bounds it

/* `words` follow the name of env. We stop at an option that we do not know. */
static void examine_env(char *const *words, int hops)
{
    for (; *words; words++) {
        const char *word = *words;
        if (strcmp(word, "-i") == 0 || strcmp(word, "-") == 0 ||
            strcmp(word, "--ignore-environment") == 0) {
            warn("env %s clears the environment; put onewrite run after it", word);
            return;
        }
        if (strcmp(word, "-S") == 0 || strcmp(word, "--") == 0)
            continue;
        if (word[0] == '-' || strncmp(word, "PATH=", strlen("PATH=")) == 0)
            return;
        if (!strchr(word, '=')) {
            examine(words, hops + 1);
            return;
        }
    }
}

static void examine_script(int fd, int hops)
{
    char line[LINE_BYTES + 1] = "";
    if (pread(fd, line, LINE_BYTES, 0) < 2 || strncmp(line, "#!", 2) != 0)
        return;
    line[strcspn(line, "\n")] = '\0';
    char *words[LINE_BYTES / 2 + 1];
    char *rest = NULL;
    size_t count = 0;
    while ((words[count] = strtok_r(count ? NULL : line + 2, " \t", &rest)))
        count++;
    if (count)
        examine(words, hops + 1);
}

static void examine(char *const *words, int hops)
{
    char path[PATH_MAX];
    if (hops > HOPS_MAX || !find_command(words[0], path))
        return;
    const char *name = last_name(path);
    if (strcmp(name, "env") == 0) {
        examine_env(words + 1, hops);
        return;
    }
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    enum elf_kind kind = fd < 0 ? ELF_NONE : elf_kind(fd);
    const char *privilege = privilege_of(path);
    if (strcmp(name, "sudo") == 0 || strcmp(name, "doas") == 0)
        warn("%s clears the environment; put onewrite run after it", name);
    else if (fd >= 0 && kind == ELF_NONE)
        examine_script(fd, hops); /* whose own privileges count for nothing */
    else if (privilege)
        warn("%s %s, so the loader ignores LD_PRELOAD", path, privilege);
    else if (kind == ELF_FOREIGN)
        warn("%s is built for another architecture than onewrite", path);
    else if (kind == ELF_NATIVE)
        examine_binary(path, fd);
    if (fd >= 0)
        close(fd);
}

// NOLINTEND(misc-no-recursion)

void program_warn(char *const *words)
{
    examine(words, 0);
}

bool program_is_native(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    bool is_native = elf_kind(fd) == ELF_NATIVE;
    close(fd);
    return is_native;
}
