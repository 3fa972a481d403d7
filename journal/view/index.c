#include "journal/view/inner.h"

enum {
    BUCKETS = 32768
};

/* An entry that has left its bucket has this in `next`, with the record that replaced it. */
#define REPLACED ((uint32_t)1 << 31)

static struct ow_entry *own_entry(const struct ow_store *store, const struct ow_generation *gen,
                                  uint32_t id)
{
    return OW_ITEM(store, gen->entries, struct ow_entry, id);
}

/* Page operations of all kinds are versions of the same thing. */
static unsigned class_of(unsigned kind)
{
    return ow_op_is_page(kind) ? 0 : kind;
}

static uint32_t *bucket_of(const struct ow_store *store, const struct ow_generation *gen,
                           const struct ow_entry *key)
{
    uint32_t bucket = (key->page + (key->file * 32U + class_of(key->kind)) * 2654435761U) % BUCKETS;
    return OW_ITEM(store, gen->buckets, uint32_t, bucket);
}

static bool has_key(const struct ow_entry *entry, const struct ow_entry *key)
{
    return entry->page == key->page && entry->file == key->file &&
           class_of(entry->kind) == class_of(key->kind);
}

/* The link that names the key's newest entry, or the empty one at the end of its bucket. */
static uint32_t *link_to(const struct ow_store *store, const struct ow_generation *gen,
                         const struct ow_entry *key)
{
    uint32_t *link = bucket_of(store, gen, key);
    while (*link && !has_key(ow_entry(store, gen, *link), key))
        link = &own_entry(store, gen, *link)->next;
    return link;
}

/* The mark of a replaced entry is a number above any `known`. */
bool ow_index_try(const struct ow_store *store, const struct ow_generation *gen, uint32_t known,
                  const struct ow_entry *key, uint32_t *id)
{
    uint32_t at = known ? OW_LOAD(*bucket_of(store, gen, key)) : 0;
    while (at && at <= known && !has_key(ow_entry(store, gen, at), key))
        at = OW_LOAD(ow_entry(store, gen, at)->next);
    if (at > known)
        return false;
    while (at && ow_entry(store, gen, at)->number > key->number)
        at = ow_entry(store, gen, at)->older;
    *id = at;
    return true;
}

uint32_t ow_index_lookup(const struct ow_store *store, const struct ow_generation *gen,
                         uint32_t file, unsigned kind, uint32_t page, uint32_t number)
{
    struct ow_entry key = {
        .page = page, .number = number, .file = (uint16_t)file, .kind = (uint8_t)kind};
    uint32_t id = 0;
    (void)ow_index_try(store, gen, gen->entry_count, &key, &id);
    return id;
}

uint32_t ow_index_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t page, uint32_t number)
{
    return ow_index_lookup(store, gen, file, OW_OP_ZERO, page, number);
}

bool ow_index_is_newest(const struct ow_store *store, const struct ow_generation *gen, uint32_t id)
{
    const struct ow_entry *entry = ow_entry(store, gen, id);
    uint32_t number = ow_head(gen)->number;
    /* The mark saves the search, but its writer may have died before setting it. */
    if ((entry->next & REPLACED) && (entry->next & ~REPLACED) <= number)
        return false;
    return ow_index_find(store, gen, entry->file, entry->page, number) == id;
}

uint64_t ow_index_size(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t number)
{
    uint32_t id = ow_index_lookup(store, gen, file, OW_OP_SIZE, 0, number);
    return id ? ow_entry(store, gen, id)->checksum : ow_dirent(store, gen, file)->size_bytes;
}

/* A name may be overwritten while we read it, once its file is gone. */
bool ow_index_name_of(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                      char *name)
{
    const struct ow_dirent *dirent = ow_dirent(store, gen, file);
    bool is_used = OW_LOAD(dirent->used);
    size_t length = 0;
    while (is_used && length < OW_STORED_NAME_MAX && (name[length] = OW_LOAD(dirent->name[length])))
        length++;
    name[length] = 0;
    return is_used;
}

