/* Where the store finds the log damaged, it stops. We go on:
 *
 *   The record                       so                         and OW_RESCUE_BEST
 *   has one bit flipped              it is repaired             goes on
 *   is not known to be durable       the log ends, as ever      ends before it
 *   is a commit                      later commits are lost     ends before it
 *   may hold carried deltas          the checkpoint is partial  takes all that follows, ages mixed
 *
 * OW_RESCUE_LATEST always takes all that follows. */
#include "journal/rescue/inner.h"

enum {
    OP_HEAD_BYTES = 6, /* its kind and page, which the page's checksum does not cover */
};

struct record {
    struct ow_record_header header;
    uint64_t position;
};

struct replay {
    struct ow_rescue *rescue;
    uint64_t log_bytes;
    uint32_t unit;
    struct record last;     /* zeroed before the first */
    struct ow_buffer bytes; /* of the record in hand */
    uint32_t durable;
    bool is_past_damage;
};

static uint64_t end_of(const struct record *record)
{
    return record->position + record->header.length;
}

static bool decode(const struct replay *replay, const uint8_t *bytes, uint64_t position,
                   struct record *record)
{
    record->position = position;
    return ow_record_header_decode(bytes, replay->rescue->super.salt, &record->header) &&
           end_of(record) <= replay->log_bytes;
}

static int load(struct replay *replay, const struct record *record, bool *is_intact)
{
    OW_TRY(ow_buffer_reserve(&replay->bytes, record->header.length));
    (void)ow_rescue_read_log(replay->rescue, record->position, replay->bytes.data,
                             record->header.length);
    *is_intact =
        ow_record_is_intact(replay->bytes.data, &record->header, replay->rescue->super.salt);
    return OW_OK;
}

/* The first intact record from `from` on, at any byte, that comes after the last. Its number is 0
 * if there is none. */
static int find_later(struct replay *replay, uint64_t from, struct record *record)
{
    uint8_t *window = replay->rescue->scratch;
    size_t step = replay->rescue->block_bytes - OW_RECORD_HEADER_BYTES;
    for (uint64_t start = from; start < replay->log_bytes; start += step) {
        (void)ow_rescue_read_log(replay->rescue, start, window, replay->rescue->block_bytes);
        for (size_t at = ow_is_zero(window, replay->rescue->block_bytes) ? step : 0; at < step;
             at++) {
            bool is_intact = false;
            if (decode(replay, window + at, start + at, record) &&
                record->header.number > replay->last.header.number)
                OW_TRY(load(replay, record, &is_intact));
            if (is_intact)
                return OW_OK;
        }
    }
    record->header.number = 0;
    return OW_OK;
}

static int find_durable(struct replay *replay)
{
    struct record record;
    replay->durable = replay->rescue->super.sealed;
    for (uint64_t from = 0;; from = end_of(&record)) {
        OW_TRY(find_later(replay, from, &record));
        if (record.header.number == 0)
            return OW_OK;
        replay->durable = OW_MAX(replay->durable, record.header.durable);
    }
}

static int keep_flip(const struct replay *replay, const struct record *record, struct ow_flip flip)
{
    flip.offset += record->position;
    ow_rescue_tell(replay->rescue, OW_RESCUE_REPAIRED, "a flipped bit in log record %u",
                   record->header.number);
    return ow_rescue_push(&replay->rescue->log_flips, &flip, sizeof flip);
}

struct trial {
    const struct replay *replay;
    struct record *record;
};

static bool header_follows(const uint8_t *bytes, void *context)
{
    const struct trial *trial = context;
    const struct ow_record_header *last = &trial->replay->last.header;
    const struct ow_record_header *header = &trial->record->header;
    return decode(trial->replay, bytes, trial->record->position, trial->record) &&
           header->number == last->number + 1 && header->link == last->check;
}

static bool body_holds(const uint8_t *bytes, void *context)
{
    const struct trial *trial = context;
    return ow_record_is_intact(bytes, &trial->record->header, trial->replay->rescue->super.salt);
}

