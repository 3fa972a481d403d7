/* Finding and reading the superblocks, and deciding whether they still are a container's. */
#include "blockdev/survey.h"
#include "journal/log/inner.h"

enum {
    REREADS = 3
};

uint64_t ow_probe_super(struct ow_store *store, uint32_t copy)
{
    uint8_t bytes[OW_SUPER_MARK_BYTES];
    if (store->dev->ops->read(store->dev, bytes, sizeof bytes, store->places.at[copy]) != OW_OK)
        memset(bytes, 0, sizeof bytes);
    return ow_super_mark(bytes);
}

/* Where the device ends early, the bytes are zeros. */
static int read_place(struct ow_dev *dev, uint64_t device_bytes, uint32_t offset, uint8_t *bytes)
{
    memset(bytes, 0, OW_SUPER_BYTES);
    if (device_bytes <= offset)
        return OW_OK;
    return dev->ops->read(dev, bytes,
                          (size_t)OW_MIN((uint64_t)OW_SUPER_BYTES, device_bytes - offset), offset);
}

static int read_copy(struct ow_dev *dev, const struct ow_supers *found, uint32_t copy,
                     struct ow_super *super, uint64_t *mark)
{
    uint8_t bytes[OW_SUPER_BYTES] = {0};
    uint32_t offset = found->places.at[copy];
    *mark = ow_super_mark(bytes);
    OW_TRY(read_place(dev, found->device_bytes, offset, bytes));
    if (found->device_bytes >= offset + OW_SUPER_MARK_BYTES)
        *mark = ow_super_mark(bytes);
    OW_TRY(ow_super_decode(bytes, super));
    if (memcmp(&super->places, &found->places, sizeof found->places) != 0)
        return ow_fail(OW_CORRUPT, "it belongs to another container");
    return OW_OK;
}

/* The lowest superblock, or the signpost, says where both are. Sets *offset to where that one lies,
 * or beyond OW_PLACE_MAX. What cannot be read is passed over. `super` is scratch space. */
static int find_places(struct ow_dev *dev, struct ow_supers *out, struct ow_super *super,
                       uint32_t *offset)
{
    uint8_t bytes[OW_SUPER_BYTES];
    struct ow_tags tags;
    out->places = OW_FORMAT_1_PLACES;
    out->start = OW_START_LOST;
    for (*offset = 0; *offset <= OW_PLACE_MAX; *offset = ow_place_after(*offset)) {
        int rc = read_place(dev, out->device_bytes, *offset, bytes);
        if (rc == OW_OK && *offset == 0 && ow_store_probe_label(bytes)) {
            out->places = OW_FILE_PLACES;
            out->start = ow_label_decode(bytes, &tags) ? OW_START_SOUND : OW_START_LABEL_DAMAGED;
        } else if (rc == OW_OK && *offset == 0 && ow_is_database_header(bytes)) {
            out->start = OW_START_OVERWRITTEN;
        }
        rc = rc == OW_OK ? ow_super_decode(bytes, super) : rc;
        if (rc == OW_OK)
            out->places = super->places;
        if (rc == OW_OK || rc == OW_NEWER || rc == OW_NOMEM)
            return rc;
    }
    return OW_OK;
}

/* So far `start` tells of the label alone. */
static enum ow_start judge_start(const struct ow_supers *found, uint32_t lowest)
{
    bool has_guard = ow_places_have_guard(found->places);
    if (found->places.at[0] == 0)
        return OW_START_SOUND;
    if (found->start == OW_START_OVERWRITTEN && has_guard)
        return OW_START_OVERWRITTEN;
    if (lowest <= OW_PROBE_OFFSET)
        return found->start == OW_START_SOUND ? OW_START_SOUND : OW_START_LABEL_DAMAGED;
    if (found->start == OW_START_OVERWRITTEN || found->start == OW_START_LOST)
        return OW_START_LOST;
    return has_guard ? OW_START_SIGNPOST_DAMAGED : found->start;
}

