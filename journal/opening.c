#include "journal/opening.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    MEMORY_DEFAULT_MIB = 64,
    LOG_DEFAULT_MIB = 32,
    RECORD_MOST_OPS = 8192,
    ATTEMPTS = 16,
};

/* The rest of the segment's first chunk: every folder's shared state. */
struct root {
    ow_wide seed;
    uint32_t block_bytes;
    struct ow_places places;
    struct ow_media_state media;
    struct ow_view_state view;
    struct ow_log_state log;
    struct ow_checkpoint_state checkpoint;
    struct ow_writer_state writer;
    struct ow_space_state space;
};

/* Raise the first term whenever the meaning of anything shared changes. */
#define SHARED_LAYOUT                                                                              \
    ((uint32_t)((5U << 24) + sizeof(struct root) * 31 + sizeof(struct ow_generation) * 7 +         \
                sizeof(struct ow_slot) * 5 + sizeof(struct ow_live) * 3 +                          \
                sizeof(struct ow_dirent)))

_Static_assert(sizeof(struct ow_segment_header) + sizeof(struct root) <= OW_CHUNK_BYTES,
               "one chunk");
_Static_assert(sizeof(struct ow_generation) <= OW_CHUNK_BYTES, "one chunk");

static int configure(struct ow_store *store, const struct root *root)
{
    uint32_t block = root->block_bytes;
    const struct ow_options *options = &store->options;
    uint32_t memory_mib = options->memory_mib ? options->memory_mib : MEMORY_DEFAULT_MIB;
    uint32_t log_mib = options->log_mib ? options->log_mib : LOG_DEFAULT_MIB;
    if (memory_mib < OW_MEMORY_LEAST_MIB || memory_mib > OW_MEMORY_MOST_MIB ||
        log_mib > OW_LOG_MOST_MIB)
        return ow_fail(OW_INVALID, "the memory budget or the log size is out of range");
    uint32_t memory = memory_mib * OW_MIB;
    store->block_bytes = block;
    store->fanout = block / OW_REF_BYTES;
    store->places = root->places;
    store->seed = root->seed;

    struct ow_limits *limits = &store->limits;
    limits->memory_bytes = memory;
    limits->log_bytes = log_mib * OW_MIB;
    limits->record_bytes =
        OW_MIN(OW_MIN(memory / 16, limits->log_bytes / 4), OW_RECORD_BYTES_MAX / 2);
    limits->entries = OW_MIN(memory / 8 / (uint32_t)sizeof(struct ow_entry), OW_ENTRIES_MAX / 2U);
    limits->record_ops = OW_MIN(limits->entries / 4, (uint32_t)RECORD_MOST_OPS);
    limits->dirty_pages = OW_MIN(memory / 8 / block, limits->record_ops / 2);
    limits->staged_leaves = OW_MAX(memory / 32 / block, 2U);
    store->scratch = malloc(ow_scratch_bytes(store));
    if (!store->scratch)
        return ow_fail_memory();
    OW_TRY(ow_cache_new(memory / 8 * 3 - OW_MIB, block, &store->pages));
    return ow_cache_new(memory / 16, block, &store->nodes);
}

static int note_damage(struct ow_store *store, int rc)
{
    if (rc == OW_OK || rc == OW_NOMEM || !store->salvage)
        return rc;
    if (!store->damage[0])
        (void)snprintf(store->damage, sizeof store->damage, "%s", ow_error_text());
    return OW_OK;
}

static int set_size(struct ow_store *store, const struct ow_supers *found)
{
    const struct ow_super *super = &found->newest;
    uint64_t blocks = found->device_bytes / store->block_bytes;
    ow_io_resized(store, blocks);
    if (blocks >= super->block_count)
        return OW_OK;
    return ow_fail(OW_CORRUPT, "the container is cut off: it has %llu bytes of %llu",
                   (unsigned long long)found->device_bytes,
                   (unsigned long long)ow_block_offset(store, super->block_count));
}

