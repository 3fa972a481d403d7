/* Finds a directory, a tree and a log by their shape. Free blocks hold older ones too, and none has
 * a date. Checksums still tell their order, even if they cannot be tested: a page that a log wrote
 * has the same checksum in the trees that came after it, and in a later log that carries it. So
 * the newest tree has the most in common with the logs, and its own log has nothing in common
 * with it. All of this is a guess, and the result is marked so. */
#include "base/checksum.h"
#include "journal/rescue/inner.h"

#include <stdlib.h>

enum {
    RECORD_ALIGNMENT = 512, /* of the first in a run of packed records */
    FOUND_MOST = 1 << 22,   /* records, and operations */
};

struct record {
    struct ow_record_header header;
    uint64_t offset;
    uint32_t chain; /* equal for records that are linked */
};

/* A content that a record gave a page. */
struct trace {
    uint64_t checksum;
    uint64_t record_offset;
    uint32_t block; /* that it names, or 0 */
    bool is_carried;
};

struct rank {
    uint64_t shared; /* pages of the tree that a log wrote */
    uint64_t pages;
};

struct search {
    struct ow_rescue *rescue;
    struct ow_buffer records; /* by offset */
    struct ow_buffer traces;  /* by checksum */
    struct ow_buffer bytes;   /* of one record */
    uint8_t *block;
    uint8_t *old_chains; /* a bit for each that belongs to an earlier checkpoint */
    struct rank rank;    /* of the tree that is being walked */
    struct rank best;
    bool has_directory;
    bool has_named; /* some directory lists a named database */
};

#define RECORDS(search) OW_ITEMS((search)->records, struct record)
#define RECORD_COUNT(search) OW_ITEM_COUNT((search)->records, struct record)
#define TRACES(search) OW_ITEMS((search)->traces, struct trace)
#define TRACE_COUNT(search) OW_ITEM_COUNT((search)->traces, struct trace)

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_checksum(const void *a, const void *b)
{
    return compare(((const struct trace *)a)->checksum, ((const struct trace *)b)->checksum);
}

static int by_offset(const void *a, const void *b)
{
    return compare(((const struct record *)a)->offset, ((const struct record *)b)->offset);
}

/* ---- Records ---- */

static int read_ops(struct search *search, const struct record *record, struct ow_op_reader *reader)
{
    uint32_t length = record->header.length;
    struct ow_dev *dev = search->rescue->dev;
    OW_TRY(ow_buffer_reserve(&search->bytes, length));
    uint8_t *bytes = search->bytes.data;
    if (dev->ops->read(dev, bytes, length, record->offset) != OW_OK)
        memset(bytes, 0, length);
    *reader = (struct ow_op_reader){bytes + OW_RECORD_HEADER_BYTES, bytes + length,
                                    search->rescue->block_bytes, 0};
    return OW_OK;
}

/* Sets *length to 0 unless a header is there, and operations that end where it says. */
static int try_record(struct search *search, const uint8_t *start, uint64_t offset,
                      uint32_t *length)
{
    struct record record = {.offset = offset};
    const struct ow_record_header *header = &record.header;
    (void)ow_record_header_decode(start, 0, &record.header);
    *length = 0;
    if (header->length <= OW_RECORD_HEADER_BYTES || header->length > OW_RECORD_BYTES_MAX ||
        header->number > OW_LOG_BYTES_MAX / OW_RECORD_HEADER_BYTES ||
        header->durable >= header->number || (header->number == 1) != (header->link == 0) ||
        OW_MAX(RECORD_COUNT(search), TRACE_COUNT(search)) >= FOUND_MOST)
        return OW_OK;
    struct ow_op_reader reader;
    struct ow_op op;
    size_t before = search->traces.length;
    OW_TRY(read_ops(search, &record, &reader));
    while (reader.at < reader.end) {
        if (ow_op_next(&reader, &op) != OW_OK) {
            search->traces.length = before;
            return OW_OK;
        }
        struct trace trace = {op.checksum, offset, op.block, ow_rescue_is_carried(header)};
        if (op.checksum != 0)
            OW_TRY(ow_rescue_push(&search->traces, &trace, sizeof trace));
    }
    *length = header->length;
    return ow_rescue_push(&search->records, &record, sizeof record);
}

