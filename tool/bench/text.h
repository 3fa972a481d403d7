/* Text for output: numbers to read, labels that stay text in any format, and aligned tables. */
#ifndef BENCH_TEXT_H
#define BENCH_TEXT_H

#include <stdio.h>

enum {
    NUMBER_BYTES = 48
};

/* Three significant digits or all whole ones, with commas; "" for NAN. Returns `text`. */
char *text_number(char text[NUMBER_BYTES], double value);

enum text_form {
    TEXT_TABLE,
    TEXT_JSON,
    TEXT_XML
};

/* Bytes that are not UTF-8, and control characters, come out as U+FFFD. */
void text_print(FILE *out, enum text_form form, const char *text);

/* The number of characters. */
int text_width(const char *text);

/* Cells are added row by row, the headings first. Start with all but the first two fields zero. */
struct grid {
    size_t columns;
    size_t left_aligned; /* so many of the first columns; the others hold numbers */
    size_t count;
    char **cells;
};

void grid_add(struct grid *grid, const char *cell);
/* Prints the grid, without columns that hold only a heading, then a blank line; and empties it. */
void grid_print(struct grid *grid, FILE *out);

#endif
