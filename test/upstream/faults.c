/* SQLite's tests inject I/O errors, and count syncs and open files, through variables that only
 * the stock VFS looks at. Without these wrappers the ioerr tests would pass with no error injected.
 * A fault here looks to the VFS as a real one in the store does: the transaction is rolled back. */
#include "test/upstream/fixture.h"

extern int sqlite3_io_error_pending, sqlite3_io_error_persist, sqlite3_io_error_benign;
extern int sqlite3_io_error_hit, sqlite3_io_error_hardhit;
extern int sqlite3_diskfull_pending, sqlite3_diskfull;
extern int sqlite3_open_file_count, sqlite3_sync_count;

static int inject(int number)
{
    sqlite3_io_error_hit++;
    sqlite3_io_error_hardhit += !sqlite3_io_error_benign;
    return ow_fail_errno(number, "injected fault");
}

static int io_fault(void)
{
    bool stuck = sqlite3_io_error_persist && sqlite3_io_error_hit;
    if (stuck || (sqlite3_io_error_pending > 0 && --sqlite3_io_error_pending == 0))
        return inject(EIO);
    return OW_OK;
}

static int space_fault(void)
{
    if (sqlite3_diskfull_pending > 1) {
        sqlite3_diskfull_pending--;
    } else if (sqlite3_diskfull_pending == 1) {
        sqlite3_diskfull = 1;
        return inject(ENOSPC);
    }
    return OW_OK;
}

static int change_fault(struct ow_handle *handle, bool needs_space)
{
    int rc = io_fault();
    if (rc == OW_OK && needs_space)
        rc = space_fault();
    if (rc != OW_OK)
        ow_rollback(handle);
    return rc;
}

int wrap_store_open(const char *path, const struct ow_options *options, struct ow_store **out)
{
    static atomic_flag noted = ATOMIC_FLAG_INIT;
    OW_TRY(real_store_open(path, options, out));
    __atomic_add_fetch(&sqlite3_open_file_count, 1, __ATOMIC_RELAXED);
    fixture_note_once("container", &noted);
    return OW_OK;
}

void wrap_store_retain(struct ow_store *store)
{
    __atomic_add_fetch(&sqlite3_open_file_count, 1, __ATOMIC_RELAXED);
    real_store_retain(store);
}

void wrap_store_close(struct ow_store *store)
{
    if (store)
        __atomic_sub_fetch(&sqlite3_open_file_count, 1, __ATOMIC_RELAXED);
    real_store_close(store);
}

int wrap_read(struct ow_handle *handle, enum ow_view view, void *data, size_t length,
              uint64_t offset, bool *short_read)
{
    OW_TRY(io_fault());
    return real_read(handle, view, data, length, offset, short_read);
}

int wrap_size(struct ow_handle *handle, enum ow_view view, uint64_t *size_bytes)
{
    OW_TRY(io_fault());
    return real_size(handle, view, size_bytes);
}

int wrap_write(struct ow_handle *handle, const void *data, size_t length, uint64_t offset)
{
    OW_TRY(change_fault(handle, true));
    return real_write(handle, data, length, offset);
}

int wrap_resize(struct ow_handle *handle, uint64_t size_bytes)
{
    OW_TRY(change_fault(handle, false));
    return real_resize(handle, size_bytes);
}

int wrap_commit(struct ow_handle *handle, bool durable)
{
    /* The others include the empty commit that ends every transaction, which cannot fail. */
    if (durable) {
        OW_TRY(change_fault(handle, true));
        __atomic_add_fetch(&sqlite3_sync_count, 1, __ATOMIC_RELAXED);
    }
    return real_commit(handle, durable);
}
