#include "tool/progress.h"

#include "base/error.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum {
    BAR_CELLS = 30,
    LABEL_CELLS = 10,
    LINE_CELLS = LABEL_CELLS + BAR_CELLS + 8,
    LOCK_WAIT_MS = 10000,
    LOCK_PAUSE_MS = 5,
};

static const char *bar_label; /* NULL unless there is a terminal to draw on */
static int shown_percent = -1;
static volatile sig_atomic_t deferred_signal;

void progress_start(const char *label)
{
    progress_clear();
    bar_label = isatty(STDERR_FILENO) ? label : NULL;
}

void progress_show(uint64_t done, uint64_t total)
{
    if (!bar_label)
        return;
    int percent = done >= total ? 100 : (int)(done * 100 / total);
    if (percent == shown_percent)
        return;
    shown_percent = percent;
    char bar[BAR_CELLS + 1] = "";
    for (int cell = 0; cell < BAR_CELLS; cell++)
        bar[cell] = cell < percent * BAR_CELLS / 100 ? '#' : '.';
    fprintf(stderr, "\r%-*s [%s] %3d%%", LABEL_CELLS, bar_label, bar, percent);
}

void progress_clear(void)
{
    if (shown_percent >= 0)
        fprintf(stderr, "\r%*s\r", LINE_CELLS, "");
    shown_percent = -1;
}

static void defer(int number)
{
    deferred_signal = number;
}

void progress_defer_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        struct sigaction action;
        /* What nohup or a shell told us to ignore stays ignored. */
        if (sigaction(numbers[i], NULL, &action) != 0 || action.sa_handler == SIG_IGN)
            continue;
        action = (struct sigaction){.sa_handler = defer, .sa_flags = SA_RESTART};
        sigaction(numbers[i], &action, NULL);
    }
}

int progress_check(void)
{
    return deferred_signal ? ow_fail(OW_IO, "interrupted") : OW_OK;
}

bool progress_wait_for_lock(int tries)
{
    if (tries >= LOCK_WAIT_MS / LOCK_PAUSE_MS || deferred_signal)
        return false;
    usleep(LOCK_PAUSE_MS * 1000);
    return true;
}

void progress_deliver_signal(void)
{
    if (!deferred_signal)
        return;
    signal(deferred_signal, SIG_DFL);
    raise(deferred_signal);
}
