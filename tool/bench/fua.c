/* Gives a container on the model of a card the card's FUA write, as the eMMC back end has it: with
 * no flush behind it. The model is a file, and for a file the library knows only write and flush.
 * The linker sends the library's calls of ow_dev_open here. */
#include "blockdev/blockdev.h"
#include "tool/bench/slow-flash/totals.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

typedef int open_fn(const char *path, enum ow_dev_access access, enum ow_io io,
                    struct ow_dev **out);
open_fn library_open __asm__("__real_ow_dev_open");
open_fn bench_open __asm__("__wrap_ow_dev_open");

/* A process works in one place at a time, with one back end. */
static struct ow_dev_ops card_ops;
static int fua_fd = -1;

static int card_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    (void)dev;
    ssize_t done = pwrite(fua_fd, span->data, span->length, (off_t)span->offset);
    if (done == (ssize_t)span->length)
        return OW_OK;
    return ow_fail_errno(done < 0 ? errno : EIO, "cannot write with FUA");
}

int bench_open(const char *path, enum ow_dev_access access, enum ow_io io, struct ow_dev **out)
{
    OW_TRY(library_open(path, access, io, out));
    if (getxattr(path, MODEL_TOTALS, NULL, 0) <= 0)
        return OW_OK;
    if (fua_fd >= 0)
        close(fua_fd);
    fua_fd = open(path, O_WRONLY | O_DSYNC | O_CLOEXEC);
    card_ops = *(*out)->ops;
    card_ops.write_fua = card_write_fua;
    (*out)->ops = &card_ops;
    return OW_OK;
}
