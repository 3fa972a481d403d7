/* Usage: probe QUESTION PATH
 * Prints the device layer's answer, or its reason for failing, for scripts to check. */
#include "blockdev/survey.h"

#include <stdio.h>
#include <string.h>

static const struct {
    const char *question;
    enum ow_dev_access access;
    enum ow_io io;
} openings[] = {
    {"signature", OW_DEV_READ, OW_IO_SYNC},       {"open", OW_DEV_WRITE_OR_READ, OW_IO_AUTO},
    {"write", OW_DEV_WRITE, OW_IO_AUTO},          {"create", OW_DEV_CREATE, OW_IO_AUTO},
    {"uring", OW_DEV_WRITE, OW_IO_URING},         {"emmc", OW_DEV_WRITE, OW_IO_EMMC},
    {"pmem", OW_DEV_WRITE, OW_IO_PMEM},           {"fill", OW_DEV_WRITE, OW_IO_PMEM},
    {"copies-on-write", OW_DEV_READ, OW_IO_SYNC},
};

static int print_survey(const char *path)
{
    struct ow_survey s;
    OW_TRY(ow_survey_device(path, &s));
    printf("emmc=%d fua=%d cache=%d discard=%d sectors=%d enhanced=%d protected=%d\n", s.is_emmc,
           s.fua, s.write_cache, s.discard, s.reliable_sectors, s.enhanced_reliable,
           s.writes_protected);
    return OW_OK;
}

static int fill(struct ow_dev *dev)
{
    static const char block[4096] = "filled";
    uint64_t size;
    OW_TRY(dev->ops->size(dev, &size));
    for (uint64_t offset = 0; offset < size; offset += sizeof block)
        OW_TRY(dev->ops->write_fua(dev, &(struct ow_dev_span){block, sizeof block, offset}));
    return OW_OK;
}

static int print_device(const char *question, struct ow_dev *dev)
{
    if (strcmp(question, "fill") == 0)
        return fill(dev);
    if (strcmp(question, "copies-on-write") == 0)
        return puts(dev->info.is_copy_on_write ? "yes" : "no") < 0;
    if (strcmp(question, "signature") == 0) {
        const char *found;
        OW_TRY(ow_survey_signature(dev, &found));
        puts(found ? found : "nothing");
        return OW_OK;
    }
    const struct ow_dev_info *info = &dev->info;
    printf("%s %s %s %s %u\n", info->backend, info->is_file ? "file" : "device",
           info->read_only ? "ro" : "rw", info->is_volatile ? "volatile" : "lasting",
           info->logical_sector);
    return OW_OK;
}

static int answer(const char *question, const char *path)
{
    if (strcmp(question, "survey") == 0)
        return print_survey(path);
    if (strcmp(question, "is-pmem") == 0)
        return puts(ow_dev_is_pmem(path) ? "yes" : "no") < 0;
    if (strcmp(question, "idle") == 0) {
        OW_TRY(ow_survey_idle(path));
        return puts("idle") < 0;
    }
    for (size_t i = 0; i < sizeof openings / sizeof *openings; i++) {
        if (strcmp(question, openings[i].question) != 0)
            continue;
        struct ow_dev *dev;
        OW_TRY(ow_dev_open(path, openings[i].access, openings[i].io, &dev));
        int rc = print_device(question, dev);
        dev->ops->close(dev);
        return rc;
    }
    return ow_fail(OW_INVALID, "unknown question");
}

int main(int argc, char **argv)
{
    int rc = argc == 3 ? answer(argv[1], argv[2]) : ow_fail(OW_INVALID, "QUESTION PATH expected");
    if (rc != OW_OK)
        printf("error: %s\n", ow_error_text());
    return rc != OW_OK;
}
