/* What the device tests share. */
#ifndef OW_TEST_BLOCKDEV_RIG_H
#define OW_TEST_BLOCKDEV_RIG_H

#include "blockdev/blockdev.h"
#include "test/check.h"

enum {
    BLOCK = 4096,
    MIB = 1024 * 1024
};

#define CHECK_OK(call)                                                                             \
    do {                                                                                           \
        if ((call) != OW_OK)                                                                       \
            CHECK_FAIL("%s: %s", #call, ow_error_text());                                          \
    } while (0)

/* Checks the code and a part of the reason. */
#define CHECK_FAILS(call, code, part)                                                              \
    do {                                                                                           \
        CHECK_EQ(call, code);                                                                      \
        CHECK_CONTAINS(ow_error_text(), part);                                                     \
    } while (0)

#define TEST(test) rig_run(#test, test)

/* From the command line: LABEL PATH BACKEND. PATH is overwritten. BACKEND is auto, sync, uring,
 * emmc, pmem, or direct: the kernel's FUA path as on eMMC, whatever the device. */
extern const char *rig_path;
extern const char *rig_backend;

void rig_start(int argc, char **argv);
void rig_run(const char *name, void (*test)(void));
bool rig_is(const char *backend);
struct ow_dev *rig_open(enum ow_dev_access access);
/* Opened for writing, and at least 8 MiB long. */
struct ow_dev *rig_open_roomy(void);
uint64_t rig_size(struct ow_dev *dev);

/* A span of bytes that differ with the seed and the offset. It lasts until the test ends, and its
 * memory is aligned for seeds that are even, and only for those. */
struct ow_dev_span *rig_span(uint64_t offset, size_t length, unsigned seed);
/* Fails unless the device holds the span. */
void rig_expect(struct ow_dev *dev, const struct ow_dev_span *span);
/* How many descriptors this process has open. Fails if one above 2 would survive an exec. */
int rig_descriptors(void);

#endif
