/* Carries a failure and its reason past a clean-up that may set another reason. */
#ifndef TOOL_SAVED_ERROR_H
#define TOOL_SAVED_ERROR_H

#include "blockdev/error.h"

#include <stdio.h>

struct saved_error {
    int rc;
    char reason[1024];
};

static inline struct saved_error error_save(int rc)
{
    struct saved_error error = {.rc = rc};
    if (rc != OW_OK)
        snprintf(error.reason, sizeof error.reason, "%s", ow_error_text());
    return error;
}

static inline int error_restore(const struct saved_error *error)
{
    return error->rc == OW_OK ? OW_OK : ow_fail(error->rc, "%s", error->reason);
}

#endif
