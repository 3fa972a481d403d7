/* A tree of named values on standard output, as JSON or as indented text with the same names. */
#ifndef TOOL_REPORT_H
#define TOOL_REPORT_H

#include <stdbool.h>
#include <stdint.h>

struct report {
    bool json;
    int depth;
    bool has_items;  /* the innermost open group does */
    bool in_element; /* text: the next line is the first of a list's element */
};

/* `bracket` is '{' or '['. The name is NULL for the root and for the elements of a list. */
void report_open(struct report *report, const char *name, char bracket);
/* `bracket` is '}' or ']'. */
void report_close(struct report *report, char bracket);

/* NULL and negative values stand for "unknown" or "none": null in JSON, no line in text. */
void report_text(struct report *report, const char *name, const char *value);
void report_number(struct report *report, const char *name, int64_t value);
void report_bytes(struct report *report, const char *name, int64_t value);
void report_flag(struct report *report, const char *name, int value);
/* A number that the text form follows with what it means. */
void report_code(struct report *report, const char *name, int64_t value, const char *meaning);

#endif
