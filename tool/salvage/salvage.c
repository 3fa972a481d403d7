/* salvage: an exact copy if every byte of the database is readable, and a rescue otherwise. */
#include "journal/admin.h"
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    MAP_LOSS_BYTES = PAGE_BYTES_MAX + 1 /* more than any one page or block */
};

static void end_unreadable_run(struct rescue *rescue, uint64_t first, uint64_t end,
                               struct ow_saved_error *cause)
{
    if (cause->rc == OW_OK)
        return;
    text_line(stdout, "unreadable: bytes %" PRIu64 " to %" PRIu64 " of the database: %s", first,
              end - 1, cause->text);
    if (end - first >= OW_MIN((uint64_t)MAP_LOSS_BYTES, rescue->image.size_bytes))
        rescue->lacks_map = true;
    cause->rc = OW_OK;
}

/* Copies until it meets damage, and from there on only lists it. */
static int copy_bytes(struct rescue *rescue, struct sink *sink, bool *is_whole)
{
    const struct image *image = &rescue->image;
    struct ow_saved_error cause = {.rc = OW_OK};
    uint64_t first_bad = 0;
    *is_whole = true;
    for (uint64_t at = 0; at < image->size_bytes; at += PIECE_BYTES) {
        uint8_t bytes[PIECE_BYTES];
        size_t length = (size_t)OW_MIN(image->size_bytes - at, sizeof bytes);
        bool is_short;
        OW_TRY(progress_check());
        progress_show(at, image->size_bytes);
        int rc = ow_read(image->handle, OW_VIEW_COMMITTED, bytes, length, at, &is_short);
        if (rc == OW_OK) {
            end_unreadable_run(rescue, first_bad, at, &cause);
            OW_TRY(*is_whole ? sink_write(sink, bytes, length, at) : OW_OK);
        } else if (!is_damage(rc)) {
            return rc;
        } else if (cause.rc == OW_OK) {
            cause = ow_error_save(rc);
            first_bad = at;
            *is_whole = false;
        }
    }
    end_unreadable_run(rescue, first_bad, image->size_bytes, &cause);
    return OW_OK;
}

static int replace_header(struct rescue *rescue)
{
    bool has_geometry;
    rescue_lose(rescue, "the header: user_version, application_id, journal mode, auto-vacuum "
                        "and the list of free pages");
    OW_TRY(node_guess_geometry(&rescue->image, &has_geometry));
    return rescue->lacks_map ? carve_borrow_settings(rescue, has_geometry) : OW_OK;
}

static bool lacks_rows(const struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        if (!rescue->objects[i].is_index && rescue->objects[i].gaps.count > 0)
            return true;
    return !rescue->knows_schema;
}

static int run_steps(struct rescue *rescue, struct ow_store *store, struct sink *sink)
{
    OW_TRY(rescue->raw.dev->ops->size(rescue->raw.dev, &rescue->raw.size_bytes));
    OW_TRY(sink_resize(sink, 0));
    if (rescue->image.page_bytes == 0)
        OW_TRY(replace_header(rescue));
    OW_TRY(image_claim_unused(&rescue->image));
    OW_TRY(schema_read(rescue, sink));
    OW_TRY(schema_make_tables(rescue));
    OW_TRY(rows_walk_trees(rescue));
    OW_TRY(rows_adopt_orphans(rescue));
    if (rescue->lacks_map && lacks_rows(rescue))
        OW_TRY(carve_rows(rescue, store));
    OW_TRY(schema_make_rest(rescue));
    return losses_report(rescue);
}

static int rebuild(struct rescue *rescue, const struct place *source, struct ow_store *store,
                   struct sink *sink)
{
    OW_TRY(ow_dev_open(source->path, OW_DEV_READ, OW_IO_SYNC, &rescue->raw.dev));
    progress_start("rebuilding");
    int rc = run_steps(rescue, store, sink);
    schema_free(rescue);
    ow_buffer_free(&rescue->row.payload);
    free(rescue->image.claimed);
    rescue->raw.dev->ops->close(rescue->raw.dev);
    return rescue->output.db ? output_close(&rescue->output, rc) : rc;
}

static int write_output(struct rescue *rescue, const struct place *source, struct ow_store *store,
                        struct sink *sink)
{
    if (!store)
        return rebuild(rescue, source, NULL, sink);
    struct ow_handle *handle;
    bool is_whole = false;
    OW_TRY(ow_handle_open(store, source->name, false, &handle));
    progress_start("reading");
    int rc = image_open(&rescue->image, handle);
    if (rc == OW_OK)
        rc = copy_bytes(rescue, sink, &is_whole);
    if (rc == OW_OK && !is_whole)
        rc = rebuild(rescue, source, store, sink);
    struct ow_saved_error error = ow_error_save(rc);
    ow_handle_close(handle);
    return ow_error_restore(&error);
}

/* *store stays NULL for a container that is too damaged to open even so. */
static int open_source(struct rescue *rescue, const struct place *source, struct ow_store **store)
{
    int rc = place_open(source, true, store);
    if (rc == OW_CORRUPT) {
        rescue_lose(rescue, "the list of databases and of their pages: %s", ow_error_text());
        rescue->lacks_map = true;
        return OW_OK;
    }
    OW_TRY(rc);
    struct ow_status status;
    ow_store_status(*store, &status);
    if (status.damage[0] != '\0')
        rescue_lose(rescue, "whatever was behind this damage: %s", status.damage);
    return catalog_check_source(*store, source);
}

int command_salvage(const struct request *request)
{
    static struct rescue rescue;
    struct place source;
    struct place target;
    struct draft draft;
    struct ow_store *store;
    progress_defer_signals();
    OW_TRY(place_find(request->operands[0], &source));
    OW_TRY(place_find(request->operands[1], &target));
    /* It is read without locks, so a writer would make sound pages look damaged. */
    OW_TRY(place_check_unused(&source));
    OW_TRY(draft_begin(&draft, &source, &target, request->options[OPTION_FORCE]));

    struct sink sink = {.label = target.given, .fd = draft.fd};
    int rc = open_source(&rescue, &source, &store);
    if (rc == OW_OK)
        rc = write_output(&rescue, &source, store, &sink);
    OW_TRY(draft_end(&draft, place_close(store, rc)));
    if (rescue.loss_count > 0)
        return ow_fail(OW_CORRUPT, "%s is written, but lacks what is listed as lost", target.given);
    text_line(stdout, "%s: nothing was lost", target.given);
    return OW_OK;
}
