/* The model of a storage device: what reads see, what the medium holds, and what lies between.
 * It promises no more than blockdev/blockdev.h does. */
#ifndef SIM_DISK_H
#define SIM_DISK_H

#include "test/sim/image.h"

#include <stdbool.h>

struct hardware {
    const char *name;
    bool is_file;
    bool native_fua;
    bool reliable_fua; /* an interrupted FUA write leaves each sector old or new */
    bool is_pmem;      /* every write tears at 8 bytes, and none leaves garbage */
    uint32_t logical_sector;
    uint32_t physical_sector;
};

/* The part of a write that lies in one page, widened to physical sectors; or a change of size. */
struct change {
    const uint8_t *page; /* the whole page after the write; NULL for a change of size */
    uint64_t offset;     /* or the new size */
    uint32_t length;
    uint32_t write; /* equal for the parts of one write */
    bool fua;
    uint32_t author; /* see device_sign */
    uint32_t serial; /* counts the disk's changes; of a flush, the first that it does not cover */
};

enum {
    PENDING_MAX = 65536
};

struct disk {
    const struct hardware *hardware; /* NULL if the machine has no such disk */
    uint64_t capacity_bytes;         /* a file cannot grow past this */
    bool named;                      /* a file's name is durable */
    uint32_t serial;                 /* of the next change */
    uint32_t failures;               /* of flushes, so far */
    struct image visible;
    struct image medium;
    size_t pending_count;
    struct change pending[PENDING_MAX]; /* visible and not durable, oldest first */
};

/* A file starts empty. A device starts full of garbage. */
void disk_init(struct disk *disk, const struct hardware *hardware, uint64_t capacity_bytes);
void disk_copy(struct disk *to, const struct disk *from);

void disk_change(struct disk *disk, const struct change *change);
/* Makes durable the changes before this serial: those that were there when the flush began. */
void disk_flush(struct disk *disk, uint32_t serial);
/* The same in a range, to whole physical sectors, and with the size that they need. */
void disk_flush_range(struct disk *disk, const struct change *range);
/* True if a pending change other than the label has this author or an earlier one; if one covers
 * this byte. */
bool disk_owes_author(const struct disk *disk, uint32_t author);
bool disk_owes_byte(const struct disk *disk, uint64_t offset);
/* As on Linux: what did not reach the medium stays visible, and no later flush will write it. */
void disk_fail_flush(struct disk *disk, uint64_t seed);
/* Makes the clean pages of a range show the medium. */
void disk_invalidate(struct disk *disk, uint64_t offset, uint64_t length);
/* Each pending write is kept, dropped, torn or garbled, and changes of size may be lost. */
void disk_cut_power(struct disk *disk, uint64_t seed);

#endif