/* It starts at the next unit, or right behind the last. Its number is 0 if it does neither. */
static int find_next(struct replay *replay, struct record *record)
{
    uint64_t end = end_of(&replay->last);
    const uint64_t places[] = {ow_div_up(end, replay->unit) * replay->unit, end};
    struct trial trial = {replay, record};
    for (size_t try = 0; try < 4; try++) {
        uint8_t bytes[OW_RECORD_HEADER_BYTES];
        struct ow_flip flip;
        record->position = places[try % 2];
        (void)ow_rescue_read_log(replay->rescue, record->position, bytes, sizeof bytes);
        if (header_follows(bytes, &trial))
            return OW_OK;
        if (try >= 2 && ow_rescue_find_flip(replay->rescue, bytes, 0, sizeof bytes, sizeof bytes,
                                            header_follows, &trial, &flip))
            return keep_flip(replay, record, flip);
    }
    record->header.number = 0;
    return OW_OK;
}

static struct ow_op_reader reader_of(const struct replay *replay, const struct record *record)
{
    const uint8_t *bytes = replay->bytes.data;
    return (struct ow_op_reader){bytes + OW_RECORD_HEADER_BYTES, bytes + record->header.length,
                                 replay->rescue->block_bytes, 0};
}

/* A large record has too many bits to try them all. The checksums of its pages show which operation
 * to suspect; failing that, it is the head of one. */
static int search_body(struct replay *replay, struct record *record, bool by_pages, bool *found)
{
    struct ow_rescue *rescue = replay->rescue;
    struct ow_op_reader reader = reader_of(replay, record);
    uint32_t length = record->header.length;
    for (bool is_formed = true; is_formed && reader.at < reader.end;) {
        struct ow_op op;
        struct ow_flip flip;
        size_t first = (size_t)(reader.at - replay->bytes.data);
        is_formed = ow_op_next(&reader, &op) == OW_OK;
        size_t end = is_formed ? (size_t)(reader.at - replay->bytes.data)
                               : OW_MIN(first + OW_OP_OVERHEAD_MAX, length);
        if (!by_pages) {
            end = OW_MIN(end, first + OP_HEAD_BYTES);
        } else if (is_formed && ow_op_is_page(op.kind)) {
            OW_TRY(ow_rescue_index(rescue, &op, record->position + first, end - first));
            if (ow_rescue_build(rescue, OW_RESCUE_LATEST, op.file, (uint32_t)op.number) ==
                OW_TRUST_SOUND)
                continue;
        }
        *found = ow_rescue_find_flip(rescue, replay->bytes.data, first, end, length, body_holds,
                                     &(struct trial){replay, record}, &flip);
        if (*found)
            return keep_flip(replay, record, flip);
        /* With this one mended, the later ones would have been sound too. */
        if (by_pages && is_formed && ow_op_is_page(op.kind) && length > rescue->block_bytes)
            break;
    }
    return OW_OK;
}

static int repair_body(struct replay *replay, struct record *record, bool *is_intact)
{
    uint32_t count = ow_rescue_entry_count(replay->rescue);
    int rc = search_body(replay, record, true, is_intact);
    ow_rescue_unindex(replay->rescue, count);
    return rc != OW_OK || *is_intact ? rc : search_body(replay, record, false, is_intact);
}

static bool has_its_blocks(const struct replay *replay, const struct record *record)
{
    struct ow_op op;
    for (struct ow_op_reader reader = reader_of(replay, record);
         reader.at < reader.end && ow_op_next(&reader, &op) == OW_OK;)
        if (op.kind == OW_OP_BLOCK &&
            ow_rescue_read_block(replay->rescue, (struct ow_ref){op.block, op.checksum},
                                 replay->rescue->scratch) != OW_TRUST_SOUND)
            return false;
    return true;
}

