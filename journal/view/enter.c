/* Entering a record: its operations go into the index, and their cost into the head's totals. */
#include "journal/view/inner.h"

enum {
    CARRY_OP_EXTRA_BYTES = 4
};

int ow_index_prepare(struct ow_store *store, uint32_t file, uint32_t entries)
{
    struct ow_generation *gen = own_gen(ow_current(store));
    OW_TRY(ow_index_reserve(store, gen, entries));
    return ow_index_reserve_files(store, gen, gen->file_count, file + 1);
}

struct applier {
    struct ow_store *store;
    struct ow_generation *gen;
    struct ow_head head; /* the next one */
    bool again;
    bool has_names;
};

static int insert(struct applier *applier, struct ow_entry entry)
{
    struct ow_store *store = applier->store;
    struct ow_generation *gen = applier->gen;
    entry.number = applier->head.number;
    uint32_t id = applier->again
                      ? ow_index_lookup(store, gen, entry.file, entry.kind, entry.page, UINT32_MAX)
                      : 0;
    bool is_in = id && ow_entry(store, gen, id)->number == entry.number;
    return is_in ? OW_OK : ow_index_insert(store, gen, entry);
}

/* Counts the nodes from `level` up over a page; level 4 stands for the file as a whole. */
static int count_nodes(struct applier *applier, uint32_t file, uint32_t page, unsigned level)
{
    for (; level <= OW_HEIGHT_MAX; level++) {
        page /= applier->store->fanout;
        if (ow_index_lookup(applier->store, applier->gen, file, OW_KIND_NODE + level, page,
                            UINT32_MAX))
            break;
        applier->gen->node_count += level < OW_HEIGHT_MAX ? 1 : OW_NODES_PER_FILE;
        OW_TRY(insert(applier, (struct ow_entry){.page = page,
                                                 .file = (uint16_t)file,
                                                 .kind = (uint8_t)(OW_KIND_NODE + level)}));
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

void ow_file_will_change(struct ow_store *store, uint32_t file, uint64_t sequence)
{
    OW_STORE(own_live(ow_live(store, file))->changed, sequence);
}

void ow_file_was_changed(struct ow_store *store, uint32_t file, uint64_t sequence)
{
    ow_raise(&own_live(ow_live(store, file))->changed, sequence);
    ow_raise(&own_live(ow_live(store, file))->unheard, sequence);
}

void ow_files_were_changed(struct ow_store *store, const struct ow_generation *gen, uint32_t number)
{
    for (uint32_t id = gen->entry_count; id > 0 && ow_entry(store, gen, id)->number > number;
         id--) {
        const struct ow_entry *entry = ow_entry(store, gen, id);
        ow_file_was_changed(store, entry->file, gen->super.base + entry->number);
    }
}

static bool is_current(const struct applier *applier)
{
    return applier->store->view->current && applier->gen == ow_current(applier->store);
}

static void note_change(const struct applier *applier, uint32_t file)
{
    if (is_current(applier) && applier->again)
        ow_file_was_changed(applier->store, file, applier->gen->super.base + applier->head.number);
    else if (is_current(applier))
        ow_file_will_change(applier->store, file, applier->gen->super.base + applier->head.number);
}

/* What the next checkpoint has to do now that `entry` replaces `older`, which may be NULL. */
static int account(struct applier *applier, const struct ow_entry *older,
                   const struct ow_entry *entry)
{
    const struct ow_store *store = applier->store;
    struct ow_head *head = &applier->head;
    if (!ow_op_is_logged(entry->kind)) {
        uint64_t old_bytes = ow_index_size(store, applier->gen, entry->file, head->number - 1);
        head->superseded += entry->page < ow_blocks_for(store, old_bytes);
        head->ordered += entry->kind == OW_OP_BLOCK;
    }
    weigh(applier, entry, 1);
    if (!older)
        return count_nodes(applier, entry->file, entry->page, 1);
    weigh(applier, older, -1);
    return OW_OK;
}

/* The version that an operation builds on, or NULL if the log has none.
 *
 *   The record is   so an entry that it has made already is
 *   new             an earlier link of a chain that a checkpoint carried
 *   entered again   this very operation, since a commit has one for each page */
static const struct ow_entry *predecessor(const struct applier *applier, const struct ow_op *op)
{
    uint32_t number = applier->again ? applier->head.number - 1 : applier->head.number;
    uint32_t id =
        ow_index_find(applier->store, applier->gen, op->file, (uint32_t)op->number, number);
    return id ? ow_entry(applier->store, applier->gen, id) : NULL;
}

static int apply_page(struct applier *applier, const struct ow_op *op, uint32_t position,
                      uint32_t length)
{
    const struct ow_entry *older = predecessor(applier, op);
    struct ow_entry entry = {
        .checksum = op->checksum,
        .page = (uint32_t)op->number,
        .where = op->kind == OW_OP_BLOCK ? op->block : position,
        .length = length,
        .file = (uint16_t)op->file,
        .kind = (uint8_t)op->kind,
    };
    if (ow_op_is_logged(op->kind))
        OW_TRY(chain(applier->store, older, &entry));
    OW_TRY(account(applier, older, &entry));
    bool only_went_home = op->kind == OW_OP_BLOCK && older && older->checksum == op->checksum;
    if (!only_went_home)
        note_change(applier, op->file);
    return insert(applier, entry);
}

static int apply_name(struct applier *applier, const struct ow_op *op)
{
    struct ow_generation *gen = applier->gen;
    if (op->file == 0 || (op->payload && memchr(op->payload, 0, op->payload_bytes)))
        return ow_fail(OW_CORRUPT, "an operation on a name is malformed");
    OW_TRY(ow_index_reserve_files(applier->store, gen, gen->file_count, op->file + 1));
    struct ow_dirent *dirent = own_dirent(ow_dirent(applier->store, gen, op->file));
    for (uint32_t i = 0; op->payload && i <= op->payload_bytes; i++)
        OW_STORE(dirent->name[i], (char)(i < op->payload_bytes ? op->payload[i] : 0));
    OW_STORE(dirent->used, op->kind == OW_OP_CREATE);
    OW_STORE(gen->file_count, OW_MAX(gen->file_count, op->file + 1));
    applier->has_names = true;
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
        OW_TRY(insert(applier, (struct ow_entry){.checksum = op->number,
                                                 .file = (uint16_t)op->file,
                                                 .kind = OW_OP_SIZE}));
    else
        OW_TRY(apply_name(applier, op));
    note_change(applier, op->file);
    return count_nodes(applier, op->file, 0, OW_HEIGHT_MAX);
}

int ow_index_apply(struct ow_store *store, const struct ow_generation *gen,
                   const struct ow_record_header *header, const uint8_t *bytes, uint32_t position,
                   bool again)
{
    struct applier applier = {store, own_gen(gen), *ow_head(gen), again, false};
    applier.head.number = header->number;
    applier.head.position = position + header->length;
    applier.head.link = header->check;
    applier.head.start = position;
    applier.head.body = (uint32_t)header->checksum;
    struct ow_op_reader reader = {bytes + OW_RECORD_HEADER_BYTES, bytes + header->length,
                                  store->block_bytes, 0};
    while (reader.at < reader.end) {
        const uint8_t *start = reader.at;
        struct ow_op op;
        OW_TRY(ow_op_next(&reader, &op));
        OW_TRY(apply_op(&applier, &op, position + (uint32_t)(start - bytes),
                        (uint32_t)(reader.at - start)));
    }
    uint32_t *words = (uint32_t *)&applier.gen->heads[!gen->head_index];
    for (size_t i = 0; i < sizeof applier.head / sizeof *words; i++)
        OW_STORE(words[i], ((const uint32_t *)&applier.head)[i]);
    OW_STORE(applier.gen->head_index, !gen->head_index);
    if (is_current(&applier))
        ow_index_publish(store, applier.has_names);
    return OW_OK;
}
