/* Commands to an eMMC through MMC_IOC_MULTI_CMD. Sectors are 512 bytes, counted from the start of
 * the card, and nothing here knows of partitions: the caller keeps to its own.
 *
 * The kernel reports a card's errors only as status bits, so every response is checked. The only
 * switch ever sent is the cache flush, which changes no setting. */
#ifndef OW_MMC_H
#define OW_MMC_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    OW_MMC_SECTOR = 512
};

/* How to reach a card, and where on it a block device lies. */
struct ow_mmc_link {
    int fd; /* the whole card's node; the caller closes it */
    uint64_t start_sector;
    uint32_t transfer_sectors; /* the most that the host moves with one command */
    uint16_t address;          /* the card's RCA */
    bool counted_writes;       /* host and card can do CMD23 with the reliable bit */
    bool kernel_flushes;       /* false in "write through" mode, whatever the card has */
    bool flush_needs_write;    /* Linux's MMC_QUIRK_BROKEN_CACHE_FLUSH */
};

/* From the card's EXT_CSD register. */
struct ow_mmc_card {
    uint32_t sector_count;
    uint32_t reliable_sectors; /* REL_WR_SEC_C */
    bool enhanced_reliable;    /* EN_REL_WR */
    bool writes_protected;     /* WR_REL_SET for the user area */
    bool cache_on;
    int life_time[2]; /* these three are 0 if the card does not say */
    int pre_eol;
};

/* OW_REFUSED, with the reason, unless `device` is in the user area of an eMMC that we can open. */
int ow_mmc_locate(dev_t device, struct ow_mmc_link *link);

int ow_mmc_identify(const struct ow_mmc_link *link, struct ow_mmc_card *card);
/* Returns when the card has finished programming. It does not flush the card's cache. */
int ow_mmc_write_reliably(const struct ow_mmc_link *link, const struct ow_mmc_card *card,
                          const void *data, uint32_t sector, size_t count);
/* At most transfer_sectors. */
int ow_mmc_read(const struct ow_mmc_link *link, void *data, uint32_t sector, uint32_t count);
int ow_mmc_flush(const struct ow_mmc_link *link);

#endif
