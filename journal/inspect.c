#include "journal/inspect.h"

/* With the writer lock. */
static int capture(struct ow_inspection *inspection)
{
    struct ow_store *store = inspection->store;
    const struct ow_generation *gen = ow_handle_keep(inspection->handle);
    struct ow_supers found;
    OW_TRY(ow_supers_read(store->dev, &found));
    inspection->gen = gen;
    inspection->super = gen->super;
    inspection->head = *ow_head(gen);
    inspection->entry_count = gen->entry_count;
    inspection->file_count = gen->file_count;
    inspection->block_count = store->media->block_count;
    inspection->blank = store->log->blank;
    inspection->super_damaged = found.damaged && !found.blank;
    inspection->damaged_copy = !found.newest_copy;
    inspection->start = found.start;
    return OW_OK;
}

int ow_inspection_begin(struct ow_store *store, struct ow_inspection *inspection)
{
    inspection->store = store;
    OW_TRY(ow_handle_open(store, "", false, &inspection->handle));
    int rc = ow_snapshot_take(inspection->handle, NULL);
    if (rc == OW_OK)
        rc = ow_writer_lock(store);
    if (rc == OW_OK) {
        rc = capture(inspection);
        ow_writer_unlock(store);
    }
    if (rc != OW_OK)
        ow_inspection_end(inspection);
    return rc;
}

void ow_inspection_end(struct ow_inspection *inspection)
{
    ow_handle_close(inspection->handle);
}

int ow_inspection_file(const struct ow_inspection *inspection, uint32_t file, struct ow_dirent *out)
{
    struct ow_store *store = inspection->store;
    *out = (struct ow_dirent){0};
    if (file >= inspection->file_count)
        return OW_OK;
    struct ow_version version;
    OW_TRY(ow_version_seek(store, inspection->gen, inspection->head.number, file, OW_BLOCKS_MAX,
                           &version));
    out->size_bytes = version.file_bytes;
    out->tree = ow_dirent(store, inspection->gen, file)->tree;
    out->used = ow_index_name_of(store, inspection->gen, file, out->name);
    return OW_OK;
}

static void describe(const struct ow_store *store, const struct ow_generation *gen,
                     struct ow_status *out)
{
    const uint64_t *from = (const uint64_t *)&store->media->counters;
    for (size_t i = 0; i < sizeof store->media->counters / sizeof *from; i++)
        ((uint64_t *)&out->counters)[i] = OW_LOAD(from[i]);
    memcpy(out->id, gen->super.id, sizeof out->id);
    memcpy(out->log_path, gen->super.second_path, sizeof out->log_path);
    out->format_version = gen->super.version;
    out->commit_unit = ow_log_unit(&gen->super);
    out->size_bytes = ow_block_offset(store, OW_LOAD(store->media->block_count));
    out->log_used_bytes = OW_LOAD(ow_head(gen)->position);
    out->log_size_bytes = OW_LOAD(gen->log_bytes);
    out->log_records = OW_LOAD(ow_head(gen)->number);
    out->sealed = OW_LOAD(gen->super.sealed) == out->log_records;
    out->lifetime_asked_bytes =
        OW_LOAD(store->log->earlier_asked_bytes) + out->counters.asked_bytes;
    out->lifetime_device_bytes = OW_LOAD(store->log->earlier_device_bytes) +
                                 out->counters.device_bytes + out->counters.log_device_bytes;
}

void ow_store_status(struct ow_store *store, struct ow_status *out)
{
    *out = (struct ow_status){
        .format_version = OW_FORMAT_VERSION,
        .block_bytes = store->block_bytes,
        .is_guest = OW_LOAD(store->party.is_guest),
        .backend = store->dev->info.backend,
        .log_backend = store->second ? store->second->info.backend : NULL,
    };
    memcpy(out->damage, store->damage, sizeof out->damage);
    struct ow_handle *handle;
    ow_pin pin;
    if (ow_handle_open(store, "", false, &handle) != OW_OK)
        return;
    (void)ow_look(handle, OW_LOOK_FOR_COMMITS);
    if (ow_page_pin(handle, true, &pin) == OW_OK)
        describe(store, ow_pin_generation(store, pin), out);
    ow_handle_close(handle);
}

int ow_store_free_bytes(struct ow_store *store, uint64_t *free_bytes)
{
    *free_bytes = 0;
    OW_TRY(ow_writer_lock(store));
    int rc = store->log->blank ? OW_OK : ow_space_reclaim(store, true);
    if (ow_writer_secede(store, rc))
        rc = ow_space_reclaim(store, true);
    if (rc == OW_OK)
        *free_bytes = ow_block_offset(store, store->space->free_blocks);
    ow_writer_unlock(store);
    return rc;
}

static int visit_record(const struct ow_inspection *inspection, const struct ow_log_cursor *cursor,
                        ow_log_fn *visit, void *context)
{
    static const char *const names[] = {
        [OW_OP_CREATE] = "create", [OW_OP_DROP] = "drop",           [OW_OP_SIZE] = "size",
        [OW_OP_ZERO] = "zero",     [OW_OP_BLOCK] = "block",         [OW_OP_RAW] = "raw",
        [OW_OP_LZ4] = "lz4",       [OW_OP_LZ4_DELTA] = "lz4-delta", [OW_OP_RANGES] = "ranges",
    };
    struct ow_log_item item = {
        .sequence = inspection->super.base + cursor->header.number,
        .position = cursor->position,
        .record_bytes = cursor->header.length,
        .first = true,
    };
    struct ow_op_reader reader = {cursor->bytes + OW_RECORD_HEADER_BYTES,
                                  cursor->bytes + cursor->header.length,
                                  inspection->store->block_bytes, 0};
    while (reader.at < reader.end) {
        struct ow_op op;
        struct ow_dirent dirent;
        OW_TRY(ow_op_next(&reader, &op));
        if (op.kind == OW_OP_FILE)
            continue;
        OW_TRY(ow_inspection_file(inspection, op.file, &dirent));
        item.op = names[op.kind];
        item.file = dirent.used ? dirent.name : NULL;
        item.file_id = op.file;
        item.is_page = ow_op_is_page(op.kind);
        item.number = op.number;
        item.payload_bytes = op.payload_bytes;
        OW_TRY(visit(context, &item));
        item.first = false;
    }
    return item.first ? visit(context, &item) : OW_OK;
}

int ow_inspection_walk_log(const struct ow_inspection *inspection, ow_log_fn *visit, void *context)
{
    struct ow_log_cursor cursor = {
        .store = inspection->store, .super = &inspection->super, .end = inspection->head.position};
    int rc = OW_OK;
    while (rc == OW_OK && cursor.header.number < inspection->head.number) {
        rc = ow_log_next(&cursor);
        if (rc == OW_MISSING)
            rc = ow_fail(OW_CORRUPT, "log record %u is damaged", cursor.header.number + 1);
        if (rc == OW_OK && visit)
            rc = visit_record(inspection, &cursor, visit, context);
    }
    ow_buffer_free(&cursor.window);
    return rc;
}

int ow_store_walk_log(struct ow_store *store, ow_log_fn *visit, void *context)
{
    struct ow_inspection inspection;
    OW_TRY(ow_inspection_begin(store, &inspection));
    int rc = ow_inspection_walk_log(&inspection, visit, context);
    ow_inspection_end(&inspection);
    return rc;
}
