/* What only the files of this folder may do: change its state. */
#ifndef OW_LOG_INNER_H
#define OW_LOG_INNER_H

#include "journal/log/log.h"

static inline struct ow_log_state *own_state(const struct ow_store *store)
{
    return (struct ow_log_state *)store->log;
}

/* The records of a generation are durable up to this number. */
static inline void ow_log_vouch(struct ow_store *store, const struct ow_generation *gen,
                                uint32_t number)
{
    ow_raise(&own_state(store)->durable, gen->super.base + number);
}

static inline void ow_log_vouch_all(struct ow_store *store)
{
    ow_log_vouch(store, ow_current(store), ow_head(ow_current(store))->number);
}

#endif
