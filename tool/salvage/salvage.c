/* salvage: an exact copy if the database is whole or can be repaired, and a rescue otherwise. */
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <inttypes.h>
#include <stdlib.h>

struct run {
    enum ow_trust trust;
    uint64_t first;
};

static void end_run(const struct rescue *rescue, struct run *run, uint64_t end, enum ow_trust next)
{
    static const char *const words[] = {
        [OW_TRUST_OUTDATED] = "outdated",
        [OW_TRUST_UNVERIFIED] = "damaged",
        [OW_TRUST_LOST] = "unreadable",
    };
    if (next == run->trust)
        return;
    if (run->trust != OW_TRUST_SOUND &&
        (rescue->state->has_checksums || run->trust == OW_TRUST_LOST))
        text_line(stdout, "%s: bytes %" PRIu64 " to %" PRIu64 " of the database", words[run->trust],
                  run->first, end - 1);
    *run = (struct run){next, end};
}

/* Damage is noise too, so a start that is not sound needs the next blocks to agree. */
static bool looks_encrypted(const struct image *image)
{
    bool is_noise = false;
    for (uint64_t at = 0; at < OW_MIN(image->size_bytes, 2 * PAGE_BYTES_MAX); at += PIECE_BYTES) {
        uint8_t bytes[PIECE_BYTES];
        enum ow_trust trust =
            ow_rescue_read(image->reader, OW_RESCUE_BEST, bytes, sizeof bytes, at);
        if (trust == OW_TRUST_LOST)
            continue;
        is_noise = content_looks_encrypted(bytes, image->size_bytes);
        if (!is_noise || (at == 0 && trust == OW_TRUST_SOUND))
            break;
    }
    return is_noise;
}

/* Lists what is not sound, and copies until it meets that. Without the key there is no rebuilding,
 * so an encrypted database is copied to its end. */
static int copy_bytes(struct rescue *rescue, struct sink *sink, bool *is_whole, bool is_encrypted)
{
    const struct image *image = &rescue->image;
    struct run run = {OW_TRUST_SOUND, 0};
    *is_whole = !rescue->state->mixes_ages;
    for (uint64_t at = 0; at < image->size_bytes; at += PIECE_BYTES) {
        uint8_t bytes[PIECE_BYTES];
        size_t length = (size_t)OW_MIN(image->size_bytes - at, sizeof bytes);
        OW_TRY(progress_check());
        progress_show(at, image->size_bytes);
        enum ow_trust trust =
            ow_rescue_read(image->reader, OW_RESCUE_BEST, bytes, sizeof bytes, at);
        end_run(rescue, &run, at, trust);
        *is_whole = *is_whole && trust == OW_TRUST_SOUND;
        if (*is_whole || is_encrypted)
            OW_TRY(sink_write(sink, bytes, length, at));
    }
    end_run(rescue, &run, image->size_bytes, OW_TRUST_SOUND);
    return OW_OK;
}

static int mend_header(struct rescue *rescue)
{
    bool has_geometry;
    if (rescue->image.page_bytes != 0 && rescue->image.doubts_header) {
        if (rescue->state->has_checksums)
            rescue_doubt(rescue, "the header: user_version, application_id and journal mode");
        return node_check_header(&rescue->image);
    }
    if (rescue->image.page_bytes != 0)
        return OW_OK;
    rescue_lose(rescue, "the header: user_version, application_id, journal mode, auto-vacuum "
                        "and the list of free pages");
    OW_TRY(node_guess_geometry(&rescue->image, &has_geometry));
    return rescue->state->lacks_map ? carve_borrow_settings(rescue, has_geometry) : OW_OK;
}

static bool may_lack_rows(const struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        if (!rescue->objects[i].is_index && rescue->objects[i].gaps.count > 0)
            return true;
    return !rescue->knows_schema;
}

