#include "test/sim/disk.h"

#include "test/sim/arena.h"
#include "test/sim/report.h"
#include "test/sim/rng.h"

enum fate {
    KEPT,
    DROPPED,
    TORN,
    GARBLED,
    FATES
};

/* Independent fates almost never spare all of a long run of writes but one, or lose all but the
 * last, and those are the states that find a missing checksum or barrier. */
enum pattern {
    BY_WRITE,
    BY_PAGE,
    ONE_VICTIM,
    NEWEST_ONLY,
    ALL_ALIKE,
    PATTERNS
};

struct cut {
    uint64_t seed;
    enum pattern pattern;
    enum fate fate; /* of the victim, or of all */
    size_t victim;
};

void disk_init(struct disk *disk, const struct hardware *hardware, uint64_t capacity_bytes)
{
    disk->hardware = hardware;
    disk->capacity_bytes = capacity_bytes;
    disk->named = hardware == NULL || !hardware->is_file;
    disk->serial = disk->failures = 0;
    disk->pending_count = 0;
    disk->medium.size_bytes = 0;
    disk->medium.page_count = 0;
    if (hardware != NULL && !hardware->is_file) {
        uint8_t *garbage = arena_take(PAGE_BYTES);
        rng_fill(&(struct rng){capacity_bytes}, garbage, PAGE_BYTES);
        for (uint64_t index = 0; index < capacity_bytes / PAGE_BYTES; index++)
            image_set_page(&disk->medium, index, garbage);
        disk->medium.size_bytes = capacity_bytes;
    }
    image_copy(&disk->visible, &disk->medium);
}

void disk_copy(struct disk *to, const struct disk *from)
{
    memcpy(to, from, offsetof(struct disk, visible));
    image_copy(&to->visible, &from->visible);
    image_copy(&to->medium, &from->medium);
    to->pending_count = from->pending_count;
    memcpy(to->pending, from->pending, from->pending_count * sizeof(struct change));
}

void disk_change(struct disk *disk, const struct change *change)
{
    REQUIRE(disk->pending_count < PENDING_MAX, "too many unflushed writes to simulate");
    disk->pending[disk->pending_count] = *change;
    disk->pending[disk->pending_count++].serial = disk->serial++;
    if (change->page == NULL)
        image_resize(&disk->visible, change->offset);
    else
        image_set_page(&disk->visible, change->offset / PAGE_BYTES, change->page);
}

static void keep(struct image *medium, const struct change *change)
{
    uint64_t index = change->offset / PAGE_BYTES;
    size_t within = (size_t)(change->offset % PAGE_BYTES);
    if (change->page == NULL)
        image_resize(medium, change->offset);
    else if (change->length == PAGE_BYTES)
        image_set_page(medium, index, change->page);
    else
        memcpy(image_edit_page(medium, index) + within, change->page + within, change->length);
}

static size_t count_before(const struct disk *disk, uint32_t serial)
{
    size_t count = disk->pending_count;
    while (count > 0 && disk->pending[count - 1].serial >= serial)
        count--;
    return count;
}

void disk_flush(struct disk *disk, uint32_t serial)
{
    size_t count = count_before(disk, serial);
    for (size_t i = 0; i < count; i++)
        keep(&disk->medium, &disk->pending[i]);
    disk->pending_count -= count;
    memmove(disk->pending, disk->pending + count, disk->pending_count * sizeof *disk->pending);
}

/* Takes a range out of the first `count` pending writes, so that none can land on it later. */
static void supersede(struct disk *disk, size_t count, uint64_t start, uint64_t end)
{
    for (size_t i = count; i-- > 0;) {
        struct change *old = &disk->pending[i];
        uint64_t old_end = old->offset + old->length;
        if (old->length == 0 || old_end <= start || end <= old->offset)
            continue;
        if (end < old_end) {
            REQUIRE(disk->pending_count < PENDING_MAX, "too many unflushed writes to simulate");
            memmove(old + 1, old, (disk->pending_count++ - i) * sizeof *old);
            old[1].offset = end;
            old[1].length = (uint32_t)(old_end - end);
        }
        old->length = old->offset < start ? (uint32_t)(start - old->offset) : 0;
    }
}

/* True if losing changes of size could leave the file too short for `end`. */
static bool size_is_at_risk(const struct disk *disk, uint64_t end)
{
    for (size_t i = 0; i < disk->pending_count; i++)
        if (disk->pending[i].page == NULL && disk->pending[i].offset < end)
            return true;
    return disk->medium.size_bytes < end;
}

static void drop_spent(struct disk *disk, bool sizes_too)
{
    size_t count = 0;
    for (size_t i = 0; i < disk->pending_count; i++)
        if (disk->pending[i].page == NULL ? !sizes_too : disk->pending[i].length != 0)
            disk->pending[count++] = disk->pending[i];
    disk->pending_count = count;
}

static void settle_size(struct disk *disk)
{
    for (size_t i = 0; i < disk->pending_count; i++) {
        if (disk->pending[i].page == NULL) {
            keep(&disk->medium, &disk->pending[i]);
            supersede(disk, i, disk->pending[i].offset, UINT64_MAX);
        }
    }
    drop_spent(disk, true);
}

