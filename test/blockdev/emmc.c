/* The eMMC back end against the double in card.c.
 * Usage: emmc LABEL LOOP_DEVICE emmc IMAGE */
#include "blockdev/plain.h"
#include "blockdev/survey.h"
#include "journal/admin.h"
#include "test/blockdev/card.h"
#include "test/blockdev/rig.h"

#include <onewrite.h>
#include <sqlite3.h>
#include <sys/mman.h>

static const char *image;

static struct ow_dev *open_card(uint8_t reliable_sectors)
{
    card_insert(image, reliable_sectors);
    return rig_open(OW_DEV_WRITE);
}

static bool is_kept(const struct ow_dev_span *span)
{
    return card_keeps(span->data, (uint32_t)span->length, span->offset);
}

static void commit(struct ow_dev *dev, const struct ow_dev_span *span)
{
    CHECK_OK(dev->ops->write_fua(dev, span));
    CHECK(is_kept(span));
    rig_expect(dev, span);
}

static void commit_is_one_ioctl_and_no_flush(void)
{
    struct ow_dev *dev = open_card(0);
    const struct ow_dev_span *cached = rig_span(MIB, BLOCK, 0);
    CHECK_OK(dev->ops->write(dev, cached, 1));
    CHECK_OK(dev->ops->writeback(dev, MIB, BLOCK, true));
    commit(dev, rig_span(BLOCK, 2 * BLOCK, 1));
    CHECK(card.write_ioctls == 1 && card.reliable_writes == 1 && card.flushes == 0);
    CHECK(!is_kept(cached));
    dev->ops->close(dev);
}

static struct ow_dev *open_write_through(void)
{
    card_insert(image, 0);
    card.write_through = true;
    return rig_open(OW_DEV_WRITE);
}

static void flush_both_caches(struct ow_dev *dev)
{
    const struct ow_dev_span *data = rig_span(MIB, 5000, 2);
    CHECK_OK(dev->ops->write(dev, data, 1));
    CHECK_OK(dev->ops->flush(dev));
    CHECK(is_kept(data) && card.flushes == 1);

    const struct ow_dev_span *record = rig_span(0, BLOCK, 3);
    data = rig_span(MIB, 5000, 3);
    CHECK_OK(dev->ops->write(dev, data, 1));
    CHECK_OK(dev->ops->write_flush(dev, record));
    CHECK(is_kept(data) && is_kept(record) && card.flushes == 2 && card.reliable_writes == 1);

    data = rig_span(2 * MIB, 5000, 4);
    CHECK_OK(dev->ops->write(dev, data, 1));
    CHECK_OK(dev->ops->flush_range(dev, data->offset, data->length));
    CHECK(is_kept(data) && card.flushes == 3);
    dev->ops->close(dev);
}

/* The kernel knows whether a write came before, from whichever process or partition. */
static void flushes_are_left_to_the_kernel(void)
{
    flush_both_caches(open_card(0));
    CHECK_EQ(card.switches, 0);
}

static void cache_that_the_kernel_ignores_is_flushed(void)
{
    flush_both_caches(open_write_through());
    CHECK_EQ(card.switches, 3);
}

static void card_without_cache_gets_no_switch(void)
{
    card_insert(image, 0);
    card.ext_csd[33] = 0;
    card.write_through = true;
    struct ow_dev *dev = rig_open(OW_DEV_WRITE);
    CHECK_OK(dev->ops->flush(dev));
    CHECK_EQ(card.flushes, 0);
    dev->ops->close(dev);
}

static void long_writes_are_split_for_the_host(void)
{
    struct ow_dev *dev = open_card(0);
    commit(dev, rig_span(512, MIB + 512, 4));
    CHECK_EQ(card.reliable_writes, 17);
    CHECK_EQ(card.longest_write, CARD_TRANSFER_SECTORS);
    dev->ops->close(dev);
}

static void legacy_cards_get_single_sectors_or_aligned_runs(void)
{
    struct ow_dev *dev = open_card(8);
    commit(dev, rig_span(0, 3 * BLOCK, 5));
    CHECK_EQ(card.reliable_writes, 5 + 2 + 3); /* the partition starts 3 sectors into a run */
    dev->ops->close(dev);
    dev = open_card(1);
    commit(dev, rig_span(0, 64 * BLOCK, 6));
    CHECK_EQ(card.reliable_writes, 512);
    dev->ops->close(dev);
}

