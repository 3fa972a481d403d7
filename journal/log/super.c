#include "journal/log/inner.h"

#include "base/random.h"
#include "blockdev/survey.h"

#include <stdlib.h>

enum {
    DEVICE_MIN_BYTES = 1 << 20,
    REREADS = 3
};

uint64_t ow_probe_super(struct ow_store *store, uint32_t copy)
{
    uint8_t bytes[OW_SUPER_MARK_BYTES];
    if (store->dev->ops->read(store->dev, bytes, sizeof bytes, (uint64_t)copy * OW_PROBE_OFFSET) !=
        OW_OK)
        memset(bytes, 0, sizeof bytes);
    return ow_super_mark(bytes);
}

static int read_copy(struct ow_dev *dev, uint64_t device_bytes, uint32_t copy,
                     struct ow_super *super, uint64_t *mark)
{
    uint8_t bytes[OW_SUPER_BYTES] = {0};
    uint64_t offset = (uint64_t)copy * OW_PROBE_OFFSET;
    *mark = ow_super_mark(bytes);
    if (device_bytes > offset)
        OW_TRY(dev->ops->read(dev, bytes, (size_t)OW_MIN(sizeof bytes, device_bytes - offset),
                              offset));
    if (device_bytes >= offset + OW_SUPER_MARK_BYTES)
        *mark = ow_super_mark(bytes);
    return ow_super_decode(bytes, super);
}

static int is_being_created(struct ow_dev *dev, uint64_t device_bytes, bool *answer)
{
    *answer = dev->info.is_file && device_bytes == OW_CREATING_BYTES;
    for (uint32_t offset = 0; *answer && offset < OW_PROBE_OFFSET; offset += OW_SUPER_BYTES) {
        uint8_t bytes[OW_SUPER_BYTES];
        OW_TRY(dev->ops->read(dev, bytes, sizeof bytes, offset));
        *answer = ow_is_zero(bytes, sizeof bytes);
    }
    return OW_OK;
}

static int without_superblock(struct ow_dev *dev, const int *results, struct ow_supers *out)
{
    for (uint32_t i = 0; i < 2; i++) {
        if (results[i] != OW_FOREIGN && results[i] != OW_CORRUPT)
            return ow_fail(OW_IO,
                           "the superblock at offset %u cannot be read, and the other is no use",
                           i * OW_PROBE_OFFSET);
    }
    OW_TRY(is_being_created(dev, out->device_bytes, &out->blank));
    if (out->blank)
        return OW_OK;
    if (results[0] == OW_FOREIGN && results[1] == OW_FOREIGN)
        return ow_fail(OW_FOREIGN, dev->info.is_file
                                       ? "not a onewrite container"
                                       : "not a onewrite container; onewrite format makes one");
    if (out->device_bytes < OW_PROBE_OFFSET + OW_SUPER_BYTES)
        return ow_fail(OW_CORRUPT, "the container is cut off after %llu bytes",
                       (unsigned long long)out->device_bytes);
    /* Decoded again for its reason. */
    uint64_t mark;
    (void)read_copy(dev, out->device_bytes, results[0] == OW_FOREIGN, &out->newest, &mark);
    return ow_fail_within(OW_CORRUPT, "both superblocks are damaged");
}

static int read_both(struct ow_dev *dev, struct ow_supers *out)
{
    *out = (struct ow_supers){0};
    OW_TRY(dev->ops->size(dev, &out->device_bytes));
    struct ow_super copies[2];
    int results[2];
    for (uint32_t i = 0; i < 2; i++) {
        results[i] = read_copy(dev, out->device_bytes, i, &copies[i], &out->marks[i]);
        if (results[i] == OW_NEWER || results[i] == OW_NOMEM)
            return results[i];
    }
    out->blank = dev->info.is_file && out->device_bytes == 0;
    if (out->blank)
        return OW_OK;
    if (results[0] != OW_OK && results[1] != OW_OK)
        return without_superblock(dev, results, out);

    uint32_t newest =
        results[0] != OW_OK || (results[1] == OW_OK && copies[1].serial > copies[0].serial);
    const struct ow_super *other = &copies[!newest];
    out->newest = copies[newest];
    out->newest_copy = newest;
    out->blank = out->newest.serial == 0 && dev->info.is_file;
    out->damaged = results[!newest] != OW_OK;
    out->differ = out->damaged || other->layout != out->newest.layout;
    if (!out->damaged && other->serial != 0 && memcmp(other->id, out->newest.id, OW_ID_BYTES) != 0)
        return ow_fail(OW_CORRUPT, "the two superblocks belong to different containers");
    return OW_OK;
}

/* Another party may be writing one, or changing the size, while we read. */
int ow_supers_read(struct ow_dev *dev, struct ow_supers *out)
{
    int rc = read_both(dev, out);
    for (int i = 0; i < REREADS && (rc == OW_OK || rc == OW_CORRUPT || rc == OW_FOREIGN); i++) {
        bool is_whole =
            rc == OW_OK &&
            (out->blank || (!out->damaged && out->device_bytes / out->newest.block_bytes >=
                                                 out->newest.block_count));
        if (is_whole || !ow_party_has_company(dev))
            break;
        rc = read_both(dev, out);
    }
    return rc;
}

