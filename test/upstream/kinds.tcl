# Why a case or a file is excluded. docs/differences.md says what the differences mean to a program.

kind journal-file {
    Looks for, measures, plants or edits a -journal or super-journal file. A container's journal is
    in memory or inside it, and a file of that name beside it is ignored.
}
kind wal-file {
    Looks for, measures or edits the -wal file. A WAL commit is a record in the container's log.
}
kind shm-file {
    Looks for, reads or edits the -shm file. The wal-index is in the container's shared memory.
}
kind wal-applied {
    Expects the database file to lack a WAL commit until a checkpoint copies it there. The commit is
    in the database at once, and a checkpoint copies nothing.
}
kind wal-recovery {
    Expects the frame counts or locks that follow when recovery finds frames in the WAL. It finds
    none, because they are all in the database.
}
kind own-shm {
    Keeps the wal-index in a test VFS, which hides the locks and the header that onewrite takes
    snapshots from and announces commits in.
}
kind uncommitted {
    Expects spilled pages to show in the database file before they are committed.
}
kind commit-point {
    Fails or copies the database in the xSync or xDelete that ends a commit, and expects a rollback.
    The commit's single write comes before both.
}
kind sync-count {
    Counts the stock VFS's syncs of journals, folders and checkpoints, or its F_FULLFSYNC requests.
    A commit here is one flush.
}
kind open-count {Counts the journal among the open file descriptors.}
kind size-hint {
    Expects a chunk size or size hint to pad the database file. The container allots its own space.
}
kind mmap {Expects pages to be mapped. None is, because each is verified as it is read.}
kind memory {
    Asserts SQLite's heap use to the byte. Our file object is larger, and registering SQL functions
    allocates.
}
kind snapshot-api {
    Opens an earlier state with sqlite3_snapshot_open. A state is gone once no reader holds it.
}
kind multiplex {
    Stacks the multiplex shim, which cuts a database into files and tells only the first of a lock
    or commit. Writes to the others are refused.
}
kind crash-vfs {
    Commits through a test VFS that holds writes back and never passes xSync on. onewrite takes its
    commits from those calls, so WAL commits and commits across databases give an error.
}
kind superlock {
    Swaps the bytes of two databases under open connections, and zeroes the wal-index's header to
    make them notice. onewrite mends that header, so they keep their caches.
}
kind lockless-edit {
    Edits the database file without a lock while a connection reads it. The reader has a snapshot.
}
kind stock-vfs {
    Tests the stock VFS itself, or names one of its variants, and those cannot read a container.
}
kind own-file {
    Writes a database file byte by byte. That is not a container, and passes through to the stock
    VFS.
}
kind fails-on-stock {
    Expects a largest default page size of 8 KiB, which Debian raises. It fails without onewrite
    too.
}
kind suite {Has no case of its own, and only runs other files.}
kind huge {Measures speed, or needs gigabytes of memory or of sparse file.}
