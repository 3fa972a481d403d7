#include "tool/backup/ledger.h"

#include "blockdev/fd.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    /* A fetch opens every file of the chain. Whoever needs this many will need more, and so gets
     * all the sums that fit. */
    FETCHES_BEFORE_ALL = 3
};

static void drop_sums(struct ledger *ledger, struct account *account)
{
    ledger->kept -= account->sums != NULL;
    free(account->sums);
    account->sums = NULL;
}

static bool make_sums(struct ledger *ledger, struct account *account)
{
    if (!account->sums && ledger->kept < ledger->kept_most) {
        account->sums = calloc(span_pages(ledger->page_bytes), sizeof *account->sums);
        ledger->kept += account->sums != NULL;
    }
    return account->sums != NULL;
}

void ledger_start_over(struct ledger *ledger)
{
    for (uint32_t span = 0; span < ledger->span_count; span++)
        drop_sums(ledger, &ledger->accounts[span]);
    free(ledger->accounts);
    ledger->accounts = NULL;
    ledger->span_count = 0;
    ledger->is_full = true;
}

void ledger_free(struct ledger *ledger)
{
    ledger_start_over(ledger);
    memset(ledger, 0, sizeof *ledger);
}

int ledger_grow(struct ledger *ledger, uint32_t span_count)
{
    if (span_count <= ledger->span_count)
        return OW_OK;
    struct account *accounts = reallocarray(ledger->accounts, span_count, sizeof *accounts);
    if (!accounts)
        return ow_fail_memory();
    memset(accounts + ledger->span_count, 0, (span_count - ledger->span_count) * sizeof *accounts);
    ledger->accounts = accounts;
    ledger->span_count = span_count;
    return OW_OK;
}

void ledger_set(struct ledger *ledger, const struct frame *frame, const uint64_t *sums)
{
    struct account *account = &ledger->accounts[frame->span];
    *account = (struct account){frame->mark, frame->digest, account->sums, false, false};
    if (frame->digest == 0)
        drop_sums(ledger, account);
    else if (make_sums(ledger, account))
        memcpy(account->sums, sums, span_pages(ledger->page_bytes) * sizeof *sums);
}

static void count_file(struct ledger *ledger, const struct point *point, uint64_t file_bytes)
{
    ledger->full_bytes = point->is_full ? file_bytes : ledger->full_bytes;
    ledger->since_bytes = point->is_full ? 0 : ledger->since_bytes + file_bytes;
}

void ledger_advance(struct ledger *ledger, const struct point *point, uint64_t file_bytes)
{
    ledger->last = *point;
    ledger->is_full = false;
    count_file(ledger, point, file_bytes);
}

/* ---- Reading the folder ---- */

/* Takes in the frames of the file that the reader has started on. */
typedef int take_fn(struct ledger *ledger, struct reader *reader);

static int take_accounts(struct ledger *ledger, struct reader *reader)
{
    for (struct frame frame; reader_next(reader, &frame);) {
        if (frame.span < ledger->span_count)
            ledger->accounts[frame.span] =
                (struct account){.mark = frame.mark, .digest = frame.digest};
    }
    return OW_OK;
}

static int take_sums(struct ledger *ledger, struct reader *reader)
{
    for (struct frame frame; reader_next(reader, &frame);) {
        if (frame.span >= ledger->span_count || !ledger->accounts[frame.span].is_wanted)
            continue;
        uint64_t *sums = ledger->accounts[frame.span].sums;
        if (frame.is_fresh)
            memset(sums, 0, span_pages(ledger->page_bytes) * sizeof *sums);
        OW_TRY(reader_read_list(reader, &frame));
        for (uint32_t i = 0; i < frame.page_count; i++) {
            uint64_t sum;
            uint32_t place = reader_page(reader, i, &sum);
            sums[place] = sum;
        }
    }
    return OW_OK;
}

/* Goes through the files that lead to the latest point. */
static int take_chain(struct ledger *ledger, struct folder *folder, take_fn *take)
{
    struct file *last = folder_find(folder, ledger->last.number, ledger->last.time_ms);
    if (!last)
        return ow_fail(OW_MISSING, "%s has lost point %" PRIu64, folder->path, ledger->last.number);
    struct file *way = folder_way_to(folder, last);
    if (!way)
        return folder_explain(folder, last);
    if (way->point.page_bytes != ledger->page_bytes)
        return ow_fail(OW_CORRUPT, "the container's block size has changed");
    struct files chain;
    struct reader reader = {0};
    int rc = folder_chain(way, &chain);
    for (size_t i = 0; rc == OW_OK && i < chain.count; i++) {
        int fd;
        rc = folder_start(folder, chain.at[i], &reader, &fd);
        rc = folder_blame(folder, chain.at[i], rc == OW_OK ? take(ledger, &reader) : rc);
        ow_fd_close(&fd);
        count_file(ledger, &chain.at[i]->point, chain.at[i]->bytes);
    }
    free(chain.at);
    reader_free(&reader);
    return rc;
}