/* Of a damaged record, only what has a checksum of its own. */
static int enter(struct replay *replay, const struct record *record, bool is_intact)
{
    struct ow_rescue *rescue = replay->rescue;
    bool is_best = rescue->best_entries == UINT32_MAX;
    struct ow_op_reader reader = reader_of(replay, record);
    struct ow_op op;
    for (const uint8_t *at = reader.at; at < reader.end && ow_op_next(&reader, &op) == OW_OK;
         at = reader.at) {
        struct ow_dirent *file = &rescue->files[op.file];
        if (!ow_op_is_page(op.kind) && is_intact && is_best)
            ow_rescue_alter(rescue, &op);
        if (!ow_op_is_page(op.kind) || (op.kind == OW_OP_ZERO && !is_intact))
            continue;
        OW_TRY(ow_rescue_index(rescue, &op, record->position + (size_t)(at - replay->bytes.data),
                               (size_t)(reader.at - at)));
        /* The size that made room for it may be lost. */
        uint64_t end = ow_rescue_bound(rescue, (op.number + 1) * rescue->block_bytes);
        if (replay->is_past_damage && op.kind != OW_OP_ZERO) {
            uint64_t *size = is_best ? &file->size_bytes : &rescue->state.latest_bytes;
            *size = OW_MAX(*size, end);
        }
    }
    replay->last = *record;
    return OW_OK;
}

/* `next` is its header, if that is there. Only a checkpoint carries, and it seals what it carries.
 */
static bool may_be_carried(const struct replay *replay, const struct record *next)
{
    const struct ow_super *super = &replay->rescue->super;
    if (next->header.number != 0)
        return ow_rescue_is_carried(&next->header);
    return super->checkpoint > 1 && replay->last.header.number < super->sealed &&
           ow_rescue_is_carried(&replay->last.header);
}

static bool is_empty(const struct ow_rescue *rescue)
{
    for (uint32_t file = 0; file < OW_FILES_MAX; file++)
        if (rescue->files[file].size_bytes > 0)
            return false;
    return true;
}

static void meet_damage(struct replay *replay, const struct record *next)
{
    struct ow_rescue *rescue = replay->rescue;
    uint32_t number = replay->last.header.number + 1;
    if (replay->is_past_damage)
        return;
    replay->is_past_damage = true;
    if (may_be_carried(replay, next)) {
        rescue->state.mixes_ages = true;
        ow_rescue_tell(rescue, OW_RESCUE_LOST,
                       "log record %u, which may hold changes from before the last checkpoint, and "
                       "later changes to the same pages",
                       number);
    } else if (rescue->state.mixes_ages || is_empty(rescue)) {
        rescue->state.mixes_ages = rescue->state.lacks_map = true;
        ow_rescue_tell(rescue, OW_RESCUE_LOST, "log record %u, and later changes to the same pages",
                       number);
    } else {
        rescue->best_entries = ow_rescue_entry_count(rescue);
        rescue->state.has_later = true;
        ow_rescue_tell(
            rescue, OW_RESCUE_LOST,
            "the commits from log record %u on, which is damaged; %u records were durable", number,
            replay->durable);
    }
}

static int step(struct replay *replay, bool *has_ended)
{
    struct record next;
    bool is_intact = false;
    bool is_durable = replay->last.header.number < replay->durable;
    OW_TRY(find_next(replay, &next));
    if (next.header.number != 0)
        OW_TRY(load(replay, &next, &is_intact));
    if (next.header.number != 0 && !is_intact)
        OW_TRY(repair_body(replay, &next, &is_intact));
    *has_ended = !is_durable && !(is_intact && has_its_blocks(replay, &next));
    if (*has_ended)
        return OW_OK;
    if (!is_intact)
        meet_damage(replay, &next);
    if (next.header.number == 0) {
        OW_TRY(find_later(replay, end_of(&replay->last), &next));
        is_intact = true;
    }
    *has_ended = next.header.number == 0;
    return *has_ended ? OW_OK : enter(replay, &next, is_intact);
}

int ow_rescue_replay(struct ow_rescue *rescue)
{
    const struct ow_super *super = &rescue->super;
    struct replay replay = {
        .rescue = rescue,
        .log_bytes = (uint64_t)ow_extents_blocks(&super->log) * rescue->block_bytes,
        .unit = super->flags & OW_SUPER_LOG_ON_SECOND ? super->second_unit : super->commit_unit,
    };
    int rc = find_durable(&replay);
    for (bool has_ended = false; rc == OW_OK && !has_ended;)
        rc = step(&replay, &has_ended);
    ow_buffer_free(&replay.bytes);
    return rc;
}
