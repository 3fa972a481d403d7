/* A small container built in memory, for a fuzzer to change. Its checksums are then made right, so
 * that the change reaches the code behind them. */
#ifndef FUZZ_FORGE_H
#define FUZZ_FORGE_H

#include "journal/format/record.h"

/* The default file has a map of height 2 over FORGE_PAGES pages; a second file has one page. */
enum {
    FORGE_BLOCK_BYTES = 4096,
    FORGE_SUPER = 16,
    FORGE_LABEL = 0,
    FORGE_DIRECTORY = 1,
    FORGE_SPACE_MAP = 2,
    FORGE_ROOT = 3,
    FORGE_LEAF = 4,
    FORGE_DATA = 5,
    FORGE_PAGES = 4,
    FORGE_LOG = 33,
    FORGE_LOG_BLOCKS = 16,
    FORGE_BLOCKS = 64,
    FORGE_SALT = 0x5a17,
};

/* Starts again from the intact container. */
void forge_reset(void);
uint8_t *forge_block(uint32_t block);
uint64_t forge_checksum(const uint8_t *block);
/* Takes the input as edits to `count` blocks: a 16-bit offset, a length and that many bytes. */
void forge_edit(uint32_t first_block, uint32_t count, const uint8_t *data, size_t size);
/* Fixes the checksums of the maps and superblocks, writes the container to a file, and reads,
 * checks, changes and compacts it. Aborts if one that passes its check then misbehaves. */
void forge_exercise(void);

/* What each target defines, for libFuzzer. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif
