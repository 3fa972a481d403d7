/* check, compact and rm. */
#include "journal/admin.h"
#include "tool/command.h"
#include "tool/place.h"
#include "tool/progress.h"
#include "tool/text.h"

#include <inttypes.h>

static void show_progress(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    progress_show(done, total);
}

static void print_finding(void *context, const char *finding)
{
    uint64_t *count = context;
    ++*count;
    text_line(stdout, "%s", finding);
}

int command_check(const struct request *request)
{
    struct place target;
    struct ow_store *store;
    uint64_t findings = 0;
    OW_TRY(place_find_whole(request->operands[0], &target));
    int rc = place_open(&target, false, &store);
    if (rc == OW_CORRUPT) {
        /* What keeps it from opening need not be all that is wrong. */
        print_finding(&findings, ow_error_text());
        rc = place_open(&target, true, &store);
    }
    progress_start("checking");
    if (rc == OW_OK)
        rc = place_close(store, ow_store_check(store, print_finding, show_progress, &findings));
    if (findings > 0 && (rc == OW_OK || rc == OW_CORRUPT))
        return ow_fail(OW_CORRUPT, "%s is damaged: %" PRIu64 " finding%s", target.given, findings,
                       text_plural(findings));
    if (rc == OW_OK)
        text_line(stdout, "%s: ok", target.given);
    return rc;
}

int command_compact(const struct request *request)
{
    struct ow_store *store;
    struct ow_status before;
    struct ow_status after;
    OW_TRY(place_open_whole(request->operands[0], &store));
    ow_store_status(store, &before);
    progress_start("compacting");
    int rc = ow_store_compact(store, show_progress, NULL);
    if (rc != OW_OK)
        return place_close(store, ow_fail_within(rc, "cannot compact %s", request->operands[0]));
    ow_store_status(store, &after);
    text_line(stdout, "%s: %" PRIu64 " bytes before, %" PRIu64 " now", request->operands[0],
              before.size_bytes, after.size_bytes);
    return place_close(store, OW_OK);
}

int command_rm(const struct request *request)
{
    struct place target;
    struct ow_store *store;
    OW_TRY(place_find(request->operands[0], &target));
    OW_TRY(place_open(&target, false, &store));
    int rc = target.name[0] == '\0'
                 ? ow_fail(OW_INVALID, "the default database stays; rm takes CONTAINER/name")
                 : ow_store_delete(store, target.name, true);
    if (rc != OW_OK)
        ow_error_prefix("cannot remove %s", target.given);
    return place_close(store, rc);
}
