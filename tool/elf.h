/* Reads programs and libraries. Any bytes are safe: what makes no sense counts as absent. */
#ifndef TOOL_ELF_H
#define TOOL_ELF_H

#include <limits.h>
#include <stdbool.h>

enum elf_kind {
    ELF_NONE,
    ELF_FOREIGN, /* of another architecture than this tool */
    ELF_NATIVE,
};

enum elf_kind elf_kind(int fd);

/* These take a native file. */

/* The dynamic loader that it names; false if it is linked statically. */
bool elf_loader(int fd, char path[PATH_MAX]);
/* Whether its constant data has this text, of at most 256 bytes. */
bool elf_has_text(int fd, const char *text);

#endif