/* The latest file gives the number, and the latest sound one all else. */
static int find_last(struct ledger *ledger, struct folder *folder, const struct point *source)
{
    const struct point *named = &folder->files[folder->count - 1].point;
    ledger->last = *source;
    for (size_t i = folder->count; i-- > 0;) {
        struct file *file = &folder->files[i];
        if (folder_is_sound(folder, file)) {
            ledger->last = file->point;
            break;
        }
        if (file->fault == OW_NEWER || file->fault == OW_REFUSED)
            return folder_explain(folder, file);
    }
    ledger->last.number = named->number;
    ledger->last.time_ms = named->time_ms;
    if (origin_is_same(&ledger->last.origin, &source->origin))
        return OW_OK;
    return ow_fail(OW_FOREIGN, "%s holds the backup of another database; give this one its own",
                   folder->path);
}

static int load_accounts(struct ledger *ledger, struct folder *folder)
{
    OW_TRY(ledger_grow(ledger, spans_for(ledger->last.size_bytes)));
    OW_TRY(take_chain(ledger, folder, take_accounts));
    uint64_t digest = 0;
    for (uint32_t span = 0; span < ledger->span_count; span++)
        digest += ledger->accounts[span].digest;
    if (digest != ledger->last.digest)
        return ow_fail(OW_CORRUPT, "the files of %s do not fit together", folder->path);
    return OW_OK;
}

static int load(struct ledger *ledger, struct folder *folder, const struct point *source)
{
    ledger->is_full = folder->count == 0;
    if (ledger->is_full)
        return OW_OK;
    OW_TRY(find_last(ledger, folder, source));
    int rc = load_accounts(ledger, folder);
    if (rc == OW_OK || rc == OW_NOMEM)
        return rc;
    text_say("%s; storing the whole database again", ow_error_text());
    ledger_start_over(ledger);
    return OW_OK;
}

int ledger_load(struct ledger *ledger, const struct vault *vault, const struct point *source,
                size_t budget_bytes)
{
    ledger_free(ledger);
    ledger->page_bytes = source->page_bytes;
    ledger->kept_most =
        (uint32_t)(budget_bytes / sizeof(uint64_t) / span_pages(source->page_bytes));
    struct folder folder;
    int rc = folder_list_latest(vault->path, vault->fd, &folder);
    if (rc == OW_OK)
        rc = load(ledger, &folder, source);
    folder_free(&folder);
    ledger->is_loaded = rc == OW_OK;
    return rc;
}

/* Gives each wanted span zeroed sums, at the expense of others if need be. */
static int make_room(struct ledger *ledger)
{
    struct account *end = ledger->accounts + ledger->span_count;
    struct account *victim = ledger->accounts;
    for (struct account *account = ledger->accounts; account < end; account++) {
        if (!account->is_wanted)
            continue;
        drop_sums(ledger, account);
        for (; ledger->kept == ledger->kept_most && victim < end; victim++)
            if (!victim->is_wanted)
                drop_sums(ledger, victim);
        if (!make_sums(ledger, account))
            return ow_fail_memory();
    }
    if (++ledger->fetches < FETCHES_BEFORE_ALL)
        return OW_OK;
    for (struct account *account = ledger->accounts; account < end; account++)
        if (!account->sums && account->digest != 0)
            account->is_wanted = make_sums(ledger, account);
    return OW_OK;
}

static int take_published(struct ledger *ledger, const struct vault *vault)
{
    struct folder folder;
    int rc = folder_list_latest(vault->path, vault->fd, &folder);
    if (rc == OW_OK)
        rc = take_chain(ledger, &folder, take_sums);
    folder_free(&folder);
    return rc == OW_OK || rc == OW_NOMEM ? rc : OW_CORRUPT;
}

static int take_unfinished(struct ledger *ledger, const struct writer *writer)
{
    struct reader reader = {0};
    int rc = reader_start_unfinished(&reader, writer->fd, ledger->page_bytes, &writer->directory);
    if (rc == OW_OK)
        rc = take_sums(ledger, &reader);
    reader_free(&reader);
    return rc;
}

int ledger_fetch(struct ledger *ledger, const struct vault *vault, const struct writer *writer)
{
    OW_TRY(make_room(ledger));
    if (!ledger->is_full)
        OW_TRY(take_published(ledger, vault));
    OW_TRY(take_unfinished(ledger, writer));
    for (uint32_t span = 0; span < ledger->span_count; span++) {
        struct account *account = &ledger->accounts[span];
        if (account->is_wanted &&
            span_digest(ledger->page_bytes, span, account->sums) != account->digest)
            return ow_fail(OW_CORRUPT, "a file in %s is damaged", vault->path);
        account->is_wanted = false;
    }
    return OW_OK;
}