static int find_records(struct search *search)
{
    struct ow_rescue *rescue = search->rescue;
    uint64_t end = (uint64_t)rescue->block_count * rescue->block_bytes;
    uint32_t held = UINT32_MAX;
    for (uint64_t offset = 0; offset + OW_RECORD_HEADER_BYTES <= end;) {
        uint8_t start[OW_RECORD_HEADER_BYTES];
        uint32_t block = (uint32_t)(offset / rescue->block_bytes);
        size_t within = (size_t)(offset % rescue->block_bytes);
        if (block != held) {
            OW_TRY(rescue->request.progress(rescue->request.context, block,
                                            2 * (uint64_t)rescue->block_count));
            (void)ow_rescue_read_raw(rescue, held = block, search->block);
        }
        if (within + sizeof start <= rescue->block_bytes)
            memcpy(start, search->block + within, sizeof start);
        else if (rescue->dev->ops->read(rescue->dev, start, sizeof start, offset) != OW_OK)
            memset(start, 0, sizeof start);
        uint32_t length;
        OW_TRY(try_record(search, start, offset, &length));
        offset = length ? offset + length : (offset / RECORD_ALIGNMENT + 1) * RECORD_ALIGNMENT;
    }
    if (TRACE_COUNT(search) > 0)
        qsort(search->traces.data, TRACE_COUNT(search), sizeof(struct trace), by_checksum);
    return OW_OK;
}

