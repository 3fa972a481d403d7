#include "journal/compare.h"

#include "base/checksum.h"
#include "journal/view/view.h"

#include <stdlib.h>

enum {
    AT_CHECKPOINT,
    AT_SEQUENCE,
    AT_TRAIL,
};

/* The file in the snapshot. What an entry says never changes, so those that it has need no lock. */
struct sight {
    struct ow_store *store;
    struct ow_version file; /* of its first page */
    uint32_t number;        /* of the snapshot's last record */
    uint32_t entry_count;   /* some may be of later records */
    uint32_t page_count;
    uint64_t checkpoint, sequence, salt;
};

/* Makes the index readable as far as it goes now. */
static int count_entries(struct sight *sight)
{
    sight->entry_count = OW_LOAD(sight->file.gen->entry_count);
    return ow_segment_refresh(&sight->store->segment);
}

static int find_file(struct ow_handle *handle, struct sight *sight)
{
    struct ow_store *store = sight->store = handle->store;
    ow_pin pin;
    OW_TRY(ow_page_pin(handle, false, &pin));
    const struct ow_generation *gen = ow_pin_generation(store, pin);
    sight->number = (uint32_t)pin;
    sight->checkpoint = gen->super.checkpoint;
    sight->sequence = ow_pin_sequence(store, pin);
    sight->salt = gen->super.salt;
    OW_TRY(ow_version_seek(store, gen, sight->number, handle->file, 0, &sight->file));
    sight->page_count = ow_blocks_for(store, sight->file.file_bytes);
    return count_entries(sight);
}

/* End with ow_page_done. A checkpoint may move a snapshot meanwhile, but never to other content. */
static int look(struct ow_handle *handle, struct sight *sight)
{
    if (!OW_LOAD(handle->slot->snapshot))
        return ow_fail(OW_INVALID, "the handle has no snapshot");
    int rc = find_file(handle, sight);
    if (rc != OW_OK)
        ow_page_done(handle);
    return rc;
}

static uint64_t mix(uint64_t key, uint64_t checksum)
{
    uint8_t bytes[16];
    ow_put64(bytes, key);
    ow_put64(bytes + 8, checksum);
    return ow_checksum(bytes, sizeof bytes, 0);
}

/* The snapshot's next operation on a page of the file, from *id on, or NULL. The changes add up to
 * the sum of a value for each page's newest operation, however many came before it. */
static const struct ow_entry *next_change(const struct sight *sight, uint32_t *id, uint64_t *change)
{
    const struct ow_generation *gen = sight->file.gen;
    while (*id <= sight->entry_count) {
        const struct ow_entry *entry = ow_entry(sight->store, gen, (*id)++);
        if (entry->number > sight->number)
            break;
        if (entry->file != sight->file.file || !ow_op_is_page(entry->kind))
            continue;
        *change = mix(entry->page, entry->checksum);
        if (entry->older)
            *change -= mix(entry->page, ow_entry(sight->store, gen, entry->older)->checksum);
        return entry;
    }
    return NULL;
}

/* ---- Marks: a sum over the lowest map nodes that a span meets, and over its pages in the log ----
 */

struct marker {
    const struct sight *sight;
    uint32_t span_pages;
    uint64_t *marks;
    uint8_t *nodes; /* one for each level */
};

/* NOLINTNEXTLINE(misc-no-recursion): at most OW_HEIGHT_MAX deep. */
static int mark_ref(const struct marker *marker, struct ow_ref ref, uint32_t level, uint64_t first)
{
    struct ow_store *store = marker->sight->store;
    uint64_t end = OW_MIN(first + ow_map_span(store, level), marker->sight->page_count);
    if (!ref.block || first >= end)
        return OW_OK;
    if (level <= 1) {
        /* Where the file ends counts too: the node may have pages behind that. */
        for (uint64_t span = first / marker->span_pages; span * marker->span_pages < end; span++)
            marker->marks[span] += mix(~(end << 1 | level), ref.checksum);
        return OW_OK;
    }
    uint8_t *node = marker->nodes + (size_t)(level - 1) * store->block_bytes;
    int rc = ow_block_read(store, ref, node);
    if (rc != OW_OK)
        return ow_fail_within(rc, "map node");
    for (size_t i = 0; i < store->fanout; i++)
        OW_TRY(mark_ref(marker, ow_ref_decode(node + i * OW_REF_BYTES), level - 1,
                        first + i * ow_map_span(store, level - 1)));
    return OW_OK;
}

static int mark_all(const struct sight *sight, uint32_t span_pages, uint64_t *marks, uint32_t count)
{
    if ((uint64_t)count * span_pages < sight->page_count)
        return ow_fail(OW_INVALID, "the spans do not cover the file");
    memset(marks, 0, count * sizeof *marks);
    uint64_t change;
    uint32_t id = 1;
    for (const struct ow_entry *entry; (entry = next_change(sight, &id, &change));)
        if (entry->page < sight->page_count)
            marks[entry->page / span_pages] += change;
    struct marker marker = {sight, span_pages, marks,
                            malloc((size_t)OW_HEIGHT_MAX * sight->store->block_bytes)};
    if (!marker.nodes)
        return ow_fail_memory();
    int rc = mark_ref(&marker, sight->file.tree.root, sight->file.tree.height, 0);
    free(marker.nodes);
    return rc;
}

