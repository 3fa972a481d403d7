/* flush_interval: the thread that writes and flushes deferred commits when they are due. It sleeps
 * without end while none is owed. Each member that has the option has one, so a commit outlives the
 * process that made it. */
#include "base/clock.h"
#include "journal/writer/inner.h"

#include <signal.h>
#include <stdlib.h>

enum {
    POLL_MS = 100,  /* for a guest that wants the turn */
    EARLY_MS = 200, /* a flush takes time too */
    ROOM_LEAST_BYTES = 256 << 10,
    ROOM_BYTES_A_PAGE = 3072,
    ROOM_BYTES_AN_OP = 64,
};

struct ow_timer {
    pthread_t thread;
    struct ow_store *store;
    uint32_t interval_ms;
    uint32_t stops;
};

/* A futex does not survive the move of its word from shared to private memory. */
static uint32_t *bell_of(struct ow_store *store)
{
    return OW_LOAD(store->party.is_guest) ? &store->bell : &own_state(store)->alarm;
}

int ow_timer_prepare(struct ow_store *store)
{
    return ow_turn_keep(&store->party, true);
}

void ow_timer_owe(struct ow_store *store)
{
    bool was_owed = ow_flush_is_owed(store);
    OW_ANNOUNCE(own_state(store)->owed, store->view->sequence);
    if (!was_owed)
        ow_word_ring(bell_of(store));
}

static struct ow_demand room_for(const struct ow_store *store, uint32_t bytes)
{
    bytes = OW_MIN(bytes, store->limits.record_bytes);
    return (struct ow_demand){
        .record_bytes = bytes,
        .ops = OW_MIN(bytes / ROOM_BYTES_AN_OP, store->limits.record_ops),
        .blocks = bytes / ROOM_BYTES_A_PAGE,
        .grows = true,
    };
}

/* Grows the file and the log now, so that they need not be touched before the next flush; and by
 * more than that, since each growth costs. Where there is no space for it, the commits go without.
 */
static int make_room(struct ow_store *store, uint32_t bytes)
{
    bytes = OW_MAX(bytes, (uint32_t)ROOM_LEAST_BYTES);
    const struct ow_demand needed = room_for(store, bytes);
    const struct ow_demand ample = room_for(store, 2 * bytes);
    if (!ow_has_room(store, &needed))
        (void)ow_admit_ahead(store, &ample);
    own_state(store)->has_room = 1;
    return ow_io_failure(store);
}

int ow_timer_make_room(struct ow_store *store)
{
    return store->writer->has_room ? OW_OK : make_room(store, 0);
}

static int flush_and_make_room(struct ow_store *store)
{
    uint32_t bytes = store->media->tail.length;
    OW_TRY(ow_log_drain(store));
    return OW_LOAD(store->flush_interval_ms) ? make_room(store, 2 * bytes) : ow_io_failure(store);
}

int ow_store_flush(struct ow_store *store)
{
    OW_TRY(ow_segment_check(&store->segment));
    uint64_t sequence = OW_LOAD(store->view->sequence);
    if (OW_LOAD(store->read_only) || OW_LOAD(store->log->durable) >= sequence)
        return ow_io_failure(store);
    int rc = ow_writer_enter(store, OW_TURN_WAIT_MS);
    if (rc == OW_OK) {
        rc = flush_and_make_room(store);
        own_state(store)->is_late = rc != OW_OK;
        sequence = store->view->sequence;
        ow_writer_unlock(store);
    }
    if (rc != OW_OK && (rc != OW_BUSY || !ow_tail_is_empty(store)))
        return rc;
    return ow_writer_await(store, sequence);
}

static bool has_work(const struct ow_store *store)
{
    return ow_flush_is_owed(store) && !OW_LOAD(store->media->failed) &&
           !OW_LOAD(store->segment.header->stale);
}

static bool needs_turn(const struct ow_store *store)
{
    return has_work(store) && !ow_tail_is_empty(store);
}

/* Until they are written, the deferred commits' place in the log must not go to another party.
 * False if it is to be tried again. */
static bool keep_turn_while_owed(struct ow_store *store)
{
    bool took_turn = needs_turn(store) && ow_turn_take(&store->party, 0) == OW_OK;
    int rc = ow_writer_lock(store);
    if (rc == OW_OK) {
        if (took_turn || !needs_turn(store))
            rc = ow_turn_keep(&store->party, needs_turn(store));
        ow_writer_unlock(store);
    }
    if (took_turn)
        ow_turn_give(&store->party);
    return rc == OW_OK || rc == OW_STALE;
}

static void wait_and_flush(struct ow_timer *timer)
{
    struct ow_store *store = timer->store;
    uint64_t first = OW_LOAD(store->writer->owed);
    uint64_t due_ms = ow_clock_ms() + timer->interval_ms - EARLY_MS;
    for (;;) {
        uint32_t *bell = bell_of(store);
        uint32_t rung = OW_CHECK(*bell);
        uint64_t now_ms = ow_clock_ms();
        if (OW_CHECK(timer->stops) || !has_work(store) || OW_LOAD(store->log->durable) >= first)
            return;
        if (now_ms >= due_ms ||
            (OW_LOAD(store->party.keeps_turn) && ow_turn_is_wanted(&store->party)))
            break;
        ow_word_wait(bell, rung, (uint32_t)OW_MIN(due_ms - now_ms, POLL_MS));
    }
    /* A failure stops the container, or the next commit runs into it again. */
    if (ow_store_flush(store) != OW_OK)
        ow_sleep_us(POLL_MS * 1000);
}

static void *run(void *context)
{
    struct ow_timer *timer = context;
    struct ow_store *store = timer->store;
    for (;;) {
        uint32_t *bell = bell_of(store);
        uint32_t rung = OW_CHECK(*bell);
        if (OW_CHECK(timer->stops))
            return NULL;
        bool works = has_work(store);
        bool is_settled =
            (!works && !OW_LOAD(store->party.keeps_turn)) || keep_turn_while_owed(store);
        if (works)
            wait_and_flush(timer);
        else if (bell == bell_of(store))
            ow_word_wait(bell, rung, is_settled ? 0 : POLL_MS);
    }
}

void ow_timer_start(struct ow_store *store)
{
    if (store->timer || store->options.flush_interval_s == 0 || OW_LOAD(store->read_only))
        return;
    struct ow_timer *timer = malloc(sizeof *timer);
    if (!timer)
        return;
    *timer =
        (struct ow_timer){.store = store, .interval_ms = store->options.flush_interval_s * 1000};
    /* The thread inherits the mask, and so takes none of the host's signals. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&timer->thread, NULL, run, timer);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error) {
        free(timer);
        return;
    }
    store->timer = timer;
    OW_STORE(store->flush_interval_ms, timer->interval_ms);
}

void ow_timer_stop(struct ow_store *store)
{
    struct ow_timer *timer = store->timer;
    OW_STORE(store->flush_interval_ms, 0);
    /* A forked child has not inherited the thread. */
    if (timer && !store->is_inherited) {
        OW_ANNOUNCE(timer->stops, 1);
        ow_word_ring(bell_of(store));
        pthread_join(timer->thread, NULL);
    }
    free(timer);
    store->timer = NULL;
}
