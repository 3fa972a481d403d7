#include "journal/rescue/inner.h"

#include <stdlib.h>

static bool super_holds(const uint8_t *bytes, void *context)
{
    return ow_super_decode(bytes, context) == OW_OK;
}

static bool is_place(const struct ow_super *super, uint64_t offset)
{
    return offset == super->places.at[0] || offset == super->places.at[1];
}

/* A copy is repaired only if none is intact: the two differ in nothing but what they seal. */
static int find_super(struct ow_rescue *rescue, bool may_repair)
{
    for (uint32_t offset = 0; offset <= OW_PLACE_MAX; offset = ow_place_after(offset)) {
        uint8_t bytes[OW_SUPER_BYTES];
        struct ow_super copy;
        struct ow_flip flip;
        if ((rescue->has_super && !is_place(&rescue->super, offset)) ||
            rescue->dev->ops->read(rescue->dev, bytes, sizeof bytes, offset) != OW_OK)
            continue;
        int rc = ow_super_decode(bytes, &copy);
        if (rc == OW_NEWER)
            return rc;
        if (rc != OW_OK && may_repair &&
            ow_rescue_find_flip(rescue, bytes, 0, sizeof bytes, sizeof bytes, super_holds, &copy,
                                &flip) &&
            is_place(&copy, offset)) {
            ow_rescue_tell(rescue, OW_RESCUE_REPAIRED,
                           "a flipped bit in the superblock at offset %llu",
                           (unsigned long long)offset);
            rc = OW_OK;
        }
        if (rc == OW_OK && is_place(&copy, offset) &&
            (!rescue->has_super || copy.serial > rescue->super.serial)) {
            rescue->super = copy;
            rescue->has_super = true;
        }
    }
    return OW_OK;
}

static int allocate(struct ow_rescue *rescue)
{
    uint64_t size_bytes;
    OW_TRY(rescue->dev->ops->size(rescue->dev, &size_bytes));
    size_t block = rescue->block_bytes =
        rescue->has_super ? rescue->super.block_bytes : OW_BLOCK_MIN;
    rescue->block_count = (uint32_t)OW_MIN(size_bytes / block, OW_BLOCKS_MAX);
    rescue->hopeless = calloc(rescue->block_count / 8 + 1, 1);
    rescue->mapped = calloc(rescue->block_count / 8 + 1, 1);
    rescue->page = calloc(4 * block + OW_OP_OVERHEAD_MAX, 1);
    if (!rescue->hopeless || !rescue->mapped || !rescue->page)
        return ow_fail_memory();
    rescue->node = rescue->page + block;
    rescue->scratch = rescue->node + block;
    rescue->op = rescue->scratch + block;
    return ow_rescue_index_new(rescue);
}

/* Its header is not asked: only records with the superblock's salt count anyway. */
static void open_log(struct ow_rescue *rescue)
{
    rescue->log_dev = rescue->dev;
    if (!rescue->has_super || !(rescue->super.flags & OW_SUPER_LOG_ON_SECOND))
        return;
    const char *path =
        rescue->request.log_path ? rescue->request.log_path : rescue->super.second_path;
    if (ow_dev_open(path, OW_DEV_READ, OW_IO_SYNC, &rescue->log_dev) != OW_OK &&
        (!ow_dev_is_pmem(path) ||
         ow_dev_open(path, OW_DEV_READ, OW_IO_PMEM, &rescue->log_dev) != OW_OK))
        ow_rescue_tell(rescue, OW_RESCUE_LOST, "the second log: %s", ow_error_text());
}

static uint32_t find_file(const struct ow_rescue *rescue)
{
    uint32_t file = 0;
    while (rescue->request.name[0] != '\0' && file < OW_FILES_MAX &&
           strcmp(rescue->files[file].name, rescue->request.name) != 0)
        file++;
    return file;
}

/* An entry of a damaged page counts if its root has the checksum that it gives. Returns whether
 * all entries are known. */
static bool read_directory(struct ow_rescue *rescue)
{
    uint32_t per_page = rescue->block_bytes / OW_DIRENT_BYTES;
    enum ow_trust trust = OW_TRUST_SOUND;
    bool is_whole = true;
    for (uint32_t file = 0; file < rescue->super.file_count; file++) {
        struct ow_dirent *entry = &rescue->files[file];
        if (file % per_page == 0)
            trust = ow_rescue_read_mapped(rescue, &rescue->super.directory, file / per_page,
                                          rescue->page);
        bool is_good = ow_dirent_decode(rescue->page + (size_t)(file % per_page) * OW_DIRENT_BYTES,
                                        rescue->block_bytes, entry) == OW_OK;
        if (is_good && trust != OW_TRUST_SOUND)
            is_good =
                entry->tree.root.block &&
                ow_rescue_read_block(rescue, entry->tree.root, rescue->scratch) == OW_TRUST_SOUND;
        if (!is_good)
            *entry = (struct ow_dirent){0};
        is_whole = is_whole && is_good && trust == OW_TRUST_SOUND;
    }
    return is_whole;
}

