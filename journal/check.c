/* Verifies a whole container, and goes on behind whatever it finds. */
#include "journal/inspect.h"

#include <stdio.h>
#include <stdlib.h>

struct checker {
    struct ow_inspection at;
    ow_finding_fn *report;
    ow_progress_fn *progress;
    void *context;
    uint32_t findings;
    bool incomplete;         /* part of a map was unreadable, so its blocks look leaked */
    struct ow_buffer listed; /* the space map */
    uint8_t *owned;          /* a bit for each block that something refers to */
    uint64_t done, total;
    char owner[OW_STORED_NAME_MAX + 16];
    bool owner_is_listed; /* its blocks belong in the space map */
};

/* Reports the thread's last error as a finding about the present owner. */
static int found(struct checker *checker, int rc)
{
    if (rc == OW_OK || rc == OW_NOMEM)
        return rc;
    if (checker->owner[0])
        ow_error_prefix("%s", checker->owner);
    char finding[OW_ERROR_TEXT_BYTES];
    (void)snprintf(finding, sizeof finding, "%s", ow_error_text());
    checker->findings++;
    if (checker->report)
        checker->report(checker->context, finding);
    return OW_OK;
}

static void set_owner(struct checker *checker, const char *owner, bool is_listed)
{
    (void)snprintf(checker->owner, sizeof checker->owner, "%s", owner);
    checker->owner_is_listed = is_listed;
}

static int set_file_owner(struct checker *checker, uint32_t file, struct ow_dirent *dirent)
{
    OW_TRY(ow_inspection_file(&checker->at, file, dirent));
    if (file == 0)
        set_owner(checker, "the default database", true);
    else
        (void)snprintf(checker->owner, sizeof checker->owner, "database '%s'", dirent->name);
    return OW_OK;
}

static bool has_bit(const uint8_t *bits, size_t length, uint32_t block)
{
    return block / 8 < length && (bits[block / 8] >> block % 8 & 1);
}

static int own(struct checker *checker, uint32_t block)
{
    if (block >= checker->at.block_count || !ow_block_is_usable(checker->at.store, block))
        return ow_fail(OW_CORRUPT, "block %u lies outside the container", block);
    if (has_bit(checker->owned, SIZE_MAX, block))
        return ow_fail(OW_CORRUPT, "block %u has two owners", block);
    checker->owned[block / 8] |= (uint8_t)(1U << block % 8);
    if (checker->listed.data &&
        has_bit(checker->listed.data, checker->listed.length, block) != checker->owner_is_listed)
        return ow_fail(OW_CORRUPT, "the space map is wrong about block %u", block);
    return OW_OK;
}

static int check_block(void *context, struct ow_ref ref, uint32_t level, uint64_t first_page)
{
    struct checker *checker = context;
    int rc = own(checker, ref.block);
    if (rc == OW_OK && level == 0)
        rc = ow_block_read(checker->at.store, ref, checker->at.handle->page);
    if (rc != OW_OK)
        ow_error_prefix(level ? "the map at page %llu" : "page %llu",
                        (unsigned long long)first_page);
    if (checker->progress && ++checker->done % 256 == 0)
        checker->progress(checker->context, OW_MIN(checker->done, checker->total), checker->total);
    return found(checker, rc);
}

static int check_unreadable(void *context, int code, uint64_t first_page, uint64_t page_count)
{
    struct checker *checker = context;
    checker->incomplete = true;
    return found(checker, ow_fail_within(code, "pages %llu to %llu", (unsigned long long)first_page,
                                         (unsigned long long)(first_page + page_count - 1)));
}

static int check_tree(struct checker *checker, const struct ow_tree *tree)
{
    struct ow_map_walk walk = {check_block, check_unreadable, checker};
    return found(checker, ow_map_walk(checker->at.store, tree, &walk));
}

static int check_log(struct checker *checker)
{
    const struct ow_super *super = &checker->at.super;
    set_owner(checker, "the log", false);
    for (uint32_t i = 0; !(super->flags & OW_SUPER_LOG_ON_SECOND) && i < super->log.count; i++) {
        for (uint32_t j = 0; j < super->log.at[i].blocks; j++)
            OW_TRY(found(checker, own(checker, super->log.at[i].start + j)));
    }
    return found(checker, ow_inspection_walk_log(&checker->at, NULL, NULL));
}

