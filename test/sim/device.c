#include "test/sim/device.h"

#include "blockdev/blockdev.h"
#include "test/sim/actor.h"
#include "test/sim/arena.h"
#include "test/sim/fault.h"
#include "test/sim/machine.h"
#include "test/sim/report.h"
#include "test/sim/standing.h"
#include "test/sim/wrap.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FLUSH_MOST_US = 3000,
    FLUSHES_A_STALL = 16
};

struct device {
    struct ow_dev dev;
    struct ow_dev *placeholder;
    unsigned index;
    uint32_t failures_seen;
};

static char root[] = "/dev/shm/ow-sim-XXXXXX";
static char folders[2][sizeof root + 8];
static char paths[2][DISKS][sizeof folders[0] + 8];
static bool write_protected;
static _Thread_local bool flush_begun;
static _Thread_local uint32_t author;

static struct device *device_of(struct ow_dev *dev)
{
    return (struct device *)dev;
}

static struct disk *disk_of(struct ow_dev *dev)
{
    return &machine->disks[device_of(dev)->index];
}

static int injected(int number)
{
    return ow_fail_errno(number, "injected failure");
}

static void note(struct ow_dev *dev, const char *what, uint64_t offset, uint64_t length)
{
    report_note("    %zu: disk %u %s %" PRIu64 "+%" PRIu64, trace->count, device_of(dev)->index,
                what, offset, length);
}

static void record(struct ow_dev *dev, enum event_kind kind, uint64_t number)
{
    machine_record((struct event){kind, device_of(dev)->index, true, .number = number});
}

static void record_change(struct ow_dev *dev, struct change change, bool boundary)
{
    REQUIRE(!dev->info.read_only, "a device that is open for reading was changed");
    REQUIRE(!flush_begun, "a write came between flush_begin and flush");
    machine_record((struct event){EVENT_CHANGE, device_of(dev)->index, boundary, .change = change});
}

static void resize(struct ow_dev *dev, uint64_t size_bytes)
{
    REQUIRE(dev->info.is_file, "a device was written past its end, or resized");
    note(dev, "resize", size_bytes, 0);
    record_change(dev, (struct change){.offset = size_bytes}, true);
}

/* Records a write of whole physical sectors. */
static void put(struct ow_dev *dev, const struct ow_dev_span *span, bool fua)
{
    const struct image *visible = &disk_of(dev)->visible;
    uint64_t sector = dev->info.physical_sector;
    uint64_t end = span->offset + span->length;
    uint64_t wide_end = (end + sector - 1) / sector * sector;
    uint32_t write = (uint32_t)rng_next(&faults->rng);
    if (span->length == 0)
        return;
    if (end > visible->size_bytes)
        resize(dev, end);
    note(dev, fua ? "fua write" : "write", span->offset, span->length);
    bool risks_durable_bytes =
        span->offset % sector != 0 && !disk_owes_byte(disk_of(dev), span->offset);
    for (uint64_t at = span->offset / sector * sector; at < wide_end;) {
        uint64_t base = at / PAGE_BYTES * PAGE_BYTES;
        uint64_t stop = base + PAGE_BYTES < wide_end ? base + PAGE_BYTES : wide_end;
        uint64_t from = at > span->offset ? at : span->offset;
        uint64_t to = stop < end ? stop : end;
        uint8_t *page = arena_take(PAGE_BYTES);
        image_read(visible, page, PAGE_BYTES, base);
        if (from < to)
            memcpy(page + (from - base), (const uint8_t *)span->data + (from - span->offset),
                   (size_t)(to - from));
        record_change(dev, (struct change){page, at, (uint32_t)(stop - at), write, fua, author, 0},
                      stop == wide_end);
        at = stop;
    }
    trace->events[trace->count - 1].is_suspect = risks_durable_bytes;
}

