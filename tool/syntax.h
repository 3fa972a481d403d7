/* What a command line may say, and how one is read and explained. The tables are in main.c. */
#ifndef TOOL_SYNTAX_H
#define TOOL_SYNTAX_H

#include "tool/command.h"

#include <stdint.h>

#define WITH(option) (UINT64_C(1) << OPTION_##option)
#define ANY_NUMBER SIZE_MAX

struct option {
    const char *name;
    const char *value; /* what it takes, or "" */
    const char *summary;
};

struct command {
    const char *name;
    const char *usage;
    const char *summary;
    int (*run)(const struct request *request);
    size_t least_operands;
    size_t most_operands;
    uint64_t allowed; /* WITH(...) | ... */
    uint64_t required;
    /* Optional. Judges the values without touching anything; a failure is wrong usage. */
    int (*validate)(const struct request *request);
    /* The first operand ends the options, as `--` does, and those of the library are among them. */
    bool runs_program;
};

extern const struct option options[OPTION_COUNT];
extern const struct command commands[]; /* ends with a NULL name */

/* NULL if there is none. */
const struct command *syntax_find(const char *name);
/* Whether `word` stands among the options. `command` may be NULL. */
bool syntax_mentions(const struct command *command, char **words, const char *word);
/* Reads the words after the command's name. Moves the operands to the front of `words`. */
int syntax_parse(const struct command *command, char **words, struct request *request);
/* With NULL, for the whole tool. The shells' completions read this text. */
void syntax_print_help(const struct command *command);

#endif
