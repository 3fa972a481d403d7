/* How a run fails. Each seed runs in a process of its own, so a failure simply ends that process
 * and leaves its reason in shared memory for the parent to print. */
#ifndef SIM_REPORT_H
#define SIM_REPORT_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct report {
    bool verbose;
    uint64_t states;    /* crash states judged */
    uint64_t faults;    /* runs in which an injected fault struck */
    uint64_t damages;   /* damaged images judged */
    uint64_t refused;   /* those of them that gave an error */
    uint32_t attempts;  /* of transactions, in this seed */
    bool has_met_guest; /* in this run; a member that loses a race to the segment becomes one */
    char failure[2048];
    char place[256]; /* which cut, fault or damage is being judged */
    char log[512];   /* the product's latest message to sqlite3_log */
};

extern struct report *report;
/* The latest such message of this thread. */
extern _Thread_local char report_own_log[sizeof report->log];

_Noreturn void report_failure(const char *format, ...) OW_PRINTF(1);
/* Prints a line if the run is verbose. */
void report_note(const char *format, ...) OW_PRINTF(1);
/* Adds to the place. Returns what report_leave needs to take that back. */
size_t report_enter(const char *format, ...) OW_PRINTF(1);
void report_leave(size_t mark);

#define REQUIRE(condition, ...) ((condition) ? (void)0 : report_failure(__VA_ARGS__))

#endif
