/* What can be told about a program, before it runs, of whether the preload will take. */
#ifndef TOOL_PROGRAM_H
#define TOOL_PROGRAM_H

#include <stdbool.h>

/* Warns on standard error of what stands in the way. `words` is a command line, ending in NULL.
 * What cannot be found or read passes without a word. */
void program_warn(char *const *words);
/* True for a program or library of this tool's own architecture. */
bool program_is_native(const char *path);

#endif
