#include "tool/place.h"

#include "base/bytes.h"
#include "blockdev/survey.h"
#include "journal/admin.h"
#include "tool/header.h"
#include "tool/sidefile.h"
#include "tool/text.h"
#include "vfs/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LINKS_MOST = 40
};

/* Where the device ends early, the bytes stay as they are. */
static int read_probe(struct ow_dev *dev, uint64_t size, uint64_t offset, uint8_t *bytes)
{
    if (size <= offset)
        return OW_OK;
    return dev->ops->read(dev, bytes, (size_t)OW_MIN(size - offset, OW_PROBE_BYTES), offset);
}

static int classify(struct ow_dev *dev, struct place *place)
{
    enum place_kind *kind = &place->kind;
    uint8_t first[OW_PROBE_BYTES] = {0};
    uint8_t second[OW_PROBE_BYTES] = {0};
    uint64_t size;
    OW_TRY(dev->ops->size(dev, &size));
    int first_rc = read_probe(dev, size, 0, first);
    int second_rc = read_probe(dev, size, OW_PROBE_OFFSET, second);
    if (size == 0)
        *kind = dev->info.is_file ? PLACE_EMPTY : PLACE_OTHER;
    else if (ow_store_probe_log(first))
        *kind = PLACE_SECOND_LOG;
    else if (ow_store_probe_label(first) || (!dev->info.is_file && ow_store_remains(dev)) ||
             (header_page_bytes(first) != 0 ? ow_store_probe(second)
                                            : ow_store_resembles(first, second, size)))
        *kind = PLACE_CONTAINER;
    else if (header_page_bytes(first) != 0)
        *kind = PLACE_DATABASE;
    else
        *kind = PLACE_OTHER;
    if (dev->info.is_file && (*kind == PLACE_DATABASE || *kind == PLACE_OTHER) &&
        content_looks_encrypted(first, size))
        *kind = PLACE_ENCRYPTED;
    place->content = *kind == PLACE_CONTAINER ? CONTENT_OPAQUE : content_of(first, size);
    /* A new partition table can spare the second superblock of an earlier container. */
    if ((*kind == PLACE_OTHER || *kind == PLACE_CONTAINER) && !ow_store_probe(first) &&
        first_rc == OW_OK)
        first_rc = ow_survey_signature(dev, &place->signature);
    /* One readable superblock is enough to go on with. */
    return *kind != PLACE_OTHER ? OW_OK : first_rc != OW_OK ? first_rc : second_rc;
}

static int examine(const char *path, struct place *place)
{
    if (!realpath(path, place->path) || stat(place->path, &place->status) != 0)
        return ow_fail_errno(errno, "%s", place->given);
    bool is_dax = S_ISCHR(place->status.st_mode) && ow_dev_is_pmem(place->path);
    struct ow_dev *dev;
    OW_TRY(ow_dev_open(place->path, OW_DEV_READ, is_dax ? OW_IO_PMEM : OW_IO_SYNC, &dev));
    int rc = classify(dev, place);
    dev->ops->close(dev);
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", place->given);
}

/* Returns the last component. */
static const char *split(const char *path, char parent[PATH_MAX])
{
    const char *slash = strrchr(path, '/');
    if (slash)
        snprintf(parent, PATH_MAX, "%.*s", slash == path ? 1 : (int)(slash - path), path);
    else
        snprintf(parent, PATH_MAX, ".");
    return slash ? slash + 1 : path;
}

/* A dangling link names the file that it points to, which is what SQLite would create. */
static int name_missing(struct place *place)
{
    char path[2 * PATH_MAX];
    char folder[PATH_MAX];
    char link[PATH_MAX];
    snprintf(path, sizeof path, "%s", place->given);
    for (int links = 0; links < LINKS_MOST; links++) {
        const char *leaf = split(path, folder);
        if (!realpath(folder, place->path))
            return ow_fail_errno(errno, "%s: no folder or container %s", place->given, folder);
        size_t used = strcmp(place->path, "/") == 0 ? 0 : strlen(place->path);
        size_t room = sizeof place->path - used;
        if ((size_t)snprintf(place->path + used, room, "/%s", leaf) >= room)
            return ow_fail_errno(ENAMETOOLONG, "%s", place->given);
        place->kind = PLACE_MISSING;
        ssize_t length = readlink(place->path, link, sizeof link);
        if (length <= 0)
            return OW_OK;
        snprintf(path, sizeof path, "%.*s%.*s", link[0] == '/' ? 0 : (int)used + 1, place->path,
                 (int)length, link);
    }
    return ow_fail_errno(ELOOP, "%s", place->given);
}

int place_find(const char *given, struct place *place)
{
    *place = (struct place){.given = given, .name = ""};
    if (given[0] == '\0')
        return ow_fail(OW_INVALID, "the path is empty");
    if (access(given, F_OK) == 0)
        return examine(given, place);
    if (errno == ENOENT)
        return name_missing(place);
    if (errno != ENOTDIR || !strchr(given, '/'))
        return ow_fail_errno(errno, "%s", given);
    char parent[PATH_MAX];
    place->name = split(given, parent);
    if (ow_name_check(place->name) != OW_OK)
        return ow_fail_within(OW_INVALID, "%s", given);
    return examine(parent, place);
}

int place_find_whole(const char *given, struct place *place)
{
    OW_TRY(place_find(given, place));
    if (place->name[0] != '\0')
        return ow_fail(OW_INVALID, "%s: this command takes a whole container, not one database",
                       given);
    return OW_OK;
}

