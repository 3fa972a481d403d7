#include "journal/log/inner.h"

void ow_log_note_stored(struct ow_store *store)
{
    struct ow_stored *stored = &own_state(store)->stored;
    const struct ow_generation *gen = ow_current(store);
    const struct ow_head *head = ow_head(gen);
    if (!ow_tail_is_empty(store))
        return;
    OW_STORE(stored->salt, 0);
    OW_STORE(stored->number, head->number);
    OW_STORE(stored->start, head->start);
    OW_STORE(stored->end, head->position);
    OW_STORE(stored->link, head->link);
    OW_STORE(stored->body, head->body);
    OW_STORE(stored->salt, gen->super.salt);
}

static struct ow_stored load_stored(const struct ow_stored *shared)
{
    struct ow_stored stored = {.salt = OW_LOAD(shared->salt)};
    stored.number = OW_LOAD(shared->number);
    stored.start = OW_LOAD(shared->start);
    stored.end = OW_LOAD(shared->end);
    stored.link = OW_LOAD(shared->link);
    stored.body = OW_LOAD(shared->body);
    return stored;
}

/* A flipped bit is damage, and no reason to think that the file is another. */
static bool is_there(const struct ow_stored *stored, const uint8_t *bytes)
{
    struct ow_record_header header;
    (void)ow_record_header_decode(bytes, stored->salt, &header);
    return header.check == stored->link || (uint32_t)header.checksum == stored->body;
}

/* While records are deferred, our own may be there already, from a write that was cut short. */
static bool follows(const struct ow_store *store, const struct ow_stored *stored,
                    const uint8_t *bytes)
{
    struct ow_record_header header;
    return ow_record_header_decode(bytes, stored->salt, &header) &&
           header.number == stored->number + 1 && header.link == stored->link &&
           (ow_tail_is_empty(store) || header.session != store->log->session);
}

int ow_probe_log(struct ow_store *store, const struct ow_generation *gen, bool only_gone,
                 uint8_t *scratch, enum ow_news *news)
{
    const struct ow_stored stored = load_stored(&store->log->stored);
    uint32_t log_bytes = OW_LOAD(gen->log_bytes);
    *news = stored.salt == gen->super.salt && stored.end <= log_bytes && stored.start <= stored.end
                ? OW_NO_NEWS
                : OW_NEWS;
    if (*news != OW_NO_NEWS || OW_LOAD(store->log->blank))
        return OW_OK;
    only_gone |= OW_LOAD(store->log->rejected) == gen->super.checkpoint + 1;
    uint32_t aligned = ow_align_up(stored.end, ow_log_unit(&gen->super));
    uint32_t end = OW_MIN((only_gone ? stored.start : aligned) + OW_RECORD_HEADER_BYTES, log_bytes);
    /* One read does for both, unless the record is long. */
    uint32_t from = end - stored.start <= ow_scratch_bytes(store) ? stored.start : stored.end;
    if (stored.number > 0) {
        OW_TRY(ow_log_read_stored(store, &gen->super, stored.start, scratch,
                                  from == stored.start ? end - from : OW_RECORD_HEADER_BYTES));
        *news = is_there(&stored, scratch) ? OW_NO_NEWS : OW_GONE;
    }
    if (only_gone || *news == OW_GONE)
        return OW_OK;
    if (stored.number == 0 || from != stored.start)
        OW_TRY(ow_log_read_stored(store, &gen->super, from, scratch, end - from));
    if ((stored.end + OW_RECORD_HEADER_BYTES <= end &&
         follows(store, &stored, scratch + (stored.end - from))) ||
        (aligned + OW_RECORD_HEADER_BYTES <= end &&
         follows(store, &stored, scratch + (aligned - from))))
        *news = OW_NEWS;
    return OW_OK;
}

/* OW_MISSING unless a whole one lies there. */
static int find_successor(struct ow_store *store, uint32_t position, struct ow_buffer *record)
{
    const struct ow_generation *gen = ow_current(store);
    uint8_t bytes[OW_RECORD_HEADER_BYTES];
    struct ow_record_header header;
    if (position + sizeof bytes > gen->log_bytes)
        return OW_MISSING;
    OW_TRY(ow_log_read_stored(store, &gen->super, position, bytes, sizeof bytes));
    if (!follows(store, &store->log->stored, bytes) ||
        !ow_record_header_decode(bytes, gen->super.salt, &header) ||
        header.length > gen->log_bytes - position)
        return OW_MISSING;
    OW_TRY(ow_buffer_reserve(record, header.length));
    OW_TRY(ow_log_read_stored(store, &gen->super, position, record->data, header.length));
    return ow_record_is_intact(record->data, &header, gen->super.salt) ? OW_OK : OW_MISSING;
}

int ow_probe_confirm(struct ow_store *store, enum ow_news *news)
{
    struct ow_buffer record = {0};
    uint32_t end = store->log->stored.end;
    int rc = find_successor(store, end, &record);
    if (rc == OW_MISSING)
        rc = find_successor(store, ow_align_up(end, ow_log_unit(&ow_current(store)->super)),
                            &record);
    ow_buffer_free(&record);
    *news = rc == OW_MISSING ? OW_NO_NEWS : OW_NEWS;
    return rc == OW_MISSING ? OW_OK : rc;
}
