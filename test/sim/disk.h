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
};

enum {
    PENDING_MAX = 65536
};

struct disk {
    const struct hardware *hardware; /* NULL if the machine has no such disk */
    uint64_t capacity_bytes;         /* a file cannot grow past this */
    bool named;                      /* a file's name is durable */
    struct image visible;
    struct image medium;
    size_t pending_count;
    struct change pending[PENDING_MAX]; /* visible and not durable, oldest first */
};

/* A file starts empty. A device starts full of garbage. */
void disk_init(struct disk *disk, const struct hardware *hardware, uint64_t capacity_bytes);
void disk_copy(struct disk *to, const struct disk *from);

void disk_change(struct disk *disk, const struct change *change);
void disk_flush(struct disk *disk);
/* Makes durable the writes in a range, to whole physical sectors, and the size that they need. */
void disk_flush_range(struct disk *disk, uint64_t offset, uint64_t length);
/* Makes one write durable, and no other. */
void disk_finish_fua(struct disk *disk, uint32_t write);
/* As on Linux: what did not reach the medium stays visible, and no later flush will write it. */
void disk_fail_flush(struct disk *disk, uint64_t seed);
/* Makes the clean pages of a range show the medium. */
void disk_invalidate(struct disk *disk, uint64_t offset, uint64_t length);
/* Each pending write is kept, dropped, torn or garbled, and changes of size may be lost. */
void disk_cut_power(struct disk *disk, uint64_t seed);

#endif