static void stays_inside_the_partition(void)
{
    struct ow_dev *dev = open_card(0);
    uint64_t size = rig_size(dev);
    const uint64_t outside[] = {size - 512, size, UINT64_C(1) << 41, UINT64_MAX - 511};
    for (size_t i = 0; i < 4; i++)
        CHECK_FAILS(dev->ops->write_fua(dev, rig_span(outside[i], 1024, 0)), OW_FULL, "partition");
    CHECK_EQ(dev->ops->write_fua(dev, rig_span(100, 512, 0)), OW_INVALID);
    CHECK_EQ(dev->ops->write_fua(dev, rig_span(0, 100, 0)), OW_INVALID);
    struct ow_dev *reader = rig_open(OW_DEV_READ);
    CHECK_EQ(reader->ops->write_fua(reader, rig_span(0, 512, 0)), OW_READONLY);
    CHECK_EQ(card.reliable_writes, 0);
    commit(dev, rig_span(size - 512, 512, 7));
    reader->ops->close(reader);
    dev->ops->close(dev);
}

static void cached_pages_never_hide_a_write(void)
{
    struct ow_dev *dev = open_card(0);
    const struct ow_dev_span *neighbour = rig_span(BLOCK, 512, 8);
    CHECK_OK(dev->ops->write(dev, neighbour, 1));
    const struct ow_dev_span *record = rig_span(BLOCK + 512, 512, 8);
    commit(dev, record);
    CHECK_OK(dev->ops->flush(dev));
    CHECK(is_kept(record) && is_kept(neighbour));

    /* A locked mapping pins the page, so that the kernel cannot drop it. */
    void *pinned = mmap(NULL, BLOCK, PROT_READ, MAP_SHARED | MAP_LOCKED, ow_plain_of(dev)->fd, 0);
    CHECK(pinned != MAP_FAILED);
    commit(dev, rig_span(0, BLOCK, 9));
    CHECK_EQ(munmap(pinned, BLOCK), 0);
    dev->ops->close(dev);
}

static void status_bits_are_errors(void)
{
    static const struct {
        uint32_t opcode;
        int bit;
        const char *reason;
    } cases[] = {
        {25, 31, "ADDRESS_OUT_OF_RANGE at CMD25"},
        {25, 26, "WP_VIOLATION at CMD25"},
        {25, 21, "DEVICE_ECC_FAILED at CMD25"},
        {23, 22, "ILLEGAL_COMMAND at CMD23"},
        {13, 20, "CC_ERROR at CMD13"},
        {13, 19, "reports ERROR at CMD13"},
        {6, 7, "SWITCH_ERROR at CMD6"},
    };
    struct ow_dev *dev = open_write_through();
    for (unsigned i = 0; i < sizeof cases / sizeof *cases; i++) {
        card.faulty_opcode = cases[i].opcode;
        card.fault_status = 1U << cases[i].bit;
        CHECK_FAILS(dev->ops->write_flush(dev, rig_span(0, BLOCK, i)), OW_IO, cases[i].reason);
    }
    dev->ops->close(dev);
}

static void write_that_is_silently_dropped_is_an_error(void)
{
    struct ow_dev *dev = open_card(1);
    card.faulty_opcode = 25;
    card.fault_drops_data = true;
    CHECK_FAILS(dev->ops->write_fua(dev, rig_span(0, BLOCK, 20)), OW_IO, "does not hold the data");
    dev->ops->close(dev);
}

static void broken_transfer_is_stopped_and_not_repeated(void)
{
    struct ow_dev *dev = open_card(0);
    card.faulty_opcode = 25;
    card.fault_errno = ETIMEDOUT;
    CHECK_FAILS(dev->ops->write_fua(dev, rig_span(0, BLOCK, 21)), OW_IO, "timed out");
    CHECK(card.stops == 1 && card.reliable_writes == 0);
    dev->ops->close(dev);
}

static void waits_until_the_card_is_idle(void)
{
    struct ow_dev *dev = open_card(0);
    card.busy_polls = 5;
    commit(dev, rig_span(0, BLOCK, 22));
    CHECK_EQ(card.busy, 0);
    dev->ops->close(dev);
}

static void expect_refusal(const char *reason)
{
    struct ow_dev *dev;
    int before = rig_descriptors();
    CHECK_FAILS(ow_dev_open(rig_path, OW_DEV_WRITE, OW_IO_EMMC, &dev), OW_REFUSED, reason);
    CHECK_EQ(rig_descriptors(), before);
    card_insert(image, 1);
}