static int run_steps(struct rescue *rescue, struct sink *sink)
{
    const struct ow_rescue_state *state = rescue->state;
    OW_TRY(rescue->raw.dev->ops->size(rescue->raw.dev, &rescue->raw.size_bytes));
    bool lacks_records = state->has_later || state->mixes_ages;
    if (lacks_records || state->lacks_map)
        OW_TRY(seen_open(&rescue->seen, rescue->raw.size_bytes));
    OW_TRY(sink_resize(sink, 0));
    OW_TRY(mend_header(rescue));
    OW_TRY(image_claim_unused(&rescue->image));
    OW_TRY(schema_read(rescue, sink));
    OW_TRY(schema_make_tables(rescue));
    OW_TRY(rows_walk_trees(rescue));
    OW_TRY(image_claim_doubtful_free_list(&rescue->image));
    OW_TRY(rows_adopt_orphans(rescue));
    if (lacks_records)
        OW_TRY(carve_later_rows(rescue));
    /* A lost record may have named blocks. */
    if (lacks_records || (state->lacks_map && may_lack_rows(rescue)))
        OW_TRY(carve_rows(rescue));
    OW_TRY(schema_make_rest(rescue));
    return losses_report(rescue);
}

static int rebuild(struct rescue *rescue, const struct place *source, struct sink *sink)
{
    OW_TRY(ow_dev_open(source->path, OW_DEV_READ, OW_IO_SYNC, &rescue->raw.dev));
    rescue->raw.reader = rescue->image.reader;
    progress_start("rebuilding");
    int rc = run_steps(rescue, sink);
    schema_free(rescue);
    ow_buffer_free(&rescue->row.payload);
    free(rescue->image.claimed);
    free(rescue->seen.slots);
    rescue->raw.dev->ops->close(rescue->raw.dev);
    return rescue->output.db ? output_close(&rescue->output, rc) : rc;
}

static int write_output(struct rescue *rescue, const struct place *source, struct sink *sink)
{
    bool is_whole;
    bool is_encrypted = looks_encrypted(&rescue->image);
    progress_start("reading");
    OW_TRY(copy_bytes(rescue, sink, &is_whole, is_encrypted));
    if (is_encrypted && !is_whole)
        rescue_doubt(rescue,
                     "it is encrypted, so the bytes are copied as they are, damage included");
    if (!is_encrypted && (!is_whole || rescue->state->has_later))
        OW_TRY(rebuild(rescue, source, sink));
    if (!rescue->state->has_checksums && rescue->object_count == 0 &&
        rescue->output.stray_count == 0)
        return ow_fail(OW_FOREIGN, "%s is not a onewrite container, or nothing is left of it",
                       source->given);
    if (!rescue->state->has_checksums)
        rescue_doubt(rescue, "every row and definition");
    if (rescue->state->mixes_ages)
        rescue_doubt(rescue,
                     "the pages may be of different ages, so the result may be inconsistent");
    return OW_OK;
}

static void print_event(void *context, enum ow_rescue_event event, const char *what)
{
    struct rescue *rescue = context;
    if (event == OW_RESCUE_REPAIRED)
        text_line(stdout, "repaired: %s", what);
    else if (event == OW_RESCUE_LOST)
        rescue_lose(rescue, "%s", what);
    else if (what[0] != '\0' && !ow_name_is_side_file(what))
        text_line(stdout, "the container also holds the database '%s'", what);
}

static int show_search(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    progress_show(done, total);
    return progress_check();
}

static int open_reader(const struct place *source, struct ow_rescue_request request,
                       struct ow_rescue **reader)
{
    struct ow_options options;
    OW_TRY(place_options(&options));
    request.name = source->name;
    request.log_path = options.log_path;
    request.first_bytes = HEADER_MAGIC;
    request.progress = show_search;
    progress_start("searching");
    int rc = ow_rescue_open(source->path, &request, reader);
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", source->path);
}

static void note_repair(void *context, enum ow_rescue_event event, const char *what)
{
    (void)what;
    *(bool *)context |= event == OW_RESCUE_REPAIRED;
}

/* After a crash, the store takes a flipped bit in the last commits for a torn write. */
static int find_repair(const struct place *source, bool *has_repair)
{
    struct ow_rescue *reader;
    OW_TRY(open_reader(
        source, (struct ow_rescue_request){.report = note_repair, .context = has_repair}, &reader));
    ow_rescue_close(reader);
    return OW_OK;
}

