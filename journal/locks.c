/* The locks and boards of store.h. Within a party a lock is a bit in a slot. Between parties, a
 * writer's bits come with the turn or an engagement, and the bits of the file's own lock with the
 * kernel's. */
#include "base/clock.h"
#include "journal/txn/txn.h"

enum {
    BOARDS_WAIT_MS = 2000
};

typedef uint32_t attempt_fn(struct ow_handle *handle, uint32_t mask, bool exclusive);

static uint32_t find_holder(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    return ow_bits_holder(handle, mask, exclusive);
}

/* OW_BUSY if someone alive is in the way. */
static int past_the_dead(attempt_fn *attempt, struct ow_handle *handle, uint32_t mask,
                         bool exclusive)
{
    struct ow_store *store = handle->store;
    OW_TRY(ow_segment_check(&store->segment));
    for (uint32_t holder; (holder = attempt(handle, mask, exclusive));) {
        if (ow_segment_is_alive(&store->segment, holder))
            return OW_BUSY;
        /* Through the writer lock, so that a commit which the holder got onto the device shows
         * before anyone takes its place. */
        OW_TRY(ow_writer_lock(store));
        int rc = ow_slots_reap(store);
        ow_writer_unlock(store);
        OW_TRY(rc);
    }
    return OW_OK;
}

static enum ow_level level_of(uint32_t shared, uint32_t exclusive)
{
    if (exclusive & OW_LOCK_FILE)
        return OW_LEVEL_EXCLUSIVE;
    if (!(shared & OW_LOCK_FILE))
        return OW_LEVEL_NONE;
    return exclusive & OW_LOCK_PENDING ? OW_LEVEL_PENDING : OW_LEVEL_SHARED;
}

static int set_level(struct ow_handle *handle, enum ow_level level)
{
    int rc = level == handle->level
                 ? OW_OK
                 : ow_local_lock(&handle->store->party, handle->local, handle->level, level);
    if (rc == OW_OK)
        handle->level = level;
    return rc == OW_READONLY ? OW_BUSY : rc;
}

static void stop_writing(struct ow_handle *handle)
{
    if (handle->has_turn)
        ow_turn_give(&handle->store->party);
    if (handle->is_engaged)
        ow_local_disengage(&handle->store->party, handle->local);
    handle->has_turn = handle->is_engaged = false;
}

/* The kernel's locks go first, or a member could find them in its way. */
static void lower_to(struct ow_handle *handle, uint32_t shared, uint32_t exclusive)
{
    (void)set_level(handle, OW_MIN(level_of(shared, exclusive), handle->level));
    if (!(exclusive & OW_LOCK_WRITERS))
        stop_writing(handle);
    ow_bits_set(handle, shared, exclusive);
}

/* A new writer may be about to copy the container, so maintenance must end first. And one that
 * could only wait for a stopped process at its commit is better off with its busy handler now. */
static int wait_for_writer(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    uint32_t holder = ow_mutex_holder(&store->writer->mutex);
    if (!OW_CHECK(store->view->maintaining) && (!holder || holder == store->segment.member))
        return OW_OK;
    OW_TRY(ow_writer_lock(store));
    ow_writer_unlock(store);
    return OW_OK;
}

static int engage_if_divided(struct ow_handle *handle)
{
    if (handle->is_engaged || !OW_LOAD(handle->store->view->is_divided))
        return OW_OK;
    OW_TRY(ow_local_engage(&handle->store->party, handle->local));
    handle->is_engaged = true;
    return OW_OK;
}

/* Where there is one file, the turn is its writer's lock. Where there are more, a writer engages
 * its own, and leaves the turn to the others until it has something to write. It waits for the
 * turn, since whoever has that is not a writer of this file, of whom the caller would have to be
 * told. */
static int become_writer(struct ow_handle *handle)
{
    struct ow_party *party = &handle->store->party;
    OW_TRY(engage_if_divided(handle));
    OW_TRY(ow_turn_take(party, handle->is_engaged ? OW_TURN_WAIT_MS : 0));
    handle->has_turn = true;
    OW_TRY(ow_look(handle, OW_LOOK_TO_WRITE));
    OW_TRY(engage_if_divided(handle));
    if (handle->is_engaged) {
        ow_turn_give(party);
        handle->has_turn = false;
    }
    return OW_OK;
}

static int reach_other_parties(struct ow_handle *handle, bool is_writer)
{
    bool is_new =
        is_writer && !handle->has_turn && !handle->is_engaged && !OW_LOAD(handle->store->read_only);
    int rc = is_new ? become_writer(handle) : OW_OK;
    if (rc == OW_OK)
        rc = set_level(handle, level_of(handle->slot->shared, handle->slot->exclusive));
    if (is_new && rc != OW_OK)
        stop_writing(handle);
    return rc;
}

