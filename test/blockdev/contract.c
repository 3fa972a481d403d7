/* What blockdev.h promises, on any back end.
 * Usage: contract LABEL PATH BACKEND EXPECTED_BACKEND [SECTOR_BYTES] */
#include "test/blockdev/rig.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *expected_backend;
static long expected_sector;

/* Goes through everything that a back end sets up on first use. */
static void use_everything(struct ow_dev *dev)
{
    struct ow_dev_span pair[] = {*rig_span(0, BLOCK, 1), *rig_span(2 * BLOCK, BLOCK, 1)};
    CHECK_OK(dev->ops->write(dev, pair, 2));
    CHECK_OK(dev->ops->writeback(dev, 0, 3 * BLOCK, true));
    CHECK_OK(dev->ops->write_flush(dev, rig_span(BLOCK, BLOCK, 2)));
    CHECK_OK(dev->ops->write_fua(dev, rig_span(BLOCK, BLOCK, 3)));
    CHECK_OK(dev->ops->flush_range(dev, 0, BLOCK));
    CHECK_OK(dev->ops->claim(dev));
    CHECK_OK(dev->ops->sync_name(dev));
}

static void describes_itself(void)
{
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *other = rig_open(OW_DEV_WRITE_OR_READ);
    use_everything(dev);
    CHECK_CONTAINS(dev->info.backend, expected_backend);
    CHECK(!other->info.read_only);
    CHECK_EQ(dev->info.native_fua, rig_is("emmc"));
    CHECK_GE(dev->info.physical_sector, dev->info.logical_sector);
    if (expected_sector)
        CHECK_EQ(dev->info.logical_sector, expected_sector);
    CHECK(memcmp(dev->info.id, other->info.id, sizeof dev->info.id) == 0);
    other->ops->close(other);
    dev->ops->close(dev);
}

static void writes_batches(void)
{
    enum {
        COUNT = 700
    };
    static struct ow_dev_span spans[COUNT];
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *reader = rig_open(OW_DEV_READ);
    /* One long run of adjacent spans, then scattered ones in falling order, some of them empty. */
    for (unsigned i = 0; i < COUNT; i++)
        spans[i] = i < 400 ? *rig_span(3 + i * 1000, 1000, i)
                           : *rig_span(2 * MIB - i * 1501, i % 50 * 29, i);
    CHECK_OK(dev->ops->write(dev, spans, 0));
    CHECK_OK(dev->ops->write(dev, spans, COUNT));
    for (unsigned i = 0; i < COUNT; i++)
        rig_expect(reader, &spans[i]);
    CHECK_OK(dev->ops->flush_begin(dev));
    CHECK_OK(dev->ops->flush(dev));
    dev->ops->invalidate(dev, 0, 0);
    for (unsigned i = 0; i < COUNT; i++)
        rig_expect(reader, &spans[i]);
    reader->ops->close(reader);
    dev->ops->close(dev);
}

/* The place is cached and dirty, and so are its neighbours, within the same page where they can. */
static void write_over_cached(int (*write)(struct ow_dev *, const struct ow_dev_span *),
                              struct ow_dev *dev, uint64_t offset, size_t length, unsigned seed)
{
    struct ow_dev *reader = rig_open(OW_DEV_READ);
    struct ow_dev_span old[] = {*rig_span(offset - 100, 100, seed),
                                *rig_span(offset, length, seed + 100),
                                *rig_span(offset + length, 100, seed)};
    const struct ow_dev_span *span = rig_span(offset, length, seed);
    CHECK_OK(dev->ops->write(dev, old, 3));
    rig_expect(reader, &old[1]);
    CHECK_OK(write(dev, span));
    for (int from_device = 0; from_device < 2; from_device++) {
        rig_expect(reader, &old[0]);
        rig_expect(reader, span);
        rig_expect(reader, &old[2]);
        CHECK_OK(dev->ops->flush(dev));
        dev->ops->invalidate(dev, offset, length);
    }
    reader->ops->close(reader);
}