/* Fails a write if a fault is due, after any part of it that the fault lets through. */
static int admit(struct ow_dev *dev, const struct ow_dev_span *span)
{
    const struct change change = {.page = span->data, .offset = span->offset};
    actor_point(false);
    if (span->length >= PAGE_BYTES && event_writes_superblock(&(struct event){
                                          EVENT_CHANGE, device_of(dev)->index, .change = change}))
        fault_at_superblock();
    if (fault_strikes(FAULT_WRITE))
        return injected(EIO);
    if (dev->info.is_file && span->offset + span->length > disk_of(dev)->capacity_bytes)
        return injected(ENOSPC);
    bool no_space = fault_strikes(FAULT_NO_SPACE);
    if (!no_space && !fault_strikes(FAULT_SHORT_WRITE))
        return OW_OK;
    struct ow_dev_span part = *span;
    part.length = rng_below(&faults->rng, span->length + 1);
    put(dev, &part, false);
    return injected(no_space ? ENOSPC : EIO);
}

static int sim_read(struct ow_dev *dev, void *data, size_t length, uint64_t offset)
{
    const struct image *visible = &disk_of(dev)->visible;
    actor_point(false);
    if (fault_strikes(FAULT_READ)) {
        memset(data, 0xee, length);
        return injected(EIO);
    }
    if (offset > visible->size_bytes || length > visible->size_bytes - offset)
        return ow_fail(OW_CORRUPT, "the device ends before byte %" PRIu64, offset + length);
    image_read(visible, data, length, offset);
    return OW_OK;
}

static int sim_write(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        OW_TRY(admit(dev, &spans[i]));
        put(dev, &spans[i], false);
    }
    actor_point(false);
    return OW_OK;
}

/* As on Linux, everyone who has the device open hears of a failure, once. */
static int fail_flush(struct ow_dev *dev)
{
    if (device_of(dev)->failures_seen == disk_of(dev)->failures)
        record(dev, EVENT_FLUSH_FAILED, rng_next(&faults->rng));
    device_of(dev)->failures_seen = disk_of(dev)->failures;
    return injected(EIO);
}

/* A flush takes time, in which others may write. It covers only what was there when it began. */
static int flush(struct ow_dev *dev, enum event_kind kind, uint64_t offset, uint64_t length)
{
    REQUIRE(length <= UINT32_MAX, "too long a range to simulate");
    struct change range = {.offset = offset, .length = (uint32_t)length};
    range.serial = disk_of(dev)->serial;
    note(dev, kind == EVENT_FLUSH ? "flush" : "flush range", offset, length);
    actor_sleep_us(rng_below(&faults->rng, FLUSH_MOST_US));
    actor_may_stall(FLUSHES_A_STALL);
    if (device_of(dev)->failures_seen != disk_of(dev)->failures || fault_strikes(FAULT_FLUSH))
        return fail_flush(dev);
    machine_record((struct event){kind, device_of(dev)->index, true, .change = range});
    actor_point(false);
    return OW_OK;
}

static int sim_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    uint32_t sector = dev->info.logical_sector;
    REQUIRE(span->offset % sector == 0 && span->length % sector == 0, "an unaligned FUA write");
    OW_TRY(admit(dev, span));
    put(dev, span, true);
    return flush(dev, EVENT_FUA_DONE, span->offset, span->length);
}

static int sim_flush(struct ow_dev *dev)
{
    flush_begun = false;
    return flush(dev, EVENT_FLUSH, 0, 0);
}

static int sim_flush_range(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    return flush(dev, EVENT_FLUSH_RANGE, offset, length);
}

static int sim_write_flush(struct ow_dev *dev, const struct ow_dev_span *span)
{
    OW_TRY(sim_write(dev, span, 1));
    return sim_flush(dev);
}

static int sim_flush_begin(struct ow_dev *dev)
{
    if (fault_strikes(FAULT_FLUSH))
        return fail_flush(dev);
    flush_begun = true;
    return OW_OK;
}

static int sim_writeback(struct ow_dev *dev, uint64_t offset, uint64_t length, bool wait)
{
    note(dev, wait ? "writeback and wait" : "writeback", offset, length);
    if (!fault_strikes(FAULT_FLUSH))
        return OW_OK;
    record(dev, EVENT_FLUSH_FAILED, rng_next(&faults->rng));
    return injected(EIO);
}

