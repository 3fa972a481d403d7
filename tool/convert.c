/* convert: a verified copy in the other form takes the place of the file, by one rename.
 *
 * Nobody can be kept out while we copy, since we open the file ourselves. So the file must be idle
 * before the copy and at the rename, and have the same bytes at both times. */
#include "base/bytes.h"
#include "base/checksum.h"
#include "blockdev/fd.h"
#include "journal/admin.h"
#include "tool/attributes.h"
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/draft.h"
#include "tool/idle.h"
#include "tool/progress.h"
#include "tool/sidefile.h"
#include "tool/source.h"
#include "tool/text.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    CHUNK_BYTES = 64 << 10
};

struct conversion {
    struct place file;
    bool back;
    struct ow_status old;   /* zeroed unless the file is a container */
    struct catalog catalog; /* what to copy; an ordinary database has the empty name */
    struct draft draft;
    uint64_t digest;
};

static int take_digest(const struct idle *idle, uint64_t *digest)
{
    uint8_t chunk[CHUNK_BYTES];
    struct stat status;
    if (fstat(idle->fd, &status) != 0)
        return ow_fail_errno(errno, "%s", idle->place->given);
    uint64_t size = (uint64_t)status.st_size;
    *digest = size;
    for (uint64_t at = 0; at < size; at += sizeof chunk) {
        size_t length = (size_t)OW_MIN(size - at, sizeof chunk);
        OW_TRY(progress_check());
        OW_TRY(idle->has_lease ? idle_check(idle) : OW_OK);
        OW_TRY(ow_fd_read(idle->fd, chunk, length, at));
        *digest = ow_checksum(chunk, length, *digest);
    }
    return OW_OK;
}

/* With `digest` NULL, only looks. */
static int check_idle(const struct place *file, uint64_t *digest)
{
    struct idle idle;
    int rc = idle_begin(&idle, file);
    if (rc == OW_OK && digest)
        rc = take_digest(&idle, digest);
    idle_end(&idle);
    return rc;
}

static int count_frames(const struct place *file, uint32_t *frames, bool *is_plain)
{
    struct source source;
    int rc = source_open(file, &source);
    *frames = source.wal.frames;
    *is_plain = content_is_plain(source.start);
    return source_close(&source, rc);
}

/* The old file has to be whole by itself: its side files cannot go in the same step as it does. */
static int fold_side_files(const struct place *file)
{
    uint32_t frames;
    bool is_plain;
    OW_TRY(count_frames(file, &frames, &is_plain));
    if (frames > 0 && is_plain) {
        OW_TRY(side_settle(file));
        OW_TRY(count_frames(file, &frames, &is_plain));
    }
    if (frames > 0)
        return ow_fail(
            OW_REFUSED, "%s has commits in its WAL that %s", file->given,
            is_plain ? "could not be checkpointed"
                     : "only its own program may checkpoint; open and close it once with that");
    return OW_OK;
}

/* A container's are not its own, and would spoil the ordinary database that it becomes. */
static int check_no_side_files(const struct place *file)
{
    char path[SIDE_PATH_BYTES];
    bool has_journal = side_journal_is_live(file);
    if (side_find(file, has_journal ? SIDE_JOURNAL : SIDE_WAL, path))
        return ow_fail(OW_REFUSED, "%s is left from another database; move it away first", path);
    return OW_OK;
}

static int list_container(struct conversion *job)
{
    struct ow_store *store;
    OW_TRY(place_open(&job->file, false, &store));
    ow_store_status(store, &job->old);
    int rc = job->back ? source_settle_stored(&job->file, store) : OW_OK;
    if (rc == OW_OK)
        rc = catalog_read_with_side_files(store, &job->catalog);
    return place_close(store, rc);
}

static int check_single(const struct conversion *job)
{
    for (size_t i = 0; i < job->catalog.count; i++) {
        const char *name = job->catalog.entries[i].name;
        if (ow_name_is_side_file(name))
            return ow_fail(OW_REFUSED,
                           "%s holds what is left of a commit across databases, which the others "
                           "may need; open each of them once, or use 'onewrite export'",
                           job->file.given);
        if (name[0] != '\0')
            return ow_fail(OW_REFUSED,
                           "%s also holds %s/%s, and an ordinary file has room for one database; "
                           "'onewrite export' and 'onewrite rm' take it out",
                           job->file.given, job->file.given, name);
    }
    return OW_OK;
}