int ow_snapshot_marks(struct ow_handle *handle, uint32_t span_pages, uint64_t *marks,
                      uint32_t count)
{
    struct sight sight;
    OW_TRY(look(handle, &sight));
    int rc = mark_all(&sight, span_pages, marks, count);
    ow_page_done(handle);
    return rc;
}

/* ---- Pages ---- */

int ow_snapshot_checksums(struct ow_handle *handle, uint32_t first_page, uint32_t count,
                          uint64_t *checksums)
{
    struct ow_store *store = handle->store;
    uint64_t of_zeros = ow_block_checksum(store, memset(handle->page, 0, store->block_bytes));
    for (uint32_t i = 0; i < count; i++) {
        struct ow_version version;
        bool is_zero;
        OW_TRY(ow_page_find(handle, first_page + i, &version));
        int rc = ow_version_identify(store, &version, handle->scratch, &checksums[i], &is_zero);
        ow_page_done(handle);
        OW_TRY(rc);
        if (is_zero || checksums[i] == of_zeros)
            checksums[i] = 0;
    }
    return OW_OK;
}

/* A generation gives no block up, so every version that its index or its map names can be read. */
bool ow_snapshot_recall(struct ow_handle *handle, uint32_t page, uint64_t checksum, uint8_t *out)
{
    struct ow_store *store = handle->store;
    struct ow_version version;
    if (ow_page_find(handle, page, &version) != OW_OK)
        return false;
    while (version.newest && version.newest->checksum != checksum) {
        uint32_t older = version.newest->older;
        version.newest = older ? ow_entry(store, version.gen, older) : NULL;
    }
    uint64_t found;
    bool is_zero;
    bool is_there =
        ow_version_identify(store, &version, handle->scratch, &found, &is_zero) == OW_OK &&
        !is_zero && found == checksum &&
        ow_version_read(store, &version, out, handle->scratch) == OW_OK;
    ow_page_done(handle);
    return is_there;
}

/* ---- The snapshot as a whole ---- */

static int has_data(const struct sight *sight, uint32_t file, bool *has)
{
    struct ow_version version;
    OW_TRY(ow_version_seek(sight->store, sight->file.gen, sight->number, file, OW_BLOCKS_MAX,
                           &version));
    *has = version.file_bytes > 0;
    return OW_OK;
}

/* The names are those of now, and a file that has since been emptied may have had any. A file is
 * emptied before it loses its name, so we look in the other order. */
static int search_name(struct sight *sight, const char *name, bool *may)
{
    const struct ow_generation *gen = sight->file.gen;
    uint32_t file_count = OW_LOAD(gen->file_count);
    OW_TRY(ow_segment_refresh(&sight->store->segment));
    uint32_t file = ow_index_name(sight->store, gen, file_count, name);
    *may = false;
    if (file != OW_FILES_MAX)
        OW_TRY(has_data(sight, file, may));
    OW_TRY(count_entries(sight));
    for (uint32_t id = sight->entry_count; id > 0 && !*may; id--) {
        const struct ow_entry *entry = ow_entry(sight->store, gen, id);
        if (entry->number <= sight->number)
            break;
        if (entry->kind == OW_OP_SIZE && entry->checksum == 0)
            OW_TRY(has_data(sight, entry->file, may));
    }
    return OW_OK;
}

int ow_snapshot_may_have(struct ow_handle *handle, const char *name, bool *may)
{
    struct sight sight;
    OW_TRY(look(handle, &sight));
    int rc = search_name(&sight, name, may);
    ow_page_done(handle);
    return rc;
}

void ow_snapshot_abandon(struct ow_handle *handle)
{
    ow_party_trust(&handle->store->party, 0);
    ow_snapshot_drop(handle);
}

/* The trail tells one log from another by its salt, and one state of the file in it from another by
 * its pages. Returns the snapshot's, or stops early at `wanted` unless that is NULL. */
static uint64_t follow_trail(const struct sight *sight, const uint64_t *wanted)
{
    uint64_t trail = sight->salt, change;
    for (uint32_t id = 1; !(wanted && trail == *wanted) && next_change(sight, &id, &change);)
        trail += change;
    return trail;
}

int ow_snapshot_position(struct ow_handle *handle, uint64_t position[OW_POSITION_WORDS])
{
    struct sight sight;
    OW_TRY(look(handle, &sight));
    position[AT_CHECKPOINT] = sight.checkpoint;
    position[AT_SEQUENCE] = sight.sequence;
    position[AT_TRAIL] = follow_trail(&sight, NULL);
    ow_page_done(handle);
    return OW_OK;
}

int ow_snapshot_has_forked(struct ow_handle *handle, const uint64_t position[OW_POSITION_WORDS],
                           bool *forked)
{
    struct sight sight;
    OW_TRY(look(handle, &sight));
    if (sight.checkpoint == position[AT_CHECKPOINT])
        *forked = follow_trail(&sight, &position[AT_TRAIL]) != position[AT_TRAIL];
    else
        *forked =
            sight.checkpoint < position[AT_CHECKPOINT] || sight.sequence < position[AT_SEQUENCE];
    ow_page_done(handle);
    return OW_OK;
}