const char *ow_start_explain(enum ow_start start)
{
    switch (start) {
    case OW_START_LABEL_DAMAGED:
        return "the label at offset 0 is damaged; it holds no data, and the next write repairs it";
    case OW_START_SIGNPOST_DAMAGED:
        return "something has written over the start of the device, which holds no data; the next "
               "write repairs it";
    case OW_START_OVERWRITTEN:
        return "SQLite without onewrite has written a database over the start of the device, and "
               "its rows are not in the container; open DEVICE/name, which only onewrite can";
    default:
        return NULL;
    }
}

const char *ow_store_warning(const struct ow_store *store)
{
    return ow_start_explain(OW_LOAD(store->log->start));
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
                           out->places.at[i]);
    }
    OW_TRY(is_being_created(dev, out->device_bytes, &out->blank));
    if (out->blank)
        return OW_OK;
    if (results[0] == OW_FOREIGN && results[1] == OW_FOREIGN && out->places.at[0] == 0)
        return ow_fail(OW_FOREIGN, dev->info.is_file
                                       ? "not a onewrite container"
                                       : "not a onewrite container; onewrite format makes one");
    if (out->device_bytes < out->places.at[1] + OW_SUPER_BYTES)
        return ow_fail(OW_CORRUPT, "the container is cut off after %llu bytes",
                       (unsigned long long)out->device_bytes);
    /* Decoded again for its reason. */
    uint64_t mark;
    (void)read_copy(dev, out, results[0] == OW_FOREIGN, &out->newest, &mark);
    return ow_fail_within(OW_CORRUPT, "both superblocks are damaged");
}

static int read_both(struct ow_dev *dev, struct ow_supers *out)
{
    *out = (struct ow_supers){0};
    OW_TRY(dev->ops->size(dev, &out->device_bytes));
    struct ow_super copies[2];
    int results[2];
    uint32_t lowest;
    OW_TRY(find_places(dev, out, &copies[0], &lowest));
    out->start = judge_start(out, lowest);
    for (uint32_t i = 0; i < 2; i++) {
        results[i] = read_copy(dev, out, i, &copies[i], &out->marks[i]);
        if (results[i] == OW_NEWER || results[i] == OW_NOMEM)
            return results[i];
    }
    out->blank = dev->info.is_file && out->device_bytes == 0;
    if (out->blank)
        return OW_OK;
    if (results[0] != OW_OK && results[1] != OW_OK)
        return without_superblock(dev, results, out);

    uint32_t newest =
        results[0] != OW_OK || (results[1] == OW_OK && copies[1].serial >= copies[0].serial);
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

/* Another party may be writing one, or changing the size, while we read; and may have left since.
 */
int ow_supers_read(struct ow_dev *dev, struct ow_supers *out)
{
    int rc = read_both(dev, out);
    for (int i = 0; i < REREADS && (rc == OW_OK || rc == OW_CORRUPT || rc == OW_FOREIGN); i++) {
        bool is_whole = rc == OW_OK &&
                        (out->blank ||
                         (!out->damaged && out->start == OW_START_SOUND &&
                          out->device_bytes / out->newest.block_bytes >= out->newest.block_count));
        if (is_whole || (i > 0 && !ow_party_has_company(dev)))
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
    bool is_flawed = found->start != OW_START_SOUND || (found->damaged && found->newest_copy == 1);
    if (found->blank || !is_flawed)
        return OW_OK;
    if ((found->start == OW_START_LOST || !starts_with_noise(dev)) &&
        ow_survey_signature(dev, &holds) == OW_OK && holds)
        return ow_fail(OW_FOREIGN, "not a onewrite container: it now holds %s", holds);
    if (found->start == OW_START_LOST)
        return ow_fail(OW_FOREIGN,
                       "not a onewrite container any more: its start was erased or overwritten; "
                       "onewrite salvage saves what is left");
    return OW_OK;
}

bool ow_store_remains(struct ow_dev *dev)
{
    struct ow_supers found;
    return ow_supers_read(dev, &found) == OW_OK && !found.blank;
}
