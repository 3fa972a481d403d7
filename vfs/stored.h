/* Commits across databases: the one time that side files must survive a power cut.
 *
 * Each database's journal goes into its container, just ahead of its commit, as the file
 * NAME-journal. After a crash SQLite finds it hot, and keeps or undoes the commit by whether the
 * super-journal is gone, as it does anywhere. The super-journal lies in the container of the main
 * database, under its suffix. It is a real file only if an ordinary database takes part and there
 * is a folder to put it in.
 *
 * Paths inside one container are stored relative to it, behind a ':', so that it may be moved or
 * copied. Functions return SQLite codes. */
#ifndef OW_STORED_H
#define OW_STORED_H

#include "vfs/database.h"

/* Where a side file is, or would be. */
struct ow_side {
    struct ow_store *store; /* NULL if its database is not in a container */
    bool has_folder;        /* the path could also be that of a real file */
    size_t short_length;    /* as in struct ow_opened */
    char container[OW_PATH_BYTES];
    char name[OW_NAME_MAX + sizeof "-journal"];
};

/* For the path of a journal or a super-journal. Opens the container if need be. */
int ow_side_open(const char *path, struct ow_side *side);
/* For the journal of an open database. It borrows the store, and needs no ow_side_close. */
void ow_side_of_journal(const struct ow_db *db, struct ow_side *side);
void ow_side_close(struct ow_side *side);
/* An empty file counts as absent, as it does for SQLite's own VFS. */
int ow_side_exists(const struct ow_side *side, bool *exists);
/* Opens the file, with a snapshot of it. */
int ow_side_look(const struct ow_side *side, struct ow_handle **handle, uint64_t *size_bytes);
int ow_side_load(const struct ow_side *side, struct ow_spool *spool);
/* Stores the first `length` bytes of `undo`, if any, then `tail`. It stays open as *handle. */
int ow_side_save(const struct ow_side *side, struct ow_undo *undo, uint64_t length,
                 const struct ow_buffer *tail, bool durable, struct ow_handle **handle);
int ow_side_delete(const struct ow_side *side, bool durable);

/* A path as it is stored in `container`, and back; `out` has OW_PATH_BYTES. */
void ow_side_contract(const char *container, const char *path, char *out);
void ow_side_expand(const char *container, const char *stored, char *out);

/* ---- The rollback journal (rollback.c) ---- */

int ow_journal_open(struct ow_db *db, sqlite3_file *file, int flags, int *out_flags);
/* Comes before each commit in a rollback mode, and sees to it that the commit can be undone. */
int ow_journal_secure(struct ow_db *db, const char *super_journal);

/* ---- The same when it is stored (storedjournal.c) ---- */

extern const uint8_t ow_journal_magic[8];

/* Puts the journal, which names `super_journal`, into the container. */
int ow_journal_store(struct ow_db *db, const char *super_journal);
/* Loads a stored journal, with the super-journal's name as it is now. */
int ow_journal_load(const struct ow_side *side, struct ow_undo *undo);
/* Only its end, which has that name. */
int ow_journal_load_pointer(const struct ow_side *side, struct ow_spool *spool);
int ow_journal_delete(const struct ow_side *side);

/* ---- The super-journal (superjournal.c) ---- */

/* Opens a new super-journal, or for reading a stored one or a stored journal. Takes over `side`. */
int ow_super_journal_open(const char *path, struct ow_side *side, sqlite3_file *file, int flags,
                          int *out_flags);
/* True while this thread commits under a super-journal that SQLite's own VFS could not find. */
bool ow_super_journal_is_hidden(void);

/* ---- Ordinary databases and their journals (ordinary.c) ---- */

size_t ow_ordinary_size(void);
/* Opens the file with ow_os, behind a thin wrapper. */
int ow_ordinary_open(const char *path, sqlite3_file *file, int flags, int *out_flags);
sqlite3_file *ow_ordinary_real(sqlite3_file *file);
/* Enters a database in the registry, once it has turned out to be an ordinary one. */
void ow_ordinary_keep(sqlite3_file *file);

#endif