static int rescue_database(struct rescue *rescue, const struct place *source, struct sink *sink)
{
    struct ow_rescue *reader;
    OW_TRY(sink_resize(sink, 0));
    OW_TRY(open_reader(source, (struct ow_rescue_request){.report = print_event, .context = rescue},
                       &reader));
    rescue->state = ow_rescue_state(reader);
    image_open(&rescue->image, reader);
    int rc = write_output(rescue, source, sink);
    ow_rescue_close(reader);
    return rc;
}

/* *is_done stays false if the store cannot vouch for every byte and every commit. */
static int copy_if_sound(const struct place *place, struct sink *sink, bool *is_done)
{
    struct ow_store *store;
    struct ow_status status;
    int rc = place_open(place, true, &store);
    if (rc != OW_OK)
        return rc == OW_NEWER || rc == OW_NOMEM ? rc : OW_OK;
    ow_store_status(store, &status);
    if (status.damage[0] != '\0')
        return place_close(store, OW_OK);
    struct ow_handle *handle = NULL;
    uint64_t size = 0;
    rc = catalog_check_source(store, place);
    if (rc == OW_OK)
        rc = ow_handle_open(store, place->name, false, &handle);
    *is_done = rc == OW_OK && ow_size(handle, OW_VIEW_COMMITTED, &size) == OW_OK;
    progress_start("reading");
    for (uint64_t at = 0; *is_done && rc == OW_OK && at < size; at += PIECE_BYTES) {
        uint8_t bytes[PIECE_BYTES];
        size_t length = (size_t)OW_MIN(size - at, sizeof bytes);
        bool is_short;
        progress_show(at, size);
        *is_done = ow_read(handle, OW_VIEW_COMMITTED, bytes, length, at, &is_short) == OW_OK;
        rc = *is_done ? sink_write(sink, bytes, length, at) : OW_OK;
        rc = rc == OW_OK ? progress_check() : rc;
    }
    if (handle)
        ow_handle_close(handle);
    return place_close(store, rc);
}

static int check_source(const struct place *source)
{
    if (source->kind == PLACE_MISSING)
        return ow_fail_errno(ENOENT, "%s", source->given);
    if (source->kind == PLACE_EMPTY)
        return ow_fail(OW_CORRUPT,
                       "%s has 0 bytes, which is an empty database: it was never written, or all "
                       "of it is lost",
                       source->given);
    /* On a device, stock SQLite may have written over the start of a container. */
    if (source->kind == PLACE_SECOND_LOG ||
        (source->kind == PLACE_DATABASE && S_ISREG(source->status.st_mode)))
        return ow_fail(OW_FOREIGN, "%s holds %s, not a container", source->path,
                       place_describe(source));
    /* It is read without locks, so a writer would make sound pages look damaged. */
    return place_check_unused(source);
}

int command_salvage(const struct request *request)
{
    static struct rescue rescue;
    struct place source;
    struct place target;
    struct draft draft;
    progress_defer_signals();
    if (strcmp(request->operands[1], "-") == 0)
        return ow_fail(OW_INVALID, "salvage writes its findings to standard output; name a file");
    OW_TRY(place_find(request->operands[0], &source));
    OW_TRY(place_find(request->operands[1], &target));
    OW_TRY(check_source(&source));
    OW_TRY(draft_begin(&draft, &source, &target, request->options[OPTION_FORCE]));

    struct sink sink = {.label = target.given, .fd = draft.fd};
    bool is_done = false;
    bool has_repair = false;
    int rc = copy_if_sound(&source, &sink, &is_done);
    if (rc == OW_OK && is_done && find_repair(&source, &has_repair) != OW_OK)
        rc = progress_check();
    if (rc == OW_OK && (!is_done || has_repair))
        rc = rescue_database(&rescue, &source, &sink);
    OW_TRY(draft_end(&draft, rc));
    if (rescue.loss_count > 0)
        return ow_fail(OW_CORRUPT, "%s is written, but lacks what is listed as lost", target.given);
    if (rescue.doubt_count > 0)
        return ow_fail(OW_CORRUPT, "%s is written, but what is listed as unverified may be wrong",
                       target.given);
    text_line(stdout, "%s: nothing was lost", target.given);
    return OW_OK;
}
