/* Writing the superblocks, the first ones included. */
#include "journal/log/inner.h"

#include "base/random.h"

enum {
    DEVICE_MIN_BYTES = 1 << 20,
    GUARD_MOST_BYTES = 4 << 20,
    GUARD_SHARE = 8, /* of a small device */
};

static uint32_t place_up_to(uint64_t most_bytes)
{
    uint32_t offset = OW_PLACE_MAX;
    while (offset > most_bytes)
        offset /= 2;
    return offset;
}

/* Stock SQLite takes a device for an empty database, and writes from offset 0 on. */
static struct ow_places choose_places(const struct ow_dev *dev, uint64_t device_bytes,
                                      uint32_t version)
{
    if (version < 2)
        return OW_FORMAT_1_PLACES;
    if (dev->info.is_file)
        return OW_FILE_PLACES;
    return (struct ow_places){
        {place_up_to(OW_MIN(device_bytes / GUARD_SHARE, (uint64_t)GUARD_MOST_BYTES)),
         place_up_to(device_bytes / 2)}};
}

int ow_super_initial(const struct ow_dev *dev, uint64_t device_bytes,
                     const struct ow_options *options, struct ow_super *out)
{
    uint32_t commit_unit = options->commit_unit;
    uint32_t version = options->format ? options->format : OW_FORMAT_VERSION;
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
        .version = version,
        .places = choose_places(dev, device_bytes, version),
        .checkpoint = 1,
        .block_bytes = block,
        .commit_unit = commit_unit ? commit_unit : block,
        .block_count = info->is_file ? OW_INITIAL_BLOCKS
                                     : (uint32_t)OW_MIN(device_bytes / block, OW_BLOCKS_MAX),
        .file_count = 1,
    };
    ow_random(out->id, sizeof out->id);
    ow_random(&out->salt, sizeof out->salt);
    ow_extents_add(&out->log, out->places.at[1] / block + 1, OW_LOG_MIN_BLOCKS);
    return OW_OK;
}