static void durable_writes_are_coherent(void)
{
    struct ow_dev *dev = rig_open_roomy();
    size_t sector = dev->info.logical_sector;
    for (unsigned seed = 0; seed < 2; seed++) {
        write_over_cached(dev->ops->write_fua, dev, BLOCK, BLOCK, seed);
        write_over_cached(dev->ops->write_fua, dev, 4 * BLOCK + sector, sector, seed);
        write_over_cached(dev->ops->write_flush, dev, 8 * BLOCK, 3 * BLOCK, seed);
        write_over_cached(dev->ops->write_flush, dev, 16 * BLOCK + 7, 333, seed);
    }
    write_over_cached(dev->ops->write_fua, dev, MIB + sector, 130 * BLOCK + sector, 1);
    dev->ops->close(dev);
}

static void ends_where_it_says(void)
{
    struct ow_dev *dev = rig_open_roomy();
    uint64_t size = rig_size(dev);
    char bytes[2];
    const struct ow_dev_span *last = rig_span(size - BLOCK, BLOCK, 0);
    CHECK_OK(dev->ops->write_fua(dev, last));
    rig_expect(dev, last);
    CHECK_FAILS(dev->ops->read(dev, bytes, 2, size - 1), OW_CORRUPT, "cut off");
    CHECK_FAILS(dev->ops->read(dev, bytes, 2, UINT64_MAX), OW_CORRUPT, "cut off");
    if (!dev->info.is_file) {
        struct ow_dev_span pair[] = {*rig_span(0, 1, 0), *rig_span(size - 1, 2, 0)};
        CHECK_EQ(dev->ops->write(dev, pair, 2), OW_FULL);
        CHECK_EQ(dev->ops->write_fua(dev, rig_span(size, BLOCK, 0)), OW_FULL);
        CHECK_EQ(dev->ops->write_fua(dev, rig_span(size - BLOCK, 2 * BLOCK, 0)), OW_FULL);
        CHECK_EQ(dev->ops->write_flush(dev, rig_span(size - BLOCK, 2 * BLOCK, 0)), OW_FULL);
        CHECK_EQ(dev->ops->grow(dev, size + 1), OW_FULL);
        CHECK_EQ(dev->ops->truncate(dev, 0), OW_INVALID);
    }
    dev->ops->close(dev);
}

static void file_changes_size(void)
{
    static const char zeros[BLOCK];
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    CHECK_OK(dev->ops->write_fua(dev, rig_span(MIB, BLOCK, 0)));
    CHECK_OK(other->ops->truncate(other, 10));
    CHECK_EQ(rig_size(dev), 10);
    const struct ow_dev_span *beyond = rig_span(2 * MIB, BLOCK, 0);
    CHECK_OK(dev->ops->write_fua(dev, beyond));
    CHECK_OK(dev->ops->grow(dev, 3 * MIB));
    CHECK_OK(dev->ops->grow(dev, BLOCK));
    CHECK_EQ(rig_size(other), 3 * MIB);
    rig_expect(dev, &(struct ow_dev_span){zeros, BLOCK, MIB});
    rig_expect(dev, &(struct ow_dev_span){zeros, BLOCK, 3 * MIB - BLOCK});
    rig_expect(other, beyond);

    const struct ow_dev_span *far = rig_span(UINT64_C(5) << 30, BLOCK, 0);
    CHECK_OK(dev->ops->write_flush(dev, far));
    rig_expect(other, far);
    CHECK_OK(dev->ops->truncate(dev, 0));
    other->ops->close(other);
    dev->ops->close(dev);
}

static void discard_keeps_to_its_range(void)
{
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev_span edges[] = {*rig_span(MIB, 100, 0), *rig_span(2 * MIB - 100, 100, 0)};
    CHECK_OK(dev->ops->write(dev, edges, 2));
    dev->ops->discard(dev, MIB + 100, MIB - 200);
    dev->ops->discard(dev, MIB, 0);
    rig_expect(dev, &edges[0]);
    rig_expect(dev, &edges[1]);
    dev->ops->close(dev);
}

