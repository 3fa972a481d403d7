/* format, attach and detach: the commands that take over a whole file or device. */
#include "base/parse.h"
#include "journal/admin.h"
#include "tool/attributes.h"
#include "tool/command.h"
#include "tool/sidefile.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    LOG_MIB_DEFAULT = 16,
    LOG_MIB_MAX = 1024,
};

static int log_mib(const struct request *request, uint32_t *mib)
{
    const char *text = request->options[OPTION_JOURNAL_SIZE];
    *mib = LOG_MIB_DEFAULT;
    if (text && ow_parse_size(text, OW_IN_MIB, 1, LOG_MIB_MAX, mib) != OW_OK)
        return ow_fail_within(OW_INVALID, "--journal-size '%s'", text);
    return OW_OK;
}

int validate_second_log(const struct request *request)
{
    const char *const *given = request->options;
    uint32_t mib;
    OW_TRY(log_mib(request, &mib));
    if (!given[OPTION_JOURNAL] &&
        (given[OPTION_JOURNAL_SIZE] || given[OPTION_PMEM] || given[OPTION_FORCE_VOLATILE]))
        return ow_fail(OW_INVALID, "--journal-size, --pmem and --force-volatile need --journal");
    return OW_OK;
}

static int check_expendable(const struct place *place, bool force)
{
    OW_TRY(place_check_lasting(place));
    OW_TRY(place_check_unused(place));
    /* An unused device holds arbitrary bytes. */
    bool is_blank =
        place->kind == PLACE_MISSING || place->kind == PLACE_EMPTY ||
        (place->kind == PLACE_OTHER && !place->signature && !S_ISREG(place->status.st_mode));
    if (!is_blank && !force)
        return ow_fail(OW_REFUSED, "%s holds %s; --force overwrites it", place->given,
                       place_describe(place));
    return OW_OK;
}

/* A missing file has to exist for a moment, since only then does it have a device. */
static int check_log_device(const struct request *request, const struct place *log, bool pmem)
{
    bool missing = log->kind == PLACE_MISSING;
    enum ow_io io = pmem && !missing && log->kind != PLACE_EMPTY ? OW_IO_PMEM : OW_IO_SYNC;
    struct ow_dev *dev;
    OW_TRY(ow_dev_open(log->path, missing ? OW_DEV_CREATE : OW_DEV_WRITE, io, &dev));
    bool is_volatile = dev->info.is_volatile;
    dev->ops->close(dev);
    if (missing)
        unlink(log->path);
    if (is_volatile && !request->options[OPTION_FORCE_VOLATILE])
        return ow_fail(OW_REFUSED,
                       "%s is on volatile storage: after a restart the log would be gone and the "
                       "container would not open; --force-volatile accepts that",
                       log->given);
    return OW_OK;
}

static bool wants_pmem(const struct request *request, const struct place *log)
{
    return request->options[OPTION_PMEM] || ow_dev_is_pmem(log->path);
}

/* A link such as /dev/disk/by-id/... may be the only name that outlasts a restart. */
static const char *path_to_remember(const struct place *log)
{
    return log->given[0] == '/' ? log->given : log->path;
}

/* All that can be known to be wrong with the log, before anything is overwritten. */
static int find_log(const struct request *request, const struct place *target, struct place *log)
{
    OW_TRY(place_find_whole(request->options[OPTION_JOURNAL], log));
    if (place_is_same(target, log))
        return ow_fail(OW_INVALID, "%s cannot be both the container and its second log",
                       log->given);
    /* The database that it would belong to may come later, and a link can be deleted as well. */
    if (side_stem(log->given) > 0 || side_stem(log->path) > 0)
        return ow_fail(
            OW_REFUSED,
            "%s is named like a side file, which SQLite would delete; choose another name",
            log->given);
    if (strlen(path_to_remember(log)) > OW_LOG_PATH_MAX)
        return ow_fail(OW_INVALID, "the path of a second log may have at most %d bytes",
                       OW_LOG_PATH_MAX);
    OW_TRY(check_expendable(log, request->options[OPTION_FORCE]));
    return check_log_device(request, log, wants_pmem(request, log));
}

/* Whoever may use the container needs its log. */
static int create_log(const struct place *target, const struct place *log)
{
    int fd = open(log->path, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return ow_fail_errno(errno, "cannot create %s", log->given);
    struct place container;
    int rc = place_find(target->path, &container);
    if (rc == OW_OK)
        attributes_inherit(fd, &container);
    close(fd);
    return rc;
}

static int attach_log(const struct request *request, struct ow_store *store,
                      const struct place *target, const struct place *log)
{
    uint32_t mib;
    OW_TRY(log_mib(request, &mib));
    uint64_t bytes = (uint64_t)mib << 20;
    int rc = log->kind == PLACE_MISSING ? create_log(target, log) : OW_OK;
    if (rc == OW_OK)
        rc = ow_store_attach_log(store, path_to_remember(log), bytes, wants_pmem(request, log),
                                 request->options[OPTION_FORCE_VOLATILE]);
    /* Once the new file has content, a superblock that needs it may have reached the device. */
    struct stat status;
    if (rc != OW_OK && log->kind == PLACE_MISSING && stat(log->path, &status) == 0 &&
        status.st_size == 0)
        unlink(log->path);
    return rc;
}

int command_format(const struct request *request)
{
    struct place target;
    struct place log;
    struct ow_options options;
    OW_TRY(place_options(&options));
    OW_TRY(place_find_whole(request->operands[0], &target));
    OW_TRY(check_expendable(&target, request->options[OPTION_FORCE]));
    if (request->options[OPTION_JOURNAL])
        OW_TRY(find_log(request, &target, &log));

    int rc = ow_store_format(target.path, &options);
    if (rc == OW_OK && request->options[OPTION_JOURNAL]) {
        struct ow_store *store = NULL;
        rc = ow_store_open(target.path, &options, &store);
        if (rc == OW_OK)
            rc = place_close(store, attach_log(request, store, &target, &log));
        if (rc != OW_OK && target.kind != PLACE_MISSING)
            ow_error_prefix("%s was formatted, but has no second log", target.given);
    }
    if (rc != OW_OK && target.kind == PLACE_MISSING)
        unlink(target.path);
    if (rc == OW_OK)
        place_warn_if_volatile(target.given);
    return rc;
}

int command_attach(const struct request *request)
{
    struct place target;
    struct place log;
    struct ow_store *store;
    OW_TRY(place_find_whole(request->operands[0], &target));
    OW_TRY(place_open(&target, false, &store));
    struct ow_status status;
    ow_store_status(store, &status);
    int rc = status.log_backend
                 ? ow_fail(OW_REFUSED, "%s already has the second log %s; detach that first",
                           target.given, status.log_path)
                 : find_log(request, &target, &log);
    return place_close(store, rc == OW_OK ? attach_log(request, store, &target, &log) : rc);
}

int command_detach(const struct request *request)
{
    struct ow_store *store;
    OW_TRY(place_open_whole(request->operands[0], &store));
    struct ow_status status;
    ow_store_status(store, &status);
    int rc = status.log_backend ? ow_store_detach_log(store)
                                : ow_fail(OW_MISSING, "%s has no second log", request->operands[0]);
    return place_close(store, rc);
}
