/* Edits the superblock, which can turn it into one of format 1, and the label. */
#include "test/fuzz/forge.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    forge_reset();
    size_t for_label = size % 4 == 0 ? size / 2 : 0;
    forge_edit(FORGE_LABEL, 1, data, for_label);
    forge_edit(FORGE_SUPER, 1, data + for_label, size - for_label);
    forge_exercise();
    return 0;
}