/* A torn write may leave noise, which now and then has one of the two-byte signatures. */
static bool starts_with_noise(struct ow_dev *dev)
{
    enum {
        SECTOR_BYTES = 512,
        LEAST_ZEROS = 16
    };
    uint8_t bytes[OW_SUPER_BYTES];
    if (dev->ops->read(dev, bytes, sizeof bytes, 0) != OW_OK)
        return true;
    for (size_t sector = 0; sector < sizeof bytes; sector += SECTOR_BYTES) {
        uint32_t zeros = 0;
        for (size_t i = 0; i < SECTOR_BYTES; i++)
            zeros += bytes[sector + i] == 0;
        if (zeros < LEAST_ZEROS)
            return true;
    }
    return false;
}

int ow_supers_check_not_reused(struct ow_dev *dev, const struct ow_supers *found)
{
    const char *holds = NULL;
    if (found->damaged && found->newest_copy == 1 && !found->blank && !starts_with_noise(dev) &&
        ow_survey_signature(dev, &holds) == OW_OK && holds)
        return ow_fail(OW_FOREIGN, "not a onewrite container: it now holds %s", holds);
    return OW_OK;
}

int ow_super_initial(const struct ow_dev *dev, uint64_t device_bytes, uint32_t commit_unit,
                     struct ow_super *out)
{
    const struct ow_dev_info *info = &dev->info;
    uint32_t block = OW_MAX(OW_MAX(info->physical_sector, commit_unit), (uint32_t)OW_BLOCK_MIN);
    if (commit_unit != 0 && (!ow_is_power_of_two(commit_unit) || commit_unit > OW_BLOCK_MAX ||
                             commit_unit < OW_MAX(info->logical_sector, (uint32_t)OW_UNIT_MIN)))
        return ow_fail(OW_INVALID, "commit unit %u is not a power of two from %u to %d",
                       commit_unit, info->logical_sector, OW_BLOCK_MAX);
    if (!ow_is_power_of_two(block) || block > OW_BLOCK_MAX)
        return ow_fail(OW_REFUSED, "sectors of %u bytes are not supported", block);
    uint64_t least = OW_MAX((uint64_t)DEVICE_MIN_BYTES, (uint64_t)2 * OW_INITIAL_BLOCKS * block);
    if (!info->is_file && device_bytes < least)
        return ow_fail(OW_FULL, "the device is too small: a container needs %llu bytes",
                       (unsigned long long)least);
    *out = (struct ow_super){
        .checkpoint = 1,
        .block_bytes = block,
        .commit_unit = commit_unit ? commit_unit : block,
        .block_count = info->is_file ? OW_INITIAL_BLOCKS
                                     : (uint32_t)OW_MIN(device_bytes / block, OW_BLOCKS_MAX),
        .file_count = 1,
    };
    ow_random(out->id, sizeof out->id);
    ow_random(&out->salt, sizeof out->salt);
    ow_extents_add(&out->log, OW_PROBE_OFFSET / block + 1, OW_LOG_MIN_BLOCKS);
    return OW_OK;
}

void ow_supers_take(struct ow_store *store, const struct ow_supers *found)
{
    struct ow_log_state *log = own_state(store);
    log->newest_super = found->newest_copy;
    OW_STORE(log->supers_differ, found->differ);
    OW_STORE(log->blank, found->blank);
    OW_STORE(log->marks[0], found->marks[0]);
    OW_STORE(log->marks[1], found->marks[1]);
    /* Other parties count too, and all that they have counted so far is in the superblock. */
    const struct ow_counters *own = &store->media->counters;
    uint64_t asked = OW_LOAD(own->asked_bytes);
    uint64_t written = OW_LOAD(own->device_bytes) + OW_LOAD(own->log_device_bytes);
    ow_raise(&log->earlier_asked_bytes, OW_MAX(found->newest.lifetime_asked_bytes, asked) - asked);
    ow_raise(&log->earlier_device_bytes,
             OW_MAX(found->newest.lifetime_device_bytes, written) - written);
}

static int write_copy(struct ow_store *store, const struct ow_super *super, uint32_t copy)
{
    static const uint8_t padding[OW_BLOCK_MAX - OW_SUPER_BYTES];
    uint8_t bytes[OW_SUPER_BYTES];
    ow_super_encode(super, bytes);
    OW_STORE(own_state(store)->marks[copy], ow_super_mark(bytes));
    struct ow_dev_span spans[2] = {{bytes, sizeof bytes, (uint64_t)copy * OW_PROBE_OFFSET}};
    if (store->dev->info.logical_sector <= OW_SUPER_BYTES)
        return ow_io_write_fua(store, store->dev, spans);
    spans[1] = (struct ow_dev_span){padding, store->block_bytes - sizeof bytes,
                                    spans[0].offset + sizeof bytes};
    int rc = ow_io_write(store, store->dev, spans, 2);
    return rc == OW_OK ? ow_io_flush(store, store->dev) : ow_io_fail(store, rc);
}