/* The blocks that the log refers to, and the newest version of each page that it holds. */
static int check_entry(struct checker *checker, uint32_t id)
{
    struct ow_inspection *at = &checker->at;
    const struct ow_entry *entry = ow_entry(at->store, at->gen, id);
    if (!ow_op_is_page(entry->kind) || entry->number > at->head.number)
        return OW_OK;
    struct ow_version version;
    /* A process that died may have left an entry that it never linked. */
    OW_TRY(ow_version_seek(at->store, at->gen, entry->number, entry->file, entry->page, &version));
    bool is_linked = version.newest == entry;
    OW_TRY(
        ow_version_seek(at->store, at->gen, at->head.number, entry->file, entry->page, &version));
    bool newest = version.newest == entry;

    struct ow_dirent dirent;
    OW_TRY(set_file_owner(checker, entry->file, &dirent));
    checker->owner_is_listed = false;
    if (entry->kind == OW_OP_BLOCK && is_linked)
        OW_TRY(
            check_block(checker, (struct ow_ref){entry->where, entry->checksum}, 0, entry->page));
    if (!newest || ow_version_depth(&version) == 0)
        return OW_OK;
    return found(checker,
                 ow_version_read(at->store, &version, at->handle->page, at->handle->scratch));
}

static int check_leaks(struct checker *checker)
{
    set_owner(checker, "the space map", false);
    uint32_t leaked = 0;
    uint32_t first = 0;
    for (uint64_t block = 0; block < (uint64_t)checker->listed.length * 8; block++) {
        if (has_bit(checker->listed.data, checker->listed.length, (uint32_t)block) &&
            (block >= checker->at.block_count ||
             !has_bit(checker->owned, SIZE_MAX, (uint32_t)block)))
            first = leaked++ ? first : (uint32_t)block;
    }
    if (leaked == 0 || checker->incomplete)
        return OW_OK;
    return found(checker, ow_fail(OW_CORRUPT,
                                  "%u blocks, from block %u on, are in use and have "
                                  "no owner",
                                  leaked, first));
}

static int check_all(struct checker *checker)
{
    struct ow_inspection *at = &checker->at;
    if (at->store->damage[0])
        OW_TRY(found(checker, ow_fail(OW_CORRUPT, "%s", at->store->damage)));
    if (ow_start_explain(at->start))
        OW_TRY(found(checker, ow_fail(OW_CORRUPT, "%s", ow_start_explain(at->start))));
    if (at->super_damaged)
        OW_TRY(found(checker, ow_fail(OW_CORRUPT,
                                      "the superblock at offset %u is damaged; the other "
                                      "is intact, and the next write repairs this one",
                                      at->super.places.at[at->damaged_copy])));
    int rc = ow_space_read_map(at->store, &at->super, &checker->listed);
    if (rc != OW_OK)
        ow_buffer_free(&checker->listed);
    OW_TRY(found(checker, rc));
    for (size_t i = 0; i < checker->listed.length; i++)
        checker->total += (uint64_t)__builtin_popcount(checker->listed.data[i]);
    checker->total += at->head.ordered;

    set_owner(checker, "the space map", false);
    OW_TRY(check_tree(checker, &at->super.space));
    set_owner(checker, "the directory", true);
    OW_TRY(check_tree(checker, &at->super.directory));
    for (uint32_t file = 0; file < at->file_count; file++) {
        struct ow_dirent dirent;
        OW_TRY(set_file_owner(checker, file, &dirent));
        OW_TRY(check_tree(checker, &dirent.tree));
    }
    OW_TRY(check_log(checker));
    for (uint32_t id = 1; id <= at->entry_count; id++)
        OW_TRY(check_entry(checker, id));
    return check_leaks(checker);
}

int ow_store_check(struct ow_store *store, ow_finding_fn *report, ow_progress_fn *progress,
                   void *context)
{
    struct checker checker = {.report = report, .progress = progress, .context = context};
    OW_TRY(ow_inspection_begin(store, &checker.at));
    checker.owned = calloc(checker.at.block_count / 8 + 1, 1);
    int rc = checker.owned ? OW_OK : ow_fail_memory();
    if (rc == OW_OK && !checker.at.blank)
        rc = check_all(&checker);
    free(checker.owned);
    ow_buffer_free(&checker.listed);
    ow_inspection_end(&checker.at);
    if (rc == OW_OK && checker.findings > 0)
        return ow_fail(OW_CORRUPT, "the container is damaged: %u findings", checker.findings);
    return rc;
}
