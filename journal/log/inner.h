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

/* False while the copy that no seal overwrites may be the unflushed work of a process that died. */
static inline bool ow_super_is_secure(const struct ow_store *store)
{
    return store->log->older_is_durable || !ow_is_in_doubt(store);
}

/* Makes that true. */
int ow_super_secure(struct ow_store *store);
/* OW_SUPER_BYTES at an offset, padded to whole sectors. Returns the number of spans. */
size_t ow_super_spans(const struct ow_store *store, const uint8_t *bytes, uint64_t offset,
                      struct ow_dev_span spans[2]);

/* Writes the start of a new container, unflushed. */
int ow_label_create(struct ow_store *store);
/* Does what ow_label_touch had to put off. */
void ow_label_catch_up(struct ow_store *store);

#endif
