/* What a path holds and what its hardware can do, for people: the tool's format and info.
 * Nothing here writes to the device or changes a card's settings. */
#ifndef OW_SURVEY_H
#define OW_SURVEY_H

#include "blockdev/blockdev.h"

/* OW_BUSY, with what was found as the reason, if the block device is mounted, is swap, has a holder
 * or a busy partition, or is claimed. OW_OK for a regular file. */
int ow_survey_idle(const char *path);

/* Sets *found to a static phrase such as "an ext4 file system" or "a GPT partition table", or to
 * NULL if the device starts with no signature that we know. */
int ow_survey_signature(struct ow_dev *dev, const char **found);

/* Numbers are -1 where the kernel or our privileges do not tell. */
struct ow_survey {
    bool is_emmc;
    int fua;               /* the kernel passes FUA writes to the device */
    int write_cache;       /* the device has a volatile write cache */
    int discard;           /* the device accepts discards */
    int64_t erase_bytes;   /* preferred erase size */
    int reliable_sectors;  /* REL_WR_SEC_C */
    int enhanced_reliable; /* EN_REL_WR */
    int writes_protected;  /* WR_REL_SET for this area: an ordinary write spares older data */
    int life_time[2];      /* wear estimates A and B, in tenths of rated life; 11: exceeded */
    int pre_eol;           /* reserved blocks: 1 normal, 2 warning, 3 urgent */
};

/* For a file or a folder, describes the device under its file system as far as sysfs tells. */
int ow_survey_device(const char *path, struct ow_survey *out);

#endif