static int lock(struct ow_handle *handle, uint32_t mask, bool exclusive, bool is_nearby)
{
    uint32_t shared_before = handle->slot->shared;
    uint32_t exclusive_before = handle->slot->exclusive;
    bool is_writer = exclusive && (mask & OW_LOCK_WRITERS);
    OW_TRY(past_the_dead(ow_bits_take, handle, mask, exclusive));
    int rc = is_writer && !is_nearby ? wait_for_writer(handle) : OW_OK;
    if (rc == OW_OK && !is_nearby)
        rc = reach_other_parties(handle, is_writer);
    if (rc != OW_OK)
        ow_bits_set(handle, shared_before, exclusive_before);
    return rc;
}

int ow_lock(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    return lock(handle, mask, exclusive, false);
}

int ow_lock_nearby(struct ow_handle *handle, uint32_t mask, bool exclusive)
{
    return lock(handle, mask, exclusive, true);
}

bool ow_is_undisturbed(struct ow_handle *handle)
{
    return ow_party_is_undisturbed(&handle->store->party);
}

int ow_begin(struct ow_handle *handle)
{
    OW_TRY(wait_for_writer(handle));
    return ow_txn_begin(handle);
}

void ow_downgrade(struct ow_handle *handle, uint32_t mask)
{
    lower_to(handle, handle->slot->shared | mask, handle->slot->exclusive & ~mask);
}

void ow_unlock(struct ow_handle *handle, uint32_t mask)
{
    lower_to(handle, handle->slot->shared & ~mask, handle->slot->exclusive & ~mask);
}

bool ow_is_locked(struct ow_handle *handle, uint32_t mask)
{
    return (handle->slot->exclusive & mask) ||
           past_the_dead(find_holder, handle, mask, false) != OW_OK;
}

static int try_to_attach(struct ow_handle *handle)
{
    int rc = past_the_dead(ow_bits_take, handle, OW_BIT_BOARDS, true);
    if (rc == OW_OK) {
        rc = ow_boards_empty(handle);
        (rc == OW_OK ? ow_downgrade : ow_unlock)(handle, OW_BIT_BOARDS);
        return rc;
    }
    return rc == OW_BUSY ? past_the_dead(ow_bits_take, handle, OW_BIT_BOARDS, false) : rc;
}

int ow_boards_attach(struct ow_handle *handle)
{
    if (handle->is_attached)
        return OW_OK;
    int rc = try_to_attach(handle);
    for (uint64_t end_ms = ow_clock_ms() + BOARDS_WAIT_MS;
         rc == OW_BUSY && ow_clock_ms() < end_ms;) {
        ow_sleep_us(100);
        rc = try_to_attach(handle);
    }
    if (rc == OW_OK)
        rc = ow_local_attach(&handle->store->party, handle->local);
    handle->is_attached = rc == OW_OK;
    if (rc != OW_OK)
        ow_unlock(handle, OW_BIT_BOARDS);
    return rc == OW_BUSY
               ? ow_fail(OW_BUSY, "another process has stopped while it set up the wal-index")
               : rc;
}

void ow_boards_detach(struct ow_handle *handle)
{
    if (!handle->is_attached)
        return;
    handle->is_attached = false;
    ow_local_detach(&handle->store->party, handle->local);
    ow_unlock(handle, OW_BIT_BOARDS);
    if (!handle->store->segment.abandoned && !ow_bits_take(handle, OW_BIT_BOARDS, true))
        (void)ow_boards_empty(handle);
    ow_unlock(handle, OW_BIT_BOARDS);
}

int ow_boards_in_use(struct ow_handle *handle, bool *in_use)
{
    *in_use = false;
    if (ow_is_undisturbed(handle) && !handle->is_attached &&
        !ow_bits_holder(handle, OW_BIT_BOARDS, true))
        return OW_OK;
    return ow_local_is_attached(&handle->store->party, handle->local, in_use);
}

bool ow_boards_are_inherited(const struct ow_handle *handle)
{
    return handle->local->inherited_count > 0;
}

int ow_board_page(struct ow_handle *handle, unsigned board, uint32_t index, bool create,
                  void **page)
{
    int rc = ow_board_find(handle, board, index, create, page);
    return ow_store_secede(handle->store, rc) ? ow_board_find(handle, board, index, create, page)
                                              : rc;
}

void ow_handle_close(struct ow_handle *handle)
{
    if (!handle)
        return;
    ow_txn_close(handle);
    ow_boards_detach(handle);
    ow_snapshot_drop(handle);
    ow_unlock(handle, UINT32_MAX);
    ow_handle_free(handle);
}
