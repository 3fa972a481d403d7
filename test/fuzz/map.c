/* Edits the space map and both levels of a page map. */
#include "test/fuzz/forge.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    forge_reset();
    forge_edit(FORGE_SPACE_MAP, 3, data, size);
    forge_exercise();
    return 0;
}
