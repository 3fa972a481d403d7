/* This process's open containers: sharing them between threads, and what becomes of them at a fork,
 * at exit, and when their content is replaced. */
#include "journal/opening.h"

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

bool ow_store_is_stale(const struct ow_store *store)
{
    return store->segment.abandoned || OW_LOAD(store->segment.header->stale);
}

int ow_store_check_kept(const struct ow_store *store)
{
    const struct ow_segment *segment = &store->segment;
    return OW_LOAD(segment->header->stale) == OW_OVERTAKEN ? ow_segment_check(segment) : OW_OK;
}

bool ow_store_is_blank(const struct ow_store *store)
{
    return OW_LOAD(store->log->blank);
}

static bool has_deferred(const struct ow_store *store)
{
    return store->timer && !ow_store_is_stale(store) && ow_flush_is_owed(store);
}

/* A daemon's parent leaves by _exit, and its child is no member yet. */
static void before_fork(void)
{
    lock_registry();
    for (struct ow_store *store = registry; store; store = store->next) {
        if (has_deferred(store))
            (void)ow_store_flush(store);
    }
    for (struct ow_store *store = registry; store; store = store->next) {
        pthread_mutex_lock(&store->party.mutex);
        store->has_heir |= store->party.turns > 0;
        if (!store->is_inherited)
            store->forked_sequence = OW_LOAD(store->view->sequence);
    }
}

static void after_fork(void)
{
    for (struct ow_store *store = registry; store; store = store->next)
        pthread_mutex_unlock(&store->party.mutex);
    unlock_registry();
}

static bool owns_device(const struct ow_store *store)
{
    return !store->successor || store->successor->dev != store->dev;
}

/* The child shares our open file descriptions. If it kept them, our locks would outlive us. */
static void after_fork_in_child(void)
{
    int saved = errno;
    for (struct ow_store *store = registry; store; store = store->next) {
        store->is_inherited = true;
        store->party.dev = NULL;
        ow_segment_abandon(&store->segment);
        if (owns_device(store))
            store->dev->ops->abandon(store->dev);
        if (store->second)
            store->second->ops->abandon(store->second);
    }
    errno = saved;
    after_fork();
}

static void watch_forks(void)
{
    pthread_atfork(before_fork, after_fork, after_fork_in_child);
}

/* For a process that exits without closing. Whatever it commits after this is not deferred. */
__attribute__((destructor)) static void at_exit(void)
{
    struct timespec deadline = {0};
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += 10; /* exit may have been called from a signal handler, in an open */
    if (pthread_mutex_timedlock(&registry_mutex, &deadline) != 0)
        return;
    for (struct ow_store *store = registry; store; store = store->next) {
        OW_STORE(store->flush_interval_ms, 0);
        if (has_deferred(store))
            (void)ow_store_flush(store);
        ow_segment_unlink(&store->segment);
    }
    unlock_registry();
}

static struct ow_store *find(const struct ow_dev *dev)
{
    for (struct ow_store *store = registry; store; store = store->next) {
        if (store->alone || memcmp(store->dev->info.id, dev->info.id, sizeof dev->info.id) != 0)
            continue;
        if (!ow_store_is_stale(store))
            return store;
        ow_opening_resign(store);
    }
    return NULL;
}

static void enlist(struct ow_store *store)
{
    store->users = 1;
    store->next = registry;
    registry = store;
}

