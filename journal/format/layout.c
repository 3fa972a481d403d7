#include "journal/format/layout.h"

#include "base/checksum.h"
#include "journal/admin.h"

enum {
    MAGIC_BYTES = 16,
    LOG_HEADER_VERSION = 1
};
static const char super_magic[MAGIC_BYTES] = "onewrite store\n";
static const char log_magic[MAGIC_BYTES] = "onewrite log\n";

/* Byte offsets in a superblock. The magic, the version, the features and the checksum keep their
 * places in every version, and in the header of a second log. */
enum {
    AT_VERSION = 16,
    AT_REQUIRED_FEATURES = 20,
    AT_BLOCK_BYTES = 28,
    AT_ID = 32,
    AT_SECOND_ID = 48,
    AT_CHECKPOINT = 64,
    AT_SERIAL = 72,
    AT_LAYOUT = 80,
    AT_SALT = 88,
    AT_BASE = 96,
    AT_LIFETIME_ASKED = 104,
    AT_LIFETIME_DEVICE = 112,
    AT_DIRECTORY = 120,
    AT_SPACE = 136,
    AT_SEALED = 152,
    AT_FLAGS = 156,
    AT_COMMIT_UNIT = 160,
    AT_BLOCK_COUNT = 164,
    AT_WRITTEN_BLOCKS = 168,
    AT_CURSOR = 172,
    AT_FILE_COUNT = 176,
    AT_SPACE_PAGES = 180,
    AT_SECOND_UNIT = 184,
    AT_SECOND_BLOCKS = 188,
    AT_EXTENT_COUNT = 192,
    AT_ORIGIN = 196,
    AT_MERGED_FILE = 200,
    AT_RETIRED_BYTES = 204,
    AT_PLACES = 208,
    AT_SECOND_PATH = 256,
    AT_EXTENTS = 768,
    AT_CHECKSUM = OW_SUPER_BYTES - 8,
};

enum {
    DIRENT_TREE = 8,
    DIRENT_USED = 24,
    DIRENT_NAME = 32
};

static void envelope_open(uint8_t *bytes, const char *magic, uint32_t version)
{
    memset(bytes, 0, OW_SUPER_BYTES);
    memcpy(bytes, magic, MAGIC_BYTES);
    ow_put32(bytes + AT_VERSION, version);
}

static void envelope_close(uint8_t *bytes)
{
    ow_put64(bytes + AT_CHECKSUM, ow_checksum(bytes, AT_CHECKSUM, 0));
}

static int envelope_check(const uint8_t *bytes, const char *magic)
{
    if (memcmp(bytes, magic, MAGIC_BYTES) != 0)
        return ow_fail(OW_FOREIGN, "no onewrite signature");
    if (ow_get64(bytes + AT_CHECKSUM) != ow_checksum(bytes, AT_CHECKSUM, 0))
        return ow_fail(OW_CORRUPT, "its checksum does not match");
    uint32_t version = ow_get32(bytes + AT_VERSION);
    uint32_t features = ow_get32(bytes + AT_REQUIRED_FEATURES);
    if (version > OW_FORMAT_VERSION)
        return ow_fail(OW_NEWER, "format version %u is newer than this release, which reads %d",
                       version, OW_FORMAT_VERSION);
    if (features != 0)
        return ow_fail(OW_NEWER, "it needs features 0x%x of a newer format", features);
    return version == 0 ? ow_fail(OW_CORRUPT, "its format version is 0") : OW_OK;
}

