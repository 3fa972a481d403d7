/* The fixed structures of the format and their codecs; docs/format.md draws them.
 * No I/O here. A decoder bounds every field, so that its caller can use the result as it is. */
#ifndef OW_LAYOUT_H
#define OW_LAYOUT_H

#include "base/bytes.h"
#include "journal/store.h"

#define OW_BLOCKS_MAX ((uint32_t)1 << 31) /* in a container, and pages in a file */
#define OW_LOG_BYTES_MAX ((uint32_t)1 << 30)

enum {
    OW_BLOCK_MIN = 4096,
    OW_BLOCK_MAX = 65536,
    OW_UNIT_MIN = 64,
    OW_SUPER_BYTES = OW_PROBE_BYTES,
    OW_EXTENTS_MAX = 415,
    OW_ID_BYTES = 16,
    OW_REF_BYTES = 12,
    OW_HEIGHT_MAX = 4,
    OW_DIRENT_BYTES = 256,
    OW_STORED_NAME_MAX = 223,
    OW_LOG_HEADER_BLOCKS = 2,
    OW_LOG_MIN_BLOCKS = 16,
    OW_INITIAL_BLOCKS = 64,
    /* Creation begins by giving the file this size, which no container has. A first write that is
     * torn into garbage then cannot be mistaken for somebody's data. */
    OW_CREATING_BYTES = 2 * OW_PROBE_OFFSET + 1,
};

/* The byte offsets of the two superblocks. They never change, and each is 0 or a power of two from
 * OW_PROBE_OFFSET to OW_PLACE_MAX. */
struct ow_places {
    uint32_t at[2];
};

#define OW_PLACE_MAX ((uint32_t)1 << 30)
#define OW_FORMAT_1_PLACES ((struct ow_places){{0, OW_PROBE_OFFSET}})
#define OW_FILE_PLACES ((struct ow_places){{OW_PROBE_OFFSET, 2 * OW_PROBE_OFFSET}})

static inline uint32_t ow_place_after(uint32_t offset)
{
    return offset ? 2 * offset : OW_PROBE_OFFSET;
}

/* The guard is all that lies before the first superblock of a device, and holds no data. */
static inline bool ow_places_have_guard(struct ow_places places)
{
    return places.at[0] > OW_PROBE_OFFSET;
}

/* So many blocks at the start hold no data. */
static inline uint32_t ow_places_first_block(struct ow_places places, uint32_t block_bytes)
{
    return ow_places_have_guard(places) ? places.at[0] / block_bytes : 1;
}

/* False if one of `count` blocks from `start` on is a superblock's, the label's or the guard's. */
bool ow_places_leave_free(struct ow_places places, uint32_t block_bytes, uint32_t start,
                          uint32_t count);

/* A block and the checksum of its content. Block 0 stands for a page of zeros. */
struct ow_ref {
    uint32_t block;
    ow_wide checksum;
};

/* A radix tree from page numbers to refs. At height 0 the root is page 0 itself. */
struct ow_tree {
    struct ow_ref root;
    uint32_t height;
};

struct ow_extent {
    uint32_t start;
    uint32_t blocks;
};

struct ow_extents {
    uint32_t count;
    struct ow_extent at[OW_EXTENTS_MAX];
};

enum {
    OW_SUPER_HAS_SECOND = 1,    /* a second log device is attached */
    OW_SUPER_SECOND_PMEM = 2,   /* it is to be mapped */
    OW_SUPER_LOG_ON_SECOND = 4, /* the extents of this checkpoint's log are on it */
};

enum {
    OW_MADE_BY_GUEST = 1, /* the checkpoint was */
    OW_RETIRED_CUT = 2,   /* the oldest of the retired generations found no room in the list */
    OW_RETIRED_BYTES_MAX = 8 * (OW_EXTENTS_MAX - 1),
    OW_SUPER_MARK_BYTES = 96,
};