/* Copies or compares one file. `store` is NULL if the draft is an ordinary database. */
static int pass_file(struct conversion *job, struct ow_store *store, const char *name,
                     enum sink_mode mode)
{
    struct sink sink = {.mode = mode, .label = job->file.given, .fd = job->draft.fd};
    struct source source;
    uint64_t size = 0;
    int rc = job->file.kind == PLACE_CONTAINER ? source_open_stored(&job->file, name, &source)
                                               : source_open(&job->file, &source);
    if (rc == OW_OK && source.wal.frames > 0)
        rc = ow_fail(OW_BUSY, "%s was written to meanwhile", job->file.given);
    if (rc == OW_OK && store)
        rc = ow_handle_open(store, name, mode == SINK_WRITES, &sink.handle);
    if (rc == OW_OK)
        rc = source_copy(&source, &sink);
    if (rc == OW_OK && store && mode == SINK_WRITES)
        rc = ow_commit(sink.handle, false);
    if (rc == OW_OK)
        rc = sink_size(&sink, &size);
    if (rc == OW_OK && size != source.size_bytes)
        rc = ow_fail(OW_CORRUPT, "%s: the copy differs from the original", job->file.given);
    struct ow_saved_error error = ow_error_save(rc);
    if (sink.handle)
        ow_handle_close(sink.handle);
    return source_close(&source, ow_error_restore(&error));
}

static void print_finding(void *context, const char *finding)
{
    (void)context;
    text_say("in the copy: %s", finding);
}

static int pass_container(struct conversion *job, enum sink_mode mode)
{
    struct ow_options options;
    struct ow_store *store;
    OW_TRY(place_options(&options));
    options.log_path = NULL;
    if (options.commit_unit == 0)
        options.commit_unit = job->old.commit_unit;
    if (mode == SINK_WRITES)
        OW_TRY(ow_store_format(job->draft.path, &options));
    OW_TRY(ow_store_open(job->draft.path, &options, &store));
    int rc = job->catalog.count == 0 ? pass_file(job, store, "", mode) : OW_OK;
    for (size_t i = 0; rc == OW_OK && i < job->catalog.count; i++)
        rc = pass_file(job, store, job->catalog.entries[i].name, mode);
    if (rc == OW_OK && mode == SINK_COMPARES)
        rc = ow_store_check(store, print_finding, NULL, NULL);
    return place_close(store, rc);
}

static int pass(struct conversion *job, enum sink_mode mode)
{
    progress_start(mode == SINK_WRITES ? "converting" : "verifying");
    /* An open store spares each of many files its recovery. */
    struct ow_store *old = NULL;
    if (job->file.kind == PLACE_CONTAINER)
        OW_TRY(place_open(&job->file, false, &old));
    return place_close(old, job->back ? pass_file(job, NULL, "", mode) : pass_container(job, mode));
}

static int write_draft(struct conversion *job)
{
    OW_TRY(draft_create(&job->draft, &job->file));
    /* Now, so as to fail early, and again once no write can clear a bit of the mode. */
    int rc = attributes_keep(job->draft.fd, &job->file);
    if (rc != OW_OK)
        return ow_fail_within(rc, "%s", job->file.given);
    (void)fchmod(job->draft.fd, S_IRUSR | S_IWUSR);
    OW_TRY(pass(job, SINK_WRITES));
    /* The comparison is to read the medium, not the cache. */
    if (fsync(job->draft.fd) != 0)
        return ow_fail_errno(errno, "cannot write the copy of %s", job->file.given);
    (void)posix_fadvise(job->draft.fd, 0, 0, POSIX_FADV_DONTNEED);
    OW_TRY(pass(job, SINK_COMPARES));
    rc = attributes_keep(job->draft.fd, &job->file);
    return rc == OW_OK ? draft_seal(&job->draft) : ow_fail_within(rc, "%s", job->file.given);
}

static int check_unchanged(const struct conversion *job, const struct idle *idle)
{
    const struct stat *before = &job->file.status;
    struct stat now;
    struct wal wal;
    uint64_t digest;
    OW_TRY(take_digest(idle, &digest));
    int rc = wal_open(&job->file, &wal);
    wal_close(&wal);
    OW_TRY(rc);
    if (digest != job->digest || wal.frames > 0 || side_journal_is_live(&job->file) ||
        lstat(job->file.path, &now) != 0 || now.st_ino != before->st_ino || now.st_nlink > 1)
        return ow_fail(OW_BUSY, "%s was written to meanwhile, and stays as it is", job->file.given);
    return idle_check(idle);
}

static bool exchange(const struct draft *draft)
{
    return renameat2(draft->folder_fd, draft->hidden_name, AT_FDCWD, draft->target->path,
                     RENAME_EXCHANGE) == 0;
}

/* Someone who opens the file in the last instant gets the old one, which must then keep the name.
 */
