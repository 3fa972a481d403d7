/* One flush for all commits that wait. The first to find nobody flushing leads; whoever comes
 * meanwhile sleeps, and is covered by the next flush, which one of them leads. */
#include "journal/writer/inner.h"

enum {
    POLL_MS = 20,
    /* Then we flush beside it. If it was only slow, that costs a flush. */
    LEADER_PATIENCE_MS = 260
};

static bool is_durable(const struct ow_store *store, uint64_t sequence)
{
    return OW_CHECK(store->log->durable) >= sequence;
}

/* Unless the leader is no longer the one that we saw. */
static int lead(struct ow_store *store, uint64_t sequence, uint32_t leader)
{
    struct ow_writer_state *writer = own_state(store);
    uint32_t self = store->segment.member;
    struct ow_flush_job job = {0};
    OW_TRY(ow_writer_lock(store));
    bool leads = !is_durable(store, sequence) &&
                 __atomic_compare_exchange_n(&writer->leader, &leader, self, false,
                                             __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    if (leads)
        ow_flush_plan(store, &job);
    ow_writer_unlock(store);
    if (!leads)
        return OW_OK;
    int rc = ow_flush_run(store, &job);
    (void)__atomic_compare_exchange_n(&writer->leader, &self, 0, false, __ATOMIC_SEQ_CST,
                                      __ATOMIC_SEQ_CST);
    if (__atomic_exchange_n(&writer->has_waiters, 0, __ATOMIC_SEQ_CST))
        ow_word_ring(&writer->flushes);
    return rc == OW_OK && job.sequence < sequence
               ? ow_fail(OW_IO, "the commit is not on the device")
               : rc;
}

/* Returns the leader to take over from, or 0 once there is none or no need of one. */
static uint32_t follow(struct ow_store *store, uint64_t sequence)
{
    struct ow_writer_state *writer = own_state(store);
    for (uint32_t waited_ms = 0; OW_CHECK(writer->leader);) {
        uint32_t flushes = OW_CHECK(writer->flushes);
        OW_ANNOUNCE(writer->has_waiters, 1);
        uint32_t leader = OW_CHECK(writer->leader);
        if (!leader || is_durable(store, sequence))
            break;
        if (waited_ms >= LEADER_PATIENCE_MS ||
            (waited_ms && !ow_segment_is_alive(&store->segment, leader)))
            return leader;
        ow_word_wait(&writer->flushes, flushes, POLL_MS);
        waited_ms = OW_CHECK(writer->flushes) == flushes ? waited_ms + POLL_MS : 0;
    }
    return 0;
}

int ow_writer_await(struct ow_store *store, uint64_t sequence)
{
    while (!is_durable(store, sequence)) {
        OW_TRY(ow_io_failure(store));
        uint32_t leader = follow(store, sequence);
        int rc = is_durable(store, sequence) ? OW_OK : lead(store, sequence, leader);
        /* The commit is in the log, so it is too late to say that the container is busy. */
        if (rc != OW_OK)
            return rc == OW_BUSY ? OW_IO : rc;
    }
    return OW_OK;
}

/* Gives the sequence number up to which the records are on the device. */
static int write_out(struct ow_store *store, uint64_t *sequence)
{
    *sequence = OW_LOAD(store->view->sequence);
    bool is_deferred = !ow_tail_is_empty(store);
    if (!is_deferred && OW_LOAD(store->writer->settled))
        return OW_OK;
    int rc = ow_writer_enter(store, is_deferred ? OW_TURN_WAIT_MS : 0);
    if (rc != OW_OK) /* The party that has the turn has settled the container. */
        return rc == OW_BUSY && !is_deferred ? OW_OK : rc;
    rc = ow_log_drain(store);
    ow_writer_unlock(store);
    return rc;
}

int ow_sync(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    OW_TRY(ow_segment_check(&store->segment));
    if (OW_LOAD(store->read_only))
        return OW_OK;
    if (OW_LOAD(store->flush_interval_ms) && !handle->is_joint &&
        (ow_flush_is_owed(store) || is_durable(store, OW_LOAD(store->view->sequence))))
        return ow_io_failure(store);
    bool is_flawed = OW_LOAD(store->log->supers_differ) && !OW_LOAD(store->log->blank);
    if (!is_flawed && is_durable(store, OW_LOAD(store->view->sequence)))
        return OW_OK;
    uint64_t sequence;
    OW_TRY(write_out(store, &sequence));
    handle->wants_witness = true;
    return ow_writer_await(store, sequence);
}

void ow_witness(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    if (handle->wants_witness && ow_writer_enter(store, 0) == OW_OK) {
        (void)ow_log_witness(store);
        ow_writer_unlock(store);
    }
    handle->wants_witness = false;
}

int ow_commit_await(struct ow_handle *handle)
{
    return ow_writer_await(handle->store, handle->awaited);
}

int ow_snapshot_settle(struct ow_handle *handle)
{
    struct ow_store *store = handle->store;
    if (store->alone || is_durable(store, handle->sequence))
        return OW_OK;
    OW_TRY(ow_writer_lock(store));
    uint64_t stored = ow_current(store)->super.base + store->log->stored.number;
    int rc = handle->sequence > stored ? ow_pin_rewind(handle, stored + 1) : OW_OK;
    ow_writer_unlock(store);
    return rc == OW_OK ? ow_writer_await(store, handle->sequence) : rc;
}

int ow_store_settle(struct ow_store *store)
{
    struct ow_handle *handle;
    OW_TRY(ow_handle_new(store, 0, &handle));
    int rc = ow_look(handle, OW_LOOK_TO_SETTLE);
    ow_handle_free(handle);
    OW_TRY(rc);
    OW_TRY(ow_io_failure(store)); /* the write that failed may yet turn up */
    if (OW_LOAD(store->read_only) || OW_LOAD(store->log->blank))
        return OW_OK;
    OW_TRY(ow_writer_lock(store));
    ow_writer_unlock(store);
    uint64_t sequence;
    OW_TRY(write_out(store, &sequence));
    return ow_writer_await(store, sequence);
}