struct ow_super {
    uint32_t version;
    struct ow_places places;
    uint32_t unused;
    uint8_t id[OW_ID_BYTES];
    uint8_t second_id[OW_ID_BYTES];
    ow_wide serial;     /* grows with every new superblock; 0 while a file is being created */
    ow_wide layout;     /* the serial of the last one that changed more than the seal */
    ow_wide checkpoint; /* counts checkpoints */
    ow_wide salt;       /* seeds the checksums of this checkpoint's log records */
    ow_wide base;       /* record n of this log has the sequence number base + n */
    ow_wide lifetime_asked_bytes;
    ow_wide lifetime_device_bytes;
    uint32_t sealed; /* this many records are known to be durable */
    uint32_t flags;
    uint32_t block_bytes;
    uint32_t commit_unit;
    uint32_t block_count;
    uint32_t written_blocks; /* a file's blocks from here on may never have been written */
    uint32_t cursor;         /* where allocation on a device goes on */
    uint32_t file_count;     /* directory entries, free ones included */
    uint32_t space_pages;
    uint32_t second_unit;
    uint32_t second_blocks;
    struct ow_tree directory;
    struct ow_tree space;
    char second_path[OW_LOG_PATH_MAX + 1];
    struct ow_extents log;
    /* For processes that share no memory with the checkpoint's maker. Recovery needs none of it. */
    uint32_t origin;
    uint32_t merged_file; /* one more than the file whose transaction it committed, or 0 */
    uint32_t retired_bytes;
    uint8_t retired[OW_RETIRED_BYTES_MAX];
};

struct ow_dirent {
    ow_wide size_bytes;
    struct ow_tree tree;
    uint32_t used;
    char name[OW_STORED_NAME_MAX + 1];
};

struct ow_log_header {
    uint8_t id[OW_ID_BYTES];
    uint8_t second_id[OW_ID_BYTES];
    ow_wide checkpoint; /* the container has reached at least this one */
};

static inline struct ow_ref ow_ref_decode(const uint8_t *at)
{
    return (struct ow_ref){ow_get32(at), ow_get64(at + 4)};
}

static inline void ow_ref_encode(uint8_t *at, struct ow_ref ref)
{
    ow_put32(at, ref.block);
    ow_put64(at + 4, ref.checksum);
}

static inline void ow_tree_encode(uint8_t *at, const struct ow_tree *tree)
{
    ow_ref_encode(at, tree->root);
    ow_put32(at + OW_REF_BYTES, tree->height);
}

static inline struct ow_tree ow_tree_decode(const uint8_t *at)
{
    return (struct ow_tree){ow_ref_decode(at), ow_get32(at + OW_REF_BYTES)};
}

/* These four work on OW_SUPER_BYTES. Decoding gives OW_FOREIGN, OW_NEWER or OW_CORRUPT. */
void ow_super_encode(const struct ow_super *super, uint8_t *bytes);
int ow_super_decode(const uint8_t *bytes, struct ow_super *super);
void ow_log_header_encode(const struct ow_log_header *header, uint8_t *bytes);
int ow_log_header_decode(const uint8_t *bytes, struct ow_log_header *header);

/* Of the first OW_SUPER_MARK_BYTES, valid or not: differs between any two superblocks. Never 0. */
uint64_t ow_super_mark(const uint8_t *bytes);

/* The retired generations (retired.c): earlier ones that a reader may still use, newest first. Each
 * is a superblock whose seal and extents say how far its log went. */
void ow_retired_add(struct ow_super *super, const struct ow_super *retired);
/* Decodes the one at *offset, which starts at 0, and moves on. False behind the last. */
bool ow_retired_next(const struct ow_super *super, uint32_t *offset, struct ow_super *retired);
bool ow_retired_has(const struct ow_super *super, uint64_t salt);
/* The bytes of as many whole entries as fit. */
uint32_t ow_retired_fit(const struct ow_super *super, uint32_t room_bytes);
/* The name of the first field that is out of range, or NULL. */
const char *ow_super_fault(const struct ow_super *super);

/* What the label (label.c) repeats of the default database's header. */
struct ow_tags {
    uint32_t user_version, application_id;
};

/* These work on OW_SUPER_BYTES. Decoding gives false unless the label is intact. */
void ow_label_encode(struct ow_tags tags, uint8_t *bytes);
bool ow_label_decode(const uint8_t *bytes, struct ow_tags *tags);
/* True for the start of an SQLite database that is not encrypted, and false for a label. */
bool ow_is_database_header(const uint8_t *bytes);
struct ow_tags ow_tags_of_database(const uint8_t *first_page);

/* These two work on OW_DIRENT_BYTES. */
void ow_dirent_encode(const struct ow_dirent *dirent, uint8_t *bytes);
int ow_dirent_decode(const uint8_t *bytes, uint32_t block_bytes, struct ow_dirent *dirent);

uint32_t ow_extents_blocks(const struct ow_extents *extents);
/* False if the list is full. */
bool ow_extents_add(struct ow_extents *extents, uint32_t start, uint32_t blocks);
/* Adds `blocks` blocks of `from`, starting at its block `first`, as far as both lists go. */
void ow_extents_copy(struct ow_extents *to, const struct ow_extents *from, uint32_t first,
                     uint32_t blocks);

#endif