bool place_is_same(const struct place *a, const struct place *b)
{
    if (a->kind == PLACE_MISSING || b->kind == PLACE_MISSING)
        return strcmp(a->path, b->path) == 0;
    if (S_ISBLK(a->status.st_mode) && S_ISBLK(b->status.st_mode))
        return a->status.st_rdev == b->status.st_rdev;
    return a->status.st_dev == b->status.st_dev && a->status.st_ino == b->status.st_ino;
}

const char *place_describe(const struct place *place)
{
    static const char *const phrases[] = {
        [PLACE_MISSING] = "nothing",
        [PLACE_EMPTY] = "no data",
        [PLACE_CONTAINER] = "a onewrite container",
        [PLACE_SECOND_LOG] = "the second log of a onewrite container",
        [PLACE_DATABASE] = "an ordinary SQLite database",
        [PLACE_ENCRYPTED] = "what looks like an encrypted SQLite database",
        [PLACE_OTHER] = "data of an unknown kind",
    };
    return place->signature ? place->signature : phrases[place->kind];
}

int place_check_unused(const struct place *place)
{
    if (place->kind == PLACE_MISSING || S_ISCHR(place->status.st_mode))
        return OW_OK;
    struct ow_dev *dev;
    OW_TRY(ow_dev_open(place->path, OW_DEV_READ, OW_IO_SYNC, &dev));
    struct ow_dev_range found;
    bool locked = dev->ops->find_lock(dev, 0, INT64_MAX, &found) == OW_OK;
    dev->ops->close(dev);
    if (locked)
        return ow_fail(OW_BUSY, "%s is in use: another program has it open", place->path);
    return ow_survey_idle(place->path);
}

void place_folder(const struct place *place, char folder[PATH_MAX])
{
    snprintf(folder, PATH_MAX, "%.*s", (int)(strrchr(place->path, '/') + 1 - place->path),
             place->path);
}

/* A file system that is mounted below /dev, such as /dev/shm, is meant for files. */
static bool is_among_device_nodes(const struct place *place)
{
    char folder[PATH_MAX];
    struct stat here;
    struct stat nodes;
    struct stat root;
    place_folder(place, folder);
    if (stat(folder, &here) != 0 || stat("/dev", &nodes) != 0 || stat("/", &root) != 0)
        return false;
    return here.st_dev == nodes.st_dev && strncmp(folder, "/dev/shm/", strlen("/dev/shm/")) != 0 &&
           (nodes.st_dev != root.st_dev || strncmp(folder, "/dev/", strlen("/dev/")) == 0);
}

int place_check_lasting(const struct place *place)
{
    if (place->kind != PLACE_MISSING && !S_ISREG(place->status.st_mode))
        return OW_OK;
    if (is_among_device_nodes(place))
        return ow_fail(OW_REFUSED,
                       "there is no device %s, and a file there would be gone after a restart",
                       place->path);
    char database[PATH_MAX];
    struct stat status;
    snprintf(database, sizeof database, "%.*s", (int)side_stem(place->path), place->path);
    if (stat(database, &status) == 0 && !S_ISDIR(status.st_mode))
        return ow_fail(OW_REFUSED,
                       "SQLite would delete %s as a side file of %s; choose another name",
                       place->given, database);
    return OW_OK;
}

bool place_is_volatile(const struct place *place)
{
    struct ow_dev *dev;
    if (ow_dev_open(place->path, OW_DEV_READ, OW_IO_SYNC, &dev) != OW_OK)
        return false;
    bool is_volatile = dev->info.is_volatile;
    dev->ops->close(dev);
    return is_volatile;
}

void place_warn_if_volatile(const char *given)
{
    struct place place;
    if (place_find(given, &place) == OW_OK && place_is_volatile(&place))
        text_say("%s is in memory, and will be gone after a restart", given);
}

int place_options(struct ow_options *options)
{
    static struct ow_settings settings; /* the options point into it */
    OW_TRY(ow_settings_resolve(NULL, &settings));
    *options = settings.options;
    return OW_OK;
}

int place_open(const struct place *place, bool salvage, struct ow_store **store)
{
    *store = NULL;
    if (place->kind == PLACE_MISSING)
        return ow_fail_errno(ENOENT, "%s", place->given);
    if (place->kind == PLACE_DATABASE || place->kind == PLACE_ENCRYPTED ||
        place->kind == PLACE_SECOND_LOG)
        return ow_fail(OW_FOREIGN, "%s holds %s, not a container", place->path,
                       place_describe(place));
    struct ow_options options;
    OW_TRY(place_options(&options));
    options.salvage = salvage;
    int rc = ow_store_open(place->path, &options, store);
    if (rc != OW_OK && strncmp(ow_error_text(), place->path, strlen(place->path)) != 0)
        ow_error_prefix("%s", place->given);
    return rc;
}

int place_open_whole(const char *given, struct ow_store **store)
{
    struct place place;
    *store = NULL;
    OW_TRY(place_find_whole(given, &place));
    return place_open(&place, false, store);
}

int place_close(struct ow_store *store, int rc)
{
    struct ow_saved_error error = ow_error_save(rc);
    int closed = store ? ow_store_close(store) : OW_OK;
    return rc == OW_OK ? closed : ow_error_restore(&error);
}
