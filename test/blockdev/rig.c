#include "test/blockdev/rig.h"

#include "blockdev/direct.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    SPANS_MAX = 4096,
    DESCRIPTORS_MAX = 128
};

const char *rig_path;
const char *rig_backend;

static const char *label;
static struct ow_dev_span spans[SPANS_MAX];
static void *memory[SPANS_MAX];
static atomic_size_t span_count;

void rig_start(int argc, char **argv)
{
    CHECK_GE(argc, 4);
    label = argv[1];
    rig_path = argv[2];
    rig_backend = argv[3];
    for (int fd = STDERR_FILENO + 1; fd < DESCRIPTORS_MAX; fd++)
        close(fd);
}

void rig_run(const char *name, void (*test)(void))
{
    static char full_name[256];
    snprintf(full_name, sizeof full_name, "%s/%s", label, name);
    check_run(full_name, test);
    while (span_count > 0)
        free(memory[--span_count]);
}

bool rig_is(const char *backend)
{
    return strcmp(rig_backend, backend) == 0;
}

struct ow_dev *rig_open(enum ow_dev_access access)
{
    enum ow_io io = rig_is("auto")    ? OW_IO_AUTO
                    : rig_is("uring") ? OW_IO_URING
                    : rig_is("emmc")  ? OW_IO_EMMC
                    : rig_is("pmem")  ? OW_IO_PMEM
                                      : OW_IO_SYNC;
    struct ow_dev *dev;
    CHECK_OK(ow_dev_open(rig_path, access, io, &dev));
    if (rig_is("direct"))
        ow_direct_attach(ow_plain_of(dev), true);
    return dev;
}

struct ow_dev *rig_open_roomy(void)
{
    struct ow_dev *dev = rig_open(OW_DEV_CREATE);
    CHECK_OK(dev->ops->grow(dev, 8 * MIB));
    return dev;
}

uint64_t rig_size(struct ow_dev *dev)
{
    uint64_t size;
    CHECK_OK(dev->ops->size(dev, &size));
    return size;
}

struct ow_dev_span *rig_span(uint64_t offset, size_t length, unsigned seed)
{
    static uint32_t run_salt; /* so that what an earlier run left on the device never passes */
    size_t index = span_count++;
    CHECK(index < SPANS_MAX);
    if (!run_salt)
        run_salt = (uint32_t)getpid();
    CHECK_EQ(posix_memalign(&memory[index], BLOCK, length + 1), 0);
    uint8_t *bytes = (uint8_t *)memory[index] + seed % 2;
    uint32_t state = (run_salt * 977 + seed) * 2654435761U + (uint32_t)offset;
    for (size_t i = 0; i < length; i++) {
        state = state * 1664525 + 1013904223;
        bytes[i] = (uint8_t)(state >> 24);
    }
    spans[index] = (struct ow_dev_span){bytes, length, offset};
    return &spans[index];
}

void rig_expect(struct ow_dev *dev, const struct ow_dev_span *span)
{
    void *stored = malloc(span->length + 1);
    CHECK(stored);
    CHECK_OK(dev->ops->read(dev, stored, span->length, span->offset));
    if (memcmp(stored, span->data, span->length) != 0)
        CHECK_FAIL("wrong bytes among %zu at %llu", span->length, (unsigned long long)span->offset);
    free(stored);
}

int rig_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < DESCRIPTORS_MAX; fd++) {
        int flags = fcntl(fd, F_GETFD);
        CHECK(flags < 0 || fd <= STDERR_FILENO || flags & FD_CLOEXEC);
        count += flags >= 0;
    }
    return count;
}
