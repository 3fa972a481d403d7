/* A second reader of containers, for salvage: it goes on where the store must stop. Its door is the
 * ow_rescue functions of journal/admin.h. It knows only the format, shares no state, takes no lock
 * and writes nothing. Damage is never an error here; only a lack of memory is.
 *
 *   blocks.c   blocks and trees, and the repair of a flipped bit
 *   pages.c    the log's operations by page, and a page from those
 *   replay.c   the log that a superblock names
 *   search.c   the directory and the log, where nothing names them
 *   rescue.c   the order of all that */
#ifndef OW_RESCUE_INNER_H
#define OW_RESCUE_INNER_H

#include "journal/admin.h"
#include "journal/format/format.h"

struct ow_rescue {
    struct ow_rescue_request request;
    struct ow_dev *dev;
    struct ow_dev *log_dev; /* `dev`, a second log, or NULL if that is missing */
    uint32_t block_bytes;
    uint32_t block_count; /* that the device has */
    bool has_super;       /* without one there is no seed, so no checksum can be tested */
    struct ow_super super;
    struct ow_rescue_state state;

    struct ow_dirent files[OW_FILES_MAX];
    uint32_t file; /* the one that is wanted, or OW_FILES_MAX */

    struct ow_buffer entries; /* the page operations of the log, in its order */
    uint32_t *buckets;
    uint32_t best_entries; /* those that belong to OW_RESCUE_BEST */

    struct ow_buffer block_flips; /* struct ow_flip */
    struct ow_buffer log_flips;
    uint64_t vain_bytes; /* hashed in search of flips that were not there */
    uint8_t *hopeless;   /* a bit for each block that has had that search */
    uint8_t *mapped;     /* a bit for each block that a file has */

    uint8_t *page; /* the last one read, and room for a node, a scratch page and an operation */
    uint8_t *node;
    uint8_t *scratch;
    uint8_t *op;
    uint64_t page_key; /* 0 if none */
    enum ow_trust page_trust;
};

/* Where a bit is to be flipped back: a byte of the device, or of the log. */
struct ow_flip {
    uint64_t offset;
    uint8_t mask;
};

#define OW_ITEMS(buffer, type) ((type *)(void *)(buffer).data)
#define OW_ITEM_COUNT(buffer, type) ((buffer).length / sizeof(type))

static inline int ow_rescue_push(struct ow_buffer *buffer, const void *item, size_t bytes)
{
    OW_TRY(ow_buffer_reserve(buffer, bytes));
    memcpy(buffer->data + buffer->length, item, bytes);
    buffer->length += bytes;
    return OW_OK;
}

static inline bool ow_rescue_has(const uint8_t *set, uint32_t block)
{
    return set[block / 8] >> block % 8 & 1;
}

static inline void ow_rescue_add(uint8_t *set, uint32_t block)
{
    set[block / 8] |= (uint8_t)(1U << block % 8);
}

/* A commit has a random session. */
static inline bool ow_rescue_is_carried(const struct ow_record_header *header)
{
    return header->session == 0 && header->durable == 0;
}

/* ---- blocks.c ---- */

void ow_rescue_tell(const struct ow_rescue *rescue, enum ow_rescue_event event, const char *format,
                    ...) OW_PRINTF(3);

/* Flips each bit of bytes[first] to bytes[end - 1] in turn. True, with the bit left flipped, once
 * `holds` does. A try costs `cost` bytes of hashing; when many were in vain, it gives up at once.
 */
typedef bool ow_holds_fn(const uint8_t *bytes, void *context);
bool ow_rescue_find_flip(struct ow_rescue *rescue, uint8_t *bytes, size_t first, size_t end,
                         size_t cost, ow_holds_fn *holds, void *context, struct ow_flip *flip);
void ow_rescue_apply_flips(const struct ow_buffer *flips, uint8_t *bytes, size_t length,
                           uint64_t offset);

bool ow_rescue_page_holds(const struct ow_rescue *rescue, const uint8_t *page, uint64_t checksum);
/* False, with zeros, if it cannot be read. */
bool ow_rescue_read_raw(const struct ow_rescue *rescue, uint32_t block, uint8_t *out);
enum ow_trust ow_rescue_read_block(struct ow_rescue *rescue, struct ow_ref ref, uint8_t *out);
enum ow_trust ow_rescue_read_mapped(struct ow_rescue *rescue, const struct ow_tree *tree,
                                    uint32_t page, uint8_t *out);

/* Visits the refs that lie within the device, nodes (level above 0) before their children. */
typedef void ow_visit_fn(void *context, struct ow_ref ref, uint32_t level, uint64_t page);
int ow_rescue_walk(struct ow_rescue *rescue, const struct ow_tree *tree, ow_visit_fn *visit,
                   void *context);
/* For an entry whose size nothing vouches for: bounds it, and makes it cover its tree. */
int ow_rescue_measure(struct ow_rescue *rescue, struct ow_dirent *file);
/* A size that is no more than the device can account for. */
uint64_t ow_rescue_bound(const struct ow_rescue *rescue, uint64_t size_bytes);

/* ---- pages.c ---- */

int ow_rescue_index_new(struct ow_rescue *rescue);
uint32_t ow_rescue_entry_count(const struct ow_rescue *rescue);
/* Adds a page operation, which lies at `position` of the log and has `length` bytes. */
int ow_rescue_index(struct ow_rescue *rescue, const struct ow_op *op, uint64_t position,
                    size_t length);
/* Forgets all but the first `count`. */
void ow_rescue_unindex(struct ow_rescue *rescue, uint32_t count);
/* Whether the page has an operation beyond the first `count`. */
bool ow_rescue_is_indexed(const struct ow_rescue *rescue, const struct ow_op *op, uint32_t count);
/* Gives effect to an operation that is not about a page. */
void ow_rescue_alter(struct ow_rescue *rescue, const struct ow_op *op);
/* A position counts along the log's extents; without a superblock it is an offset of the device.
 * False, with zeros for that part, if something cannot be read. */
bool ow_rescue_read_log(const struct ow_rescue *rescue, uint64_t position, uint8_t *out,
                        size_t length);
/* Leaves the page in rescue->page. */
enum ow_trust ow_rescue_build(struct ow_rescue *rescue, enum ow_rescue_view view, uint32_t file,
                              uint32_t page);
/* Adds the blocks of the log and of every tree, and those that the entries name, to `mapped`. */
int ow_rescue_map_blocks(struct ow_rescue *rescue);

/* ---- replay.c, search.c ---- */

int ow_rescue_replay(struct ow_rescue *rescue);
/* Fills in `files` and, without a superblock, the log's operations. */
int ow_rescue_search(struct ow_rescue *rescue);

#endif
