/* Opening and closing containers, and this process's registry of the open ones. */
#include "journal/upkeep.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    MEMORY_DEFAULT_MIB = 64,
    LOG_DEFAULT_MIB = 32,
    RECORD_MOST_OPS = 8192,
};

/* The rest of the segment's first chunk: every folder's shared state. */
struct root {
    struct ow_media_state media;
    struct ow_view_state view;
    struct ow_log_state log;
    struct ow_checkpoint_state checkpoint;
    struct ow_writer_state writer;
    struct ow_space_state space;
};

/* Raise the first term whenever the meaning of anything shared changes. */
#define SHARED_LAYOUT                                                                              \
    ((uint32_t)((3U << 24) + sizeof(struct root) * 31 + sizeof(struct ow_generation) * 7 +         \
                sizeof(struct ow_slot) * 5 + sizeof(struct ow_live) * 3 +                          \
                sizeof(struct ow_dirent)))

_Static_assert(OW_SEGMENT_ROOT_OFFSET + sizeof(struct root) <= OW_CHUNK_BYTES, "one chunk");
_Static_assert(sizeof(struct ow_generation) <= OW_CHUNK_BYTES, "one chunk");

/* Held throughout every open and close, so a fork never sees a store that is half there. */
static pthread_mutex_t registry_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct ow_store *registry;

static void lock_registry(void)
{
    pthread_mutex_lock(&registry_mutex);
}

static void unlock_registry(void)
{
    pthread_mutex_unlock(&registry_mutex);
}

/* The child shares our open file descriptions. If it kept them, our locks would outlive us. */
static void abandon_all(void)
{
    for (struct ow_store *store = registry; store; store = store->next) {
        if (store->segment.abandoned)
            continue;
        ow_segment_abandon(&store->segment);
        store->dev->ops->abandon(store->dev);
        if (store->second)
            store->second->ops->abandon(store->second);
    }
    unlock_registry();
}

static void watch_forks(void)
{
    pthread_atfork(lock_registry, unlock_registry, abandon_all);
}