static void sim_invalidate(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    struct change range = {.offset = offset, .length = length > UINT32_MAX ? 0 : (uint32_t)length};
    note(dev, "invalidate", offset, length);
    machine_record((struct event){EVENT_INVALIDATE, device_of(dev)->index, .change = range});
}

/* To a crash, a discard is a write of garbage. */
static bool sim_discard(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    REQUIRE(offset % PAGE_BYTES == 0 && length % PAGE_BYTES == 0, "an unaligned discard");
    REQUIRE(offset + length <= disk_of(dev)->visible.size_bytes, "a discard past the end");
    note(dev, "discard", offset, length);
    uint8_t *garbage = arena_take(PAGE_BYTES);
    rng_fill(&faults->rng, garbage, PAGE_BYTES);
    uint32_t write = (uint32_t)rng_next(&faults->rng);
    for (uint64_t at = offset; at < offset + length; at += PAGE_BYTES)
        record_change(dev, (struct change){garbage, at, PAGE_BYTES, write, false, 0, 0},
                      at + PAGE_BYTES == offset + length);
    return true;
}

static int sim_size(struct ow_dev *dev, uint64_t *size_bytes)
{
    actor_point(false);
    if (fault_strikes(FAULT_READ))
        return injected(EIO);
    *size_bytes = disk_of(dev)->visible.size_bytes;
    return OW_OK;
}

static int sim_truncate(struct ow_dev *dev, uint64_t size_bytes)
{
    actor_point(false);
    if (fault_strikes(FAULT_WRITE))
        return injected(EIO);
    resize(dev, size_bytes);
    return OW_OK;
}

static int sim_grow(struct ow_dev *dev, uint64_t size_bytes)
{
    if (size_bytes <= disk_of(dev)->visible.size_bytes)
        return OW_OK;
    if (fault_strikes(FAULT_NO_SPACE) || size_bytes > disk_of(dev)->capacity_bytes)
        return injected(ENOSPC);
    if (fault_strikes(FAULT_WRITE))
        return injected(EIO);
    resize(dev, size_bytes);
    return OW_OK;
}

static int sim_sync_name(struct ow_dev *dev)
{
    note(dev, "sync name", 0, 0);
    if (fault_strikes(FAULT_FLUSH))
        return injected(EIO);
    record(dev, EVENT_NAMED, 0);
    return OW_OK;
}

static int sim_lock(struct ow_dev *dev, uint64_t first, uint64_t count, enum ow_dev_lock kind,
                    bool wait)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    actor_point(false);
    if (kind != OW_DEV_UNLOCK && fault_strikes(FAULT_SYSTEM))
        return injected(ENOLCK);
    return real->ops->lock(real, first, count, kind, wait);
}

static int sim_find_lock(struct ow_dev *dev, uint64_t first, uint64_t count,
                         struct ow_dev_range *found)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    actor_point(false);
    if (fault_strikes(FAULT_SYSTEM))
        return injected(ENOLCK);
    return real->ops->find_lock(real, first, count, found);
}

static int sim_claim(struct ow_dev *dev)
{
    (void)dev;
    return fault_strikes(FAULT_SYSTEM) ? injected(EBUSY) : OW_OK;
}

static int sim_upgrade(struct ow_dev *dev)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    if (!dev->info.read_only)
        return OW_OK;
    if (write_protected || fault_strikes(FAULT_SYSTEM))
        return injected(write_protected ? EROFS : EMFILE);
    OW_TRY(real->ops->upgrade(real));
    dev->info.read_only = false;
    return OW_OK;
}

static void sim_abandon(struct ow_dev *dev)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    real->ops->abandon(real);
}

static int sim_reopen(struct ow_dev *dev)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    return real->ops->reopen(real);
}

static void sim_close(struct ow_dev *dev)
{
    struct ow_dev *real = device_of(dev)->placeholder;
    real->ops->close(real);
    free(dev);
}