void ow_super_encode(const struct ow_super *super, uint8_t *bytes)
{
    envelope_open(bytes, super_magic, super->version);
    for (size_t i = 0; i < 2 && super->version >= 2; i++)
        ow_put32(bytes + AT_PLACES + 4 * i, super->places.at[i]);
    ow_put32(bytes + AT_BLOCK_BYTES, super->block_bytes);
    memcpy(bytes + AT_ID, super->id, OW_ID_BYTES);
    memcpy(bytes + AT_SECOND_ID, super->second_id, OW_ID_BYTES);
    ow_put64(bytes + AT_CHECKPOINT, super->checkpoint);
    ow_put64(bytes + AT_SERIAL, super->serial);
    ow_put64(bytes + AT_LAYOUT, super->layout);
    ow_put64(bytes + AT_SALT, super->salt);
    ow_put64(bytes + AT_BASE, super->base);
    ow_put64(bytes + AT_LIFETIME_ASKED, super->lifetime_asked_bytes);
    ow_put64(bytes + AT_LIFETIME_DEVICE, super->lifetime_device_bytes);
    ow_tree_encode(bytes + AT_DIRECTORY, &super->directory);
    ow_tree_encode(bytes + AT_SPACE, &super->space);
    ow_put32(bytes + AT_SEALED, super->sealed);
    ow_put32(bytes + AT_FLAGS, super->flags);
    ow_put32(bytes + AT_COMMIT_UNIT, super->commit_unit);
    ow_put32(bytes + AT_BLOCK_COUNT, super->block_count);
    ow_put32(bytes + AT_WRITTEN_BLOCKS, super->written_blocks);
    ow_put32(bytes + AT_CURSOR, super->cursor);
    ow_put32(bytes + AT_FILE_COUNT, super->file_count);
    ow_put32(bytes + AT_SPACE_PAGES, super->space_pages);
    ow_put32(bytes + AT_SECOND_UNIT, super->second_unit);
    ow_put32(bytes + AT_SECOND_BLOCKS, super->second_blocks);
    ow_put32(bytes + AT_EXTENT_COUNT, super->log.count);
    memcpy(bytes + AT_SECOND_PATH, super->second_path, strlen(super->second_path) + 1);
    for (size_t i = 0; i < super->log.count; i++) {
        ow_put32(bytes + AT_EXTENTS + 8 * i, super->log.at[i].start);
        ow_put32(bytes + AT_EXTENTS + 8 * i + 4, super->log.at[i].blocks);
    }
    uint32_t at = AT_EXTENTS + 8 * super->log.count;
    uint32_t retired_bytes = ow_retired_fit(super, AT_CHECKSUM - at);
    ow_put32(bytes + AT_ORIGIN,
             super->origin | (retired_bytes < super->retired_bytes ? OW_RETIRED_CUT : 0));
    ow_put32(bytes + AT_MERGED_FILE, super->merged_file);
    ow_put32(bytes + AT_RETIRED_BYTES, retired_bytes);
    memcpy(bytes + at, super->retired, retired_bytes);
    envelope_close(bytes);
}

static bool unit_is_valid(uint32_t unit, uint32_t block_bytes)
{
    return ow_is_power_of_two(unit) && unit >= OW_UNIT_MIN && unit <= block_bytes;
}

bool ow_places_leave_free(struct ow_places places, uint32_t block_bytes, uint32_t start,
                          uint32_t count)
{
    int shift = __builtin_ctz(block_bytes);
    return start > (ow_places_have_guard(places) ? places.at[0] >> shift : 0) &&
           (places.at[0] >> shift) - start >= count && (places.at[1] >> shift) - start >= count;
}

static bool places_are_valid(const struct ow_super *super)
{
    const uint32_t *at = super->places.at;
    return super->version < 2 ||
           (ow_is_power_of_two(at[0]) && ow_is_power_of_two(at[1]) && at[0] >= OW_PROBE_OFFSET &&
            at[0] < at[1] && at[1] <= OW_PLACE_MAX);
}

static bool log_is_valid(const struct ow_super *super)
{
    bool second = super->flags & OW_SUPER_LOG_ON_SECOND;
    uint32_t first = second ? OW_LOG_HEADER_BLOCKS : 1;
    uint32_t limit = second ? super->second_blocks : super->block_count;
    uint64_t total = 0;
    for (uint32_t i = 0; i < super->log.count; i++) {
        struct ow_extent extent = super->log.at[i];
        uint64_t end = (uint64_t)extent.start + extent.blocks;
        if (extent.blocks == 0 || extent.start < first || end > limit)
            return false;
        if (!second &&
            !ow_places_leave_free(super->places, super->block_bytes, extent.start, extent.blocks))
            return false;
        total += extent.blocks;
    }
    if (total == 0) /* as the first release may leave it */
        return !second && super->sealed == 0;
    return total <= limit && total * super->block_bytes <= OW_LOG_BYTES_MAX;
}

