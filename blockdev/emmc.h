/* The eMMC back end: write_fua is a reliable write sent by ioctl, with no cache flush behind it,
 * and flush is the card's own command. Reads and ordinary writes go through the page cache.
 *
 * The ioctl checks no address, knows nothing of the page cache, and can report success for a write
 * that the card refused. So we check the bounds, and read every reliable write back. */
#ifndef OW_EMMC_H
#define OW_EMMC_H

#include "blockdev/plain.h"

/* OW_REFUSED, with the reason, where it cannot be used. */
int ow_emmc_attach(struct ow_plain *self);

#endif