static int swap(struct draft *draft, const struct idle *idle)
{
    if (!idle->has_lease || !exchange(draft))
        return draft_rename(draft);
    struct ow_saved_error error = ow_error_save(idle_check(idle));
    if (error.rc != OW_OK && !exchange(draft)) {
        int rc = ow_fail_errno(
            errno, "%s was converted, but a program has the old file open, which is now %s",
            draft->target->given, draft->hidden_name);
        draft->hidden_name[0] = '\0';
        return rc;
    }
    return ow_error_restore(&error);
}

static int replace(struct conversion *job)
{
    struct idle idle;
    int rc = idle_begin(&idle, &job->file);
    if (rc == OW_OK)
        rc = check_unchanged(job, &idle);
    if (rc == OW_OK)
        rc = side_remove_all(&job->file);
    /* A journal that SQLite has played back must not return after a power cut. */
    if (rc == OW_OK)
        rc = draft_sync_name(&job->draft);
    if (rc == OW_OK)
        rc = swap(&job->draft, &idle);
    idle_end(&idle);
    return rc == OW_OK ? draft_sync_name(&job->draft) : rc;
}

static int check_convertible(const struct place *file)
{
    if (file->kind == PLACE_MISSING)
        return ow_fail_errno(ENOENT, "%s", file->given);
    if (!S_ISREG(file->status.st_mode))
        return ow_fail(OW_REFUSED,
                       "%s is a device, which cannot be replaced in one step; export its "
                       "databases, format it and import them",
                       file->given);
    if (file->kind == PLACE_SECOND_LOG || file->kind == PLACE_OTHER)
        return ow_fail(OW_FOREIGN, "%s holds %s, and is neither a container nor an SQLite database",
                       file->given, place_describe(file));
    return OW_OK;
}

static int prepare(struct conversion *job)
{
    const struct place *file = &job->file;
    if (file->status.st_nlink > 1)
        return ow_fail(OW_REFUSED, "%s has other hard links, which would keep the old file",
                       file->given);
    OW_TRY(check_idle(file, NULL));
    OW_TRY(side_check_expendable(file));
    OW_TRY(file->kind == PLACE_CONTAINER ? check_no_side_files(file) : fold_side_files(file));
    return check_idle(file, &job->digest);
}

/* The digest vouches only for what is read after it was taken. */
static int convert_listed(struct conversion *job)
{
    OW_TRY(prepare(job));
    if (job->file.kind == PLACE_CONTAINER) {
        free(job->catalog.entries);
        job->catalog.entries = NULL;
        OW_TRY(list_container(job));
        OW_TRY(job->back ? check_single(job) : OW_OK);
    }
    int rc = write_draft(job);
    if (rc == OW_OK)
        rc = replace(job);
    draft_close(&job->draft);
    return rc;
}

static void print_form(const struct conversion *job, const char *when)
{
    if (job->back)
        text_line(stdout, "%s: %s an ordinary database", job->file.given, when);
    else
        text_line(stdout, "%s: %s a container of format %d", job->file.given, when,
                  OW_FORMAT_VERSION);
}

static int convert(struct conversion *job, const char *given)
{
    const struct place *file = &job->file;
    OW_TRY(place_find_whole(given, &job->file));
    OW_TRY(check_convertible(file));
    if (file->kind == PLACE_EMPTY) {
        text_line(stdout, "%s: has 0 bytes, so the first write decides what it is", given);
        return OW_OK;
    }
    if (file->kind == PLACE_CONTAINER)
        OW_TRY(list_container(job));
    if (job->back ? file->kind != PLACE_CONTAINER : job->old.format_version >= OW_FORMAT_VERSION) {
        print_form(job, "already");
        return OW_OK;
    }
    OW_TRY(convert_listed(job));
    print_form(job, "now");
    /* It is not taken over, since the file may have been a copy of the log's real owner. */
    if (job->old.log_backend)
        text_say("%s has all its commits in itself, and no longer uses the second log %s%s", given,
                 job->old.log_path,
                 job->back ? "" : "; 'onewrite attach --force' brings that back");
    return OW_OK;
}

/* One failure does not keep the other files from their turn. */
int command_convert(const struct request *request)
{
    size_t failures = 0;
    progress_defer_signals();
    for (size_t i = 0; i < request->operand_count; i++) {
        struct conversion job = {.back = request->options[OPTION_BACK]};
        int rc = convert(&job, request->operands[i]);
        free(job.catalog.entries);
        if (request->operand_count == 1)
            return rc;
        if (rc != OW_OK) {
            text_say("%s", ow_error_text());
            failures++;
        }
        OW_TRY(progress_check());
    }
    if (failures > 0)
        return ow_fail(OW_REFUSED, "%zu of %zu files %s not converted", failures,
                       request->operand_count, failures == 1 ? "was" : "were");
    return OW_OK;
}
