/* Output in which any bytes, such as those of a path or a name, stay text. */
#ifndef TOOL_TEXT_H
#define TOOL_TEXT_H

#include "base/error.h"

#include <stdint.h>
#include <stdio.h>

/* Writes \xNN for each byte that is not UTF-8 or could steer a terminal, and \\ for a backslash. */
void text_put(FILE *out, const char *text);
/* Formats one line and writes it as text_put does. */
void text_line(FILE *out, const char *format, ...) OW_PRINTF(2);
/* A JSON string. A byte that is not UTF-8 becomes the lone surrogate U+DC00 + byte. */
void text_put_json(FILE *out, const char *text);

/* A line on standard error, under the program's name. */
#define text_say(...) text_line(stderr, "onewrite: " __VA_ARGS__)

/* The ending of a noun that has this count. */
static inline const char *text_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