static struct root *root_of(const struct ow_store *store)
{
    return (struct root *)(void *)(store->segment.header + 1);
}

static int load(struct ow_store *store, bool format, struct ow_supers *found)
{
    const struct ow_super *super = &found->newest;
    if (!store->salvage)
        OW_TRY(ow_supers_check_not_reused(store->dev, found));
    if (found->blank)
        OW_TRY(ow_super_initial(store->dev, found->device_bytes, &store->options, &found->newest));
    root_of(store)->seed = ow_get64(super->id);
    root_of(store)->block_bytes = super->block_bytes;
    root_of(store)->places = super->places;
    OW_TRY(configure(store, root_of(store)));
    for (uint32_t copy = 0; format && copy < 2; copy++)
        found->marks[copy] = ow_probe_super(store, copy);
    OW_TRY(ow_party_pin(&store->party, &super->checkpoint, 1, false));
    if (!found->blank)
        OW_TRY(note_damage(store, set_size(store, found)));
    if (super->flags & OW_SUPER_HAS_SECOND)
        OW_TRY(note_damage(store, ow_second_open(store, super, &store->options, true)));
    ow_supers_take(store, found);
    ow_io_doubt(store);
    ow_space_begin(store, super->written_blocks, super->cursor);
    return ow_recover(store, super);
}

/* As the first of a party: builds its state from the device. Sets *raced if it failed while another
 * party changed the superblocks. */
static int start(struct ow_store *store, bool format, bool *raced)
{
    struct ow_dev *dev = store->dev;
    struct ow_supers found = {.blank = true};
    if (!dev->info.read_only)
        OW_TRY(ow_party_claim(&store->party));
    if (format && dev->info.is_file)
        OW_TRY(dev->ops->truncate(dev, 0));
    OW_TRY(format ? dev->ops->size(dev, &found.device_bytes) : ow_supers_read(dev, &found));
    store->places = found.places;
    ow_party_begin_read(&store->party);
    int rc = load(store, format, &found);
    if (rc == OW_CORRUPT && found.start == OW_START_OVERWRITTEN)
        ow_error_prefix("SQLite without onewrite has written over the start of the device");
    struct ow_saved_error result = ow_error_save(rc);
    ow_party_end_read(&store->party);
    *raced =
        result.rc != OW_OK && !store->alone && !format &&
        (ow_probe_super(store, 0) != found.marks[0] || ow_probe_super(store, 1) != found.marks[1]);
    return ow_error_restore(&result);
}

/* As a later member. Takes only what never changes while there is another. */
static int follow(struct ow_store *store)
{
    struct ow_handle *handle;
    ow_pin pin;
    OW_TRY(configure(store, root_of(store)));
    OW_TRY(ow_handle_new(store, 0, &handle));
    int rc = ow_page_pin(handle, true, &pin);
    const struct ow_super *super = rc == OW_OK ? &ow_pin_generation(store, pin)->super : NULL;
    if (super && (super->flags & OW_SUPER_HAS_SECOND))
        rc = ow_second_open(store, super, &store->options, false);
    ow_page_done(handle);
    /* The other members may be idle, and not know that the content has been replaced, or that
     * another party has created the container, which may show in either superblock. */
    bool is_doubtful =
        OW_LOAD(store->log->blank) || ow_probe_super(store, 0) != OW_LOAD(store->log->marks[0]);
    if (rc == OW_OK && is_doubtful && ow_look(handle, OW_LOOK_TO_SETTLE) == OW_STALE)
        rc = OW_STALE;
    ow_handle_free(handle);
    return rc;
}

bool ow_opening_can_write(const struct ow_store *store)
{
    return !store->dev->info.read_only && !(store->second && store->second->info.read_only);
}

