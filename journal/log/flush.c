/* A flush that others can append beside. It covers the records up to the one that was last when it
 * was planned, and the next record starts on a new unit. */
#include "journal/log/inner.h"

/* Where the records start that are not known to be durable, or somewhere before. */
static uint32_t undurable_from(const struct ow_store *store)
{
    const struct ow_generation *gen = ow_current(store);
    const struct ow_flush *last = &store->log->last_flush;
    if (ow_log_durable(store) + 1 == store->log->stored.number)
        return store->log->stored.start;
    if (last->checkpoint != gen->super.checkpoint)
        return 0;
    return OW_LOAD(store->log->durable) >= last->sequence ? last->end : last->from;
}

void ow_flush_plan(struct ow_store *store, struct ow_flush_job *job)
{
    struct ow_log_state *log = own_state(store);
    const struct ow_generation *gen = ow_current(store);
    ow_log_note_stored(store);
    struct ow_flush flush = {gen->super.base + log->stored.number, gen->super.checkpoint,
                             undurable_from(store), log->stored.end};
    log->closed = flush.sequence;
    OW_STORE(log->last_flush.checkpoint, 0);
    log->last_flush.sequence = flush.sequence;
    log->last_flush.from = flush.from;
    log->last_flush.end = flush.end;
    OW_STORE(log->last_flush.checkpoint, flush.checkpoint);

    *job =
        (struct ow_flush_job){.sequence = flush.sequence, .dev = ow_log_device(store, &gen->super)};
    job->with_blocks = ow_is_owed(&store->media->blocks) || !ow_super_is_secure(store);
    uint32_t length = flush.end - flush.from;
    if (ow_log_locate(&gen->super, flush.from, &job->offset) >= length)
        job->length = length;
}

int ow_flush_run(struct ow_store *store, const struct ow_flush_job *job)
{
    if (job->with_blocks)
        OW_TRY(ow_io_flush(store, store->dev));
    if (!job->with_blocks || job->dev != store->dev)
        OW_TRY(job->length ? ow_io_flush_range(store, job->dev, job->offset, job->length)
                           : ow_io_flush(store, job->dev));
    ow_raise(&own_state(store)->durable, job->sequence);
    return OW_OK;
}