uint32_t ow_index_name(const struct ow_store *store, const struct ow_generation *gen,
                       uint32_t file_count, const char *name)
{
    for (uint32_t file = 0; file < file_count; file++) {
        char found[OW_STORED_NAME_MAX + 1];
        if (ow_index_name_of(store, gen, file, found) && strcmp(found, name) == 0)
            return file;
    }
    return OW_FILES_MAX;
}

void ow_index_publish(struct ow_store *store, bool recount)
{
    struct ow_view_state *view = own_state(store);
    const struct ow_generation *gen = ow_current(store);
    uint32_t count = 0;
    for (uint32_t file = 1; recount && file < gen->file_count; file++) {
        const struct ow_dirent *dirent = ow_dirent(store, gen, file);
        count += dirent->used && ow_name_is_side_file(dirent->name);
    }
    if (recount) {
        OW_STORE(view->side_files, count);
        OW_STORE(view->is_divided, gen->file_count > 1);
    }
    OW_ANNOUNCE(view->latest, (uint64_t)view->current << 32 | ow_head(gen)->number);
    if (recount)
        OW_ANNOUNCE(view->checkpoint, gen->super.checkpoint);
    OW_STORE(view->sequence, gen->super.base + ow_head(gen)->number);
}

/* Takes the state lock only if the region lacks a chunk. */
static int ensure(struct ow_store *store, struct ow_region *region, uint32_t first, uint32_t end,
                  size_t item_bytes)
{
    if (first >= end || ow_region_chunk(&store->segment, region,
                                        (end - 1) / (uint32_t)(OW_CHUNK_BYTES / item_bytes)))
        return OW_OK;
    OW_TRY(ow_state_lock(store));
    int rc = ow_region_ensure_items(&store->segment, region, first, end, item_bytes);
    ow_state_unlock(store);
    return rc;
}

int ow_index_reserve(struct ow_store *store, struct ow_generation *gen, uint32_t count)
{
    if (count > OW_ENTRIES_MAX - gen->entry_count)
        return ow_fail(OW_FULL, "the log holds too many operations");
    if (gen->entry_count == 0)
        OW_TRY(ensure(store, &gen->buckets, 0, BUCKETS, 4));
    return ensure(store, &gen->entries, gen->entry_count + 1, gen->entry_count + 1 + count,
                  sizeof(struct ow_entry));
}

/* The entry is complete before the one store that links it. */
int ow_index_insert(struct ow_store *store, struct ow_generation *gen, struct ow_entry entry)
{
    OW_TRY(ow_index_reserve(store, gen, 1));
    uint32_t *link = link_to(store, gen, &entry);
    struct ow_entry *newest = *link ? own_entry(store, gen, *link) : NULL;
    entry.older = *link;
    entry.next = newest ? newest->next : 0;
    uint32_t id = gen->entry_count + 1;
    *own_entry(store, gen, id) = entry;
    OW_STORE(gen->entry_count, id);
    OW_STORE(*link, id);
    if (newest)
        OW_STORE(newest->next, REPLACED | entry.number);
    return OW_OK;
}

int ow_index_reserve_files(struct ow_store *store, struct ow_generation *gen, uint32_t from,
                           uint32_t end)
{
    OW_TRY(ensure(store, &own_state(store)->lives, from, end, sizeof(struct ow_live)));
    return ensure(store, &gen->files, from, end, sizeof(struct ow_dirent));
}

int ow_entry_decode(const struct ow_store *store, const struct ow_entry *entry,
                    const uint8_t *bytes, struct ow_op *op)
{
    struct ow_op_reader reader = {bytes, bytes + entry->length, store->block_bytes, entry->file};
    if (ow_op_next(&reader, op) != OW_OK || reader.at != reader.end || op->kind != entry->kind ||
        op->number != entry->page || op->checksum != entry->checksum)
        return ow_fail(OW_CORRUPT, "log record %u is damaged at position %u", entry->number,
                       entry->where);
    return OW_OK;
}