static void reader_cannot_write(void)
{
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *reader = rig_open(OW_DEV_READ);
    const struct ow_dev_span *kept = rig_span(0, 4 * BLOCK, 0);
    struct ow_dev_span pair[] = {*rig_span(0, BLOCK, 1), *rig_span(2 * BLOCK, BLOCK, 1)};
    CHECK_OK(dev->ops->write_flush(dev, kept));
    CHECK(reader->info.read_only);
    CHECK_EQ(reader->ops->write(reader, pair, 2), OW_READONLY);
    CHECK_EQ(reader->ops->write_fua(reader, pair), OW_READONLY);
    CHECK_EQ(reader->ops->write_flush(reader, pair), OW_READONLY);
    CHECK_EQ(reader->ops->truncate(reader, 0), OW_READONLY);
    reader->ops->discard(reader, 0, MIB);
    dev->ops->invalidate(dev, 0, 0);
    rig_expect(dev, kept);
    reader->ops->close(reader);
    dev->ops->close(dev);
}

static void locks_and_claims_belong_to_the_opener(void)
{
    const uint64_t far = UINT64_C(1) << 62;
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    struct ow_dev_range found;
    CHECK_OK(dev->ops->lock(dev, far + 7, 1, OW_DEV_SHARED, false));
    use_everything(dev);
    close(open(rig_path, O_RDONLY));
    CHECK_EQ(dev->ops->find_lock(dev, far, 100, &found), OW_MISSING);
    CHECK_EQ(other->ops->find_lock(other, far, 7, &found), OW_MISSING);
    CHECK_OK(other->ops->find_lock(other, far, 8, &found));
    CHECK(found.first == far + 7 && found.count == 1);
    CHECK_OK(other->ops->lock(other, far + 7, 1, OW_DEV_SHARED, true));
    CHECK_EQ(dev->ops->lock(dev, far + 7, 1, OW_DEV_EXCLUSIVE, false), OW_BUSY);
    CHECK_OK(other->ops->lock(other, far + 7, 1, OW_DEV_UNLOCK, false));
    CHECK_OK(dev->ops->lock(dev, far + 7, 1, OW_DEV_EXCLUSIVE, false));
    CHECK_EQ(other->ops->claim(other), dev->info.is_file ? OW_OK : OW_BUSY);
    dev->ops->close(dev);
    CHECK_OK(other->ops->lock(other, far + 7, 1, OW_DEV_EXCLUSIVE, false));
    CHECK_OK(other->ops->claim(other));
    other->ops->close(other);
}

static void expect_lock(struct ow_dev *dev, struct ow_dev_range asked, uint64_t first,
                        uint64_t count)
{
    struct ow_dev_range found;
    CHECK_OK(dev->ops->find_lock(dev, asked.first, asked.count, &found));
    CHECK_EQ(found.first, first);
    CHECK_EQ(found.count, count);
}

static void finds_the_part_of_a_lock_that_was_asked_for(void)
{
    struct ow_dev *dev = rig_open_roomy();
    struct ow_dev *other = rig_open(OW_DEV_READ);
    CHECK_EQ(dev->ops->lock(dev, 100, 0, OW_DEV_SHARED, false), OW_INVALID);
    CHECK_OK(dev->ops->lock(dev, 100, 50, OW_DEV_EXCLUSIVE, false));
    CHECK_EQ(other->ops->lock(other, 149, 9, OW_DEV_SHARED, false), OW_BUSY);
    expect_lock(other, (struct ow_dev_range){0, 1000}, 100, 50);
    expect_lock(other, (struct ow_dev_range){120, 1000}, 120, 30);
    expect_lock(other, (struct ow_dev_range){0, 110}, 100, 10);
    CHECK_OK(dev->ops->lock(dev, INT64_MAX - 4, 5, OW_DEV_SHARED, false));
    expect_lock(other, (struct ow_dev_range){INT64_MAX - 9, 10}, INT64_MAX - 4, 5);
    other->ops->close(other);
    dev->ops->close(dev);
}

