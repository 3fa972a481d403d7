#include "tool/bench/text.h"

#include "tool/bench/support.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

char *text_number(char text[NUMBER_BYTES], double value)
{
    double size = fabs(value);
    if (!isfinite(value)) {
        text[0] = '\0';
    } else if (size < 999.5) {
        int decimals = (size < 99.95) + (size < 9.995) + (size > 0 && size < 0.0995);
        snprintf(text, NUMBER_BYTES, "%.*f", decimals, value);
    } else {
        char digits[NUMBER_BYTES / 2];
        snprintf(digits, sizeof(digits), "%.0f", size);
        char *end = stpcpy(text, value < 0 ? "-" : "");
        for (const char *digit = digits; *digit; digit++) {
            if (digit != digits && strlen(digit) % 3 == 0)
                *end++ = ',';
            *end++ = *digit;
        }
        *end = '\0';
    }
    return text;
}

/* The length of the UTF-8 character at `text` if XML allows it and it is no control, else 0. */
static size_t printable_length(const char *text)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return bytes[0] >= ' ' && bytes[0] <= '~';
    size_t length = 2U + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    bool excluded = code == 0xfffe || code == 0xffff || code > 0x10ffff;
    return code < least[length] || surrogate || excluded ? 0 : length;
}

void text_print(FILE *out, enum text_form form, const char *text)
{
    static const char *const special[] = {
        [TEXT_TABLE] = "|\\<[`*", [TEXT_JSON] = "\"\\", [TEXT_XML] = "<>&\"'"};
    while (*text) {
        size_t length = printable_length(text);
        if (length == 0)
            fputs("\xef\xbf\xbd", out);
        else if (!strchr(special[form], *text))
            fwrite(text, 1, length, out);
        else if (form == TEXT_XML)
            fprintf(out, "&#%d;", *text);
        else
            fprintf(out, "\\%c", *text);
        text += length ? length : 1;
    }
}

int text_width(const char *text)
{
    int width = 0;
    for (; *text; width++) {
        size_t length = printable_length(text);
        text += length ? length : 1;
    }
    return width;
}

void grid_add(struct grid *grid, const char *cell)
{
    char **cells = reallocarray(grid->cells, grid->count + 1, sizeof(*cells));
    if (!cells)
        die("out of memory");
    grid->cells = cells;
    cells[grid->count++] = string_of("%s", cell);
}

/* 0 if there is nothing under the heading. */
static int column_width(const struct grid *grid, size_t column)
{
    int widest = 0;
    for (size_t i = column + grid->columns; i < grid->count; i += grid->columns) {
        int width = text_width(grid->cells[i]);
        widest = width > widest ? width : widest;
    }
    if (widest == 0)
        return 0;
    int heading = text_width(grid->cells[column]);
    return heading > widest ? heading : widest;
}

static void print_row(const struct grid *grid, char *const *cells, const int *widths, FILE *out)
{
    for (size_t column = 0; column < grid->columns; column++) {
        if (widths[column] == 0)
            continue;
        int padding = widths[column] - text_width(cells[column]);
        int before = column < grid->left_aligned ? 0 : padding;
        fprintf(out, "| %*s", before, "");
        text_print(out, TEXT_TABLE, cells[column]);
        fprintf(out, "%*s ", padding - before, "");
    }
    fputs("|\n", out);
}

static void print_rule(const struct grid *grid, const int *widths, FILE *out)
{
    for (size_t column = 0; column < grid->columns; column++) {
        if (widths[column] == 0)
            continue;
        fputs("| ", out);
        for (int i = 1; i < widths[column]; i++)
            fputc('-', out);
        fputs(column < grid->left_aligned ? "- " : ": ", out);
    }
    fputs("|\n", out);
}

void grid_print(struct grid *grid, FILE *out)
{
    if (grid->count > grid->columns) {
        int *widths = allocate(grid->columns, sizeof(*widths));
        for (size_t column = 0; column < grid->columns; column++)
            widths[column] = column_width(grid, column);
        print_row(grid, grid->cells, widths, out);
        print_rule(grid, widths, out);
        for (size_t i = grid->columns; i < grid->count; i += grid->columns)
            print_row(grid, grid->cells + i, widths, out);
        fputc('\n', out);
        free(widths);
    }
    for (size_t i = 0; i < grid->count; i++)
        free(grid->cells[i]);
    free(grid->cells);
    grid->cells = NULL;
    grid->count = 0;
}
