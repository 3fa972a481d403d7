/* The list of retired generations in a superblock. */
#include "journal/format/layout.h"

/* Byte offsets in an entry. */
enum {
    AT_CHECKPOINT = 0,
    AT_SALT = 8,
    AT_BASE = 16,
    AT_DIRECTORY = 24,
    AT_SPACE = 40,
    AT_RECORDS = 56,
    AT_FILE_COUNT = 60,
    AT_SPACE_PAGES = 64,
    AT_FLAGS = 68,
    AT_ORIGIN = 72,
    AT_EXTENT_COUNT = 76,
    AT_EXTENTS = 80,
};

/* 0 unless a whole entry starts at the offset. */
static uint32_t entry_bytes(const struct ow_super *super, uint32_t offset)
{
    uint32_t left = super->retired_bytes - offset;
    if (left < AT_EXTENTS)
        return 0;
    uint32_t count = ow_get32(super->retired + offset + AT_EXTENT_COUNT);
    return count <= (left - AT_EXTENTS) / 8 ? AT_EXTENTS + 8 * count : 0;
}

void ow_retired_add(struct ow_super *super, const struct ow_super *retired)
{
    uint32_t bytes = AT_EXTENTS + 8 * retired->log.count;
    if (bytes > OW_RETIRED_BYTES_MAX - super->retired_bytes)
        super->origin |= OW_RETIRED_CUT;
    if (super->origin & OW_RETIRED_CUT)
        return;
    uint8_t *at = super->retired + super->retired_bytes;
    ow_put64(at + AT_CHECKPOINT, retired->checkpoint);
    ow_put64(at + AT_SALT, retired->salt);
    ow_put64(at + AT_BASE, retired->base);
    ow_tree_encode(at + AT_DIRECTORY, &retired->directory);
    ow_tree_encode(at + AT_SPACE, &retired->space);
    ow_put32(at + AT_RECORDS, retired->sealed);
    ow_put32(at + AT_FILE_COUNT, retired->file_count);
    ow_put32(at + AT_SPACE_PAGES, retired->space_pages);
    ow_put32(at + AT_FLAGS, retired->flags & OW_SUPER_LOG_ON_SECOND);
    ow_put32(at + AT_ORIGIN, retired->origin & OW_MADE_BY_GUEST);
    ow_put32(at + AT_EXTENT_COUNT, retired->log.count);
    for (size_t i = 0; i < retired->log.count; i++) {
        ow_put32(at + AT_EXTENTS + 8 * i, retired->log.at[i].start);
        ow_put32(at + AT_EXTENTS + 8 * i + 4, retired->log.at[i].blocks);
    }
    super->retired_bytes += bytes;
}

static void decode(const uint8_t *at, struct ow_super *retired)
{
    retired->checkpoint = ow_get64(at + AT_CHECKPOINT);
    retired->salt = ow_get64(at + AT_SALT);
    retired->base = ow_get64(at + AT_BASE);
    retired->directory = ow_tree_decode(at + AT_DIRECTORY);
    retired->space = ow_tree_decode(at + AT_SPACE);
    retired->sealed = ow_get32(at + AT_RECORDS);
    retired->file_count = ow_get32(at + AT_FILE_COUNT);
    retired->space_pages = ow_get32(at + AT_SPACE_PAGES);
    retired->flags &= ~(uint32_t)OW_SUPER_LOG_ON_SECOND;
    retired->flags |= ow_get32(at + AT_FLAGS);
    retired->origin = ow_get32(at + AT_ORIGIN);
    retired->merged_file = retired->retired_bytes = 0;
    retired->log = (struct ow_extents){.count = ow_get32(at + AT_EXTENT_COUNT)};
    for (size_t i = 0; i < retired->log.count; i++) {
        retired->log.at[i].start = ow_get32(at + AT_EXTENTS + 8 * i);
        retired->log.at[i].blocks = ow_get32(at + AT_EXTENTS + 8 * i + 4);
    }
}

/* One that is out of range has died since, and the container has shrunk or lost its second log. */
bool ow_retired_next(const struct ow_super *super, uint32_t *offset, struct ow_super *retired)
{
    for (uint32_t bytes; (bytes = entry_bytes(super, *offset));) {
        *retired = *super;
        decode(super->retired + *offset, retired);
        *offset += bytes;
        if (!ow_super_fault(retired) && retired->checkpoint < super->checkpoint)
            return true;
    }
    return false;
}

bool ow_retired_has(const struct ow_super *super, uint64_t salt)
{
    for (uint32_t offset = 0, bytes; (bytes = entry_bytes(super, offset)); offset += bytes) {
        if (ow_get64(super->retired + offset + AT_SALT) == salt)
            return true;
    }
    return false;
}

uint32_t ow_retired_fit(const struct ow_super *super, uint32_t room_bytes)
{
    uint32_t offset = 0;
    for (uint32_t bytes; (bytes = entry_bytes(super, offset)) && offset + bytes <= room_bytes;)
        offset += bytes;
    return offset;
}