static int configure(struct ow_store *store, const struct ow_super *super,
                     const struct ow_options *options)
{
    uint32_t memory_mib = options->memory_mib ? options->memory_mib : MEMORY_DEFAULT_MIB;
    uint32_t log_mib = options->log_mib ? options->log_mib : LOG_DEFAULT_MIB;
    if (memory_mib < OW_MEMORY_LEAST_MIB || memory_mib > OW_MEMORY_MOST_MIB ||
        log_mib > OW_LOG_MOST_MIB)
        return ow_fail(OW_INVALID, "the memory budget or the log size is out of range");
    uint32_t memory = memory_mib * OW_MIB;
    uint32_t block = super->block_bytes;
    store->block_bytes = block;
    store->fanout = block / OW_REF_BYTES;
    store->seed = ow_get64(super->id);

    struct ow_limits *limits = &store->limits;
    limits->memory_bytes = memory;
    limits->log_bytes = log_mib * OW_MIB;
    limits->record_bytes =
        OW_MIN(OW_MIN(memory / 16, limits->log_bytes / 4), OW_RECORD_BYTES_MAX / 2);
    limits->entries = OW_MIN(memory / 8 / (uint32_t)sizeof(struct ow_entry), OW_ENTRIES_MAX / 2U);
    limits->record_ops = OW_MIN(limits->entries / 4, (uint32_t)RECORD_MOST_OPS);
    limits->dirty_pages = OW_MIN(memory / 8 / block, limits->record_ops / 2);
    limits->staged_leaves = OW_MAX(memory / 32 / block, 2U);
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

/* As the first member: builds the shared state from the device. */
static int start(struct ow_store *store, const struct ow_options *options, bool format)
{
    struct ow_dev *dev = store->dev;
    struct ow_supers found = {.blank = true};
    if (!dev->info.read_only)
        OW_TRY(ow_writer_claim(store));
    if (format && dev->info.is_file)
        OW_TRY(dev->ops->truncate(dev, 0));
    OW_TRY(format ? dev->ops->size(dev, &found.device_bytes) : ow_supers_read(dev, &found));
    if (!store->salvage)
        OW_TRY(ow_supers_check_not_reused(dev, &found));
    const struct ow_super *super = &found.newest;
    if (found.blank)
        OW_TRY(ow_super_initial(dev, found.device_bytes, options->commit_unit, &found.newest));
    OW_TRY(configure(store, super, options));
    if (!found.blank)
        OW_TRY(note_damage(store, set_size(store, &found)));
    if (super->flags & OW_SUPER_HAS_SECOND)
        OW_TRY(note_damage(store, ow_second_open(store, super, options, true)));
    ow_supers_take(store, &found);
    ow_space_begin(store, super->written_blocks, super->cursor);
    return ow_recover(store, super);
}

/* As a later member. Takes only what never changes while there is another. */
static int follow(struct ow_store *store, const struct ow_options *options)
{
    struct ow_super super;
    OW_TRY(ow_state_lock(store));
    super = ow_current(store)->super;
    ow_state_unlock(store);
    OW_TRY(configure(store, &super, options));
    return super.flags & OW_SUPER_HAS_SECOND ? ow_second_open(store, &super, options, false)
                                             : OW_OK;
}

static bool can_write(const struct ow_store *store)
{
    return !store->dev->info.read_only && !(store->second && store->second->info.read_only);
}

static int join(struct ow_store *store, const struct ow_options *options, bool format)
{
    bool first;
    OW_TRY(ow_segment_join(&store->segment, store->dev, SHARED_LAYOUT, store->alone, &first));
    const struct root *root = (void *)((uint8_t *)store->segment.header + OW_SEGMENT_ROOT_OFFSET);
    store->media = &root->media;
    store->view = &root->view;
    store->space = &root->space;
    store->log = &root->log;
    store->checkpoint = &root->checkpoint;
    store->writer = &root->writer;
    if (format && !first)
        return ow_fail(OW_BUSY, "the container is in use");
    OW_TRY(first ? start(store, options, format) : follow(store, options));
    store->read_only = options->read_only || !can_write(store);
    if (format) {
        OW_TRY(ow_writer_enter(store));
        ow_writer_unlock(store);
    }
    return ow_segment_announce(&store->segment, store->dev);
}

/* Unless it fails, leaves the thread's error as it was: the caller may be cleaning up after one. */
static int destroy(struct ow_store *store, bool wind_down)
{
    struct ow_saved_error result = ow_error_save(OW_OK);
    int rc = wind_down ? ow_store_wind_down(store) : OW_OK;
    if (rc != OW_OK)
        result = ow_error_save(ow_fail_within(rc, "closing"));
    if (store->second)
        store->second->ops->close(store->second);
    ow_segment_leave(&store->segment, store->segment.abandoned ? NULL : store->dev);
    store->dev->ops->close(store->dev);
    ow_cache_free(store->pages);
    ow_cache_free(store->nodes);
    free(store);
    return ow_error_restore(&result);
}

static struct ow_store *find(const struct ow_dev *dev)
{
    for (struct ow_store *store = registry; store; store = store->next) {
        if (!store->alone && !store->segment.abandoned &&
            memcmp(store->dev->info.id, dev->info.id, sizeof dev->info.id) == 0)
            return store;
    }
    return NULL;
}

/* Having no descriptor left is no fault of the device. */
static int as_open_error(int rc)
{
    int number = ow_error_errno();
    return rc == OW_IO && (number == EMFILE || number == ENFILE) ? OW_REFUSED : rc;
}

static int open_registered(const char *path, const struct ow_options *options, bool format,
                           struct ow_store **out)
{
    bool alone = options->immutable || options->salvage;
    enum ow_dev_access access = alone ? OW_DEV_READ : OW_DEV_WRITE_OR_READ;
    struct ow_dev *dev;
    /* Even a reader opens for writing if it may: only so can it be the first of several members. */
    OW_TRY(as_open_error(ow_dev_open(path, format ? OW_DEV_CREATE : access, options->io, &dev)));
    struct ow_store *store = alone ? NULL : find(dev);
    if (store) {
        dev->ops->close(dev);
        if (format)
            return ow_fail(OW_BUSY, "the container is in use");
        if (!options->read_only && can_write(store))
            OW_STORE(store->read_only, false);
        store->users++;
        *out = store;
        return OW_OK;
    }
    store = calloc(1, sizeof *store);
    if (!store) {
        dev->ops->close(dev);
        return ow_fail_memory();
    }
    store->dev = dev;
    store->alone = alone;
    store->salvage = options->salvage;
    store->users = 1;
    int rc = as_open_error(join(store, options, format));
    if (rc != OW_OK) {
        destroy(store, false);
        return rc;
    }
    store->next = registry;
    registry = *out = store;
    return OW_OK;
}

static int open_store(const char *path, const struct ow_options *options, bool format,
                      struct ow_store **out)
{
    static const struct ow_options defaults;
    static pthread_once_t watching = PTHREAD_ONCE_INIT;
    pthread_once(&watching, watch_forks);
    lock_registry();
    int rc = open_registered(path, options ? options : &defaults, format, out);
    unlock_registry();
    return rc;
}

int ow_store_open(const char *path, const struct ow_options *options, struct ow_store **out)
{
    return open_store(path, options, false, out);
}

int ow_store_format(const char *path, const struct ow_options *options)
{
    struct ow_store *store;
    OW_TRY(open_store(path, options, true, &store));
    return ow_store_close(store);
}

void ow_store_retain(struct ow_store *store)
{
    lock_registry();
    store->users++;
    unlock_registry();
}

int ow_store_close(struct ow_store *store)
{
    int rc = OW_OK;
    if (!store)
        return rc;
    lock_registry();
    if (--store->users == 0) {
        struct ow_store **link = &registry;
        while (*link != store)
            link = &(*link)->next;
        *link = store->next;
        rc = destroy(store, true);
    }
    unlock_registry();
    return rc;
}

bool ow_store_read_only(const struct ow_store *store)
{
    return OW_LOAD(store->read_only);
}

bool ow_store_is_inherited(const struct ow_store *store)
{
    return store->segment.abandoned;
}

const struct ow_dev_info *ow_store_device(const struct ow_store *store)
{
    return &store->dev->info;
}

size_t ow_store_journal_budget(const struct ow_store *store)
{
    return store->limits.memory_bytes / 8;
}
