/* The Tcl command `container`: the bytes of a container's default database, read and changed with
 * no regard for SQLite's locks, as the tests do with an ordinary file.
 *
 *     container is PATH                   container write PATH OFFSET BYTES
 *     container size PATH                 container resize PATH SIZE
 *     container read PATH OFFSET LENGTH   container writing PATH */
#include "test/upstream/fixture.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

enum verb {
    IS,
    SIZE,
    READ,
    WRITE,
    RESIZE,
    WRITING
};

static const struct {
    const char *name;
    int word_count;
} verbs[] = {{"is", 3},     {"size", 3},    {"read", 5}, {"write", 5},
             {"resize", 4}, {"writing", 3}, {NULL, 0}};

static bool is_container(const char *path)
{
    uint8_t bytes[OW_PROBE_BYTES];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool found = false;
    for (off_t at = 0; at <= OW_PROBE_OFFSET && !found; at += OW_PROBE_OFFSET)
        found = pread(fd, bytes, sizeof bytes, at) == sizeof bytes && ow_store_probe(bytes);
    close(fd);
    return found;
}

static int get_bytes(Tcl_Interp *interp, struct ow_handle *handle, uint64_t offset, uint64_t length)
{
    uint64_t size_bytes = 0;
    OW_TRY(real_size(handle, OW_VIEW_COMMITTED, &size_bytes));
    uint64_t rest = size_bytes > offset ? size_bytes - offset : 0;
    if (length > rest)
        length = rest;
    if (length > INT_MAX)
        return ow_fail(OW_INVALID, "too long for a Tcl value");

    Tcl_Obj *result = Tcl_NewObj();
    Tcl_SetObjResult(interp, result);
    bool short_read = false;
    return real_read(handle, OW_VIEW_COMMITTED, Tcl_SetByteArrayLength(result, (int)length),
                     (size_t)length, offset, &short_read);
}

static int apply(Tcl_Interp *interp, struct ow_handle *handle, enum verb verb, uint64_t number,
                 Tcl_Obj *last)
{
    if (verb == SIZE) {
        OW_TRY(real_size(handle, OW_VIEW_COMMITTED, &number));
        Tcl_SetObjResult(interp, Tcl_NewWideIntObj((Tcl_WideInt)number));
        return OW_OK;
    }
    if (verb == WRITING) {
        Tcl_SetObjResult(interp, Tcl_NewBooleanObj(ow_is_locked(handle, OW_LOCK_WRITERS)));
        return OW_OK;
    }
    if (verb == READ) {
        Tcl_WideInt length = 0;
        if (Tcl_GetWideIntFromObj(NULL, last, &length) != TCL_OK)
            return ow_fail(OW_INVALID, "the length is not a number");
        return get_bytes(interp, handle, number, (uint64_t)length);
    }
    if (verb == WRITE) {
        int length = 0;
        const unsigned char *bytes = Tcl_GetByteArrayFromObj(last, &length);
        OW_TRY(real_write(handle, bytes, (size_t)length, number));
    } else {
        OW_TRY(real_resize(handle, number));
    }
    return real_commit(handle, false);
}

static int open_and_apply(Tcl_Interp *interp, const char *path, enum verb verb, uint64_t number,
                          Tcl_Obj *last)
{
    struct ow_store *store = NULL;
    OW_TRY(real_store_open(path, &(struct ow_options){0}, &store));
    struct ow_handle *handle = NULL;
    int rc = ow_handle_open(store, "", false, &handle);
    if (rc == OW_OK) {
        rc = apply(interp, handle, verb, number, last);
        ow_handle_close(handle);
    }
    real_store_close(store);
    return rc;
}

static int container_command(ClientData unused, Tcl_Interp *interp, int count,
                             Tcl_Obj *const words[])
{
    (void)unused;
    int verb = 0;
    Tcl_WideInt number = 0;
    if (count < 3 ||
        Tcl_GetIndexFromObjStruct(NULL, words[1], verbs, sizeof *verbs, "", 0, &verb) != TCL_OK ||
        count != verbs[verb].word_count) {
        Tcl_WrongNumArgs(interp, 1, words, "is|size|read|write|resize|writing path ?arg ...?");
        return TCL_ERROR;
    }
    if (count > 3 && Tcl_GetWideIntFromObj(interp, words[3], &number) != TCL_OK)
        return TCL_ERROR;

    const char *path = Tcl_GetString(words[2]);
    if (verb == IS) {
        Tcl_SetObjResult(interp, Tcl_NewBooleanObj(is_container(path)));
        return TCL_OK;
    }
    if (open_and_apply(interp, path, (enum verb)verb, (uint64_t)number, words[count - 1]) == OW_OK)
        return TCL_OK;
    Tcl_SetObjResult(interp, Tcl_ObjPrintf("%s: %s", path, ow_error_text()));
    return TCL_ERROR;
}

void fixture_add_container_command(Tcl_Interp *interp)
{
    Tcl_CreateObjCommand(interp, "container", container_command, NULL, NULL);
}
