/* Stands in for this folder in a build without zstd. */
#include "base/error.h"
#include "tool/command.h"

static int refuse(const struct request *request)
{
    (void)request;
    return ow_fail(OW_REFUSED, "backups need zstd, and this onewrite was built without it; "
                               "install libzstd-dev and build it again");
}

static int accept_any(const struct request *request)
{
    (void)request;
    return OW_OK;
}

#define SAME_AS(function) __attribute__((alias(#function)))

int validate_backup(const struct request *request) SAME_AS(accept_any);
int validate_restore(const struct request *request) SAME_AS(accept_any);
int command_backup(const struct request *request) SAME_AS(refuse);
int command_restore(const struct request *request) SAME_AS(refuse);
int command_verify(const struct request *request) SAME_AS(refuse);
int command_history(const struct request *request) SAME_AS(refuse);
