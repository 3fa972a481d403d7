/* check, compact and rm. */
#include "base/bytes.h"
#include "journal/admin.h"
#include "tool/command.h"
#include "tool/place.h"
#include "tool/progress.h"
#include "tool/report.h"
#include "tool/text.h"

#include <inttypes.h>

enum {
    COMPACT_MOST_PAUSES = 20
};

static void show_progress(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    progress_show(done, total);
}

struct findings {
    uint64_t count;
    struct report report; /* opened by the first finding, so a failure to check prints no JSON */
    const char *path;
};

static void begin_findings(struct findings *findings)
{
    report_open(&findings->report, NULL, '{');
    report_text(&findings->report, "path", findings->path);
    report_open(&findings->report, "findings", '[');
}

static void print_finding(void *context, const char *finding)
{
    struct findings *findings = context;
    if (findings->report.json && findings->count == 0)
        begin_findings(findings);
    findings->count++;
    progress_clear();
    if (findings->report.json)
        report_text(&findings->report, NULL, finding);
    else
        text_line(stdout, "%s", finding);
}

static int note_data(void *context, const char *name, uint64_t size_bytes)
{
    (void)name;
    *(bool *)context |= size_bytes > 0;
    return OW_OK;
}

static int run_check(const struct place *target, struct findings *findings)
{
    if (target->kind == PLACE_EMPTY) {
        print_finding(findings, "the file has 0 bytes: it was never written, or all of it is lost");
        return OW_OK;
    }
    struct ow_store *store;
    int rc = place_open(target, false, &store);
    if (rc == OW_CORRUPT) {
        /* What keeps it from opening need not be all that is wrong. */
        print_finding(findings, ow_error_text());
        rc = place_open(target, true, &store);
    }
    OW_TRY(rc);
    progress_start("checking");
    rc = ow_store_check(store, print_finding, show_progress, findings);
    bool has_data = false;
    if (rc == OW_OK && ow_store_list(store, note_data, &has_data) == OW_OK && !has_data)
        text_say("%s holds no data", target->given);
    return place_close(store, rc);
}

int command_check(const struct request *request)
{
    struct place target;
    struct findings findings = {.report.json = request->options[OPTION_JSON],
                                .path = request->operands[0]};
    OW_TRY(place_find_whole(request->operands[0], &target));
    int rc = run_check(&target, &findings);
    progress_clear();
    if (findings.report.json && (rc == OW_OK || findings.count > 0)) {
        if (findings.count == 0)
            begin_findings(&findings);
        report_close(&findings.report, ']');
        report_flag(&findings.report, "ok", findings.count == 0);
        report_close(&findings.report, '}');
    }
    if (findings.count > 0 && (rc == OW_OK || rc == OW_CORRUPT))
        return ow_fail(OW_CORRUPT, "%s is damaged: %" PRIu64 " finding%s", target.given,
                       findings.count, text_plural(findings.count));
    if (rc == OW_OK && !findings.report.json)
        text_line(stdout, "%s: ok", target.given);
    return rc;
}

/* A try that gets as far as a checkpoint before a reader stops it costs writes, so they are few. */
static int compact_patiently(struct ow_store *store)
{
    for (int tries = 0, next = 0;; tries++) {
        if (tries == next) {
            int rc = ow_store_compact(store, show_progress, NULL);
            if (rc != OW_BUSY)
                return rc;
            next += OW_MIN(tries / 4 + 1, COMPACT_MOST_PAUSES);
        }
        if (!progress_wait_for_lock(tries))
            return OW_BUSY;
    }
}

int command_compact(const struct request *request)
{
    struct ow_store *store;
    struct ow_status before;
    struct ow_status after;
    OW_TRY(place_open_whole(request->operands[0], &store));
    ow_store_status(store, &before);
    progress_start("compacting");
    int rc = compact_patiently(store);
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