/* A store that was opened for reading may be written from now on, if that is permitted now. */
static void add_user(struct ow_store *store, const struct ow_options *options)
{
    store->users++;
    if (options->read_only || !OW_LOAD(store->read_only))
        return;
    if (store->dev->ops->upgrade(store->dev) != OW_OK ||
        (store->second && store->second->ops->upgrade(store->second) != OW_OK))
        return;
    store->options.read_only = false;
    store->options.flush_interval_s = options->flush_interval_s;
    OW_STORE(store->options.group_commit, options->group_commit);
    OW_STORE(store->read_only, false);
    ow_timer_start(store);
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
    enum ow_dev_access access = alone || options->read_only ? OW_DEV_READ : OW_DEV_WRITE_OR_READ;
    struct ow_dev *dev;
    OW_TRY(ow_dev_open(path, format ? OW_DEV_CREATE : access, options->io, &dev));
    struct ow_store *store = alone || format ? NULL : find(dev);
    if (store) {
        dev->ops->close(dev);
        add_user(store, options);
        *out = store;
        return OW_OK;
    }
    int rc = ow_opening_begin(dev, options, format ? OW_OPEN_TO_FORMAT : OW_OPEN, out);
    if (rc == OW_OK)
        enlist(*out);
    else
        dev->ops->close(dev);
    return rc;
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
    return as_open_error(rc);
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

/* The successor goes on with the same open file, as SQLite's own VFS does. */
static int succeed(struct ow_store *stale)
{
    bool inherits = stale->is_inherited && ow_party_has_lent(&stale->party);
    ow_opening_resign(stale);
    struct ow_store *store = inherits || stale->alone ? NULL : find(stale->dev);
    if (store) {
        add_user(store, &stale->options);
        stale->successor = store;
        return OW_OK;
    }
    if (stale->is_inherited)
        OW_TRY(stale->dev->ops->reopen(stale->dev));
    OW_TRY(ow_opening_begin(stale->dev, &stale->options, inherits ? OW_OPEN_AS_GUEST : OW_OPEN,
                            &store));
    if (inherits && ow_party_inherit(&store->party, &stale->party) != OW_OK) {
        ow_opening_end(store);
        return ow_fail_memory();
    }
    enlist(store);
    store->ancestor = inherits ? stale : NULL;
    stale->successor = store;
    return OW_OK;
}

int ow_store_renew(struct ow_store *store, struct ow_store **out)
{
    int rc = OW_OK;
    lock_registry();
    while (rc == OW_OK && ow_store_is_stale(store)) {
        rc = store->successor ? OW_OK : succeed(store);
        store = rc == OW_OK ? store->successor : store;
    }
    if (rc == OW_OK) {
        store->users++;
        *out = store;
    }
    unlock_registry();
    return as_open_error(rc);
}

/* Returns the successor, of which the store was a user. */
static struct ow_store *destroy(struct ow_store *store, struct ow_saved_error *result)
{
    struct ow_store **link = &registry;
    while (*link != store)
        link = &(*link)->next;
    *link = store->next;
    ow_timer_stop(store);
    int rc = ow_store_wind_down(store);
    if (rc != OW_OK)
        *result = ow_error_save(ow_fail_within(rc, "closing"));
    struct ow_store *successor = store->successor;
    struct ow_dev *dev = owns_device(store) ? store->dev : NULL;
    if (successor && successor->ancestor == store)
        ow_second_close(store);
    else
        ow_opening_end(store);
    if (dev)
        dev->ops->close(dev);
    return successor;
}

/* Unless it fails, leaves the thread's error as it was: the caller may be cleaning up after one. */
int ow_store_close(struct ow_store *store)
{
    if (!store)
        return OW_OK;
    struct ow_saved_error result = ow_error_save(OW_OK);
    lock_registry();
    while (store && --store->users == 0)
        store = destroy(store, &result);
    unlock_registry();
    return ow_error_restore(&result);
}

bool ow_store_read_only(const struct ow_store *store)
{
    return OW_LOAD(store->read_only);
}

bool ow_store_is_inherited(const struct ow_store *store)
{
    return store->is_inherited;
}

const struct ow_dev_info *ow_store_device(const struct ow_store *store)
{
    return &store->dev->info;
}

size_t ow_store_journal_budget(const struct ow_store *store)
{
    return store->limits.memory_bytes / 8;
}

bool ow_store_defers(const struct ow_store *store)
{
    return OW_LOAD(store->flush_interval_ms) != 0;
}

bool ow_store_groups_commits(const struct ow_store *store)
{
    return OW_LOAD(store->options.group_commit);
}

uint64_t ow_store_deferred_commits(const struct ow_store *store)
{
    return ow_tail_is_empty(store) || ow_store_is_stale(store)
               ? 0
               : OW_LOAD(store->media->tail.records);
}
