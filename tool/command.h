/* The commands. Each returns a code from base/error.h, and main prints the reason. */
#ifndef TOOL_COMMAND_H
#define TOOL_COMMAND_H

#include <stdbool.h>
#include <stdint.h>

/* A command line that main has found well-formed for its command. */
struct request {
    const char *operands[2];
    const char *journal;
    uint32_t journal_mib;
    bool force;
    bool force_volatile;
    bool pmem;
    bool json;
};

int command_format(const struct request *request);
int command_attach(const struct request *request);
int command_detach(const struct request *request);

int command_import(const struct request *request);
int command_export(const struct request *request);
int command_salvage(const struct request *request);

int command_info(const struct request *request);
int command_ls(const struct request *request);
int command_log(const struct request *request);

int command_check(const struct request *request);
int command_compact(const struct request *request);
int command_rm(const struct request *request);

#endif