static void upgrade_keeps_the_locks(void)
{
    struct ow_dev *other = rig_open_roomy();
    struct ow_dev *dev = rig_open(OW_DEV_READ);
    struct ow_dev_range found;
    for (uint64_t byte = 1000; byte < 1100; byte++) {
        CHECK_OK(dev->ops->lock(dev, byte, 1, OW_DEV_SHARED, false));
        CHECK_OK(dev->ops->lock(dev, byte, 1, OW_DEV_UNLOCK, false));
    }
    CHECK_OK(dev->ops->lock(dev, 100, 50, OW_DEV_SHARED, false));
    CHECK_OK(dev->ops->lock(dev, 110, 10, OW_DEV_UNLOCK, false));
    CHECK_OK(dev->ops->upgrade(dev));
    CHECK_OK(dev->ops->upgrade(dev));
    CHECK(!dev->info.read_only);
    use_everything(dev);
    expect_lock(other, (struct ow_dev_range){0, 115}, 100, 10);
    expect_lock(other, (struct ow_dev_range){115, 2000}, 120, 30);
    CHECK_OK(dev->ops->lock(dev, 100, 50, OW_DEV_EXCLUSIVE, false));
    CHECK_OK(dev->ops->lock(dev, 100, 50, OW_DEV_UNLOCK, false));
    CHECK_EQ(other->ops->find_lock(other, 0, 2000, &found), OW_MISSING);
    other->ops->close(other);
    dev->ops->close(dev);
}

