/* Keeping the start of a container of format 2 right: the label and, on a device, the signpost.
 *
 * A container is recognised by its label or by what lies at OW_PROBE_OFFSET, so the two are never
 * unflushed together. */
#include "journal/log/inner.h"

#include <stdlib.h>

/* Whole sectors, so that none has to be read first. */
static int write_start(struct ow_store *store, const uint8_t *bytes, uint64_t offset)
{
    struct ow_dev_span spans[2];
    return ow_io_write(store, store->dev, spans, ow_super_spans(store, bytes, offset, spans));
}

static int write_label(struct ow_store *store, struct ow_tags tags)
{
    uint8_t bytes[OW_SUPER_BYTES];
    ow_label_encode(tags, bytes);
    return write_start(store, bytes, 0);
}

static int write_signpost(struct ow_store *store)
{
    uint8_t bytes[OW_SUPER_BYTES];
    struct ow_super signpost = ow_current(store)->super;
    if (!ow_places_have_guard(signpost.places))
        return OW_OK;
    signpost.serial = signpost.layout = 0;
    ow_super_encode(&signpost, bytes);
    return write_start(store, bytes, OW_PROBE_OFFSET);
}

int ow_label_create(struct ow_store *store)
{
    if (ow_current(store)->super.version < 2)
        return OW_OK;
    OW_TRY(write_signpost(store));
    return write_label(store, (struct ow_tags){0});
}

static int read_database_tags(struct ow_store *store, struct ow_tags *tags)
{
    const struct ow_generation *gen = ow_current(store);
    struct ow_version version;
    *tags = (struct ow_tags){0};
    ow_version_find(store, gen, ow_head(gen)->number, 0, 0, &version);
    if (version.file_bytes == 0)
        return OW_OK;
    uint8_t *page = malloc(store->block_bytes + ow_scratch_bytes(store));
    int rc =
        page ? ow_version_read(store, &version, page, page + store->block_bytes) : ow_fail_memory();
    if (rc == OW_OK)
        *tags = ow_tags_of_database(page);
    free(page);
    return rc;
}

/* What we know of the label holds until someone else has written. */
static bool label_has(struct ow_store *store, struct ow_tags tags)
{
    struct ow_label_state *label = &own_state(store)->label;
    uint32_t doubts = OW_LOAD(store->media->doubts.incurred);
    if (!label->is_known || label->doubts != doubts) {
        uint8_t bytes[OW_SUPER_BYTES];
        label->is_known = store->dev->ops->read(store->dev, bytes, sizeof bytes, 0) == OW_OK &&
                          ow_label_decode(bytes, &label->tags);
        label->doubts = doubts;
    }
    return label->is_known && memcmp(&label->tags, &tags, sizeof tags) == 0;
}

static int update(struct ow_store *store)
{
    struct ow_tags tags;
    OW_TRY(read_database_tags(store, &tags));
    if (label_has(store, tags))
        return OW_OK;
    own_state(store)->label.is_known = 0;
    OW_TRY(ow_super_secure(store));
    ow_io_blocks_written(store); /* so that the next flush, at the latest the close, takes it */
    return write_label(store, tags);
}

void ow_label_catch_up(struct ow_store *store)
{
    struct ow_label_state *label = &own_state(store)->label;
    if (!label->is_due || !ow_tail_is_empty(store))
        return;
    struct ow_saved_error saved = ow_error_save(OW_OK);
    label->is_due = update(store) != OW_OK;
    (void)ow_error_restore(&saved);
}

void ow_label_touch(struct ow_store *store)
{
    own_state(store)->label.is_due = ow_current(store)->super.version >= 2;
    ow_label_catch_up(store);
}

static int repair(struct ow_store *store)
{
    struct ow_tags tags;
    (void)read_database_tags(store, &tags); /* whoever reads that page hears of its damage */
    own_state(store)->label.is_known = 0;
    OW_TRY(ow_io_flush(store, store->dev));
    if (store->log->start != OW_START_LABEL_DAMAGED) {
        OW_TRY(write_signpost(store));
        OW_TRY(ow_io_flush(store, store->dev));
    }
    OW_TRY(write_label(store, tags));
    OW_TRY(ow_io_flush(store, store->dev));
    OW_STORE(own_state(store)->start, OW_START_SOUND);
    return OW_OK;
}

int ow_label_repair(struct ow_store *store)
{
    return store->log->start == OW_START_SOUND ? OW_OK : repair(store);
}
