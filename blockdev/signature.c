/* Recognises what a device already holds by the magic numbers of other formats. */
#include "blockdev/survey.h"

#include <string.h>

enum {
    MAGIC_MAX = 16
};

struct signature {
    const char *phrase;
    int64_t offset; /* negative: from the end, rounded down to 4 KiB */
    const char *magic;
    size_t length;
};

#define MAGIC(text) text, sizeof(text) - 1

/* The first match wins. GPT and the boot sectors of FAT and NTFS also carry the MBR's mark. */
static const struct signature signatures[] = {
    {"a GPT partition table", 512, MAGIC("EFI PART")},
    {"a GPT partition table", 4096, MAGIC("EFI PART")},
    {"an F2FS file system", 1024, MAGIC("\x10\x20\xf5\xf2")},
    {"an EROFS file system", 1024, MAGIC("\xe2\xe1\xf5\xe0")},
    {"an XFS file system", 0, MAGIC("XFSB")},
    {"a Btrfs file system", 65600, MAGIC("_BHRfS_M")},
    {"a SquashFS file system", 0, MAGIC("hsqs")},
    {"a cramfs file system", 0, MAGIC("\x45\x3d\xcd\x28")},
    {"a JFS file system", 32768, MAGIC("JFS1")},
    {"a ReiserFS file system", 65588, MAGIC("ReIsEr")},
    {"an ISO 9660 file system", 32769, MAGIC("CD001")},
    {"a UDF file system", 32769, MAGIC("BEA01")},
    {"an HFS+ file system", 1024, MAGIC("H+\0\4")},
    {"an APFS file system", 32, MAGIC("NXSB")},
    {"an NTFS file system", 3, MAGIC("NTFS    ")},
    {"an exFAT file system", 3, MAGIC("EXFAT   ")},
    {"a FAT file system", 82, MAGIC("FAT32   ")},
    {"a FAT file system", 54, MAGIC("FAT1")},
    {"a bcache or bcachefs volume", 4120, MAGIC("\xc6\x85\x73\xf6\x4e\x1a\x45\xca")},
    {"a bcachefs file system", 4120, MAGIC("\xc6\x85\x73\xf6\x66\xce\x90\xa9")},
    {"a ZFS pool", 16396, MAGIC("\0\0\0\x24\0\0\0\x20\0\0\0\7vers")},
    {"a LUKS encrypted volume", 0, MAGIC("LUKS\xba\xbe")},
    {"a BitLocker encrypted volume", 3, MAGIC("-FVE-FS-")},
    {"an LVM physical volume", 512, MAGIC("LABELONE")},
    {"a RAID member", 0, MAGIC("\xfc\x4e\x2b\xa9")},
    {"a RAID member", 4096, MAGIC("\xfc\x4e\x2b\xa9")},
    {"a RAID member", -8192, MAGIC("\xfc\x4e\x2b\xa9")},
    {"a swap area", 4086, MAGIC("SWAPSPACE2")},
    {"a swap area", 16374, MAGIC("SWAPSPACE2")},
    {"a swap area", 65526, MAGIC("SWAPSPACE2")},
    {"a hibernation image", 4086, MAGIC("S1SUSPEND")},
    {"an Android boot image", 0, MAGIC("ANDROID!")},
    {"a NILFS file system", 1028, MAGIC("\0\0\x34\x34")},
    {"a Minix file system", 1040, MAGIC("\x7f\x13")},
    {"a Minix file system", 1040, MAGIC("\x8f\x13")},
    {"a Minix file system", 1048, MAGIC("\x5a\x4d")},
    {"an MBR partition table", 510, MAGIC("\x55\xaa")},
};

static int matches(struct ow_dev *dev, uint64_t size, const struct signature *signature,
                   bool *match)
{
    int64_t from = signature->offset < 0 ? (int64_t)(size / 4096 * 4096) : 0;
    int64_t offset = from + signature->offset;
    char bytes[MAGIC_MAX];
    *match = false;
    if (offset < 0 || (uint64_t)offset + signature->length > size)
        return OW_OK;
    OW_TRY(dev->ops->read(dev, bytes, signature->length, (uint64_t)offset));
    *match = memcmp(bytes, signature->magic, signature->length) == 0;
    return OW_OK;
}

/* The three generations share a magic number, and differ in their feature flags. */
static int find_ext(struct ow_dev *dev, uint64_t size, const char **found)
{
    enum {
        START = 1024,
        MAGIC_AT = 56,
        COMPAT_AT = 92,
        INCOMPAT_AT = 96
    };
    enum {
        HAS_JOURNAL = 0x04,
        EXTENTS = 0x40
    };
    uint8_t super[128];
    if (size < START + sizeof super)
        return OW_OK;
    OW_TRY(dev->ops->read(dev, super, sizeof super, START));
    if (super[MAGIC_AT] == 0x53 && super[MAGIC_AT + 1] == 0xef)
        *found = super[INCOMPAT_AT] & EXTENTS     ? "an ext4 file system"
                 : super[COMPAT_AT] & HAS_JOURNAL ? "an ext3 file system"
                                                  : "an ext2 file system";
    return OW_OK;
}

int ow_survey_signature(struct ow_dev *dev, const char **found)
{
    uint64_t size;
    *found = NULL;
    OW_TRY(dev->ops->size(dev, &size));
    OW_TRY(find_ext(dev, size, found));
    for (size_t i = 0; i < sizeof signatures / sizeof *signatures && !*found; i++) {
        bool match;
        OW_TRY(matches(dev, size, &signatures[i], &match));
        *found = match ? signatures[i].phrase : NULL;
    }
    return OW_OK;
}