const char *ow_super_fault(const struct ow_super *super)
{
    uint32_t block = super->block_bytes;
    bool second = super->flags & OW_SUPER_HAS_SECOND;
    if (!ow_is_power_of_two(block) || block < OW_BLOCK_MIN || block > OW_BLOCK_MAX)
        return "block size";
    if (!unit_is_valid(super->commit_unit, block))
        return "commit unit";
    if (!places_are_valid(super))
        return "place";
    if (super->block_count <= super->places.at[1] / block || super->block_count > OW_BLOCKS_MAX)
        return "block count";
    if (super->file_count == 0 || super->file_count > OW_FILES_MAX)
        return "file count";
    if (super->space_pages > ow_div_up(OW_BLOCKS_MAX, 8 * (uint64_t)block))
        return "space map size";
    if (super->directory.height > OW_HEIGHT_MAX || super->space.height > OW_HEIGHT_MAX)
        return "map height";
    if ((super->serial | super->checkpoint | super->base) >> 62)
        return "sequence number";
    if (super->flags > 7 || (super->flags && !second))
        return "set of flags";
    if (super->second_path[OW_LOG_PATH_MAX] != 0 ||
        (second && (!unit_is_valid(super->second_unit, block) ||
                    super->second_blocks < OW_LOG_HEADER_BLOCKS + 2 ||
                    (uint64_t)super->second_blocks * block > OW_LOG_BYTES_MAX)))
        return "second log";
    if (super->log.count > OW_EXTENTS_MAX || !log_is_valid(super))
        return "list of log extents";
    return NULL;
}

int ow_super_decode(const uint8_t *bytes, struct ow_super *super)
{
    OW_TRY(envelope_check(bytes, super_magic));
    *super = (struct ow_super){
        .version = ow_get32(bytes + AT_VERSION),
        .places = OW_FORMAT_1_PLACES,
        .block_bytes = ow_get32(bytes + AT_BLOCK_BYTES),
        .checkpoint = ow_get64(bytes + AT_CHECKPOINT),
        .serial = ow_get64(bytes + AT_SERIAL),
        .layout = ow_get64(bytes + AT_LAYOUT),
        .salt = ow_get64(bytes + AT_SALT),
        .base = ow_get64(bytes + AT_BASE),
        .lifetime_asked_bytes = ow_get64(bytes + AT_LIFETIME_ASKED),
        .lifetime_device_bytes = ow_get64(bytes + AT_LIFETIME_DEVICE),
        .directory = ow_tree_decode(bytes + AT_DIRECTORY),
        .space = ow_tree_decode(bytes + AT_SPACE),
        .sealed = ow_get32(bytes + AT_SEALED),
        .flags = ow_get32(bytes + AT_FLAGS),
        .commit_unit = ow_get32(bytes + AT_COMMIT_UNIT),
        .block_count = ow_get32(bytes + AT_BLOCK_COUNT),
        .written_blocks = ow_get32(bytes + AT_WRITTEN_BLOCKS),
        .cursor = ow_get32(bytes + AT_CURSOR),
        .file_count = ow_get32(bytes + AT_FILE_COUNT),
        .space_pages = ow_get32(bytes + AT_SPACE_PAGES),
        .second_unit = ow_get32(bytes + AT_SECOND_UNIT),
        .second_blocks = ow_get32(bytes + AT_SECOND_BLOCKS),
        .log.count = ow_get32(bytes + AT_EXTENT_COUNT),
        .origin = ow_get32(bytes + AT_ORIGIN),
        .merged_file = ow_get32(bytes + AT_MERGED_FILE),
    };
    for (size_t i = 0; i < 2 && super->version >= 2; i++)
        super->places.at[i] = ow_get32(bytes + AT_PLACES + 4 * i);
    memcpy(super->id, bytes + AT_ID, OW_ID_BYTES);
    memcpy(super->second_id, bytes + AT_SECOND_ID, OW_ID_BYTES);
    memcpy(super->second_path, bytes + AT_SECOND_PATH, sizeof super->second_path);
    for (size_t i = 0; i < super->log.count && i < OW_EXTENTS_MAX; i++) {
        super->log.at[i].start = ow_get32(bytes + AT_EXTENTS + 8 * i);
        super->log.at[i].blocks = ow_get32(bytes + AT_EXTENTS + 8 * i + 4);
    }
    const char *fault = ow_super_fault(super);
    if (fault)
        return ow_fail(OW_CORRUPT, "its %s is out of range", fault);
    uint32_t at = AT_EXTENTS + 8 * super->log.count;
    uint32_t room_bytes = OW_MIN(AT_CHECKSUM - at, (uint32_t)sizeof super->retired);
    super->retired_bytes = OW_MIN(ow_get32(bytes + AT_RETIRED_BYTES), room_bytes);
    memcpy(super->retired, bytes + at, super->retired_bytes);
    return OW_OK;
}

uint64_t ow_super_mark(const uint8_t *bytes)
{
    return ow_checksum(bytes, OW_SUPER_MARK_BYTES, 0) | 1;
}

