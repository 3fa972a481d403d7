/* Transactions: the reading, writing and committing of store.h.
 *
 * Invariant: an open transaction is private to its handle, and what it has written lies in blocks
 * that only it has.
 *
 * Owns a handle's struct ow_txn, which needs no lock, and no shared state. */
#ifndef OW_TXN_H
#define OW_TXN_H

#include "journal/writer/writer.h"

/* With the writer lock: commits the creation of the handle's file, or with a NULL name its
 * deletion. */
int ow_commit_name(struct ow_handle *handle, const char *name, bool durable);
/* Rolls back, and frees what the handle keeps between transactions. */
void ow_txn_close(struct ow_handle *handle);

/* Opens a transaction, unless one is open. It has the turn until it ends. */
int ow_txn_begin(struct ow_handle *handle);

#endif