static int join(struct ow_store *store, enum ow_opening how, bool *raced)
{
    bool first;
    OW_TRY(ow_party_join(&store->party, store->alone ? NULL : store->dev));
    if (how == OW_OPEN_TO_FORMAT)
        OW_TRY(ow_party_be_alone(&store->party, true));
    OW_TRY(ow_segment_join(&store->segment, how == OW_OPEN && !store->alone ? store->dev : NULL,
                           SHARED_LAYOUT, &first));
    store->party.is_guest = !store->segment.dev;
    const struct root *root = root_of(store);
    store->media = &root->media;
    store->view = &root->view;
    store->space = &root->space;
    store->log = &root->log;
    store->checkpoint = &root->checkpoint;
    store->writer = &root->writer;
    OW_TRY(first ? start(store, how == OW_OPEN_TO_FORMAT, raced) : follow(store));
    store->read_only = store->options.read_only || !ow_opening_can_write(store);
    if (how == OW_OPEN_TO_FORMAT) {
        OW_TRY(ow_writer_enter(store, 0));
        ow_writer_unlock(store);
    }
    ow_segment_ready(&store->segment);
    ow_timer_start(store);
    return OW_OK;
}

static struct ow_store *new_store(struct ow_dev *dev, const struct ow_options *options)
{
    struct ow_store *store = calloc(1, sizeof *store);
    if (!store)
        return NULL;
    store->dev = dev;
    store->options = *options;
    if (options->log_path) {
        (void)snprintf(store->log_path, sizeof store->log_path, "%s", options->log_path);
        store->options.log_path = store->log_path;
    }
    store->alone = options->immutable || options->salvage;
    store->salvage = options->salvage;
    store->segment.fd = -1;
    pthread_mutex_init(&store->flushing, NULL);
    return store;
}

int ow_opening_begin(struct ow_dev *dev, const struct ow_options *options, enum ow_opening how,
                     struct ow_store **out)
{
    for (int attempt = 1;; attempt++) {
        struct ow_store *store = new_store(dev, options);
        if (!store)
            return ow_fail_memory();
        bool raced = false;
        struct ow_saved_error result = ow_error_save(join(store, how, &raced));
        if (result.rc == OW_OK) {
            *out = store;
            return OW_OK;
        }
        bool is_shut_out = how == OW_OPEN && (store->segment.exhausted || result.rc == OW_STALE);
        ow_opening_end(store);
        how = is_shut_out ? OW_OPEN_AS_GUEST : how;
        if ((!raced && !is_shut_out) || attempt == ATTEMPTS)
            return ow_error_restore(&result);
    }
}

void ow_opening_resign(struct ow_store *store)
{
    ow_timer_stop(store);
    ow_segment_resign(&store->segment);
    ow_party_resign(&store->party);
}

void ow_opening_end(struct ow_store *store)
{
    while (store) {
        struct ow_store *ancestor = store->ancestor;
        ow_second_close(store);
        ow_opening_resign(store);
        ow_segment_leave(&store->segment);
        ow_party_free(&store->party);
        ow_cache_free(store->pages);
        ow_cache_free(store->nodes);
        free(store->scratch);
        free(store);
        store = ancestor;
    }
}

/* With the writer lock. A checkpoint hides which files it has changed. */
static bool is_unchanged_since(const struct ow_store *store, uint32_t file, uint64_t sequence)
{
    const struct ow_generation *gen = ow_current(store);
    if (gen->super.base > sequence || store->view->sequence < sequence)
        return false;
    for (uint32_t id = gen->entry_count;
         id > 0 && gen->super.base + ow_entry(store, gen, id)->number > sequence; id--) {
        if (ow_entry(store, gen, id)->file == file)
            return false;
    }
    return true;
}

bool ow_is_as_at_fork(struct ow_handle *handle, const struct ow_store *inherited)
{
    struct ow_store *store = handle->store;
    if (store->seed != inherited->seed || ow_look(handle, OW_LOOK_FOR_REPLACEMENT) != OW_OK ||
        ow_writer_lock(store) != OW_OK)
        return false;
    bool is_unchanged = is_unchanged_since(store, handle->file, inherited->forked_sequence);
    ow_writer_unlock(store);
    return is_unchanged;
}
