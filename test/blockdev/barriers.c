/* What reaches a loop device, by the kernel's counters, and what happens when the device fails.
 * Usage: barriers LABEL PATH BACKEND [failing]
 * PATH is the device, or a file on it. A failing device rejects every write. */
#include "blockdev/plain.h"
#include "blockdev/sysfs.h"
#include "test/blockdev/rig.h"

#include <unistd.h>

struct counts {
    long long bytes;
    long long discarded_bytes;
    long long flushes;
};

static struct counts since_last_time(struct ow_dev *dev)
{
    static struct counts last;
    char text[512];
    long long fields[16];
    char *next = text;
    CHECK(ow_sysfs_text(ow_plain_of(dev)->device, "stat", text, sizeof text));
    for (int i = 0; i < 16; i++)
        fields[i] = strtoll(next, &next, 10);
    struct counts now = {fields[6] * 512, fields[13] * 512, fields[15]};
    struct counts change = {now.bytes - last.bytes, now.discarded_bytes - last.discarded_bytes,
                            now.flushes - last.flushes};
    last = now;
    return change;
}

/* With blocks that have been written before, so that a file system has nothing to add. */
static struct ow_dev *open_settled(void)
{
    struct ow_dev *dev = rig_open_roomy();
    CHECK_OK(dev->ops->write(dev, rig_span(0, 8 * MIB, 0), 1));
    CHECK_OK(dev->ops->flush(dev));
    CHECK_EQ(syncfs(ow_plain_of(dev)->fd), 0);
    dev->ops->invalidate(dev, 0, 0);
    since_last_time(dev);
    return dev;
}

static void fua_is_one_write_and_leaves_other_dirty_pages(void)
{
    struct ow_dev *dev = open_settled();
    CHECK_OK(dev->ops->write(dev, rig_span(4 * MIB, MIB, 1), 1));
    CHECK_OK(dev->ops->write_fua(dev, rig_span(BLOCK, BLOCK, 1)));
    struct counts counts = since_last_time(dev);
    CHECK_EQ(counts.bytes, BLOCK);
    CHECK_EQ(counts.flushes, 1);
    dev->ops->close(dev);
}

static void ranged_flush_leaves_other_dirty_pages(void)
{
    static const uint64_t offsets[] = {6 * MIB, 7 * MIB + 100, BLOCK, 8 * MIB - 2 * BLOCK};
    struct ow_dev *dev = open_settled();
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    CHECK_OK(dev->ops->write(dev, rig_span(4 * MIB, MIB, 1), 1));
    for (unsigned i = 0; i < 4; i++) {
        CHECK_OK(other->ops->write(other, rig_span(offsets[i], 2 * BLOCK, i), 1));
        CHECK_OK(dev->ops->flush_range(dev, offsets[i], 2 * BLOCK));
        struct counts counts = since_last_time(dev);
        CHECK_EQ(counts.bytes, offsets[i] % BLOCK ? 3 * BLOCK : 2 * BLOCK);
        CHECK_EQ(counts.flushes, 1);
    }
    other->ops->close(other);
    dev->ops->close(dev);
}

/* One that is too long for the window, and one by a reader, for whom msync does nothing. */
static void ranged_flush_falls_back_to_a_full_one(void)
{
    struct ow_dev *dev = open_settled();
    struct ow_dev *reader = rig_open(OW_DEV_READ);
    for (unsigned way = 0; way < 2; way++) {
        struct ow_dev *flusher = way == 0 ? dev : reader;
        CHECK_OK(dev->ops->write(dev, rig_span(8 * MIB - BLOCK, BLOCK, way), 1));
        CHECK_OK(flusher->ops->flush_range(flusher, 0, way == 0 ? 9 * MIB : 8 * MIB));
        struct counts counts = since_last_time(dev);
        CHECK_EQ(counts.bytes, BLOCK);
        CHECK_EQ(counts.flushes, 1);
    }
    reader->ops->close(reader);
    dev->ops->close(dev);
}

