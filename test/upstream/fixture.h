/* What joins onewrite to SQLite's testfixture.
 *
 * The linker sends the VFS's calls of the store through faults.c, by the __wrap_ names. The harness
 * itself uses the __real_ names, so that it meets no injected fault and counts as no open file. */
#ifndef OW_FIXTURE_H
#define OW_FIXTURE_H

#include "journal/store.h"

#include <stdatomic.h>
#include <tcl.h>

#define WRAPPED(result, name, ...)                                                                 \
    result real_##name(__VA_ARGS__) __asm__("__real_ow_" #name);                                   \
    result wrap_##name(__VA_ARGS__) __asm__("__wrap_ow_" #name)

WRAPPED(int, store_open, const char *path, const struct ow_options *options, struct ow_store **out);
WRAPPED(void, store_retain, struct ow_store *store);
WRAPPED(void, store_close, struct ow_store *store);
WRAPPED(int, read, struct ow_handle *handle, enum ow_view view, void *data, size_t length,
        uint64_t offset, bool *short_read);
WRAPPED(int, size, struct ow_handle *handle, enum ow_view view, uint64_t *size_bytes);
WRAPPED(int, write, struct ow_handle *handle, const void *data, size_t length, uint64_t offset);
WRAPPED(int, resize, struct ow_handle *handle, uint64_t size_bytes);
WRAPPED(int, commit, struct ow_handle *handle, bool durable);

/* SQLite calls this at the end of every sqlite3_initialize, in every process. */
int fixture_sqlite_init(const char *unused);
/* testfixture calls this before it runs its script. */
const char *fixture_tcl_init(Tcl_Interp *interp);

/* Appends the event to the ledger that all processes of one test share, unless `noted` says that
 * this process has done so. */
void fixture_note_once(const char *event, atomic_flag *noted);

/* Creates the Tcl command `container`. */
void fixture_add_container_command(Tcl_Interp *interp);

#endif