/* The first trace with this checksum, or one with a higher. */
static size_t find_trace(const struct search *search, uint64_t checksum)
{
    size_t low = 0;
    for (size_t high = TRACE_COUNT(search); low < high;) {
        size_t middle = low + (high - low) / 2;
        if (TRACES(search)[middle].checksum < checksum)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool trace_has(const struct search *search, size_t index, uint64_t checksum)
{
    return index < TRACE_COUNT(search) && TRACES(search)[index].checksum == checksum;
}

/* ---- Directories and trees ---- */

static void rank_ref(void *context, struct ow_ref ref, uint32_t level, uint64_t page)
{
    struct search *search = context;
    (void)page;
    search->rank.pages += level == 0;
    search->rank.shared +=
        level == 0 && trace_has(search, find_trace(search, ref.checksum), ref.checksum);
}

/* *order is how the tree compares with the best so far. */
static int rank_tree(struct search *search, const struct ow_tree *tree, int *order)
{
    search->rank = (struct rank){0};
    OW_TRY(ow_rescue_walk(search->rescue, tree, rank_ref, search));
    *order = search->rank.shared != search->best.shared
                 ? compare(search->rank.shared, search->best.shared)
                 : compare(search->rank.pages, search->best.pages);
    if (*order > 0)
        search->best = search->rank;
    return OW_OK;
}

static bool is_node(const struct ow_rescue *rescue, const uint8_t *bytes)
{
    uint32_t used = rescue->block_bytes / OW_REF_BYTES * OW_REF_BYTES;
    for (uint32_t at = 0; at < used; at += OW_REF_BYTES) {
        struct ow_ref ref = ow_ref_decode(bytes + at);
        /* The end of the container may be cut off, and a checksum is rarely small. */
        if (ref.block == 0 ? ref.checksum != 0
                           : ref.block / 2 > rescue->block_count || ref.checksum >> 32 == 0)
            return false;
    }
    return ow_is_zero(bytes + used, rescue->block_bytes - used) && !ow_is_zero(bytes, used);
}

static bool is_directory(const struct ow_rescue *rescue, const uint8_t *bytes)
{
    struct ow_dirent entry;
    for (uint32_t at = 0; at < rescue->block_bytes; at += OW_DIRENT_BYTES)
        if (ow_dirent_decode(bytes + at, rescue->block_bytes, &entry) != OW_OK ||
            (at > 0 && entry.used && entry.name[0] == '\0'))
            return false;
    return !ow_is_zero(bytes, rescue->block_bytes);
}

/* Only the first page of a directory tells the numbers of its files. Those of a later one are kept
 * apart, so that no record is taken to be about them. */
static int try_directory(struct search *search)
{
    struct ow_rescue *rescue = search->rescue;
    uint32_t count = rescue->block_bytes / OW_DIRENT_BYTES;
    struct ow_dirent entry;
    int order = -1;
    bool is_first = true;
    for (uint32_t i = 0; i < count; i++) {
        (void)ow_dirent_decode(search->block + (size_t)i * OW_DIRENT_BYTES, rescue->block_bytes,
                               &entry);
        is_first = i == 0 ? entry.name[0] == '\0' : is_first;
        search->has_named = search->has_named || entry.name[0] != '\0';
        if (entry.used && strcmp(entry.name, rescue->request.name) == 0)
            OW_TRY(rank_tree(search, &entry.tree, &order));
    }
    if (order < 0 || (order == 0 && search->has_directory))
        return OW_OK;
    search->has_directory = true;
    memset(rescue->files, 0, sizeof rescue->files);
    for (uint32_t i = 0; i < count; i++)
        (void)ow_dirent_decode(search->block + (size_t)i * OW_DIRENT_BYTES, rescue->block_bytes,
                               &rescue->files[is_first ? i : OW_FILES_MAX - count + i]);
    return OW_OK;
}

/* A node is the root of a database if the way to its page 0 ends at the start of one. */
static int try_root(struct search *search, uint32_t block)
{
    struct ow_rescue *rescue = search->rescue;
    struct ow_tree tree = {.root.block = block};
    uint8_t *below = search->block;
    (void)ow_rescue_read_raw(rescue, block, below);
    tree.root.checksum =
        rescue->has_super ? ow_checksum(below, rescue->block_bytes, ow_get64(rescue->super.id)) : 0;
    for (; tree.height < OW_HEIGHT_MAX && is_node(rescue, below); tree.height++)
        (void)ow_rescue_read_raw(rescue, ow_ref_decode(below).block, below);
    const char *start = rescue->request.first_bytes;
    if (memcmp(below, start, strlen(start)) != 0)
        return OW_OK;
    int order;
    OW_TRY(rank_tree(search, &tree, &order));
    /* With a superblock we know that the newest directory is lost, so any that was found is old. */
    if (order > 0 || (order == 0 && rescue->has_super && block != rescue->files[0].tree.root.block))
        rescue->files[0] = (struct ow_dirent){.tree = tree, .used = 1};
    return OW_OK;
}

static int find_tree(struct search *search)
{
    struct ow_rescue *rescue = search->rescue;
    struct ow_buffer nodes = {0};
    int rc = OW_OK;
    for (uint32_t block = 1; rc == OW_OK && block < rescue->block_count; block++) {
        (void)ow_rescue_read_raw(rescue, block, search->block);
        if (is_directory(rescue, search->block))
            rc = try_directory(search);
        else if (is_node(rescue, search->block))
            rc = ow_rescue_push(&nodes, &block, sizeof block);
        if (rc == OW_OK)
            rc = rescue->request.progress(rescue->request.context,
                                          (uint64_t)rescue->block_count + block,
                                          2 * (uint64_t)rescue->block_count);
    }
    /* A root does not say whose it is. */
    bool is_alone = rescue->request.name[0] == '\0' &&
                    (rescue->has_super ? rescue->super.file_count == 1 : !search->has_named);
    rescue->state.is_alone = is_alone;
    for (size_t i = 0; rc == OW_OK && is_alone && i < OW_ITEM_COUNT(nodes, uint32_t); i++)
        rc = try_root(search, OW_ITEMS(nodes, uint32_t)[i]);
    ow_buffer_free(&nodes);
    return rc;
}

/* ---- The log that goes with the tree ---- */

static int by_number_and_check(const void *a, const void *b)
{
    const struct ow_record_header *one = &((const struct record *)a)->header;
    const struct ow_record_header *other = &((const struct record *)b)->header;
    return compare((uint64_t)one->number << 32 | one->check,
                   (uint64_t)other->number << 32 | other->check);
}

static void sort_records(struct search *search, int (*order)(const void *, const void *))
{
    qsort(search->records.data, RECORD_COUNT(search), sizeof(struct record), order);
}

static void link_chains(struct search *search)
{
    struct record *records = RECORDS(search);
    sort_records(search, by_number_and_check);
    for (size_t i = 0; i < RECORD_COUNT(search); i++) {
        struct record key = {
            .header = {.number = records[i].header.number - 1, .check = records[i].header.link}};
        const struct record *before = bsearch(&key, records, i, sizeof key, by_number_and_check);
        records[i].chain = before ? before->chain : (uint32_t)i;
    }
    sort_records(search, by_offset);
}

static uint32_t chain_at(const struct search *search, uint64_t offset)
{
    const struct record *record = bsearch(&(struct record){.offset = offset}, search->records.data,
                                          RECORD_COUNT(search), sizeof *record, by_offset);
    return record ? record->chain : 0;
}

static void outdate_by_ref(void *context, struct ow_ref ref, uint32_t level, uint64_t page)
{
    struct search *search = context;
    (void)level;
    (void)page;
    for (size_t i = find_trace(search, ref.checksum); trace_has(search, i, ref.checksum); i++)
        ow_rescue_add(search->old_chains, chain_at(search, TRACES(search)[i].record_offset));
}

static int outdate_chains(struct search *search)
{
    struct ow_rescue *rescue = search->rescue;
    const struct trace *traces = TRACES(search);
    OW_TRY(ow_rescue_map_blocks(rescue));
    for (uint32_t file = 0; file < OW_FILES_MAX; file++)
        if (rescue->files[file].tree.root.block)
            OW_TRY(ow_rescue_walk(rescue, &rescue->files[file].tree, outdate_by_ref, search));
    for (size_t i = 0; i < TRACE_COUNT(search); i++) {
        uint32_t chain = chain_at(search, traces[i].record_offset);
        if (traces[i].block != 0 && traces[i].block < rescue->block_count &&
            ow_rescue_has(rescue->mapped, traces[i].block))
            ow_rescue_add(search->old_chains, chain);
        for (size_t j = find_trace(search, traces[i].checksum);
             traces[i].is_carried && trace_has(search, j, traces[i].checksum); j++)
            if (!traces[j].is_carried && chain_at(search, traces[j].record_offset) != chain)
                ow_rescue_add(search->old_chains, chain_at(search, traces[j].record_offset));
    }
    return OW_OK;
}

/* Keeps the records of one log, by number: the chain that has a record 1, or else the pieces that
 * are left of one. Keeps none if two logs could be meant. */
static void choose_records(struct search *search)
{
    struct record *records = RECORDS(search);
    size_t count = 0;
    sort_records(search, by_number_and_check);
    for (size_t i = 0; i < RECORD_COUNT(search); i++) {
        const struct record *last = count ? &records[count - 1] : NULL;
        if (ow_rescue_has(search->old_chains, records[i].chain) ||
            (last && records[0].header.number == 1 && records[i].header.number > 1 &&
             records[i].chain != last->chain))
            continue;
        if (last && last->header.number == records[i].header.number) {
            count = 0;
            break;
        }
        records[count++] = records[i];
    }
    search->records.length = count * sizeof *records;
}

/* Behind a gap, a delta applies only to a page that was written whole since. */
static int enter_records(struct search *search)
{
    struct ow_rescue *rescue = search->rescue;
    uint32_t before_gap = UINT32_MAX;
    for (size_t i = 0; i < RECORD_COUNT(search); i++) {
        const struct record *record = &RECORDS(search)[i];
        if (record->header.link != (i ? record[-1].header.check : 0))
            before_gap = ow_rescue_entry_count(rescue);
        struct ow_op_reader reader;
        struct ow_op op;
        OW_TRY(read_ops(search, record, &reader));
        for (const uint8_t *at = reader.at; at < reader.end && ow_op_next(&reader, &op) == OW_OK;
             at = reader.at) {
            if (!ow_op_is_page(op.kind))
                ow_rescue_alter(rescue, &op);
            else if (!ow_op_is_delta(op.kind) || before_gap == UINT32_MAX ||
                     ow_rescue_is_indexed(rescue, &op, before_gap))
                OW_TRY(ow_rescue_index(rescue, &op,
                                       record->offset + (size_t)(at - search->bytes.data),
                                       (size_t)(reader.at - at)));
        }
    }
    return OW_OK;
}

static int find_log(struct search *search)
{
    if (RECORD_COUNT(search) == 0)
        return OW_OK;
    search->old_chains = calloc(RECORD_COUNT(search) / 8 + 1, 1);
    if (!search->old_chains)
        return ow_fail_memory();
    link_chains(search);
    OW_TRY(outdate_chains(search));
    choose_records(search);
    return enter_records(search);
}

static void free_search(struct search *search)
{
    ow_buffer_free(&search->records);
    ow_buffer_free(&search->traces);
    ow_buffer_free(&search->bytes);
    free(search->old_chains);
    free(search->block);
}

int ow_rescue_find_starts(struct ow_rescue *rescue, ow_rescue_start_fn *visit, void *context)
{
    struct search search = {.rescue = rescue, .block = calloc(1, rescue->block_bytes)};
    int rc = search.block ? find_records(&search) : ow_fail_memory();
    for (size_t i = 0; rc == OW_OK && i < RECORD_COUNT(&search); i++) {
        struct ow_op_reader reader;
        struct ow_op op;
        rc = read_ops(&search, &RECORDS(&search)[i], &reader);
        /* A delta finds its base if that was the last one met. */
        while (rc == OW_OK && reader.at < reader.end && ow_op_next(&reader, &op) == OW_OK)
            if (ow_op_is_logged(op.kind) && op.file == rescue->file && op.number == 0 &&
                ow_delta_apply(&op, search.block, rescue->scratch, rescue->block_bytes) == OW_OK &&
                (rescue->has_super ? ow_rescue_page_holds(rescue, search.block, op.checksum)
                                   : !ow_op_is_delta(op.kind)))
                visit(context, search.block, rescue->block_bytes);
    }
    free_search(&search);
    return rc;
}

int ow_rescue_search(struct ow_rescue *rescue)
{
    struct search search = {.rescue = rescue, .block = malloc(rescue->block_bytes)};
    int rc = search.block ? find_records(&search) : ow_fail_memory();
    if (rc == OW_OK)
        rc = find_tree(&search);
    if (rc == OW_OK && !rescue->has_super)
        rc = find_log(&search);
    free_search(&search);
    return rc;
}
