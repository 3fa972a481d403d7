#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local char last_text[OW_ERROR_TEXT_BYTES];
static _Thread_local int last_errno;

/* The arguments may point into last_text, so the sentence is built beside it. */
static void compose(const char *format, va_list args, const char *tail)
{
    char text[OW_ERROR_TEXT_BYTES] = "";
    (void)vsnprintf(text, sizeof text, format, args);
    size_t used = strlen(text);
    if (tail)
        (void)snprintf(text + used, sizeof text - used, ": %s", tail);
    memcpy(last_text, text, sizeof text);
}

void ow_error_set(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    compose(format, args, NULL);
    va_end(args);
    last_errno = 0;
}

void ow_error_prefix(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    compose(format, args, last_text);
    va_end(args);
}

void ow_error_set_errno(int number, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    compose(format, args, strerror(number));
    va_end(args);
    last_errno = number;
}

const char *ow_error_text(void)
{
    return last_text;
}

int ow_error_errno(void)
{
    return last_errno;
}

struct ow_saved_error ow_error_save(int rc)
{
    struct ow_saved_error saved = {.rc = rc, .number = last_errno};
    memcpy(saved.text, last_text, sizeof saved.text);
    return saved;
}

int ow_error_restore(const struct ow_saved_error *saved)
{
    memcpy(last_text, saved->text, sizeof last_text);
    last_errno = saved->number;
    return saved->rc;
}
