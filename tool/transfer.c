/* import and export. */
#include "journal/admin.h"
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/header.h"
#include "tool/progress.h"
#include "tool/source.h"
#include "tool/text.h"

#include <unistd.h>

struct transfer {
    struct place source;
    struct place target;
    struct source reader;
    enum content content; /* of what was imported */
    bool force;
};

static int put_successor(struct sink *sink, const uint8_t *old, size_t from, uint64_t to)
{
    uint32_t value = big32(old + from) + 1;
    const uint8_t bytes[] = {(uint8_t)(value >> 24), (uint8_t)(value >> 16), (uint8_t)(value >> 8),
                             (uint8_t)value};
    return sink_write(sink, bytes, sizeof bytes, to);
}

/* Idle connections to the old database keep its pages and schema until these numbers change. */
static int outdate_caches(struct sink *sink, const uint8_t *old)
{
    OW_TRY(put_successor(sink, old, HEADER_CHANGE_COUNTER, HEADER_CHANGE_COUNTER));
    OW_TRY(put_successor(sink, old, HEADER_CHANGE_COUNTER, HEADER_VALID_FOR));
    return put_successor(sink, old, HEADER_SCHEMA_COOKIE, HEADER_SCHEMA_COOKIE);
}

static int lock_out_others(const struct place *target, struct ow_handle *handle)
{
    int rc;
    for (int tries = 0; (rc = ow_lock(handle, UINT32_MAX, true)) == OW_BUSY; tries++)
        if (!progress_wait_for_lock(tries))
            return ow_fail(OW_BUSY, "%s is in use: another program has it open", target->given);
    return rc;
}

/* One transaction of the store, so the database is the old one or the new one, whatever happens. */
static int replace_database(struct transfer *job, struct ow_handle *handle, bool is_open)
{
    uint64_t size;
    OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &size));
    if (size == 0 || job->force) {
        OW_TRY(lock_out_others(&job->target, handle));
        OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &size));
    }
    if (size > 0 && !job->force)
        return ow_fail(OW_REFUSED, "%s holds a database; --force overwrites it", job->target.given);
    uint8_t old[CONTENT_PROBE_BYTES];
    uint8_t fresh[CONTENT_PROBE_BYTES];
    bool is_short;
    if (ow_read(handle, OW_VIEW_COMMITTED, old, sizeof old, 0, &is_short) != OW_OK)
        memset(old, 0, sizeof old);

    struct sink sink = {.label = job->target.given, .handle = handle};
    OW_TRY(sink_resize(&sink, 0));
    OW_TRY(source_copy(&job->reader, &sink));
    OW_TRY(sink_content(&sink, fresh, &job->content));
    OW_TRY(content_check_replacement(job->content, content_of(old, size), job->target.given));
    if (size > 0 && content_is_plain(fresh) && header_page_bytes(old) != 0)
        OW_TRY(outdate_caches(&sink, old));
    else if (size > 0 && is_open)
        return ow_fail(OW_BUSY, "%s is in use: another program has it open", job->target.given);
    if (size > 0)
        ow_want_tidy(handle);
    int rc = ow_commit(handle, true);
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", job->target.given);
}

static int import_into(struct transfer *job, struct ow_store *store)
{
    const char *name = job->target.name;
    bool is_new = ow_store_lacks(store, name);
    bool is_open = !is_new && ow_store_is_open(store, name);
    struct ow_handle *handle;
    int rc = ow_handle_open(store, name, true, &handle);
    if (rc != OW_OK)
        return ow_fail_within(rc, "%s", job->target.given);
    /* SQLite would later play the old database's journal back over the new one. */
    rc = source_settle_stored(&job->target, store);
    if (rc == OW_OK)
        rc = replace_database(job, handle, is_open);

    struct ow_saved_error error = ow_error_save(rc);
    ow_rollback(handle);
    ow_unlock(handle, UINT32_MAX);
    ow_tidy(handle);
    uint64_t size;
    bool is_empty = ow_size(handle, OW_VIEW_COMMITTED, &size) == OW_OK && size == 0;
    ow_handle_close(handle);
    if (error.rc != OW_OK && is_new && is_empty)
        (void)ow_store_delete(store, name, true);
    return ow_error_restore(&error);
}

