#include "test/fuzz/forge.h"

#include "base/checksum.h"
#include "test/fuzz/exercise.h"

enum {
    FANOUT = FORGE_BLOCK_BYTES / OW_REF_BYTES,
    SPARE_SUPER = 2 * OW_PROBE_OFFSET / FORGE_BLOCK_BYTES,
    /* Offsets from docs/format.md. */
    SUPER_VERSION = 16,
    SUPER_ID = 32,
    SUPER_DIRECTORY = 120,
    SUPER_SPACE = 136,
    DIRENT_TREE = 8,
};

static uint8_t image[FORGE_BLOCKS][FORGE_BLOCK_BYTES];
static bool fixed[FORGE_BLOCKS];

uint8_t *forge_block(uint32_t block)
{
    return image[block];
}

uint64_t forge_checksum(const uint8_t *block)
{
    return ow_checksum(block, FORGE_BLOCK_BYTES, ow_get64(image[FORGE_SUPER] + SUPER_ID));
}

void forge_reset(void)
{
    memset(image, 0, sizeof image);
    struct ow_super super = {
        .version = 2,
        .places = OW_FILE_PLACES,
        .id = "fuzz",
        .serial = 1,
        .layout = 1,
        .checkpoint = 1,
        .salt = FORGE_SALT,
        .block_bytes = FORGE_BLOCK_BYTES,
        .commit_unit = 512,
        .block_count = FORGE_BLOCKS,
        .file_count = 2,
        .space_pages = 1,
        .directory.root.block = FORGE_DIRECTORY,
        .space.root.block = FORGE_SPACE_MAP,
    };
    ow_extents_add(&super.log, FORGE_LOG, FORGE_LOG_BLOCKS);
    ow_super_encode(&super, image[FORGE_SUPER]);
    ow_label_encode((struct ow_tags){0}, image[FORGE_LABEL]);

    const struct ow_dirent files[] = {
        {(uint64_t)FORGE_PAGES * FORGE_BLOCK_BYTES, {{FORGE_ROOT, 0}, 2}, 1, ""},
        {FORGE_BLOCK_BYTES, {{FORGE_DATA + FORGE_PAGES, 0}, 0}, 1, "second"},
    };
    ow_dirent_encode(&files[0], image[FORGE_DIRECTORY]);
    ow_dirent_encode(&files[1], image[FORGE_DIRECTORY] + OW_DIRENT_BYTES);
    ow_put32(image[FORGE_ROOT], FORGE_LEAF);
    for (uint32_t page = 0; page < FORGE_PAGES; page++)
        ow_put32(image[FORGE_LEAF] + (size_t)page * OW_REF_BYTES, FORGE_DATA + page);
    for (uint32_t block = FORGE_DIRECTORY; block <= FORGE_DATA + FORGE_PAGES; block++) {
        if (block >= FORGE_DATA)
            memset(image[block], (int)block, FORGE_BLOCK_BYTES);
        if (block != FORGE_SPACE_MAP)
            image[FORGE_SPACE_MAP][block / 8] |= (uint8_t)(1U << block % 8);
    }
}

void forge_edit(uint32_t first_block, uint32_t count, const uint8_t *data, size_t size)
{
    uint8_t *bytes = (uint8_t *)image + (size_t)first_block * FORGE_BLOCK_BYTES;
    size_t total = (size_t)count * FORGE_BLOCK_BYTES;
    for (size_t at = 0; at + 3 < size;) {
        /* The high byte picks a block or a region, so that offsets near a block's start, where the
         * fields are, come up often. */
        size_t offset = (data[at + 1] % count * FORGE_BLOCK_BYTES +
                         (data[at + 1] < 128 ? 0 : data[at + 1] / 8U % 16 * 256) + data[at]);
        size_t length = OW_MIN(data[at + 2] % 16 + 1U, size - at - 3);
        memcpy(bytes + offset, data + at + 3, OW_MIN(length, total - offset));
        at += 3 + length;
    }
}

static void fix_tree(uint8_t *tree, bool is_directory);

/* Each block is entered once, so a cycle ends, and keeps one wrong checksum. */
static void fix_ref(uint8_t *ref, uint32_t level, bool is_directory)
{
    uint32_t block = ow_get32(ref);
    if (block == 0 || block >= FORGE_BLOCKS)
        return;
    if (!fixed[block]) {
        fixed[block] = true;
        for (size_t i = 0; level > 0 && i < FANOUT; i++)
            fix_ref(image[block] + i * OW_REF_BYTES, level - 1, is_directory);
        for (size_t at = 0; level == 0 && is_directory && at < FORGE_BLOCK_BYTES;
             at += OW_DIRENT_BYTES)
            fix_tree(image[block] + at + DIRENT_TREE, false);
    }
    ow_put64(ref + 4, forge_checksum(image[block]));
}

static void fix_tree(uint8_t *tree, bool is_directory)
{
    fix_ref(tree, ow_get32(tree + OW_REF_BYTES), is_directory);
}

static void fix_checksums(void)
{
    uint8_t *super = image[FORGE_SUPER];
    memset(fixed, 0, sizeof fixed);
    fix_tree(super + SUPER_DIRECTORY, true);
    fix_tree(super + SUPER_SPACE, false);
    ow_put64(super + OW_SUPER_BYTES - 8, ow_checksum(super, OW_SUPER_BYTES - 8, 0));
    bool is_format_1 = ow_get32(super + SUPER_VERSION) == 1;
    memcpy(image[is_format_1 ? FORGE_LABEL : SPARE_SUPER], super, OW_SUPER_BYTES);
}

void forge_exercise(void)
{
    fix_checksums();
    exercise(image, sizeof image);
    /* If the forgery itself were refused, every input would stop at the first checksum. */
    static bool proven;
    if (!proven) {
        proven = true;
        forge_reset();
        fix_checksums();
        require(exercise(image, sizeof image), "the unchanged container does not pass its check");
    }
}