bool ow_store_probe(const uint8_t *bytes)
{
    struct ow_tags tags;
    int rc = envelope_check(bytes, super_magic);
    return rc == OW_OK || rc == OW_NEWER || ow_label_decode(bytes, &tags);
}

bool ow_store_resembles(const uint8_t *first, const uint8_t *second, uint64_t size_bytes)
{
    return size_bytes == 0 || size_bytes == OW_CREATING_BYTES || ow_store_probe_label(first) ||
           memcmp(first, super_magic, MAGIC_BYTES) == 0 ||
           memcmp(second, super_magic, MAGIC_BYTES) == 0;
}

void ow_log_header_encode(const struct ow_log_header *header, uint8_t *bytes)
{
    envelope_open(bytes, log_magic, LOG_HEADER_VERSION);
    memcpy(bytes + AT_ID, header->id, OW_ID_BYTES);
    memcpy(bytes + AT_SECOND_ID, header->second_id, OW_ID_BYTES);
    ow_put64(bytes + AT_CHECKPOINT, header->checkpoint);
    envelope_close(bytes);
}

int ow_log_header_decode(const uint8_t *bytes, struct ow_log_header *header)
{
    OW_TRY(envelope_check(bytes, log_magic));
    memcpy(header->id, bytes + AT_ID, OW_ID_BYTES);
    memcpy(header->second_id, bytes + AT_SECOND_ID, OW_ID_BYTES);
    header->checkpoint = ow_get64(bytes + AT_CHECKPOINT);
    return OW_OK;
}

bool ow_store_probe_log(const uint8_t *bytes)
{
    return envelope_check(bytes, log_magic) != OW_FOREIGN;
}

void ow_dirent_encode(const struct ow_dirent *dirent, uint8_t *bytes)
{
    memset(bytes, 0, OW_DIRENT_BYTES);
    if (!dirent->used)
        return;
    ow_put64(bytes, dirent->size_bytes);
    ow_tree_encode(bytes + DIRENT_TREE, &dirent->tree);
    bytes[DIRENT_USED] = 1;
    memcpy(bytes + DIRENT_NAME, dirent->name, strlen(dirent->name) + 1);
}

int ow_dirent_decode(const uint8_t *bytes, uint32_t block_bytes, struct ow_dirent *dirent)
{
    *dirent = (struct ow_dirent){
        .size_bytes = ow_get64(bytes),
        .tree = ow_tree_decode(bytes + DIRENT_TREE),
        .used = bytes[DIRENT_USED],
    };
    memcpy(dirent->name, bytes + DIRENT_NAME, OW_STORED_NAME_MAX);
    if (dirent->used == 0 && ow_is_zero(bytes, OW_DIRENT_BYTES))
        return OW_OK;
    if (dirent->used != 1 || bytes[OW_DIRENT_BYTES - 1] != 0 ||
        dirent->tree.height > OW_HEIGHT_MAX ||
        (dirent->size_bytes == 0 && dirent->tree.root.block) ||
        dirent->size_bytes > (uint64_t)OW_BLOCKS_MAX * block_bytes)
        return ow_fail(OW_CORRUPT, "a field is out of range");
    return OW_OK;
}

uint32_t ow_extents_blocks(const struct ow_extents *extents)
{
    uint32_t blocks = 0;
    for (uint32_t i = 0; i < extents->count; i++)
        blocks += extents->at[i].blocks;
    return blocks;
}

bool ow_extents_add(struct ow_extents *extents, uint32_t start, uint32_t blocks)
{
    if (extents->count > 0) {
        struct ow_extent *last = &extents->at[extents->count - 1];
        if (last->start + last->blocks == start) {
            last->blocks += blocks;
            return true;
        }
    }
    if (extents->count == OW_EXTENTS_MAX)
        return false;
    extents->at[extents->count++] = (struct ow_extent){start, blocks};
    return true;
}

void ow_extents_copy(struct ow_extents *to, const struct ow_extents *from, uint32_t first,
                     uint32_t blocks)
{
    for (uint32_t i = 0; i < from->count && blocks > 0; i++) {
        uint32_t skipped = OW_MIN(first, from->at[i].blocks);
        uint32_t taken = OW_MIN(blocks, from->at[i].blocks - skipped);
        first -= skipped;
        blocks -= taken;
        if (taken > 0 && !ow_extents_add(to, from->at[i].start + skipped, taken))
            return;
    }
}
