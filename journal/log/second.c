#include "journal/log/log.h"

#include <stdlib.h>

enum {
    SECOND_LEAST_BYTES = 1 << 20
};

/* Reads the newer of the two headers, and tells the other. OW_FOREIGN if neither is valid. */
static int read_header(const struct ow_store *store, struct ow_log_header *newest, uint32_t *spare)
{
    struct ow_dev *dev = store->second;
    bool found = false;
    *spare = 0;
    for (uint32_t copy = 0; copy < OW_LOG_HEADER_BLOCKS; copy++) {
        uint8_t bytes[OW_SUPER_BYTES];
        struct ow_log_header header;
        OW_TRY(dev->ops->read(dev, bytes, sizeof bytes, ow_block_offset(store, copy)));
        if (ow_log_header_decode(bytes, &header) == OW_OK &&
            (!found || header.checkpoint > newest->checkpoint)) {
            *newest = header;
            *spare = !copy;
            found = true;
        }
    }
    return found ? OW_OK : ow_fail(OW_FOREIGN, "it is foreign or damaged: it has no log header");
}

static int write_header(struct ow_store *store, const struct ow_super *super, uint32_t copy)
{
    struct ow_log_header header = {.checkpoint = super->checkpoint};
    memcpy(header.id, super->id, OW_ID_BYTES);
    memcpy(header.second_id, super->second_id, OW_ID_BYTES);
    uint8_t *block = calloc(1, store->block_bytes);
    if (!block)
        return ow_fail_memory();
    ow_log_header_encode(&header, block);
    struct ow_dev_span span = {block, store->block_bytes, ow_block_offset(store, copy)};
    int rc = ow_io_write_fua(store, store->second, &span);
    free(block);
    return rc;
}

int ow_second_advance(struct ow_store *store, const struct ow_super *super)
{
    struct ow_log_header header;
    uint32_t spare;
    OW_TRY(read_header(store, &header, &spare));
    return write_header(store, super, spare);
}

void ow_second_limit(struct ow_store *store, const struct ow_super *super)
{
    struct ow_limits *limits = &store->limits;
    uint32_t half = (super->second_blocks - OW_LOG_HEADER_BLOCKS) / 2 * store->block_bytes;
    limits->log_bytes = OW_MIN(limits->log_bytes, half);
    limits->record_bytes = OW_MIN(limits->record_bytes, half / 4);
    limits->record_ops = OW_MIN(limits->record_ops, half / 4 / OW_OP_OVERHEAD_MAX);
}

static int verify(struct ow_store *store, const struct ow_super *super, bool first)
{
    struct ow_dev *dev = store->second;
    uint64_t size_bytes;
    OW_TRY(dev->ops->size(dev, &size_bytes));
    if (size_bytes < ow_block_offset(store, super->second_blocks))
        return ow_fail(OW_REFUSED, "it is foreign or cut off: it has only %llu bytes",
                       (unsigned long long)size_bytes);
    struct ow_log_header header;
    uint32_t spare;
    OW_TRY(read_header(store, &header, &spare));
    if (memcmp(header.id, super->id, OW_ID_BYTES) != 0)
        return ow_fail(OW_REFUSED, "it is foreign: it belongs to another container");
    if (memcmp(header.second_id, super->second_id, OW_ID_BYTES) != 0)
        return ow_fail(OW_REFUSED, "it is stale: another log has been attached since");
    if (first && header.checkpoint > super->checkpoint)
        return ow_fail(OW_REFUSED, "it is newer than the container, which is a stale copy");
    OW_TRY(ow_party_bind(&store->party, dev));
    return OW_OK;
}

void ow_second_close(struct ow_store *store)
{
    if (store->second)
        store->second->ops->close(store->second);
    store->second = NULL;
}

int ow_second_open(struct ow_store *store, const struct ow_super *super,
                   const struct ow_options *options, bool first)
{
    const char *path = options->log_path ? options->log_path : super->second_path;
    enum ow_io io = options->io == OW_IO_EMMC ? OW_IO_AUTO : options->io;
    int rc = ow_dev_open(path, store->dev->info.read_only ? OW_DEV_READ : OW_DEV_WRITE_OR_READ,
                         super->flags & OW_SUPER_SECOND_PMEM ? OW_IO_PMEM : io, &store->second);
    if (rc == OW_MISSING)
        ow_error_prefix("it is missing");
    if (rc == OW_OK)
        rc = verify(store, super, first);
    if (rc == OW_OK) {
        ow_second_limit(store, super);
        return OW_OK;
    }
    ow_second_close(store);
    return ow_fail_within(rc == OW_NOMEM || rc == OW_IO ? rc : OW_REFUSED, "second log %s", path);
}

/* Sets the size and the commit unit in `binding`, and writes a file's blocks once. */
static int prepare(struct ow_store *store, uint64_t file_bytes, bool allow_volatile,
                   struct ow_super *binding)
{
    struct ow_dev *dev = store->second;
    const struct ow_dev_info *info = &dev->info;
    if (memcmp(info->id, store->dev->info.id, sizeof info->id) == 0)
        return ow_fail(OW_INVALID, "it is the container itself");
    if (info->is_volatile && !allow_volatile)
        return ow_fail(OW_REFUSED, "it is volatile storage, which a power cut empties");
    if (ow_party_has_company(dev))
        return ow_fail(OW_BUSY, "it is in use");
    if (info->physical_sector > store->block_bytes)
        return ow_fail(OW_REFUSED, "its sectors are larger than the container's blocks");
    OW_TRY(ow_party_bind(&store->party, dev));
    uint64_t size_bytes;
    OW_TRY(dev->ops->size(dev, &size_bytes));
    uint64_t wanted = info->is_file ? OW_MAX(size_bytes, file_bytes) : size_bytes;
    uint64_t least =
        OW_MAX((uint64_t)SECOND_LEAST_BYTES, ow_block_offset(store, OW_INITIAL_BLOCKS));
    if (wanted < least)
        return ow_fail(OW_INVALID, "it is too small: a log needs %llu bytes",
                       (unsigned long long)least);
    if (wanted > size_bytes)
        OW_TRY(dev->ops->grow(dev, wanted));
    /* More than two of the longest logs would only make opening slower. */
    wanted =
        OW_MIN(wanted, (uint64_t)2 * store->limits.log_bytes + 2 * (uint64_t)store->block_bytes);
    binding->second_blocks = (uint32_t)(OW_MAX(wanted, least) / store->block_bytes);
    binding->second_unit = binding->flags & OW_SUPER_SECOND_PMEM
                               ? OW_MAX(info->physical_sector, (uint32_t)OW_UNIT_MIN)
                               : OW_MAX(binding->commit_unit, info->logical_sector);
    OW_TRY(ow_io_zero(store, dev, 0, binding->second_blocks));
    OW_TRY(ow_io_flush(store, dev));
    if (info->is_file)
        OW_TRY(dev->ops->sync_name(dev));
    OW_TRY(write_header(store, binding, 0));
    return write_header(store, binding, 1);
}

int ow_second_make(struct ow_store *store, uint64_t file_bytes, bool allow_volatile,
                   struct ow_super *binding)
{
    enum ow_io io = binding->flags & OW_SUPER_SECOND_PMEM ? OW_IO_PMEM : OW_IO_SYNC;
    OW_TRY(ow_dev_open(binding->second_path, OW_DEV_CREATE, io, &store->second));
    return prepare(store, file_bytes, allow_volatile, binding);
}
