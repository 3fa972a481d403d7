/* Result codes, and the reason for the calling thread's last failure.
 *
 * Every function that can fail returns OW_OK or one of these codes, and leaves a sentence in
 * ow_error_text() that names the cause. Nothing here prints or allocates. */
#ifndef OW_ERROR_H
#define OW_ERROR_H

#include <errno.h>

enum {
    OW_OK = 0,
    OW_IO,       /* the device or the kernel failed */
    OW_FULL,     /* no space */
    OW_NOMEM,    /* no memory, private or shared */
    OW_CORRUPT,  /* stored bytes are damaged or cut off */
    OW_FOREIGN,  /* not a container */
    OW_NEWER,    /* a container that needs a later release */
    OW_BUSY,     /* someone else holds it */
    OW_READONLY, /* cannot be written */
    OW_MISSING,  /* no such file or name */
    OW_REFUSED,  /* possible in principle, but not here or not safely */
    OW_INVALID,  /* a bad name, option or argument */
    OW_STALE,    /* opened before a fork, or before the file's content was replaced */
};

enum {
    OW_ERROR_TEXT_BYTES = 768
};

#define OW_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

void ow_error_set(const char *format, ...) OW_PRINTF(1);
/* Puts "context: " in front of the current reason. */
void ow_error_prefix(const char *format, ...) OW_PRINTF(1);
/* Sets "what: strerror(number)". */
void ow_error_set_errno(int number, const char *format, ...) OW_PRINTF(2);
const char *ow_error_text(void);
/* The errno behind the current reason, or 0. */
int ow_error_errno(void);

/* Carries a result and its reason past a clean-up that may set another reason. */
struct ow_saved_error {
    int rc;
    int number;
    char text[OW_ERROR_TEXT_BYTES];
};

struct ow_saved_error ow_error_save(int rc);
/* Returns the saved result. */
int ow_error_restore(const struct ow_saved_error *saved);

/* The result code that stands for the errno behind the current reason. Never OW_OK. */
static inline int ow_error_code(void)
{
    switch (ow_error_errno()) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return OW_FULL;
    case ENOMEM:
        return OW_NOMEM;
    case ENOENT:
        return OW_MISSING;
    case EROFS:
        return OW_READONLY;
    case EACCES:
    case EPERM:
        return OW_REFUSED;
    case EBUSY:
        return OW_BUSY;
    default:
        return OW_IO;
    }
}

/* Macros, so that static analysis sees that a failure never evaluates to OW_OK. */
#define ow_fail(code, ...) (ow_error_set(__VA_ARGS__), (code))
#define ow_fail_within(code, ...) (ow_error_prefix(__VA_ARGS__), (code))
#define ow_fail_errno(number, ...) (ow_error_set_errno(number, __VA_ARGS__), ow_error_code())
#define ow_fail_memory() ow_fail(OW_NOMEM, "out of memory")

/* Returns from the calling function if `call` fails. Only where there is nothing to release. */
#define OW_TRY(call)                                                                               \
    do {                                                                                           \
        int try_rc = (call);                                                                       \
        if (try_rc != OW_OK)                                                                       \
            return try_rc;                                                                         \
    } while (0)

#endif
