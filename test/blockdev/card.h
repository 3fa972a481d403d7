/* A test double for an eMMC and the kernel's MMC ioctls, with what QEMU's card lacks: a cache,
 * enhanced reliable write and errors. The linker sends ioctl, ow_mmc_locate, fdatasync and
 * msync here.
 *
 * The partition is a loop device, and commands act on the file behind it, so that the page cache is
 * as blind to them as it is on a real card. A command that breaks the protocol, leaves the
 * partition or changes a setting fails the test. */
#ifndef OW_TEST_BLOCKDEV_CARD_H
#define OW_TEST_BLOCKDEV_CARD_H

#include <stdbool.h>
#include <stdint.h>

/* Beyond 4 GiB, and not a multiple of any run length. */
enum {
    CARD_START_SECTOR = 9000003,
    CARD_TRANSFER_SECTORS = 128
};

struct card {
    uint8_t ext_csd[512];
    bool host_lacks_cmd23;
    bool write_through; /* the kernel sends no flushes */
    bool flush_needs_write;

    uint32_t faulty_opcode; /* the next such command gets the three faults below */
    uint32_t fault_status;
    int fault_errno;
    bool fault_drops_data;
    int busy_polls; /* status requests that find the card programming, after each write */

    int write_ioctls;
    int reliable_writes;
    int longest_write; /* sectors */
    int flushes;
    int switches; /* flushes that came by ioctl */
    int stops;
    bool receiving;
    int busy;
};

extern struct card card;

/* A healthy 8 GiB card with a cache. `reliable_sectors` is 0 for an enhanced one. */
void card_insert(const char *image_path, uint8_t reliable_sectors);
/* True if these bytes of the partition would survive a power cut. */
bool card_keeps(const void *data, uint32_t length, uint64_t offset);
/* Writes to a file what a power cut would leave of the partition. */
void card_save_flash(const char *path);

#endif
