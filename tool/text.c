#include "tool/text.h"

#include "tool/progress.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdlib.h>

enum {
    STRAY_BYTE = 0xdc00
};

/* Decodes one character and returns its length. A byte that starts none gives STRAY_BYTE + byte. */
static size_t next_character(const char *text, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *at = (const unsigned char *)text;
    *code = at[0] < 0x80 ? at[0] : (uint32_t)STRAY_BYTE + at[0];
    if (at[0] < 0xc0 || at[0] >= 0xf8)
        return 1;
    size_t length = at[0] < 0xe0 ? 2 : at[0] < 0xf0 ? 3 : 4;
    uint32_t value = at[0] & (0x7fu >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 1;
        value = value << 6 | (at[i] & 0x3fu);
    }
    if (value < least[length] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 1;
    *code = value;
    return length;
}

/* Controls, line separators, changes of writing direction, and stray bytes. */
static bool is_unprintable(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code <= 0x9f) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069) || (code >= STRAY_BYTE && code <= STRAY_BYTE + 0xff);
}

void text_put(FILE *out, const char *text)
{
    while (*text) {
        uint32_t code;
        for (size_t left = next_character(text, &code); left > 0; left--, text++) {
            if (is_unprintable(code))
                fprintf(out, "\\x%02x", (unsigned char)*text);
            else if (code == '\\')
                fputs("\\\\", out);
            else
                fputc(*text, out);
        }
    }
}

void text_line(FILE *out, const char *format, ...)
{
    char *line;
    va_list args;
    va_start(args, format);
    if (vasprintf(&line, format, args) < 0)
        line = NULL;
    va_end(args);
    progress_clear();
    text_put(out, line ? line : "out of memory");
    fputc('\n', out);
    free(line);
}

void text_put_json(FILE *out, const char *text)
{
    fputc('"', out);
    while (*text) {
        uint32_t code;
        size_t length = next_character(text, &code);
        if (is_unprintable(code))
            fprintf(out, "\\u%04x", (unsigned)code);
        else if (code == '"' || code == '\\')
            fprintf(out, "\\%c", *text);
        else
            fwrite(text, 1, length, out);
        text += length;
    }
    fputc('"', out);
}
