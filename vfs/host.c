#include "vfs/host.h"

#include <stdlib.h>
#include <string.h>

#ifdef OW_LOADABLE
const sqlite3_api_routines *sqlite3_api;
#else
/* A build may omit it. */
#pragma weak sqlite3_compileoption_used
#endif
sqlite3_vfs *ow_os;

static int logged(int code, const char *path)
{
    sqlite3_log(code, "onewrite: %s (%s)", ow_error_text(), path);
    return code;
}

int ow_report(int rc, int io_code, const char *path)
{
    switch (rc) {
    case OW_OK:
        return SQLITE_OK;
    case OW_FULL:
        return logged(SQLITE_FULL, path);
    case OW_NOMEM:
        return logged(SQLITE_IOERR_NOMEM, path);
    case OW_CORRUPT:
        return logged(SQLITE_IOERR_CORRUPTFS, path);
    default:
        return logged(io_code, path);
    }
}

int ow_report_read(int rc, int io_code, const char *path)
{
    return rc == OW_CORRUPT ? logged(SQLITE_CORRUPT, path) : ow_report(rc, io_code, path);
}

int ow_report_open(int rc, const char *path)
{
    switch (rc) {
    case OW_FOREIGN:
        return logged(SQLITE_NOTADB, path);
    case OW_BUSY:
        return logged(SQLITE_BUSY, path);
    case OW_NOMEM:
        return logged(SQLITE_NOMEM, path);
    case OW_IO:
        return logged(SQLITE_IOERR_READ, path);
    default:
        return ow_report_read(rc, SQLITE_CANTOPEN, path);
    }
}

int ow_blank_if_failed(int code, void *data, int length)
{
    if (code != SQLITE_OK && code != SQLITE_IOERR_SHORT_READ)
        memset(data, 0, (size_t)length);
    return code;
}

bool ow_host_may_have(const char *option)
{
    int (*is_used)(const char *) = sqlite3_compileoption_used;
    return !is_used || is_used(option);
}

int ow_os_open(const char *name, int flags, sqlite3_file **out)
{
    *out = calloc(1, (size_t)ow_os->szOsFile);
    if (!*out)
        return SQLITE_IOERR_NOMEM;
    int rc = ow_os->xOpen(ow_os, name, *out, flags, &flags);
    if (rc != SQLITE_OK) {
        ow_os_close(*out);
        *out = NULL;
    }
    return rc;
}

void ow_os_close(sqlite3_file *file)
{
    if (file && file->pMethods)
        file->pMethods->xClose(file);
    free(file);
}

int ow_os_put(const char *name, int flags, const void *data, size_t length)
{
    sqlite3_file *file;
    int rc = ow_os_open(name, flags | SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, &file);
    if (rc != SQLITE_OK)
        return rc;
    rc = file->pMethods->xTruncate(file, 0);
    if (rc == SQLITE_OK)
        rc = file->pMethods->xWrite(file, data, (int)length, 0);
    if (rc == SQLITE_OK)
        rc = file->pMethods->xSync(file, SQLITE_SYNC_NORMAL);
    ow_os_close(file);
    return rc;
}

int ow_os_temporary_name(char **name)
{
    sqlite3_file *file;
    int rc = ow_os_open(NULL, OW_TEMPORARY_FLAGS, &file);
    if (rc == SQLITE_OK)
        rc = file->pMethods->xFileControl(file, SQLITE_FCNTL_TEMPFILENAME, name);
    ow_os_close(file);
    return rc;
}

int ow_no_lock(sqlite3_file *file, int level)
{
    (void)file;
    (void)level;
    return SQLITE_OK;
}

int ow_not_reserved(sqlite3_file *file, int *reserved)
{
    (void)file;
    *reserved = 0;
    return SQLITE_OK;
}

int ow_no_control(sqlite3_file *file, int op, void *argument)
{
    (void)file;
    (void)op;
    (void)argument;
    return SQLITE_NOTFOUND;
}

/* SQLite takes its default page size from this. */
int ow_sector_size(sqlite3_file *file)
{
    (void)file;
    return 4096;
}

int ow_no_characteristics(sqlite3_file *file)
{
    (void)file;
    return 0;
}

int ow_status_pragma(char **arguments, const char *kind)
{
    if (sqlite3_stricmp(arguments[1], "onewrite_status") != 0)
        return SQLITE_NOTFOUND;
    arguments[0] = sqlite3_mprintf("%s", kind);
    return arguments[0] ? SQLITE_OK : SQLITE_NOMEM;
}