static int import_as_new_file(struct transfer *job)
{
    struct ow_options options;
    struct draft draft;
    struct ow_store *store;
    OW_TRY(place_options(&options));
    OW_TRY(draft_begin(&draft, &job->source, &job->target, job->force));
    int rc = job->reader.size_bytes == 0 ? ow_store_format(draft.path, &options) : OW_OK;
    if (rc == OW_OK)
        rc = ow_store_open(draft.path, &options, &store);
    if (rc == OW_OK)
        rc = place_close(store, import_into(job, store));
    draft.is_container = true;
    draft.content = job->content;
    OW_TRY(draft_end(&draft, rc));
    place_warn_if_volatile(job->target.given);
    return OW_OK;
}

static int run_import(struct transfer *job)
{
    const struct place *target = &job->target;
    bool is_file = target->kind == PLACE_MISSING || S_ISREG(target->status.st_mode);
    if (!is_file && target->kind != PLACE_CONTAINER)
        return ow_fail(OW_FOREIGN, "%s is not a container; 'onewrite format' makes it one",
                       target->path);
    if (target->kind != PLACE_CONTAINER && target->name[0] == '\0')
        return import_as_new_file(job);
    if (place_is_same(&job->source, target) && strcmp(job->source.name, target->name) == 0)
        return ow_fail(OW_INVALID, "%s is both the source and the target", target->given);
    struct ow_store *store;
    OW_TRY(place_open(target, false, &store));
    return place_close(store, import_into(job, store));
}

static int export_to_file(struct transfer *job)
{
    struct draft draft;
    OW_TRY(draft_begin(&draft, &job->source, &job->target, job->force));
    struct sink sink = {.label = job->target.given, .fd = draft.fd};
    return draft_end(&draft, source_copy(&job->reader, &sink));
}

/* Whatever reads the stream cannot tell nothing from a database, so the exit status has to. */
static int export_to_stream(struct transfer *job)
{
    struct place output = {.kind = PLACE_OTHER};
    if (isatty(STDOUT_FILENO))
        return ow_fail(OW_REFUSED, "standard output is a terminal; redirect it");
    if (fstat(STDOUT_FILENO, &output.status) == 0 && place_is_same(&job->source, &output))
        return ow_fail(OW_INVALID, "%s is both the source and the target", job->source.path);
    if (job->reader.size_bytes == 0)
        return ow_fail(OW_MISSING, "%s is empty", job->source.given);
    struct sink sink = {.mode = SINK_STREAMS, .label = "standard output", .fd = STDOUT_FILENO};
    OW_TRY(source_copy(&job->reader, &sink));
    if (S_ISREG(output.status.st_mode) && fsync(STDOUT_FILENO) != 0 && errno != EINVAL)
        return ow_fail_errno(errno, "cannot write to standard output");
    return OW_OK;
}

static int prepare(struct transfer *job, const struct request *request, const char *label)
{
    job->force = request->options[OPTION_FORCE];
    job->content = CONTENT_NONE;
    progress_defer_signals();
    progress_start(label);
    return place_find(request->operands[0], &job->source);
}

static int run(struct transfer *job, int (*step)(struct transfer *job))
{
    int rc = source_open(&job->source, &job->reader);
    OW_TRY(source_close(&job->reader, rc == OW_OK ? step(job) : rc));
    if (job->reader.size_bytes == 0)
        text_say("%s is empty, and so is its copy", job->source.given);
    return OW_OK;
}

int command_import(const struct request *request)
{
    struct transfer job;
    OW_TRY(prepare(&job, request, "importing"));
    OW_TRY(place_find(request->operands[1], &job.target));
    return run(&job, run_import);
}

int command_export(const struct request *request)
{
    struct transfer job;
    struct ow_store *store;
    const char *target = request->operands[1];
    bool streams = strcmp(target, "-") == 0 || strcmp(target, "/dev/stdout") == 0;
    OW_TRY(prepare(&job, request, "exporting"));
    OW_TRY(streams ? OW_OK : place_find(target, &job.target));
    OW_TRY(place_open(&job.source, false, &store));
    int rc = catalog_check_source(store, &job.source);
    return place_close(store,
                       rc == OW_OK ? run(&job, streams ? export_to_stream : export_to_file) : rc);
}