static void flushes_cover_another_openers_writes(void)
{
    struct ow_dev *dev = open_settled();
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    for (unsigned way = 0; way < 3; way++) {
        CHECK_OK(other->ops->write(other, rig_span(4 * MIB, MIB, way), 1));
        if (way == 1)
            CHECK_OK(dev->ops->flush_begin(dev));
        CHECK_OK(way < 2 ? dev->ops->flush(dev)
                         : dev->ops->write_flush(dev, rig_span(0, BLOCK, 1)));
        struct counts counts = since_last_time(dev);
        CHECK_EQ(counts.bytes, way < 2 ? MIB : MIB + BLOCK);
        CHECK_EQ(counts.flushes, 1);
    }
    other->ops->close(other);
    dev->ops->close(dev);
}

static void writeback_does_not_flush(void)
{
    struct ow_dev *dev = open_settled();
    CHECK_OK(dev->ops->write(dev, rig_span(4 * MIB, MIB, 1), 1));
    CHECK_OK(dev->ops->writeback(dev, 4 * MIB, MIB, true));
    struct counts counts = since_last_time(dev);
    CHECK_EQ(counts.bytes, MIB);
    CHECK_EQ(counts.flushes, 0);
    dev->ops->close(dev);
}

static void only_a_device_discards(void)
{
    struct ow_dev *dev = open_settled();
    CHECK_OK(dev->ops->claim(dev));
    CHECK_EQ(dev->ops->discard(dev, MIB, 2 * MIB), !dev->info.is_file);
    CHECK_EQ(since_last_time(dev).discarded_bytes, dev->info.is_file ? 0 : 2 * MIB);
    dev->ops->close(dev);
}

static void discards_dirty_pages_with_or_without_the_claim(void)
{
    struct ow_dev *holder = open_settled();
    struct ow_dev *other = rig_open(OW_DEV_WRITE);
    CHECK_OK(holder->ops->claim(holder));
    for (unsigned way = 0; way < 2; way++) {
        struct ow_dev *dev = way == 0 ? holder : other;
        CHECK_OK(dev->ops->write(dev, rig_span(2 * MIB, 2 * MIB, way), 1));
        CHECK(dev->ops->discard(dev, 2 * MIB, 2 * MIB));
        CHECK_OK(dev->ops->flush(dev));
        struct counts counts = since_last_time(dev);
        CHECK_EQ(counts.discarded_bytes, 2 * MIB);
        CHECK_EQ(counts.bytes, dev == holder ? 0 : 2 * MIB);
    }
    other->ops->close(other);
    holder->ops->close(holder);
}

static void writeback_leaves_the_error_for_the_flush(void)
{
    for (int ahead = 0; ahead < 2; ahead++) {
        struct ow_dev *dev = rig_open(OW_DEV_WRITE);
        CHECK_OK(dev->ops->write(dev, rig_span(MIB, BLOCK, 0), 1));
        CHECK(dev->ops->writeback(dev, MIB, BLOCK, true) != OW_OK);
        if (ahead)
            CHECK_OK(dev->ops->flush_begin(dev));
        CHECK(dev->ops->flush(dev) != OW_OK);
        CHECK_CONTAINS(ow_error_text(), "cannot flush");
        dev->ops->close(dev);
    }
}

static void durable_writes_report_the_failure(void)
{
    struct ow_dev *dev = rig_open(OW_DEV_WRITE);
    CHECK(dev->ops->write_fua(dev, rig_span(MIB, BLOCK, 0)) == OW_IO);
    CHECK(dev->ops->write_flush(dev, rig_span(2 * MIB, BLOCK, 0)) == OW_IO);
    /* The cache still has the bytes that the device never got. */
    static const char zeros[BLOCK];
    dev->ops->invalidate(dev, MIB, BLOCK);
    rig_expect(dev, &(struct ow_dev_span){zeros, BLOCK, MIB});
    dev->ops->close(dev);
}

int main(int argc, char **argv)
{
    rig_start(argc, argv);
    if (argc > 4) {
        TEST(writeback_leaves_the_error_for_the_flush);
        TEST(durable_writes_report_the_failure);
        return 0;
    }
    TEST(fua_is_one_write_and_leaves_other_dirty_pages);
    TEST(ranged_flush_leaves_other_dirty_pages);
    TEST(ranged_flush_falls_back_to_a_full_one);
    TEST(flushes_cover_another_openers_writes);
    TEST(writeback_does_not_flush);
    TEST(only_a_device_discards);
    if (strncmp(rig_path, "/dev/loop", 9) == 0)
        TEST(discards_dirty_pages_with_or_without_the_claim);
    return 0;
}
