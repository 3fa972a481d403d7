/* The device interface: an array of bytes with explicit durability. It knows no format.
 *
 * A completed write is visible to every process at once and survives the death of the writer. It
 * survives a power cut only after a later flush has succeeded, or if it was made by write_fua.
 * Until then it may be lost, reordered, torn by sector or left as garbage, and so may a change of
 * size. Offsets and lengths need no alignment unless an operation says so.
 *
 * OW_FULL from write, write_fua, write_flush or grow means that the write found no space and no
 * flush failed: its own spans hold any mix of old and new bytes, and nothing else is in doubt. A
 * flush that fails, alone or as a part of another operation, is OW_IO whatever its errno, and
 * leaves in doubt every write since the last one that succeeded.
 *
 * Threads: write_fua, write_flush, flush_begin, flush, flush_range, grow, truncate and claim are
 * called by one thread at a time. All others may be called concurrently, also with those.
 * Every operation is present in every back end, and returns a code from base/error.h. */
#ifndef OW_BLOCKDEV_H
#define OW_BLOCKDEV_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum ow_io {
    OW_IO_AUTO,  /* whatever measures fastest and is permitted here */
    OW_IO_SYNC,  /* plain system calls; never touches io_uring */
    OW_IO_URING, /* io_uring, or plain calls where it is denied */
    OW_IO_EMMC,  /* MMC ioctls, or an error that says why not */
    OW_IO_PMEM,  /* mapped and persisted by cache line, or an error; for a second log */
};

enum ow_dev_access {
    OW_DEV_READ,          /* read only */
    OW_DEV_WRITE,         /* read and write, or fail */
    OW_DEV_WRITE_OR_READ, /* read and write if permitted, otherwise read only */
    OW_DEV_CREATE,        /* as OW_DEV_WRITE; a missing path becomes an empty file */
};

enum ow_dev_lock {
    OW_DEV_UNLOCK,
    OW_DEV_SHARED,
    OW_DEV_EXCLUSIVE,
};

struct ow_dev_info {
    const char *backend; /* in use now: "sync", "uring", "emmc" or "pmem" */
    bool is_file;        /* a regular file, whose size can change; otherwise a device */
    bool read_only;
    bool
        native_fua; /* write_fua leaves the cache alone, and write_flush is a flush and then that */
    bool is_volatile;        /* tmpfs, ramfs, a RAM disk: gone after a power cut */
    bool is_copy_on_write;   /* an overwrite takes new space, so writing zeros ahead buys nothing */
    uint32_t logical_sector; /* smallest durable write, bytes; a cache line on persistent memory */
    uint32_t physical_sector; /* a torn write can damage this much, bytes */
    uint64_t id[2];           /* equal for two paths to the same file or device */
    uint32_t uid, gid, mode;  /* of the file or device node */
};

struct ow_dev_span {
    const void *data;
    size_t length;
    uint64_t offset;
};

struct ow_dev_range {
    uint64_t first;
    uint64_t count;
};

struct ow_dev;

struct ow_dev_ops {
    /* All of `length`, or an error; OW_CORRUPT if the device ends before that. */
    int (*read)(struct ow_dev *dev, void *data, size_t length, uint64_t offset);
    /* Spans that do not overlap, in any order. */
    int (*write)(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count);
    /* Makes this span durable and promises nothing about any other. Aligned to logical_sector. */
    int (*write_fua)(struct ow_dev *dev, const struct ow_dev_span *span);
    /* write, then flush; a back end may link the two. */
    int (*write_flush)(struct ow_dev *dev, const struct ow_dev_span *span);
    /* Sets a flush going without waiting. The caller calls flush before its next write, and
     * that flush counts as called now. */
    int (*flush_begin)(struct ow_dev *dev);
    /* Makes durable every write and size change that any process completed before the call. */
    int (*flush)(struct ow_dev *dev);
    /* As flush, for the writes in this range only, and for the size as far as they need it. It may
     * also report the failure of a write elsewhere, which a later flush then does not. */
    int (*flush_range)(struct ow_dev *dev, uint64_t offset, uint64_t length);
    /* Hands a range's cached writes to the device, and waits for that if asked. It promises no
     * durability, and never hides a write error from a later flush or write_fua. */
    int (*writeback)(struct ow_dev *dev, uint64_t offset, uint64_t length, bool wait);
    /* Forgets clean cached copies, so that reads show what the device has. Length 0: to the end. */
    void (*invalidate)(struct ow_dev *dev, uint64_t offset, uint64_t length);
    /* Tells a device that a range is unused; its content is then undefined. A hint: returns
     * whether the device took it. */
    bool (*discard)(struct ow_dev *dev, uint64_t offset, uint64_t length);

    int (*size)(struct ow_dev *dev, uint64_t *size_bytes);
    /* Extends a file with allocated zeros. On OW_FULL the size is as before. */
    int (*grow)(struct ow_dev *dev, uint64_t size_bytes);
    /* Sets a file's size in one step; what it adds reads as zeros. */
    int (*truncate)(struct ow_dev *dev, uint64_t size_bytes);
    /* Makes a file's name durable in its folder. */
    int (*sync_name)(struct ow_dev *dev);

    /* An open-file-description lock on `count` bytes, at least one, below 2^63. OW_BUSY if any of
     * them is held and `wait` is false. An opener's adjacent locks of one kind merge. */
    int (*lock)(struct ow_dev *dev, uint64_t first, uint64_t count, enum ow_dev_lock kind,
                bool wait);
    /* Finds another opener's lock in the range, not always the lowest, and gives the part of it
     * that lies in the range. OW_MISSING if there is none, which leaves the thread's error alone.
     */
    int (*find_lock)(struct ow_dev *dev, uint64_t first, uint64_t count,
                     struct ow_dev_range *found);
    /* Takes the kernel's exclusive claim on a block device until close. OW_BUSY if the device is
     * mounted or claimed. Locks belong to a device node; the claim spans all nodes of a device. */
    int (*claim)(struct ow_dev *dev);

    /* Lets a device that is open for reading write from now on, if that is permitted now, and
     * clears info.read_only. Its locks stay held throughout. A failure changes nothing. */
    int (*upgrade)(struct ow_dev *dev);

    /* In the child of a fork: leaves the parent's locks, claim and rings to the parent, and opens
     * the same file again, whatever has become of its name. Async-signal-safe. Only reopen, close
     * or another abandon may follow. */
    void (*abandon)(struct ow_dev *dev);
    /* After abandon: the device is usable as if newly opened with the access that it had, and holds
     * no lock or claim. It fails only if the file could be opened neither at the fork nor now. */
    int (*reopen)(struct ow_dev *dev);
    void (*close)(struct ow_dev *dev);
};

struct ow_dev {
    const struct ow_dev_ops *ops;
    struct ow_dev_info info;
};

/* Opens a regular file or a block device; with OW_IO_PMEM also a DAX device. Writes nothing. */
int ow_dev_open(const char *path, enum ow_dev_access access, enum ow_io io, struct ow_dev **out);

/* True if the path is real persistent memory and this build can map it. */
bool ow_dev_is_pmem(const char *path);

#endif
