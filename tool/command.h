/* The commands. Each returns a code from base/error.h, and main prints the reason. */
#ifndef TOOL_COMMAND_H
#define TOOL_COMMAND_H

#include "vfs/options.h"

#include <stdbool.h>
#include <stddef.h>

/* Each has a line in main.c's table. */
enum option_id {
    OPTION_FORCE,
    OPTION_JSON,
    OPTION_BACK,
    OPTION_JOURNAL,
    OPTION_JOURNAL_SIZE,
    OPTION_PMEM,
    OPTION_FORCE_VOLATILE,
    OPTION_QUIET,
    OPTION_FOLLOW,
    OPTION_EVERY,
    OPTION_KEEP,
    OPTION_AT,
    OPTION_COUNT,
};

/* A command line that is well-formed for its command. */
struct request {
    char **operands; /* ends with NULL */
    size_t operand_count;
    /* NULL if absent, "" if given and it takes no value, else its last value, which is not empty.
     */
    const char *options[OPTION_COUNT];
    /* The library's options, numbered as by ow_option_at. NULL if absent. */
    const char *settings[OW_OPTIONS_MAX];
};

int validate_second_log(const struct request *request);
int command_format(const struct request *request);
int command_attach(const struct request *request);
int command_detach(const struct request *request);

int command_import(const struct request *request);
int command_export(const struct request *request);
int command_convert(const struct request *request);
int command_salvage(const struct request *request);

int validate_backup(const struct request *request);
int command_backup(const struct request *request);
int validate_restore(const struct request *request);
int command_restore(const struct request *request);
int command_verify(const struct request *request);
int command_history(const struct request *request);

int command_info(const struct request *request);
int command_doctor(const struct request *request);
int command_ls(const struct request *request);
int command_log(const struct request *request);

int command_check(const struct request *request);
int command_compact(const struct request *request);
int command_rm(const struct request *request);

int validate_run(const struct request *request);
int command_run(const struct request *request);

#endif