/* A file loses its name before the fork, and the child its root folder and rights after it. */
static void forked_child_carries_on(void)
{
    struct ow_dev *dev = rig_open_roomy();
    const struct ow_dev_span *span = rig_span(MIB, BLOCK, 5);
    use_everything(dev);
    CHECK_OK(dev->ops->lock(dev, 1, 1, OW_DEV_EXCLUSIVE, false));
    if (dev->info.is_file)
        CHECK_EQ(unlink(rig_path), 0);
    pid_t child = fork();
    if (child == 0) {
        dev->ops->abandon(dev);
        if (geteuid() == 0)
            CHECK(chroot("/sys") == 0 && setuid(65534) == 0);
        CHECK_OK(dev->ops->reopen(dev));
        CHECK_EQ(dev->ops->lock(dev, 1, 1, OW_DEV_SHARED, false), OW_BUSY);
        CHECK_OK(dev->ops->lock(dev, 2, 1, OW_DEV_EXCLUSIVE, false));
        CHECK_OK(dev->ops->write(dev, span, 1));
        if (!rig_is("emmc"))
            CHECK_OK(dev->ops->write_fua(dev, span));
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    rig_expect(dev, span);
    dev->ops->close(dev);
}

static void forked_child_lets_go(void)
{
    int before = rig_descriptors();
    struct ow_dev *dev = rig_open_roomy();
    int link[2];
    use_everything(dev);
    CHECK_OK(dev->ops->lock(dev, 1, 1, OW_DEV_EXCLUSIVE, false));
    CHECK_OK(dev->ops->flush_begin(dev));
    CHECK_EQ(pipe2(link, O_CLOEXEC), 0);
    pid_t child = fork();
    if (child == 0) {
        dev->ops->abandon(dev);
        dev->ops->close(dev);
        CHECK_EQ(rig_descriptors(), before + 2);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    CHECK_EQ(other->ops->lock(other, 1, 1, OW_DEV_SHARED, false), OW_BUSY);
    CHECK_OK(dev->ops->flush(dev));
    use_everything(dev);

    /* A child that lives on, and never closes, must not keep the parent's lock alive. */
    child = fork();
    if (child == 0) {
        dev->ops->abandon(dev);
        CHECK_EQ(write(link[1], "", 1), 1);
        alarm(60);
        pause();
    }
    CHECK_EQ(read(link[0], &status, 1), 1);
    dev->ops->close(dev);
    int locked = other->ops->lock(other, 1, 1, OW_DEV_SHARED, false);
    CHECK(kill(child, SIGKILL) == 0 && waitpid(child, &status, 0) == child);
    CHECK_OK(locked);
    other->ops->close(other);
    close(link[0]);
    close(link[1]);
    CHECK_EQ(rig_descriptors(), before);
}

static void avoids_standard_streams(void)
{
    int saved[] = {fcntl(0, F_DUPFD_CLOEXEC, 3), fcntl(2, F_DUPFD_CLOEXEC, 3)};
    close(0);
    close(2);
    struct ow_dev *dev = rig_open_roomy();
    use_everything(dev);
    CHECK(fcntl(0, F_GETFD) < 0 && fcntl(2, F_GETFD) < 0);
    CHECK_GE(rig_descriptors(), 3);
    dev->ops->close(dev);
    for (int i = 0; i < 2; i++)
        CHECK(saved[i] < 0 || (dup2(saved[i], 2 * i) >= 0 && close(saved[i]) == 0));
}

struct worker {
    pthread_t thread;
    struct ow_dev *dev;
    unsigned number;
};

/* The workers' blocks are interleaved. The first worker also commits. */
static void *work(void *argument)
{
    const struct worker *worker = argument;
    struct ow_dev *dev = worker->dev;
    for (unsigned round = 0; round < 20; round++) {
        struct ow_dev_span spans[4];
        for (unsigned i = 0; i < 4; i++)
            spans[i] = *rig_span((uint64_t)(i * 4 + worker->number) * BLOCK, BLOCK, round);
        CHECK_OK(dev->ops->write(dev, spans + 1, 3));
        if (worker->number > 0)
            CHECK_OK(dev->ops->write(dev, spans, 1));
        else
            CHECK_OK((round % 4 ? dev->ops->write_fua : dev->ops->write_flush)(dev, spans));
        CHECK_OK(dev->ops->writeback(dev, spans[1].offset, BLOCK, round % 2));
        for (unsigned i = 0; i < 4; i++)
            rig_expect(dev, &spans[i]);
    }
    return NULL;
}

static void serves_threads(void)
{
    struct ow_dev *dev = rig_open_roomy();
    struct worker workers[4];
    for (unsigned i = 0; i < 4; i++) {
        workers[i] = (struct worker){.dev = dev, .number = i};
        CHECK_EQ(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (unsigned i = 0; i < 4; i++)
        CHECK_EQ(pthread_join(workers[i].thread, NULL), 0);
    dev->ops->close(dev);
}

int main(int argc, char **argv)
{
    rig_start(argc, argv);
    CHECK_GE(argc, 5);
    expected_backend = argv[4];
    expected_sector = argc > 5 ? strtol(argv[5], NULL, 10) : 0;
    struct ow_dev *dev = rig_open_roomy();
    bool is_file = dev->info.is_file;
    dev->ops->close(dev);

    TEST(describes_itself);
    TEST(writes_batches);
    TEST(durable_writes_are_coherent);
    TEST(ends_where_it_says);
    if (is_file)
        TEST(file_changes_size);
    TEST(discard_keeps_to_its_range);
    TEST(reader_cannot_write);
    TEST(locks_and_claims_belong_to_the_opener);
    TEST(finds_the_part_of_a_lock_that_was_asked_for);
    TEST(upgrade_keeps_the_locks);
    TEST(forked_child_carries_on);
    TEST(forked_child_lets_go);
    TEST(avoids_standard_streams);
    TEST(serves_threads);
    return 0;
}
