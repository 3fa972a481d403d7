#include "journal/index.h"

#include "journal/io.h"
#include "journal/space.h"

/* Entries of kind NODE + level note that a map node will change, so that each is counted once. */
enum {
    NODE = 0x10,
    BUCKETS = 32768,
    CARRY_OP_EXTRA_BYTES = 4
};

/* An entry that has left its bucket has this in `next`, with the record that replaced it. */
#define REPLACED ((uint32_t)1 << 31)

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
        struct ow_entry *entry = ow_entry(store, gen, *link);
        if (entry->page == page && entry->file == file && class_of(entry->kind) == class)
            break;
        link = &entry->next;
    }
    return link;
}

static uint32_t find(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                     unsigned class, uint32_t page, uint32_t number)
{
    uint32_t id = gen->entry_count ? *link_to(store, gen, file, class, page) : 0;
    while (id && ow_entry(store, gen, id)->number > number)
        id = ow_entry(store, gen, id)->older;
    return id;
}

uint32_t ow_index_find(const struct ow_store *store, const struct ow_generation *gen, uint32_t file,
                       uint32_t page, uint32_t number)
{
    return find(store, gen, file, 0, page, number);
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
    uint32_t id = find(store, gen, file, OW_OP_SIZE, 0, number);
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

static int reserve_entries(struct ow_store *store, struct ow_generation *gen, uint32_t count)
{
    if (count > OW_ENTRIES_MAX - gen->entry_count)
        return ow_fail(OW_FULL, "the log holds too many operations");
    if (gen->entry_count == 0)
        OW_TRY(ow_region_ensure_items(&store->segment, &gen->buckets, 0, BUCKETS, 4));
    return ow_region_ensure_items(&store->segment, &gen->entries, gen->entry_count + 1,
                                  gen->entry_count + 1 + count, sizeof(struct ow_entry));
}

static int reserve_file(struct ow_store *store, struct ow_generation *gen, uint32_t file)
{
    OW_TRY(ow_region_ensure_items(&store->segment, &store->shared->lives, gen->file_count, file + 1,
                                  sizeof(struct ow_live)));
    return ow_region_ensure_items(&store->segment, &gen->files, gen->file_count, file + 1,
                                  sizeof(struct ow_dirent));
}

int ow_index_prepare(struct ow_store *store, struct ow_generation *gen, uint32_t file,
                     uint32_t entries)
{
    OW_TRY(ow_state_lock(store));
    int rc = reserve_entries(store, gen, entries);
    if (rc == OW_OK)
        rc = reserve_file(store, gen, file);
    ow_state_unlock(store);
    return rc;
}

struct applier {
    struct ow_store *store;
    struct ow_generation *gen;
    struct ow_head head; /* the next one */
    bool again;
};

/* The entry is complete before the one store that links it. */
static int insert(struct applier *applier, struct ow_entry *entry)
{
    struct ow_store *store = applier->store;
    struct ow_generation *gen = applier->gen;
    OW_TRY(reserve_entries(store, gen, 1));
    uint32_t *link = link_to(store, gen, entry->file, class_of(entry->kind), entry->page);
    struct ow_entry *newest = *link ? ow_entry(store, gen, *link) : NULL;
    if (applier->again && newest && newest->number == applier->head.number)
        return OW_OK;
    entry->number = applier->head.number;
    entry->older = *link;
    entry->next = newest ? newest->next : 0;
    uint32_t id = gen->entry_count + 1;
    *ow_entry(store, gen, id) = *entry;
    OW_STORE(gen->entry_count, id);
    OW_STORE(*link, id);
    if (newest)
        OW_STORE(newest->next, REPLACED | entry->number);
    return OW_OK;
}

/* Counts the nodes from `level` up over a page; level 4 stands for the file as a whole. */
static int count_nodes(struct applier *applier, uint32_t file, uint32_t page, unsigned level)
{
    for (; level <= OW_HEIGHT_MAX; level++) {
        page /= applier->store->fanout;
        if (find(applier->store, applier->gen, file, NODE + level, page, UINT32_MAX))
            break;
        applier->gen->node_count += level < OW_HEIGHT_MAX ? 1 : OW_NODES_PER_FILE;
        OW_TRY(insert(applier, &(struct ow_entry){.page = page,
                                                  .file = (uint16_t)file,
                                                  .kind = (uint8_t)(NODE + level)}));
    }
    return OW_OK;
}

/* Adds a page's version to the head's totals or, with a sign of -1, takes it out. */
static void weigh(struct applier *applier, const struct ow_entry *entry, int sign)
{
    struct ow_head *head = &applier->head;
    if (ow_is_homebound(applier->store, entry->weight)) {
        head->homebound += (uint32_t)sign;
    } else if (entry->depth > 0) {
        head->carry_pages += (uint32_t)sign;
        head->carry_entries += (uint32_t)sign * entry->depth;
        head->carry_bytes += (uint32_t)sign * entry->weight;
    }
}

/* Sets the depth and the weight of a logged operation. */
static int chain(const struct ow_store *store, const struct ow_entry *older, struct ow_entry *entry)
{
    entry->depth = 1;
    entry->weight = entry->length + CARRY_OP_EXTRA_BYTES;
    if (!ow_op_is_delta(entry->kind)) {
        /* A whole page is never carried: the map would keep a block that nothing reads. */
        entry->weight = OW_MAX(entry->weight, store->block_bytes / 4 + 1);
    } else if (older) {
        if (older->depth == OW_CHAIN_MAX)
            return ow_fail(OW_CORRUPT, "page %u has too many deltas", entry->page);
        entry->depth = (uint8_t)(older->depth + 1);
        entry->weight += older->weight;
    }
    return OW_OK;
}

static void note_change(const struct applier *applier, uint32_t file)
{
    const struct ow_store *store = applier->store;
    if (store->shared->current && applier->gen == ow_current(store))
        OW_STORE(ow_live(store, file)->changed, applier->gen->super.base + applier->head.number);
}

static int apply_page(struct applier *applier, const struct ow_op *op, uint32_t position,
                      uint32_t length)
{
    struct ow_store *store = applier->store;
    struct ow_generation *gen = applier->gen;
    uint32_t before = applier->head.number - 1;
    struct ow_entry entry = {
        .checksum = op->checksum,
        .page = (uint32_t)op->number,
        .where = op->kind == OW_OP_BLOCK ? op->block : position,
        .length = length,
        .file = (uint16_t)op->file,
        .kind = (uint8_t)op->kind,
    };
    /* A carried record may have several operations on one page; a commit has one. */
    uint32_t id = ow_index_find(store, gen, op->file, entry.page, before + !applier->again);
    const struct ow_entry *older = id ? ow_entry(store, gen, id) : NULL;
    if (ow_op_is_logged(op->kind)) {
        OW_TRY(chain(store, older, &entry));
    } else {
        applier->head.superseded +=
            entry.page < ow_blocks_for(store, ow_index_size(store, gen, op->file, before));
    }
    if (op->kind == OW_OP_BLOCK) {
        applier->head.ordered++;
        if (gen->space_loaded && ow_block_is_usable(store, op->block))
            OW_TRY(ow_space_mark(store, &gen->taken, op->block, 1));
    }
    if (older)
        weigh(applier, older, -1);
    else
        OW_TRY(count_nodes(applier, op->file, entry.page, 1));
    weigh(applier, &entry, 1);
    /* A page that has only gone home does not count as a change of its file. */
    if (op->kind != OW_OP_BLOCK || !older || older->checksum != op->checksum)
        note_change(applier, op->file);
    return insert(applier, &entry);
}

static int apply_name(struct applier *applier, const struct ow_op *op)
{
    struct ow_generation *gen = applier->gen;
    if (op->file == 0 || (op->payload && memchr(op->payload, 0, op->payload_bytes)))
        return ow_fail(OW_CORRUPT, "an operation on a name is malformed");
    OW_TRY(reserve_file(applier->store, gen, op->file));
    struct ow_dirent *dirent = ow_dirent(applier->store, gen, op->file);
    if (op->payload) {
        memcpy(dirent->name, op->payload, op->payload_bytes);
        dirent->name[op->payload_bytes] = 0;
    }
    OW_STORE(dirent->used, op->kind == OW_OP_CREATE);
    gen->file_count = OW_MAX(gen->file_count, op->file + 1);
    ow_index_count_side_files(applier->store, gen);
    return OW_OK;
}

static int apply_op(struct applier *applier, const struct ow_op *op, uint32_t position,
                    uint32_t length)
{
    struct ow_generation *gen = applier->gen;
    if (op->kind == OW_OP_FILE)
        return OW_OK;
    if (op->kind != OW_OP_CREATE && op->file >= gen->file_count)
        return ow_fail(OW_CORRUPT, "an operation is about file %u, which does not exist", op->file);
    if (ow_op_is_page(op->kind))
        return apply_page(applier, op, position, length);
    if (op->kind == OW_OP_SIZE)
        OW_TRY(insert(applier, &(struct ow_entry){.checksum = op->number,
                                                  .file = (uint16_t)op->file,
                                                  .kind = OW_OP_SIZE}));
    else
        OW_TRY(apply_name(applier, op));
    note_change(applier, op->file);
    return count_nodes(applier, op->file, 0, OW_HEIGHT_MAX);
}

int ow_index_apply(struct ow_store *store, struct ow_generation *gen,
                   const struct ow_record_header *header, const uint8_t *bytes, uint32_t position,
                   bool again)
{
    struct applier applier = {store, gen, *ow_head(gen), again};
    applier.head.number = header->number;
    applier.head.position = position + header->length;
    applier.head.link = header->check;
    struct ow_op_reader reader = {bytes + OW_RECORD_HEADER_BYTES, bytes + header->length,
                                  store->block_bytes, 0};
    OW_TRY(ow_state_lock(store));
    int rc = OW_OK;
    while (rc == OW_OK && reader.at < reader.end) {
        const uint8_t *start = reader.at;
        struct ow_op op;
        rc = ow_op_next(&reader, &op);
        if (rc == OW_OK)
            rc = apply_op(&applier, &op, position + (uint32_t)(start - bytes),
                          (uint32_t)(reader.at - start));
    }
    if (rc == OW_OK) {
        gen->heads[!gen->head_index] = applier.head;
        OW_STORE(gen->head_index, !gen->head_index);
    }
    ow_state_unlock(store);
    return rc;
}
