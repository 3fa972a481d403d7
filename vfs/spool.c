#include "vfs/spool.h"

enum {
    KEPT_BYTES = 256 << 10
};

/* How much of a range lies in the part that is kept in memory. */
static size_t in_memory(const struct ow_spool *spool, size_t length, uint64_t offset)
{
    return offset < spool->budget_bytes ? (size_t)OW_MIN(length, spool->budget_bytes - offset) : 0;
}

int ow_spool_read(struct ow_spool *spool, void *data, size_t length, uint64_t offset)
{
    size_t present =
        offset < spool->size_bytes ? (size_t)OW_MIN(length, spool->size_bytes - offset) : 0;
    size_t near = in_memory(spool, present, offset);
    if (near > 0)
        memcpy(data, spool->memory.data + offset, near);
    memset((uint8_t *)data + present, 0, length - present);
    if (near < present) {
        int rc = spool->overflow->pMethods->xRead(
            spool->overflow, (uint8_t *)data + near, (int)(present - near),
            (sqlite3_int64)(offset + near - spool->budget_bytes));
        if (rc != SQLITE_OK)
            return rc;
    }
    return present < length ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

static int write_overflow(struct ow_spool *spool, const uint8_t *data, size_t length,
                          uint64_t offset)
{
    int rc = spool->overflow ? SQLITE_OK : ow_os_open(NULL, OW_TEMPORARY_FLAGS, &spool->overflow);
    if (rc != SQLITE_OK) {
        sqlite3_log(rc, "onewrite: a large transaction's journal needs a temporary file");
        return (rc & 0xff) == SQLITE_CANTOPEN ? SQLITE_IOERR_GETTEMPPATH : rc;
    }
    return spool->overflow->pMethods->xWrite(spool->overflow, data, (int)length,
                                             (sqlite3_int64)(offset - spool->budget_bytes));
}

int ow_spool_write(struct ow_spool *spool, const void *data, size_t length, uint64_t offset)
{
    struct ow_buffer *memory = &spool->memory;
    size_t near = in_memory(spool, length, offset);
    size_t start = (size_t)OW_MIN(offset, spool->budget_bytes);
    if (start + near > memory->length) {
        if (ow_buffer_reserve(memory, start + near - memory->length) != OW_OK)
            return SQLITE_IOERR_NOMEM;
        if (start > memory->length)
            memset(memory->data + memory->length, 0, start - memory->length);
        memory->length = start + near;
    }
    if (near > 0)
        memcpy(memory->data + start, data, near);
    if (near < length) {
        int rc = write_overflow(spool, (const uint8_t *)data + near, length - near, offset + near);
        if (rc != SQLITE_OK)
            return rc;
    }
    spool->size_bytes = OW_MAX(spool->size_bytes, offset + length);
    return SQLITE_OK;
}

int ow_spool_append(struct ow_spool *spool, const void *data, size_t length)
{
    return ow_spool_write(spool, data, length, spool->size_bytes);
}

int ow_spool_truncate(struct ow_spool *spool, uint64_t size_bytes)
{
    spool->size_bytes = size_bytes = OW_MIN(spool->size_bytes, size_bytes);
    if (size_bytes > spool->budget_bytes)
        return spool->overflow->pMethods->xTruncate(
            spool->overflow, (sqlite3_int64)(size_bytes - spool->budget_bytes));
    ow_os_close(spool->overflow);
    spool->overflow = NULL;
    spool->memory.length = (size_t)size_bytes;
    if (size_bytes == 0 && spool->memory.capacity > KEPT_BYTES)
        ow_buffer_free(&spool->memory);
    return SQLITE_OK;
}

void ow_spool_free(struct ow_spool *spool)
{
    (void)ow_spool_truncate(spool, 0);
    ow_buffer_free(&spool->memory);
}
