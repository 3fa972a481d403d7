/* `run`: becomes a program, with the preload and the library's options in its environment. */
#include "tool/command.h"
#include "tool/program.h"
#include "tool/text.h"
#include "vfs/options.h"

#include <dlfcn.h>
#include <glob.h>
#include <limits.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PRELOAD "libonewrite-preload.so"
#define SELF "/proc/self/exe"

/* As env(1) has them. */
enum {
    EXIT_NOT_PREPARED = 125,
    EXIT_NOT_RUNNABLE = 126,
    EXIT_NOT_FOUND = 127,
};

int validate_run(const struct request *request)
{
    for (size_t i = 0; ow_option_at(i); i++)
        if (request->settings[i])
            OW_TRY(ow_settings_configure(ow_option_at(i)->name, request->settings[i]));
    /* The program would only say that it cannot open its database. */
    struct ow_settings settings;
    return ow_settings_resolve(NULL, &settings);
}

/* A tool that was copied to /tmp must not pick up what another user has put there. */
static bool belongs_to_us(const char *path)
{
    struct stat tool;
    struct stat library;
    return stat(SELF, &tool) == 0 && stat(path, &library) == 0 &&
           (library.st_uid == 0 || library.st_uid == tool.st_uid) && program_is_native(path);
}

/* `pattern` is relative to the tool's own folder. */
static bool find_near(const char *pattern, char found[PATH_MAX])
{
    char tool[PATH_MAX];
    if (!realpath(SELF, tool))
        return false;
    char full[3 * PATH_MAX];
    size_t used = 0;
    for (const char *at = tool, *end = strrchr(tool, '/'); at <= end; at++) {
        if (strchr("\\*?[", *at))
            full[used++] = '\\';
        full[used++] = *at;
    }
    (void)snprintf(full + used, sizeof full - used, "%s", pattern);
    glob_t matches = {0};
    bool is_found = false;
    if (glob(full, 0, NULL, &matches) == 0)
        for (size_t i = 0; !is_found && i < matches.gl_pathc; i++)
            is_found = realpath(matches.gl_pathv[i], found) && belongs_to_us(found);
    globfree(&matches);
    return is_found;
}

static int find_preload(char found[PATH_MAX])
{
    if (find_near(PRELOAD, found) || find_near("../lib*/" PRELOAD, found) ||
        find_near("../lib*/*/" PRELOAD, found))
        return OW_OK;
    void *library = dlopen(PRELOAD, RTLD_LAZY);
    struct link_map *map;
    if (library && dlinfo(library, RTLD_DI_LINKMAP, &map) == 0 && realpath(map->l_name, found))
        return OW_OK;
    return ow_fail(OW_MISSING, "cannot find " PRELOAD " near this program or where the loader "
                               "looks; name its folder in LD_LIBRARY_PATH");
}

static int set_variable(const char *name, const char *value)
{
    return setenv(name, value, 1) == 0 ? OW_OK : ow_fail_memory();
}

/* Last, because a sanitizer's runtime insists on being first. */
static int append_to_list(const char *name, const char *item)
{
    const char *old = getenv(name);
    if (!old || !old[0])
        return set_variable(name, item);
    for (const char *at = old; *at; at += *at == ':') {
        size_t length = strcspn(at, ":");
        if (length == strlen(item) && strncmp(at, item, length) == 0)
            return OW_OK;
        at += length;
    }
    char *list;
    if (asprintf(&list, "%s:%s", old, item) < 0)
        return ow_fail_memory();
    int rc = set_variable(name, list);
    free(list);
    return rc;
}

/* LD_PRELOAD has no quoting, and a space ends a name in it. LD_LIBRARY_PATH takes spaces. */
static int add_preload(char *path)
{
    if (!strpbrk(path, " :"))
        return append_to_list("LD_PRELOAD", path);
    if (strpbrk(path, ":;"))
        return ow_fail(OW_REFUSED, "the loader cannot be given %s, since it splits the path", path);
    char *slash = strrchr(path, '/');
    *slash = '\0';
    OW_TRY(append_to_list("LD_LIBRARY_PATH", path));
    return append_to_list("LD_PRELOAD", slash + 1);
}

static int prepare(const struct request *request)
{
    char preload[PATH_MAX];
    OW_TRY(find_preload(preload));
    if (!request->options[OPTION_QUIET])
        program_warn(request->operands);
    for (size_t i = 0; ow_option_at(i); i++)
        if (request->settings[i])
            OW_TRY(set_variable(ow_option_at(i)->variable, request->settings[i]));
    return add_preload(preload);
}

int command_run(const struct request *request)
{
    if (prepare(request) != OW_OK) {
        text_say("%s", ow_error_text());
        exit(EXIT_NOT_PREPARED);
    }
    execvp(request->operands[0], request->operands);
    int number = errno;
    text_say("cannot run %s: %s", request->operands[0], strerror(number));
    exit(number == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_RUNNABLE);
}
