/* salvage: an exact copy if every byte of the database is readable, and a rescue otherwise. */
#include "journal/admin.h"
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/progress.h"
#include "tool/salvage/rescue.h"

#include <inttypes.h>
#include <stdlib.h>

static void report_unreadable(uint64_t first, uint64_t end, struct saved_error *cause)
{
    if (cause->rc != OW_OK)
        text_line(stdout, "unreadable: bytes %" PRIu64 " to %" PRIu64 " of the database: %s", first,
                  end - 1, cause->reason);
    cause->rc = OW_OK;
}

/* Copies until it meets damage, and from there on only lists it. */
static int copy_bytes(const struct image *image, struct sink *sink, bool *is_whole)
{
    struct saved_error cause = {OW_OK, ""};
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
            report_unreadable(first_bad, at, &cause);
            OW_TRY(*is_whole ? sink_write(sink, bytes, length, at) : OW_OK);
        } else if (!is_damage(rc)) {
            return rc;
        } else if (cause.rc == OW_OK) {
            cause = error_save(rc);
            first_bad = at;
            *is_whole = false;
        }
    }
    report_unreadable(first_bad, image->size_bytes, &cause);
    return OW_OK;
}

static int run_steps(struct rescue *rescue, struct sink *sink)
{
    OW_TRY(sink_resize(sink, 0));
    if (rescue->image.page_bytes == 0) {
        rescue_lose(rescue, "the header: user_version, application_id, journal mode, auto-vacuum "
                            "and the list of free pages");
        OW_TRY(node_guess_geometry(&rescue->image));
    }
    OW_TRY(image_claim_unused(&rescue->image));
    OW_TRY(schema_read(rescue, sink));
    OW_TRY(schema_make_tables(rescue));
    OW_TRY(rows_walk_trees(rescue));
    OW_TRY(rows_adopt_orphans(rescue));
    OW_TRY(schema_make_rest(rescue));
    return losses_report(rescue);
}

static int rebuild(struct rescue *rescue, struct sink *sink)
{
    progress_start("rebuilding");
    int rc = run_steps(rescue, sink);
    schema_free(rescue);
    ow_buffer_free(&rescue->row.payload);
    free(rescue->image.claimed);
    return rescue->output.db ? output_close(&rescue->output, rc) : rc;
}

static int write_output(struct rescue *rescue, struct ow_store *store, const char *name,
                        struct sink *sink)
{
    struct ow_handle *handle;
    bool is_whole = false;
    OW_TRY(ow_handle_open(store, name, false, &handle));
    progress_start("reading");
    int rc = image_open(&rescue->image, handle);
    if (rc == OW_OK)
        rc = copy_bytes(&rescue->image, sink, &is_whole);
    if (rc == OW_OK && !is_whole)
        rc = rebuild(rescue, sink);
    struct saved_error error = error_save(rc);
    ow_handle_close(handle);
    return error_restore(&error);
}

static int salvage(const struct request *request, const struct place *source,
                   struct ow_store *store)
{
    static struct rescue rescue;
    struct place target;
    struct draft draft;
    struct ow_status status;
    OW_TRY(place_find(request->operands[1], &target));
    ow_store_status(store, &status);
    if (status.damage[0] != '\0')
        rescue_lose(&rescue, "%s", status.damage);
    OW_TRY(catalog_check_source(store, source));
    OW_TRY(draft_begin(&draft, source, &target, request->force));
    struct sink sink = {.label = target.given, .fd = draft.fd};
    OW_TRY(draft_end(&draft, write_output(&rescue, store, source->name, &sink)));
    if (rescue.loss_count > 0)
        return ow_fail(OW_CORRUPT, "%s is written, but lacks what is listed as lost", target.given);
    text_line(stdout, "%s: nothing was lost", target.given);
    return OW_OK;
}

int command_salvage(const struct request *request)
{
    struct place source;
    struct ow_store *store;
    progress_defer_signals();
    OW_TRY(place_find(request->operands[0], &source));
    /* It is read without locks, so a writer would make sound pages look damaged. */
    OW_TRY(place_check_unused(&source));
    OW_TRY(place_open(&source, true, &store));
    return place_close(store, salvage(request, &source, store));
}
