# Which of SQLite's test files run, and when. Any file that is not named here runs in `make test`.

# Never run.
omit suite {all async extraquick fts2 fts3 full mallocAll memleak permutations quick rbu rtree}
omit suite {session soak veryquick}
omit huge {bigfile bigfile2 bigmmap bigsort speed*}
omit stock-vfs oserror
omit snapshot-api snapshot_fault
omit multiplex multiplex2
omit crash-vfs {crash walcrash walcrash3}

# Every other file fails if any database that it uses is not a container.
opens_ordinary stock-vfs {lock5 shared6 sysfault unixexcl wal64k}
opens_ordinary own-file {attach incrvacuum incrvacuum3 misc5 pager1 pragma quota}

# The files of the wal suite in SQLite's permutations.test. They run a second time, as wal:NAME.
wal_permutation {
    savepoint savepoint2 savepoint6 trans avtrans fts3aa fts3ab fts3ac fts3ad fts3ae fts3af fts3ag
    fts3ah fts3ai fts3aj fts3ak fts3al fts3am fts3an fts3ao fts3b fts3c fts3d fts3e fts3query
}

# Left to `make test-upstream-full`.
slow {
    altermalloc altermalloc2 altermalloc3 backup_ioerr busy2 corruptC crash3 crash4 crash6 crash7
    e_fts3 fkey_malloc fts3cov fts3fault fts3fault2 fts3malloc fts3rnd fts3snippet fts4check
    fts4growth2 fts4merge fts4merge2 fts4merge4 fts4merge5 fts4opt fuzz3 fuzz_malloc fuzzer2
    incrblob_err indexfault memjournal2 mmap4 notify2 pagerfault pagerfault2 savepoint4 savepoint6
    securedel2 shared_err sort3 sort4 sortfault tempfault temptable2 thread003 thread004 tkt2686
    trans2 vacuum3 vtab_err walcrash2 walprotocol walsetlk walslow walthread wherefault writecrash
}
