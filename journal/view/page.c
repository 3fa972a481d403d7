#include "journal/view/inner.h"

/* False if the index changed under our feet. */
static bool try_find(const struct ow_store *store, uint32_t known, uint32_t number,
                     struct ow_version *version)
{
    const struct ow_generation *gen = version->gen;
    const struct ow_dirent *dirent = ow_dirent(store, gen, version->file);
    struct ow_entry key = {.number = number, .file = (uint16_t)version->file, .kind = OW_OP_SIZE};
    uint32_t id;
    if (!ow_index_try(store, gen, known, &key, &id))
        return false;
    version->file_bytes = id ? ow_entry(store, gen, id)->checksum : dirent->size_bytes;
    if (version->page >= ow_blocks_for(store, version->file_bytes))
        return true;
    key.kind = OW_OP_ZERO;
    key.page = version->page;
    if (!ow_index_try(store, gen, known, &key, &id))
        return false;
    version->newest = id ? ow_entry(store, gen, id) : NULL;
    version->tree = dirent->tree;
    return true;
}

void ow_version_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                     uint32_t file, uint32_t page, struct ow_version *version)
{
    *version = (struct ow_version){.gen = gen, .file = file, .page = page};
    (void)try_find(store, gen->entry_count, number, version);
}

int ow_version_seek(struct ow_store *store, const struct ow_generation *gen, uint32_t number,
                    uint32_t file, uint32_t page, struct ow_version *version)
{
    *version = (struct ow_version){.gen = gen, .file = file, .page = page};
    if (file >= OW_LOAD(gen->file_count))
        return OW_OK;
    for (;;) {
        uint32_t known = OW_LOAD(gen->entry_count);
        OW_TRY(ow_segment_refresh(&store->segment));
        if (try_find(store, known, number, version))
            return OW_OK;
    }
}

/* An entry's link to its older version never changes, so following it needs no lock. */
static const struct ow_entry *older_than(const struct ow_store *store,
                                         const struct ow_version *version,
                                         const struct ow_entry *entry)
{
    return entry->older ? ow_entry(store, version->gen, entry->older) : NULL;
}

bool ow_version_logged_base(const struct ow_store *store, const struct ow_version *version,
                            struct ow_ref *base)
{
    const struct ow_entry *entry = version->newest;
    while (entry && ow_op_is_delta(entry->kind))
        entry = older_than(store, version, entry);
    if (entry)
        *base = entry->kind == OW_OP_BLOCK ? (struct ow_ref){entry->where, entry->checksum}
                                           : (struct ow_ref){0};
    return entry != NULL;
}

static int find_base(struct ow_store *store, const struct ow_version *version, uint8_t *scratch,
                     struct ow_ref *base)
{
    if (ow_version_logged_base(store, version, base))
        return OW_OK;
    return ow_map_find(store, &version->tree, version->page, scratch, base);
}

static int read_base(struct ow_store *store, const struct ow_version *version, uint8_t *out,
                     uint8_t *scratch)
{
    struct ow_ref base;
    OW_TRY(find_base(store, version, scratch, &base));
    return ow_block_read(store, base, out);
}

static int name_the_page(const struct ow_version *version, int rc)
{
    return ow_fail_within(rc, "page %u of file %u", version->page, version->file);
}

int ow_version_identify(struct ow_store *store, const struct ow_version *version, uint8_t *scratch,
                        uint64_t *checksum, bool *is_zero)
{
    struct ow_ref base = {0};
    bool logged = ow_version_depth(version) > 0;
    int rc = logged ? OW_OK : find_base(store, version, scratch, &base);
    *checksum = logged ? version->newest->checksum : base.checksum;
    *is_zero = !logged && !base.block;
    return rc == OW_OK ? OW_OK : name_the_page(version, rc);
}