static const struct ow_dev_ops sim_ops = {
    .read = sim_read,
    .write = sim_write,
    .write_fua = sim_write_fua,
    .write_flush = sim_write_flush,
    .flush_begin = sim_flush_begin,
    .flush = sim_flush,
    .flush_range = sim_flush_range,
    .writeback = sim_writeback,
    .invalidate = sim_invalidate,
    .discard = sim_discard,
    .size = sim_size,
    .grow = sim_grow,
    .truncate = sim_truncate,
    .sync_name = sim_sync_name,
    .lock = sim_lock,
    .find_lock = sim_find_lock,
    .claim = sim_claim,
    .upgrade = sim_upgrade,
    .abandon = sim_abandon,
    .reopen = sim_reopen,
    .close = sim_close,
};

static void describe(struct device *device)
{
    const struct hardware *hardware = machine->disks[device->index].hardware;
    struct ow_dev_info *info = &device->dev.info;
    *info = device->placeholder->info;
    info->backend = hardware->is_pmem ? "pmem" : "sync";
    info->is_file = hardware->is_file;
    info->native_fua = hardware->native_fua;
    info->is_volatile = false;
    info->is_copy_on_write = false;
    info->logical_sector = hardware->logical_sector;
    info->physical_sector = hardware->physical_sector;
}

static unsigned disk_at(const char *path)
{
    unsigned index = 0;
    while (index < DISKS && strcmp(path, paths[0][index]) != 0 &&
           strcmp(path, paths[1][index]) != 0)
        index++;
    return index;
}

WRAP(int, ow_dev_open, const char *path, enum ow_dev_access access, enum ow_io io,
     struct ow_dev **out)
{
    (void)io;
    unsigned index = disk_at(path);
    if (index == DISKS || machine->disks[index].hardware == NULL)
        return ow_fail_errno(ENOENT, "cannot open %s", path);
    if (write_protected && (access == OW_DEV_WRITE || access == OW_DEV_CREATE))
        return ow_fail_errno(EROFS, "cannot open %s", path);
    if (fault_strikes(FAULT_SYSTEM))
        return injected(EMFILE);
    struct device *device = calloc(1, sizeof *device);
    if (device == NULL)
        return ow_fail_memory();
    int rc = real_ow_dev_open(path, write_protected ? OW_DEV_READ : access, OW_IO_SYNC,
                              &device->placeholder);
    if (rc != OW_OK) {
        free(device);
        return rc;
    }
    device->dev.ops = &sim_ops;
    device->index = index;
    device->failures_seen = machine->disks[index].failures;
    describe(device);
    *out = &device->dev;
    return OW_OK;
}

void device_setup(void)
{
    bool made = mkdtemp(root) != NULL;
    for (unsigned place = 0; made && place < 2; place++) {
        (void)snprintf(folders[place], sizeof folders[place], "%s/%u", root, place);
        for (unsigned i = 0; i < DISKS; i++)
            (void)snprintf(paths[place][i], sizeof paths[place][i], "%s/%u/disk%u", root, place, i);
    }
    made = made && mkdir(folders[0], 0700) == 0;
    for (unsigned i = 0; made && i < DISKS; i++)
        made = mknod(paths[0][i], S_IFREG | 0600, 0) == 0;
    /* The seed names SQLite's temporary files too, so two simulators must not share a folder. */
    made = made && (sqlite3_temp_directory = sqlite3_mprintf("%s", root)) != NULL;
    if (!made) {
        perror(root);
        abort();
    }
    standing_setup(root);
}

void device_cleanup(void)
{
    for (unsigned place = 0; place < 2; place++) {
        for (unsigned i = 0; i < DISKS; i++)
            unlink(paths[place][i]);
        rmdir(folders[place]);
    }
    standing_cleanup();
    rmdir(root);
}

const char *device_path(unsigned disk, bool moved)
{
    return paths[moved][disk];
}

void device_move(bool moved)
{
    REQUIRE(rename(folders[!moved], folders[moved]) == 0 || errno == ENOENT,
            "cannot move the disks");
}

void device_sign(uint32_t signature)
{
    author = signature;
}

void device_protect(bool read_only)
{
    write_protected = read_only;
}