static void refusals_say_why(void)
{
    card_insert(image, 1);
    card.ext_csd[222] = 0;
    expect_refusal("no reliable write");
    card.host_lacks_cmd23 = true;
    expect_refusal("CMD23");
    card.ext_csd[215] = 0;
    card.ext_csd[214] = 0x40;
    expect_refusal("2 GiB or less");
    card.write_through = card.flush_needs_write = true;
    expect_refusal("only the kernel can flush");
    card.faulty_opcode = 8;
    card.fault_errno = EPERM;
    expect_refusal("CAP_SYS_RAWIO");
}

static void survey_reads_the_registers(void)
{
    struct ow_survey found;
    card_insert(image, 8);
    card.ext_csd[167] = 1;
    CHECK_OK(ow_survey_device(rig_path, &found));
    CHECK(found.reliable_sectors == 8 && !found.enhanced_reliable && found.writes_protected == 1);
    CHECK(found.life_time[0] == 3 && found.life_time[1] == 11 && found.pre_eol == 2);
    card_insert(image, 0);
    card.ext_csd[192] = 6;
    CHECK_OK(ow_survey_device(rig_path, &found));
    CHECK(found.enhanced_reliable == 1 && found.writes_protected == 0);
    CHECK(found.life_time[0] == -1 && found.pre_eol == -1);
}

static sqlite3 *open_database(const char *path, const char *io)
{
    sqlite3 *db;
    CHECK_EQ(onewrite_register(0), SQLITE_OK);
    CHECK_EQ(onewrite_configure("io", io), SQLITE_OK);
    CHECK_EQ(sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE, "onewrite"), SQLITE_OK);
    return db;
}

static int take_number(void *number, int count, char **values, char **names)
{
    (void)count, (void)names;
    *(long *)number = strtol(values[0], NULL, 10);
    return 0;
}

static long query(sqlite3 *db, const char *sql)
{
    long number = -1;
    if (sqlite3_exec(db, sql, take_number, &number, NULL) != SQLITE_OK)
        CHECK_FAIL("%s: %s", sql, sqlite3_errmsg(db));
    return number;
}

static long rows_after_power_cut(void)
{
    char path[4096];
    snprintf(path, sizeof path, "%s.flash", image);
    card_save_flash(path);
    sqlite3 *db = open_database(path, "sync");
    CHECK_EQ(query(db, "SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
    long rows = query(db, "SELECT count(*) FROM t");
    CHECK_EQ(sqlite3_close(db), SQLITE_OK);
    return rows;
}

/* A reliable write passes what is still in the card's cache, so the order is ours to keep. */
static void synced_commit_takes_cached_ones_along(void)
{
    card_insert(image, 0);
    CHECK_OK(ow_store_format(rig_path, &(struct ow_options){.io = OW_IO_EMMC}));
    sqlite3 *db = open_database(rig_path, "emmc");
    query(db, "CREATE TABLE t(data); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)");
    int flushes = card.flushes;
    query(db, "INSERT INTO t VALUES (3)");
    CHECK_EQ(card.flushes, flushes);
    CHECK_EQ(rows_after_power_cut(), 3);

    query(db, "PRAGMA synchronous = OFF; INSERT INTO t VALUES (4)");
    CHECK_EQ(rows_after_power_cut(), 3);
    query(db, "PRAGMA synchronous = FULL; INSERT INTO t VALUES (5)");
    CHECK_EQ(rows_after_power_cut(), 5);

    query(db, "PRAGMA synchronous = OFF; INSERT INTO t VALUES (6);"
              "PRAGMA synchronous = FULL; INSERT INTO t VALUES (randomblob(1000000))");
    CHECK_EQ(query(db, "SELECT value FROM onewrite_stats WHERE name = 'flush_aheads'"), 1);
    CHECK_EQ(rows_after_power_cut(), 7);
    CHECK_EQ(sqlite3_close(db), SQLITE_OK);
}

int main(int argc, char **argv)
{
    rig_start(argc, argv);
    CHECK_EQ(argc, 5);
    image = argv[4];
    TEST(commit_is_one_ioctl_and_no_flush);
    TEST(flushes_are_left_to_the_kernel);
    TEST(cache_that_the_kernel_ignores_is_flushed);
    TEST(card_without_cache_gets_no_switch);
    TEST(long_writes_are_split_for_the_host);
    TEST(legacy_cards_get_single_sectors_or_aligned_runs);
    TEST(stays_inside_the_partition);
    TEST(cached_pages_never_hide_a_write);
    TEST(status_bits_are_errors);
    TEST(write_that_is_silently_dropped_is_an_error);
    TEST(broken_transfer_is_stopped_and_not_repeated);
    TEST(waits_until_the_card_is_idle);
    TEST(refusals_say_why);
    TEST(survey_reads_the_registers);
    TEST(synced_commit_takes_cached_ones_along);
    return 0;
}