/* Starts from the newest version of the page that the cache has, or else from its base. */
static int rebuild(struct ow_store *store, const struct ow_version *version, uint8_t *out,
                   uint8_t *scratch)
{
    const struct ow_entry *chain[OW_CHAIN_MAX];
    const struct ow_entry *entry = version->newest;
    uint32_t key = ow_page_key(version->file, version->page);
    uint64_t cached = ow_cache_peek(store->pages, key);
    uint32_t length = 0;
    bool found = false;
    for (; entry && length < version->newest->depth; entry = older_than(store, version, entry)) {
        found = entry->checksum == cached &&
                ow_cache_get(store->pages, key, cached, out, 0, store->block_bytes);
        if (found)
            break;
        chain[length++] = entry;
    }
    if (length == 0)
        return OW_OK;
    if (!found)
        OW_TRY(read_base(store, version, out, scratch));

    uint8_t *bytes = scratch + store->block_bytes;
    while (length-- > 0) {
        struct ow_op op;
        entry = chain[length];
        OW_TRY(ow_log_read(store, &version->gen->super, entry->where, bytes, entry->length));
        OW_TRY(ow_entry_decode(store, entry, bytes, &op));
        OW_TRY(ow_delta_apply(&op, out, scratch, store->block_bytes));
    }
    if (ow_block_checksum(store, out) != version->newest->checksum)
        return ow_fail(OW_CORRUPT, "its deltas up to log record %u are damaged",
                       version->newest->number);
    ow_cache_put(store->pages, key, version->newest->checksum, out, 1U + version->newest->depth);
    return OW_OK;
}

/* Nothing unverified is left in `out`. */
static int conclude(const struct ow_store *store, const struct ow_version *version, uint8_t *out,
                    int rc)
{
    if (rc == OW_OK)
        return OW_OK;
    memset(out, 0, store->block_bytes);
    return name_the_page(version, rc);
}

int ow_version_read(struct ow_store *store, const struct ow_version *version, uint8_t *out,
                    uint8_t *scratch)
{
    int rc = ow_version_depth(version) ? rebuild(store, version, out, scratch)
                                       : read_base(store, version, out, scratch);
    return conclude(store, version, out, rc);
}

int ow_page_pin(struct ow_handle *handle, bool latest, ow_pin *pin)
{
    struct ow_store *store = handle->store;
    struct ow_slot *slot = own_slot(handle->slot);
    OW_TRY(ow_segment_check(&store->segment));
    const ow_pin *source =
        latest || !OW_LOAD(slot->snapshot) ? &store->view->latest : &slot->snapshot;
    do {
        *pin = OW_LOAD(*source);
        OW_ANNOUNCE(slot->reading, (uint32_t)(*pin >> 32));
    } while (OW_CHECK(*source) != *pin);
    return ow_segment_refresh(&store->segment);
}

int ow_page_find(struct ow_handle *handle, uint32_t page, struct ow_version *version)
{
    struct ow_store *store = handle->store;
    ow_pin pin;
    int rc = ow_page_pin(handle, false, &pin);
    if (rc == OW_OK)
        rc = ow_version_seek(store, ow_pin_generation(store, pin), (uint32_t)pin, handle->file,
                             page, version);
    if (rc != OW_OK)
        ow_page_done(handle);
    return rc;
}

void ow_page_done(struct ow_handle *handle)
{
    OW_STORE(own_slot(handle->slot)->reading, 0);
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
        ow_cache_put(store->pages, key, checksum, handle->page, 1 + ow_version_depth(version));
        memcpy(out, handle->page + offset, length);
    }
    return OW_OK;
}

static int read_whole(struct ow_handle *handle, const struct ow_version *version, uint8_t *out)
{
    struct ow_store *store = handle->store;
    struct ow_ref base;
    if (ow_version_depth(version))
        return ow_version_read(store, version, out, handle->scratch);
    int rc = find_base(store, version, handle->scratch, &base);
    if (rc == OW_OK)
        rc = ow_ahead_read(store, &handle->ahead, base, out);
    return conclude(store, version, out, rc);
}

int ow_page_read(struct ow_handle *handle, uint32_t page, uint8_t *out, uint32_t offset,
                 uint32_t length, uint64_t *file_bytes)
{
    struct ow_version version;
    OW_TRY(ow_page_find(handle, page, &version));
    *file_bytes = version.file_bytes;
    int rc = length == handle->store->block_bytes
                 ? read_whole(handle, &version, out)
                 : read_part(handle, &version, out, offset, length);
    ow_page_done(handle);
    return rc;
}