void disk_flush_range(struct disk *disk, const struct change *range)
{
    uint64_t sector = disk->hardware->physical_sector;
    uint64_t start = range->offset / sector * sector;
    uint64_t end = (range->offset + range->length + sector - 1) / sector * sector;
    if (range->length == 0)
        return;
    if (size_is_at_risk(disk, end))
        settle_size(disk);
    size_t count = count_before(disk, range->serial);
    for (size_t i = 0; i < count; i++) {
        struct change part = disk->pending[i];
        uint64_t stop = part.offset + part.length < end ? part.offset + part.length : end;
        part.offset = part.offset > start ? part.offset : start;
        if (part.page == NULL || part.offset >= stop)
            continue;
        part.length = (uint32_t)(stop - part.offset);
        keep(&disk->medium, &part);
    }
    supersede(disk, count, start, end);
    drop_spent(disk, false);
}

bool disk_owes_author(const struct disk *disk, uint32_t author)
{
    for (size_t i = 0; i < disk->pending_count; i++)
        if (disk->pending[i].author - 1 < author && disk->pending[i].offset != 0)
            return true;
    return false;
}

bool disk_owes_byte(const struct disk *disk, uint64_t offset)
{
    for (size_t i = disk->pending_count; i-- > 0;)
        if (offset - disk->pending[i].offset < disk->pending[i].length)
            return true;
    return false;
}

static enum fate fate_of(const struct disk *disk, const struct cut *cut, size_t index)
{
    const struct change *change = &disk->pending[index];
    switch (cut->pattern) {
    case BY_WRITE:
        return (enum fate)(rng_mix(cut->seed, change->write) % FATES);
    case BY_PAGE:
        return (enum fate)(rng_mix(cut->seed, index) % FATES);
    case ONE_VICTIM:
        return index == cut->victim ? cut->fate : KEPT;
    case NEWEST_ONLY:
        return change->write == disk->pending[disk->pending_count - 1].write ? KEPT : cut->fate;
    default:
        return cut->fate;
    }
}

/* Each sector comes out old or new; or, if `garble`, most come out as noise or zeros. */
static void tear(struct disk *disk, const struct change *change, bool garble, struct rng *rng)
{
    const struct hardware *hardware = disk->hardware;
    uint32_t unit = garble ? hardware->physical_sector : hardware->logical_sector;
    if (hardware->is_pmem)
        unit = 8;
    if (unit > change->length)
        unit = change->length;
    /* Sometimes lose very little: a few bytes are the hardest to notice. */
    size_t odds = rng_one_in(rng, 2) ? 2 : change->length / unit + 1;
    uint8_t *page = image_edit_page(&disk->medium, change->offset / PAGE_BYTES);
    size_t start = (size_t)(change->offset % PAGE_BYTES);
    for (size_t at = start; at + unit <= start + change->length; at += unit) {
        if (garble && rng_one_in(rng, 4))
            memset(page + at, 0, unit);
        else if (garble && !rng_one_in(rng, 4))
            rng_fill(rng, page + at, unit);
        else if (!rng_one_in(rng, odds))
            memcpy(page + at, change->page + at, unit);
    }
}

/* Applying writes in their own order loses no generality: each holds whole sectors, so a sector
 * written twice can end as either version, which is all that another order could do. */
static void scatter(struct disk *disk, uint64_t seed, bool lose_sizes)
{
    struct rng rng = {seed};
    struct cut cut = {.seed = seed};
    cut.pattern = (enum pattern)rng_below(&rng, PATTERNS);
    cut.fate = (enum fate)rng_below(&rng, FATES);
    cut.victim = rng_below(&rng, disk->pending_count);
    size_t sizes_kept = lose_sizes ? rng_below(&rng, disk->pending_count) : disk->pending_count;
    for (size_t i = 0; i < disk->pending_count; i++) {
        const struct change *change = &disk->pending[i];
        enum fate fate = fate_of(disk, &cut, i);
        bool atomic = disk->hardware->is_pmem || (change->fua && disk->hardware->reliable_fua);
        if (change->page == NULL)
            fate = i < sizes_kept ? KEPT : DROPPED;
        if (fate == KEPT)
            keep(&disk->medium, change);
        else if (fate != DROPPED)
            tear(disk, change, fate == GARBLED && !atomic, &rng);
    }
    image_resize(&disk->medium, disk->medium.size_bytes);
    disk->pending_count = 0;
}

void disk_fail_flush(struct disk *disk, uint64_t seed)
{
    disk->failures++;
    scatter(disk, seed, false);
}

void disk_invalidate(struct disk *disk, uint64_t offset, uint64_t length)
{
    size_t mark = arena_mark();
    size_t count = disk->visible.page_count;
    bool *dirty = memset(arena_take(count), 0, count);
    for (size_t i = 0; i < disk->pending_count; i++) {
        const struct change *change = &disk->pending[i];
        uint64_t first = change->offset / PAGE_BYTES;
        uint64_t end = change->page == NULL ? count : first + 1;
        for (uint64_t index = first; index < end && index < count; index++)
            dirty[index] = true;
    }
    /* As the kernel does, leave alone the pages that the range covers only in part. */
    uint64_t end = length == 0 ? count : (offset + length) / PAGE_BYTES;
    for (uint64_t index = (offset + PAGE_BYTES - 1) / PAGE_BYTES; index < end && index < count;
         index++)
        if (!dirty[index])
            image_set_page(&disk->visible, index, image_page(&disk->medium, index));
    arena_release(mark);
}

void disk_cut_power(struct disk *disk, uint64_t seed)
{
    struct rng rng = {seed};
    scatter(disk, rng_next(&rng), rng_one_in(&rng, 3));
    if (!disk->named && rng_one_in(&rng, 3))
        image_resize(&disk->medium, 0);
    else if (disk->medium.size_bytes != 0)
        disk->named = true;
    image_copy(&disk->visible, &disk->medium);
}
