#include "tool/mount.h"

#include "blockdev/sysfs.h"

#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    WORD_BYTES = 128
};

static bool contains(const char *folder, const char *path)
{
    size_t length = strcmp(folder, "/") == 0 ? 0 : strlen(folder);
    return strncmp(folder, path, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* The mount table leaves out what the superblock has as its defaults, and whether it has a journal.
 * The full list has data= only if it does. */
static void add_ext4_options(struct mount *mount)
{
    struct stat status;
    char node[OW_SYSFS_PATH_BYTES];
    char path[OW_SYSFS_PATH_BYTES + WORD_BYTES];
    if (stat(mount->point, &status) != 0)
        return;
    const char *device = ow_sysfs_node(status.st_dev, node) ? node : mount->source;
    const char *slash = strrchr(device, '/');
    snprintf(path, sizeof path, "/proc/fs/ext4/%.*s/options", WORD_BYTES,
             slash ? slash + 1 : device);
    FILE *list = fopen(path, "re");
    if (!list)
        return;
    for (char line[WORD_BYTES]; fgets(line, sizeof line, list);) {
        size_t used = strlen(mount->options);
        snprintf(mount->options + used, sizeof mount->options - used, "%.*s,",
                 (int)strcspn(line, "\n"), line);
    }
    fclose(list);
}

/* The deepest mount on the path counts, and of several there the last. */
bool mount_find(const char *path, struct mount *mount)
{
    *mount = (struct mount){0};
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return false;
    for (const struct mntent *entry; (entry = getmntent(table));) {
        if (!contains(entry->mnt_dir, path) || strlen(entry->mnt_dir) < strlen(mount->point))
            continue;
        snprintf(mount->point, sizeof mount->point, "%s", entry->mnt_dir);
        snprintf(mount->source, sizeof mount->source, "%s", entry->mnt_fsname);
        snprintf(mount->type, sizeof mount->type, "%.*s", (int)strcspn(entry->mnt_type, "."),
                 entry->mnt_type);
        snprintf(mount->options, sizeof mount->options, ",%s,", entry->mnt_opts);
    }
    endmntent(table);
    if (mount_is(mount, "ext3 ext4"))
        add_ext4_options(mount);
    return mount->point[0] != '\0';
}

bool mount_is(const struct mount *mount, const char *types)
{
    char list[WORD_BYTES];
    char word[WORD_BYTES];
    snprintf(list, sizeof list, " %s ", types);
    snprintf(word, sizeof word, " %s ", mount->type);
    return strstr(list, word) != NULL;
}

bool mount_has(const struct mount *mount, const char *option)
{
    char word[WORD_BYTES];
    snprintf(word, sizeof word, ",%s,", option);
    return strstr(mount->options, word) != NULL;
}

long mount_number(const struct mount *mount, const char *name, long otherwise)
{
    char word[WORD_BYTES];
    snprintf(word, sizeof word, ",%s=", name);
    const char *found = strstr(mount->options, word);
    return found ? strtol(found + strlen(word), NULL, 10) : otherwise;
}