void ow_supers_take(struct ow_store *store, const struct ow_supers *found)
{
    struct ow_log_state *log = own_state(store);
    log->newest_super = found->newest_copy;
    log->older_is_durable = found->newest.serial > found->newest.layout && !found->differ;
    OW_STORE(log->supers_differ, found->differ);
    OW_STORE(log->start, found->blank ? OW_START_SOUND : found->start);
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

size_t ow_super_spans(const struct ow_store *store, const uint8_t *bytes, uint64_t offset,
                      struct ow_dev_span spans[2])
{
    static const uint8_t padding[OW_BLOCK_MAX - OW_SUPER_BYTES];
    spans[0] = (struct ow_dev_span){bytes, OW_SUPER_BYTES, offset};
    spans[1] =
        (struct ow_dev_span){padding, store->block_bytes - OW_SUPER_BYTES, offset + OW_SUPER_BYTES};
    return store->dev->info.logical_sector <= OW_SUPER_BYTES ? 1 : 2;
}

static int put_copy(struct ow_store *store, const struct ow_super *super, uint32_t copy,
                    bool durably)
{
    uint8_t bytes[OW_SUPER_BYTES];
    struct ow_dev_span spans[2];
    /* The container would be lost to a mistake of ours, while the old superblocks still hold. */
    const char *fault = ow_super_fault(super);
    if (fault)
        return ow_io_fail(store, ow_fail(OW_IO, "the next superblock's %s is out of range", fault));
    ow_super_encode(super, bytes);
    OW_STORE(own_state(store)->marks[copy], ow_super_mark(bytes));
    size_t count = ow_super_spans(store, bytes, store->places.at[copy], spans);
    if (durably && count == 1)
        return ow_io_write_fua(store, store->dev, spans);
    int rc = ow_io_write(store, store->dev, spans, count);
    if (rc != OW_OK)
        return ow_io_fail(store, rc);
    return durably ? ow_io_flush(store, store->dev) : OW_OK;
}

static int write_copy(struct ow_store *store, const struct ow_super *super, uint32_t copy)
{
    return put_copy(store, super, copy, true);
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
    log->older_is_durable = 0;
    stamp(store, super);
    super->layout = super->serial;
    super->block_count = store->media->block_count;
    super->written_blocks = store->space->written_blocks;
    OW_TRY(write_copy(store, super, !log->newest_super));
    OW_TRY(write_copy(store, super, log->newest_super));
    log->newest_super = 1;
    log->older_is_durable = 1;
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

int ow_super_secure(struct ow_store *store)
{
    return ow_super_is_secure(store) ? OW_OK : ow_io_flush(store, store->dev);
}

int ow_super_seal(struct ow_store *store)
{
    struct ow_log_state *log = own_state(store);
    struct ow_super super = ow_current(store)->super;
    bool has_grown = store->media->block_count != super.block_count;
    OW_TRY(ow_log_sync(store));
    if (has_grown)
        OW_TRY(restore_size(store));
    if (has_grown || ow_is_owed(&store->media->blocks))
        OW_TRY(ow_io_flush(store, store->dev));
    if (super.sealed == ow_head(ow_current(store))->number && !has_grown)
        return OW_OK;
    OW_TRY(ow_super_secure(store));
    stamp(store, &super);
    super.block_count = store->media->block_count;
    super.written_blocks = store->space->written_blocks;
    super.sealed = ow_head(ow_current(store))->number;
    /* One copy is enough, and it may be lost or torn: the other differs only in knowing less. But
     * only the seal tells an old copy of a second log from the present one. */
    OW_TRY(put_copy(store, &super, log->newest_super, store->second != NULL));
    log->older_is_durable = 1;
    ow_generation_adopt(store, ow_current(store), &super);
    return OW_OK;
}

/* The one at OW_PROBE_OFFSET, by which an unfinished file is recognised. */
static uint32_t probed_copy(const struct ow_store *store)
{
    return store->places.at[1] == OW_PROBE_OFFSET;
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
        OW_TRY(write_copy(store, super, probed_copy(store)));
    } else {
        OW_TRY(ow_io_flush(store, dev));
    }
    uint64_t size_bytes = ow_block_offset(store, super->block_count);
    if (found.device_bytes < size_bytes)
        OW_TRY(dev->ops->grow(dev, size_bytes));
    if (!dev->info.is_copy_on_write)
        OW_TRY(ow_io_zero(store, dev, super->log.at[0].start, super->log.at[0].blocks));
    return dev->ops->sync_name(dev);
}

/* The signatures of what the device held go with its first blocks. So must the superblocks of an
 * earlier container, which a search could find. */
static int prepare_device(struct ow_store *store, const struct ow_super *super)
{
    struct ow_dev *dev = store->dev;
    uint32_t offset = 2 * OW_PROBE_OFFSET;
    OW_TRY(ow_io_zero(store, dev, 0, offset / store->block_bytes));
    for (; offset <= OW_PLACE_MAX && offset / store->block_bytes < super->block_count;
         offset = ow_place_after(offset))
        OW_TRY(ow_io_zero(store, dev, offset / store->block_bytes, 1));
    return ow_io_flush(store, dev);
}

int ow_super_create(struct ow_store *store)
{
    struct ow_log_state *log = own_state(store);
    const struct ow_super *super = &ow_current(store)->super;
    uint32_t log_end = super->log.at[0].start + super->log.at[0].blocks;
    OW_TRY(store->dev->info.is_file ? prepare_file(store, super) : prepare_device(store, super));
    OW_TRY(ow_label_create(store));
    ow_io_resized(store, super->block_count);
    /* The first data of a device lies far from its start too. */
    ow_space_begin(store, log_end, ow_places_have_guard(super->places) ? log_end : 0);
    log->newest_super = probed_copy(store);
    OW_TRY(ow_super_update(store, &super->log));
    OW_STORE(log->blank, 0);
    return OW_OK;
}
