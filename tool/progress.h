/* Long work: a bar while standard error is a terminal, and an orderly stop on a signal. */
#ifndef TOOL_PROGRESS_H
#define TOOL_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

void progress_start(const char *label);
void progress_show(uint64_t done, uint64_t total);
/* Takes the bar off the screen. The next progress_show may bring it back. */
void progress_clear(void);

/* From now on SIGINT, SIGTERM, SIGHUP and SIGPIPE only make progress_check fail. */
void progress_defer_signals(void);
/* An error once such a signal has arrived. */
int progress_check(void);
/* Sleeps before another try at a lock. False after 10 seconds of that, or such a signal. */
bool progress_wait_for_lock(int tries);
/* Ends the process by the deferred signal, if there was one. */
void progress_deliver_signal(void);

#endif