/* Sets *is_sure unless the entries were found by a search, or in a damaged page. */
static int find_files(struct ow_rescue *rescue, bool *is_sure)
{
    *is_sure = rescue->has_super && read_directory(rescue);
    uint32_t file = find_file(rescue);
    rescue->state.is_alone = *is_sure;
    if (*is_sure)
        return OW_OK;
    rescue->state.mixes_ages = true;
    if (file < OW_FILES_MAX && rescue->files[file].used) {
        ow_rescue_tell(rescue, OW_RESCUE_LOST,
                       "part of the directory, which has the database's size");
        return OW_OK;
    }
    ow_rescue_tell(rescue, OW_RESCUE_LOST, "%s; the list of pages is a guess",
                   rescue->has_super ? "the directory"
                                     : "both superblocks, and with them every checksum");
    rescue->state.lacks_map = true;
    return ow_rescue_search(rescue);
}

static int examine(struct ow_rescue *rescue)
{
    OW_TRY(find_super(rescue, false));
    if (!rescue->has_super)
        OW_TRY(find_super(rescue, true));
    rescue->state.has_checksums = rescue->has_super;
    OW_TRY(allocate(rescue));
    open_log(rescue);
    bool is_sure;
    OW_TRY(find_files(rescue, &is_sure));
    if (rescue->has_super)
        OW_TRY(ow_rescue_replay(rescue));
    rescue->file = find_file(rescue);
    for (uint32_t file = 0; file < OW_FILES_MAX; file++) {
        if (file == rescue->file || rescue->files[file].size_bytes == 0)
            continue;
        rescue->state.is_alone = false;
        ow_rescue_tell(rescue, OW_RESCUE_OTHER, "%s", rescue->files[file].name);
    }
    if (rescue->file == OW_FILES_MAX && !rescue->state.mixes_ages)
        return ow_fail(OW_MISSING, "it has no database '%s'", rescue->request.name);
    if (rescue->file == OW_FILES_MAX) {
        rescue->state.lacks_map = true;
    } else {
        OW_TRY(is_sure ? OW_OK : ow_rescue_measure(rescue, &rescue->files[rescue->file]));
        rescue->state.size_bytes = rescue->files[rescue->file].size_bytes;
    }
    rescue->state.latest_bytes = OW_MAX(rescue->state.latest_bytes, rescue->state.size_bytes);
    return ow_rescue_map_blocks(rescue);
}

int ow_rescue_open(const char *path, const struct ow_rescue_request *request,
                   struct ow_rescue **out)
{
    struct ow_rescue *rescue = calloc(1, sizeof *rescue);
    *out = NULL;
    if (!rescue)
        return ow_fail_memory();
    rescue->request = *request;
    int rc = ow_dev_open(path, OW_DEV_READ, OW_IO_SYNC, &rescue->dev);
    if (rc == OW_OK)
        rc = examine(rescue);
    if (rc != OW_OK) {
        ow_rescue_close(rescue);
        return rc;
    }
    *out = rescue;
    return OW_OK;
}

void ow_rescue_close(struct ow_rescue *rescue)
{
    if (rescue->log_dev && rescue->log_dev != rescue->dev)
        rescue->log_dev->ops->close(rescue->log_dev);
    if (rescue->dev)
        rescue->dev->ops->close(rescue->dev);
    ow_buffer_free(&rescue->entries);
    ow_buffer_free(&rescue->block_flips);
    ow_buffer_free(&rescue->log_flips);
    free(rescue->buckets);
    free(rescue->hopeless);
    free(rescue->mapped);
    free(rescue->page);
    free(rescue);
}

const struct ow_rescue_state *ow_rescue_state(const struct ow_rescue *rescue)
{
    return &rescue->state;
}

enum ow_trust ow_rescue_read(struct ow_rescue *rescue, enum ow_rescue_view view, uint8_t *out,
                             size_t length, uint64_t offset)
{
    uint64_t page = offset / rescue->block_bytes;
    uint64_t key = (page + 1) * 2 + (view == OW_RESCUE_LATEST);
    if (rescue->file == OW_FILES_MAX || offset >= rescue->state.latest_bytes) {
        memset(out, 0, length);
        return OW_TRUST_LOST;
    }
    if (key != rescue->page_key) {
        rescue->page_trust = ow_rescue_build(rescue, view, rescue->file, (uint32_t)page);
        rescue->page_key = key;
    }
    if (rescue->page_trust == OW_TRUST_LOST)
        memset(out, 0, length);
    else
        memcpy(out, rescue->page + offset % rescue->block_bytes, length);
    return rescue->page_trust;
}

bool ow_rescue_is_mapped(const struct ow_rescue *rescue, uint64_t offset)
{
    uint64_t block = offset / rescue->block_bytes;
    struct ow_places places = rescue->has_super ? rescue->super.places : OW_FORMAT_1_PLACES;
    return block < rescue->block_count &&
           (!ow_places_leave_free(places, rescue->block_bytes, (uint32_t)block, 1) ||
            ow_rescue_has(rescue->mapped, (uint32_t)block));
}
