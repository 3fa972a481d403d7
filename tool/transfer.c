/* import and export. */
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/header.h"
#include "tool/progress.h"
#include "tool/source.h"

#include <stdio.h>

struct transfer {
    struct place source;
    struct place target;
    sqlite3 *db; /* reads the source */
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
        if (!source_wait_for_lock(tries))
            return ow_fail(OW_BUSY, "%s is in use: another program has it open", target->given);
    return rc;
}

/* A commit across databases that was cut short leaves a journal, which SQLite would later play
 * back over the new database. Reading the old one makes it do that now. */
static int settle_journal(const struct place *target, struct ow_store *store)
{
    char journal[OW_NAME_MAX + sizeof "-journal"];
    uint64_t size;
    snprintf(journal, sizeof journal, "%s-journal", target->name);
    int rc = ow_store_stat(store, journal, &size);
    if (rc != OW_OK || size == 0)
        return rc == OW_MISSING ? OW_OK : rc;
    sqlite3 *db;
    struct ow_saved_error error = ow_error_save(source_open(target, &db));
    sqlite3_close(db);
    return ow_error_restore(&error);
}

/* One transaction of the store, so the database is the old one or the new one, whatever happens. */
static int replace_database(const struct transfer *job, struct ow_handle *handle)
{
    uint64_t size;
    OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &size));
    if (size == 0 || job->force) {
        OW_TRY(lock_out_others(&job->target, handle));
        OW_TRY(ow_size(handle, OW_VIEW_COMMITTED, &size));
    }
    if (size > 0 && !job->force)
        return ow_fail(OW_REFUSED, "%s holds a database; --force overwrites it", job->target.given);
    uint8_t old[HEADER_BYTES];
    bool is_short;
    bool has_header = ow_read(handle, OW_VIEW_COMMITTED, old, sizeof old, 0, &is_short) == OW_OK;

    struct sink sink = {.label = job->target.given, .handle = handle};
    OW_TRY(sink_resize(&sink, 0));
    OW_TRY(source_copy(&job->source, job->db, &sink));
    if (has_header && !is_short)
        OW_TRY(outdate_caches(&sink, old));
    if (size > 0)
        ow_want_tidy(handle);
    int rc = ow_commit(handle, true);
    return rc == OW_OK ? rc : ow_fail_within(rc, "%s", job->target.given);
}

static int import_into(const struct transfer *job, struct ow_store *store)
{
    const char *name = job->target.name;
    bool is_new = ow_store_lacks(store, name);
    struct ow_handle *handle;
    int rc = ow_handle_open(store, name, true, &handle);
    if (rc != OW_OK)
        return ow_fail_within(rc, "%s", job->target.given);
    rc = settle_journal(&job->target, store);
    if (rc == OW_OK)
        rc = replace_database(job, handle);

    struct ow_saved_error error = ow_error_save(rc);
    ow_rollback(handle);
    ow_unlock(handle, UINT32_MAX);
    ow_tidy(handle);
    uint64_t size;
    bool is_empty = ow_size(handle, OW_VIEW_COMMITTED, &size) == OW_OK && size == 0;
    ow_handle_close(handle);
    if (is_new && is_empty)
        (void)ow_store_delete(store, name, true);
    return ow_error_restore(&error);
}

static int import_as_new_file(const struct transfer *job)
{
    struct ow_options options;
    struct draft draft;
    struct ow_store *store;
    OW_TRY(place_options(&options));
    OW_TRY(draft_begin(&draft, &job->source, &job->target, job->force));
    int rc = ow_store_open(draft.path, &options, &store);
    if (rc == OW_OK)
        rc = place_close(store, import_into(job, store));
    return draft_end(&draft, rc);
}

static int run_import(const struct transfer *job)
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

static int run_export(const struct transfer *job)
{
    struct draft draft;
    OW_TRY(draft_begin(&draft, &job->source, &job->target, job->force));
    struct sink sink = {.label = job->target.given, .fd = draft.fd};
    return draft_end(&draft, source_copy(&job->source, job->db, &sink));
}

static int prepare(struct transfer *job, const struct request *request, const char *label)
{
    job->db = NULL;
    job->force = request->options[OPTION_FORCE];
    progress_defer_signals();
    progress_start(label);
    /* Both before SQLite opens the source: closing a file drops this process's locks on it. */
    OW_TRY(place_find(request->operands[0], &job->source));
    return place_find(request->operands[1], &job->target);
}

static int run(struct transfer *job, int (*step)(const struct transfer *job))
{
    int rc = source_open(&job->source, &job->db);
    struct ow_saved_error error = ow_error_save(rc == OW_OK ? step(job) : rc);
    sqlite3_close(job->db);
    return ow_error_restore(&error);
}

int command_import(const struct request *request)
{
    struct transfer job;
    OW_TRY(prepare(&job, request, "importing"));
    return run(&job, run_import);
}

/* The open store also gives a better reason than SQLite would for a source that is no container. */
int command_export(const struct request *request)
{
    struct transfer job;
    struct ow_store *store;
    OW_TRY(prepare(&job, request, "exporting"));
    OW_TRY(place_open(&job.source, false, &store));
    int rc = catalog_check_source(store, &job.source);
    return place_close(store, rc == OW_OK ? run(&job, run_export) : rc);
}
