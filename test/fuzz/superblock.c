/* Edits the superblock. */
#include "test/fuzz/forge.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    forge_reset();
    forge_edit(FORGE_SUPER, 1, data, size);
    forge_exercise();
    return 0;
}
