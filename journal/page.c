#include "journal/page.h"

#include "journal/delta.h"
#include "journal/index.h"
#include "journal/io.h"
#include "journal/log.h"
#include "journal/map.h"

void ow_version_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                     uint32_t file, uint32_t page, struct ow_version *version)
{
    version->gen = gen;
    version->file = file;
    version->page = page;
    version->file_bytes = ow_index_size(store, gen, file, number);
    version->base_in_map = false;
    version->base = (struct ow_ref){0};
    version->depth = 0;
    if (page >= ow_blocks_for(store, version->file_bytes))
        return;
    for (uint32_t id = ow_index_find(store, gen, file, page, number); id;) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        if (entry->kind == OW_OP_BLOCK)
            version->base = (struct ow_ref){entry->where, entry->checksum};
        if (!ow_op_is_logged(entry->kind))
            return;
        version->chain[version->depth++] = entry;
        if (!ow_op_is_delta(entry->kind))
            return;
        id = entry->older;
    }
    version->base_in_map = true;
    version->tree = ow_dirent(store, gen, file)->tree;
}

static int find_base(struct ow_store *store, struct ow_version *version, uint8_t *scratch)
{
    if (version->base_in_map)
        OW_TRY(ow_map_find(store, &version->tree, version->page, scratch, &version->base));
    version->base_in_map = false;
    return OW_OK;
}

static int name_the_page(const struct ow_version *version, int rc)
{
    return ow_fail_within(rc, "page %u of file %u", version->page, version->file);
}

int ow_version_identify(struct ow_store *store, struct ow_version *version, uint8_t *scratch,
                        uint64_t *checksum, bool *is_zero)
{
    int rc = version->depth ? OW_OK : find_base(store, version, scratch);
    *checksum = version->depth ? version->chain[0]->checksum : version->base.checksum;
    *is_zero = !version->depth && !version->base.block;
    return rc == OW_OK ? OW_OK : name_the_page(version, rc);
}

/* Starts from the newest version of the page that the cache has, or else from its base. */
static int rebuild(struct ow_store *store, struct ow_version *version, uint8_t *out,
                   uint8_t *scratch)
{
    uint32_t key = ow_page_key(version->file, version->page);
    uint64_t cached = ow_cache_peek(store->pages, key);
    uint32_t left = 0;
    while (left < version->depth && version->chain[left]->checksum != cached)
        left++;
    if (left == version->depth ||
        !ow_cache_get(store->pages, key, cached, out, 0, store->block_bytes)) {
        left = version->depth;
        OW_TRY(find_base(store, version, scratch));
        OW_TRY(ow_block_read(store, version->base, out));
    }
    if (left == 0)
        return OW_OK;

    uint8_t *bytes = scratch + store->block_bytes;
    while (left-- > 0) {
        const struct ow_entry *entry = version->chain[left];
        struct ow_op op;
        OW_TRY(ow_log_read(store, &version->gen->super, entry->where, bytes, entry->length));
        OW_TRY(ow_log_decode_entry(store, entry, bytes, &op));
        OW_TRY(ow_delta_apply(&op, out, scratch, store->block_bytes));
    }
    if (ow_block_checksum(store, out) != version->chain[0]->checksum)
        return ow_fail(OW_CORRUPT, "its deltas up to log record %u are damaged",
                       version->chain[0]->number);
    ow_cache_put(store->pages, key, version->chain[0]->checksum, out);
    return OW_OK;
}

int ow_version_read(struct ow_store *store, struct ow_version *version, uint8_t *out,
                    uint8_t *scratch)
{
    int rc =
        version->depth ? rebuild(store, version, out, scratch) : find_base(store, version, scratch);
    if (rc == OW_OK && !version->depth)
        rc = ow_block_read(store, version->base, out);
    if (rc == OW_OK)
        return OW_OK;
    memset(out, 0, store->block_bytes);
    return name_the_page(version, rc);
}

int ow_page_find(struct ow_handle *handle, uint32_t page, struct ow_version *version)
{
    struct ow_store *store = handle->store;
    OW_TRY(ow_state_lock(store));
    ow_pin pin = OW_LOAD(handle->slot->snapshot);
    if (!pin)
        pin = ow_pin_latest(store);
    OW_STORE(handle->slot->reading, (uint32_t)(pin >> 32));
    ow_version_find(store, ow_generation(store, (uint32_t)(pin >> 32)), (uint32_t)pin, handle->file,
                    page, version);
    ow_state_unlock(store);
    return OW_OK;
}

void ow_page_done(struct ow_handle *handle)
{
    OW_STORE(handle->slot->reading, 0);
}

/* Whoever reads part of a page will soon want another part, so the page goes into the cache. */
static int read_part(struct ow_handle *handle, struct ow_version *version, uint8_t *out,
                     uint32_t offset, uint32_t length)
{
    struct ow_store *store = handle->store;
    uint32_t key = ow_page_key(version->file, version->page);
    uint64_t checksum;
    bool is_zero;
    OW_TRY(ow_version_identify(store, version, handle->scratch, &checksum, &is_zero));
    if (is_zero) {
        memset(out, 0, length);
    } else if (!ow_cache_get(store->pages, key, checksum, out, offset, length)) {
        OW_TRY(ow_version_read(store, version, handle->page, handle->scratch));
        ow_cache_put(store->pages, key, checksum, handle->page);
        memcpy(out, handle->page + offset, length);
    }
    return OW_OK;
}

int ow_page_read(struct ow_handle *handle, uint32_t page, uint8_t *out, uint32_t offset,
                 uint32_t length, uint64_t *file_bytes)
{
    struct ow_version version;
    OW_TRY(ow_page_find(handle, page, &version));
    *file_bytes = version.file_bytes;
    int rc = length == handle->store->block_bytes
                 ? ow_version_read(handle->store, &version, out, handle->scratch)
                 : read_part(handle, &version, out, offset, length);
    ow_page_done(handle);
    return rc;
}
