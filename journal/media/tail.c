#include "journal/media/media.h"

static struct ow_tail *own_tail(const struct ow_store *store)
{
    return (struct ow_tail *)&store->media->tail;
}

static uint8_t *byte_at(const struct ow_store *store, uint32_t at)
{
    return OW_ITEM(store, store->media->tail.bytes, uint8_t, at);
}

int ow_tail_prepare(struct ow_store *store, uint32_t length)
{
    struct ow_tail *tail = own_tail(store);
    if (ow_region_chunk(&store->segment, &tail->bytes,
                        (tail->length + length - 1) / OW_CHUNK_BYTES))
        return OW_OK;
    OW_TRY(ow_state_lock(store));
    int rc = ow_region_ensure_items(&store->segment, &tail->bytes, 0, tail->length + length, 1);
    ow_state_unlock(store);
    return rc;
}

/* The bytes are atomic, since a reader that is late may still copy them. */
void ow_tail_add(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length)
{
    struct ow_tail *tail = own_tail(store);
    if (tail->length == 0) {
        OW_STORE(tail->batch, tail->batch + 1);
        OW_STORE(tail->salt, super->salt);
        OW_STORE(tail->position, position);
    }
    OW_STORE(tail->records, tail->length == 0 ? 1 : tail->records + 1);
    for (uint32_t i = 0; i < length; i++)
        OW_STORE(*byte_at(store, tail->length + i), data[i]);
    OW_STORE(tail->length, tail->length + length);
}

int ow_tail_write(struct ow_store *store, const struct ow_super *super)
{
    struct ow_tail *tail = own_tail(store);
    for (uint32_t done = 0; done < tail->length; done += OW_CHUNK_BYTES) {
        int rc = ow_log_write(store, super, tail->position + done, byte_at(store, done),
                              OW_MIN(tail->length - done, (uint32_t)OW_CHUNK_BYTES));
        if (rc != OW_OK)
            return ow_io_fail(store, rc);
    }
    OW_STORE(tail->length, 0);
    return OW_OK;
}

int ow_log_read(struct ow_store *store, const struct ow_super *super, uint32_t position,
                uint8_t *out, uint32_t length)
{
    const struct ow_tail *tail = &store->media->tail;
    uint32_t batch = OW_LOAD(tail->batch);
    uint32_t kept = OW_LOAD(tail->length);
    uint32_t start = OW_LOAD(tail->position);
    uint32_t from = OW_MAX(position, start);
    uint32_t end = OW_MIN(position + length, start + kept);
    if (from >= end || OW_LOAD(tail->salt) != super->salt)
        return ow_log_read_stored(store, super, position, out, length);
    if (end - from < length)
        OW_TRY(ow_log_read_stored(store, super, position, out, length));
    OW_TRY(ow_segment_refresh(&store->segment));
    for (uint32_t at = from; at < end; at++)
        out[at - position] = OW_LOAD(*byte_at(store, at - start));
    /* If another batch has begun, the one that we wanted is on the device. */
    return OW_LOAD(tail->batch) == batch ? OW_OK
                                         : ow_log_read_stored(store, super, position, out, length);
}
