/* backup: once, or with --follow until it is told to stop. */
#include "blockdev/fd.h"
#include "tool/backup/capture.h"
#include "tool/backup/moment.h"
#include "tool/backup/thin.h"
#include "tool/command.h"
#include "tool/progress.h"
#include "tool/text.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#define EVERY_DEFAULT_MS (10 * SECOND_MS)
#define RETRY_MOST_MS (10 * SECOND_MS)
#define REMIND_MS (10 * MINUTE_MS)

enum {
    /* A failed attempt may have read the whole source, so rest this many times as long. */
    REST_RATIO = 4
};

struct schedule {
    int64_t every_ms;
    int64_t keep_ms; /* -1 keeps everything */
};

struct backup {
    struct schedule schedule;
    struct view view;
    struct vault vault;
    struct ledger ledger;
    bool is_broken; /* thinning has found that the latest point does not restore */
    bool is_quiet;  /* about ordinary points */
};

static int parse_schedule(const struct request *request, struct schedule *schedule)
{
    const char *every = request->options[OPTION_EVERY];
    const char *keep = request->options[OPTION_KEEP];
    *schedule = (struct schedule){EVERY_DEFAULT_MS, -1};
    if (every && !request->options[OPTION_FOLLOW])
        return ow_fail(OW_INVALID, "--every needs --follow");
    if (every &&
        (!moment_parse_duration(every, SECOND_MS, &schedule->every_ms) || schedule->every_ms == 0))
        return ow_fail(OW_INVALID, "--every takes seconds above 0, such as 10 or 0.5, not '%s'",
                       every);
    if (keep && !moment_parse_duration(keep, 0, &schedule->keep_ms))
        return ow_fail(OW_INVALID, "--keep takes a duration such as 12h, 30d or 1y, not '%s'",
                       keep);
    return OW_OK;
}

int validate_backup(const struct request *request)
{
    struct schedule schedule;
    return parse_schedule(request, &schedule);
}

/* Nobody may read the backup who may not read the source. Our group may be another. */
static mode_t file_mode(const struct point *source)
{
    mode_t others = source->mode & S_IROTH;
    mode_t group = source->group == getegid() || others ? source->mode & S_IRGRP : 0;
    return S_IRUSR | S_IWUSR | group | others;
}

static int prepare(struct backup *b)
{
    struct ledger *ledger = &b->ledger;
    const struct point *source = &b->view.point;
    bool is_new;
    OW_TRY(view_open(&b->view));
    b->vault.mode = file_mode(source);
    OW_TRY(vault_open(&b->vault, &is_new));
    if (is_new || !ledger->is_loaded || !origin_is_same(&ledger->last.origin, &source->origin) ||
        ledger->page_bytes != source->page_bytes || !vault_has(&b->vault, &ledger->last))
        OW_TRY(ledger_load(ledger, &b->vault, source, b->view.memory_bytes / 4));
    if (b->is_broken)
        ledger_start_over(ledger);
    return OW_OK;
}

static void announce(const struct backup *b, uint64_t stored_bytes)
{
    const struct point *last = &b->ledger.last;
    if (stored_bytes > 0)
        text_line(stdout, "stored point %" PRIu64 " of %s: %s in %" PRIu64 " bytes", last->number,
                  moment_format(last->time_ms).text,
                  last->is_full ? "the whole database" : "the changes", stored_bytes);
    else
        text_line(stdout, "nothing has changed since point %" PRIu64 " of %s", last->number,
                  moment_format(last->time_ms).text);
    (void)fflush(stdout);
}

static int store_point(struct backup *b)
{
    uint64_t stored_bytes = 0;
    int rc = prepare(b);
    if (rc == OW_OK)
        rc = capture(&b->view, &b->ledger, &b->vault, &stored_bytes);
    b->vault.had_points |= b->ledger.last.number > 0;
    if (rc != OW_OK) {
        ledger_free(&b->ledger);
        view_close(&b->view);
        return rc;
    }
    b->is_broken = false;
    vault_note_check(&b->vault, b->view.point.time_ms);
    if (!b->is_quiet || (stored_bytes > 0 && b->ledger.last.is_full))
        announce(b, stored_bytes);
    return OW_OK;
}

/* Also after a point that failed for want of space, which this may give. */
static bool may_thin(const struct backup *b, int store_rc)
{
    return b->schedule.keep_ms >= 0 &&
           (store_rc == OW_OK || (store_rc == OW_FULL && b->vault.lock_fd >= 0));
}

static int thin_now(struct backup *b)
{
    return thin(&b->vault, b->schedule.keep_ms, moment_now(), &b->is_broken);
}