static void stamp(struct ow_store *store, struct ow_super *super)
{
    struct ow_log_state *log = own_state(store);
    super->serial = ow_current(store)->super.serial + 1;
    super->cursor = store->space->cursor;
    super->lifetime_asked_bytes =
        log->earlier_asked_bytes + OW_LOAD(store->media->counters.asked_bytes);
    super->lifetime_device_bytes = log->earlier_device_bytes +
                                   OW_LOAD(store->media->counters.device_bytes) +
                                   OW_LOAD(store->media->counters.log_device_bytes);
}

/* A copy that is the same in all but its free end may have been put in the file's place. */
static int restore_size(struct ow_store *store)
{
    struct ow_dev *dev = store->dev;
    return dev->info.is_file
               ? dev->ops->grow(dev, ow_block_offset(store, store->media->block_count))
               : OW_OK;
}

int ow_super_write(struct ow_store *store, struct ow_super *super)
{
    struct ow_log_state *log = own_state(store);
    OW_TRY(ow_log_drain(store));
    OW_TRY(restore_size(store));
    OW_TRY(ow_io_flush(store, store->dev));
    stamp(store, super);
    super->layout = super->serial;
    super->block_count = store->media->block_count;
    super->written_blocks = store->space->written_blocks;
    OW_TRY(write_copy(store, super, !log->newest_super));
    OW_TRY(write_copy(store, super, log->newest_super));
    OW_STORE(log->supers_differ, 0);
    ow_raise(&log->durable, super->base + super->sealed);
    return OW_OK;
}

int ow_super_update(struct ow_store *store, const struct ow_extents *log)
{
    const struct ow_generation *gen = ow_current(store);
    struct ow_super super = gen->super;
    if (super.flags & OW_SUPER_LOG_ON_SECOND)
        OW_TRY(ow_log_sync(store)); /* otherwise the flush before the superblock covers the log */
    super.log = *log;
    super.sealed = ow_head(gen)->number;
    OW_TRY(ow_super_write(store, &super));
    ow_generation_adopt(store, ow_current(store), &super);
    return OW_OK;
}

int ow_super_seal(struct ow_store *store)
{
    struct ow_log_state *log = own_state(store);
    struct ow_super super = ow_current(store)->super;
    bool has_grown = store->media->block_count != super.block_count;
    if (super.sealed == ow_head(ow_current(store))->number && !has_grown)
        return OW_OK;
    OW_TRY(ow_log_sync(store));
    if (has_grown)
        OW_TRY(restore_size(store));
    /* The copy that we keep may have been written by a process that died before its flush. */
    if (ow_is_in_doubt(store) || has_grown)
        OW_TRY(ow_io_flush(store, store->dev));
    stamp(store, &super);
    super.block_count = store->media->block_count;
    super.written_blocks = store->space->written_blocks;
    super.sealed = ow_head(ow_current(store))->number;
    /* One copy is enough: the other differs only in knowing less. */
    OW_TRY(write_copy(store, &super, !log->newest_super));
    log->newest_super = !log->newest_super;
    ow_generation_adopt(store, ow_current(store), &super);
    return OW_OK;
}

/* At every step the file is either recognisably unfinished or a container. */
static int prepare_file(struct ow_store *store, const struct ow_super *super)
{
    struct ow_dev *dev = store->dev;
    struct ow_supers found;
    int rc = ow_supers_read(dev, &found);
    if (rc == OW_FOREIGN || (rc == OW_OK && !found.blank))
        return ow_fail(OW_FOREIGN, "the file was empty when it was opened, and no longer is");
    OW_TRY(rc);
    if (found.newest.checkpoint == 0) {
        OW_TRY(dev->ops->truncate(dev, OW_CREATING_BYTES));
        OW_TRY(ow_io_flush(store, dev));
        OW_TRY(write_copy(store, super, 1));
    } else {
        OW_TRY(ow_io_flush(store, dev));
    }
    uint64_t size_bytes = ow_block_offset(store, super->block_count);
    if (found.device_bytes < size_bytes)
        OW_TRY(dev->ops->grow(dev, size_bytes));
    OW_TRY(ow_io_zero(store, dev, super->log.at[0].start, super->log.at[0].blocks));
    return dev->ops->sync_name(dev);
}

int ow_super_create(struct ow_store *store)
{
    struct ow_log_state *log = own_state(store);
    const struct ow_super *super = &ow_current(store)->super;
    if (store->dev->info.is_file)
        OW_TRY(prepare_file(store, super));
    else /* The signatures of what the device held go with its first blocks. */
        OW_TRY(ow_io_zero(store, store->dev, 0, super->log.at[0].start));
    ow_io_resized(store, super->block_count);
    ow_space_begin(store, super->log.at[0].start + super->log.at[0].blocks, 0);
    log->newest_super = 1;
    OW_TRY(ow_super_update(store, &super->log));
    OW_STORE(log->blank, 0);
    return OW_OK;
}
