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

/* The link that names the key's newest entry, or the empty one at the end of its bucket. */
static uint32_t *link_to(const struct ow_store *store, const struct ow_generation *gen,
                         uint32_t file, unsigned class, uint32_t page)
{
    uint32_t bucket = (page + (file * 32 + class) * 2654435761U) % BUCKETS;
    uint32_t *link = OW_ITEM(store, gen->buckets, uint32_t, bucket);
    while (*link) {
        struct ow_entry *entry = own_entry(store, gen, *link);
        if (entry->page == page && entry->file == file && class_of(entry->kind) == class)
            break;
        link = &entry->next;
    }
    return link;
}

uint32_t ow_index_lookup(const struct ow_store *store, const struct ow_generation *gen,
                         uint32_t file, unsigned kind, uint32_t page, uint32_t number)
{
    uint32_t id = gen->entry_count ? *link_to(store, gen, file, class_of(kind), page) : 0;
    while (id && ow_entry(store, gen, id)->number > number)
        id = ow_entry(store, gen, id)->older;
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

uint32_t ow_index_name(const struct ow_store *store, const struct ow_generation *gen,
                       const char *name)
{
    for (uint32_t file = 0; file < gen->file_count; file++) {
        const struct ow_dirent *dirent = ow_dirent(store, gen, file);
        if (dirent->used && strcmp(dirent->name, name) == 0)
            return file;
    }
    return OW_FILES_MAX;
}

void ow_index_count_side_files(const struct ow_store *store, struct ow_generation *gen)
{
    uint32_t count = 0;
    for (uint32_t file = 1; file < gen->file_count; file++) {
        const struct ow_dirent *dirent = ow_dirent(store, gen, file);
        count += dirent->used && ow_name_is_side_file(dirent->name);
    }
    gen->side_files = count;
}

int ow_index_reserve(struct ow_store *store, struct ow_generation *gen, uint32_t count)
{
    if (count > OW_ENTRIES_MAX - gen->entry_count)
        return ow_fail(OW_FULL, "the log holds too many operations");
    if (gen->entry_count == 0)
        OW_TRY(ow_region_ensure_items(&store->segment, &gen->buckets, 0, BUCKETS, 4));
    return ow_region_ensure_items(&store->segment, &gen->entries, gen->entry_count + 1,
                                  gen->entry_count + 1 + count, sizeof(struct ow_entry));
}

/* The entry is complete before the one store that links it. */
int ow_index_insert(struct ow_store *store, struct ow_generation *gen, struct ow_entry entry)
{
    OW_TRY(ow_index_reserve(store, gen, 1));
    uint32_t *link = link_to(store, gen, entry.file, class_of(entry.kind), entry.page);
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
    OW_TRY(ow_region_ensure_items(&store->segment, &own_state(store)->lives, from, end,
                                  sizeof(struct ow_live)));
    return ow_region_ensure_items(&store->segment, &gen->files, from, end,
                                  sizeof(struct ow_dirent));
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