static int run_once(struct backup *b)
{
    progress_defer_signals();
    progress_start("backing up");
    struct ow_saved_error stored = ow_error_save(store_point(b));
    if (!may_thin(b, stored.rc))
        return ow_error_restore(&stored);
    progress_start("thinning");
    struct ow_saved_error thinned = ow_error_save(thin_now(b));
    if (stored.rc != OW_OK || b->is_broken)
        OW_TRY(store_point(b));
    return ow_error_restore(&thinned);
}

/* ---- Following ---- */

static volatile sig_atomic_t must_stop;

/* A second signal ends us at once, but not one that only arrives twice, as from timeout(1). */
static void on_signal(int number)
{
    static int64_t first_ms;
    if (!must_stop) {
        first_ms = moment_steady();
    } else if (moment_steady() - first_ms > SECOND_MS) {
        signal(number, SIG_DFL);
        raise(number);
    }
    must_stop = 1;
}

static void catch_signals(sigset_t *caught)
{
    sigemptyset(caught);
    sigaddset(caught, SIGINT);
    sigaddset(caught, SIGTERM);
    struct sigaction action = {.sa_handler = on_signal, .sa_mask = *caught, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGPIPE, SIG_IGN); /* a reader of our messages that leaves must not end the backup */
}

static void rest_until(int64_t steady_ms, const sigset_t *caught)
{
    sigset_t usual;
    sigprocmask(SIG_BLOCK, caught, &usual);
    for (int64_t left; !must_stop && (left = steady_ms - moment_steady()) > 0;) {
        left = OW_MIN(left, DAY_MS);
        struct timespec pause = {(time_t)(left / SECOND_MS), (long)(left % SECOND_MS) * 1000000};
        ppoll(NULL, 0, &pause, &usual);
    }
    sigprocmask(SIG_SETMASK, &usual, NULL);
}

/* A failure that may repeat with every attempt. */
struct trouble {
    struct ow_saved_error error;
    int64_t since_ms, told_ms;
};

static void tell(struct trouble *trouble, int rc, const char *activity)
{
    struct ow_saved_error error = ow_error_save(rc);
    int64_t now_ms = moment_steady();
    if (trouble->error.rc == OW_OK)
        trouble->since_ms = now_ms;
    struct moment_text duration = moment_format_duration(now_ms - trouble->since_ms);
    if (rc == OW_OK && trouble->error.rc != OW_OK) {
        text_say("%s works again, after %s", activity, duration.text);
    } else if (rc != OW_OK && (rc != trouble->error.rc || error.number != trouble->error.number)) {
        text_say("%s; will try again", error.text);
        trouble->told_ms = now_ms;
    } else if (rc != OW_OK && now_ms - trouble->told_ms >= REMIND_MS) {
        text_say("%s; %s has been failing for %s", error.text, activity, duration.text);
        trouble->told_ms = now_ms;
    }
    trouble->error = error;
}

/* What goes wrong before we have both ends in hand is more likely a mistake than a mishap. */
static bool is_hopeless(const struct backup *b, int rc)
{
    if (rc == OW_OK || rc == OW_FULL || rc == OW_FOREIGN || rc == OW_NEWER)
        return rc == OW_FOREIGN || rc == OW_NEWER;
    return !b->vault.was_open && (rc != OW_BUSY || b->view.was_open);
}

static int follow(struct backup *b)
{
    struct trouble storing = {0}, thinning = {0};
    sigset_t caught;
    catch_signals(&caught);
    for (int64_t due_ms = moment_steady(), thin_due_ms = due_ms; !must_stop;) {
        int64_t start_ms = moment_steady();
        int rc = store_point(b);
        if (is_hopeless(b, rc))
            return rc;
        tell(&storing, rc, "backing up");
        int64_t end_ms = moment_steady();
        int64_t retry_ms = OW_MAX(OW_MIN(b->schedule.every_ms, RETRY_MOST_MS),
                                  OW_MIN(REST_RATIO * (end_ms - start_ms), REMIND_MS));
        due_ms = rc == OW_OK ? OW_MAX(due_ms + b->schedule.every_ms, end_ms) : end_ms + retry_ms;
        b->is_quiet |= rc == OW_OK;
        if (may_thin(b, rc) && end_ms >= thin_due_ms && !must_stop) {
            tell(&thinning, thin_now(b), "thinning");
            thin_due_ms = moment_steady() + thin_pause_ms(b->schedule.keep_ms);
        }
        rest_until(due_ms, &caught);
    }
    b->is_quiet = false;
    return store_point(b);
}

int command_backup(const struct request *request)
{
    struct backup b = {.view.given = request->operands[0],
                       .vault = vault_new(request->operands[1])};
    OW_TRY(parse_schedule(request, &b.schedule));
    struct ow_saved_error error =
        ow_error_save(request->options[OPTION_FOLLOW] ? follow(&b) : run_once(&b));
    ledger_free(&b.ledger);
    vault_close(&b.vault);
    view_close(&b.view);
    return ow_error_restore(&error);
}
