# exclude FILE KIND {CASE ...}: these cases run and must fail, for the reason in kinds.tcl.
# A name may be a glob pattern, which must match a failure. line-N is an error between cases.

exclude avtrans sync-count {*trans-9.*[02468].5-*}
exclude cacheflush uncommitted {
    cacheflush-1.1.2 cacheflush-1.2.2 cacheflush-1.3.2 cacheflush-1.4.4 cacheflush-2.1.3
    cacheflush-2.1.4 cacheflush-2.2.5 cacheflush-2.2.6 cacheflush-4.0 cacheflush-4.1 cacheflush-4.2
    cacheflush-4.3 cacheflush-4.4
}
exclude cachespill uncommitted {cachespill-1.3 cachespill-1.5}
exclude chunksize size-hint {chunksize-1.2 chunksize-2.2}
exclude corruptL wal-applied {corruptL-17.2}
exclude crash8 journal-file {crash8-3.4 crash8-3.11 crash8.4.1.1 crash8-4.5 crash8-4.8 crash8-4.10}
exclude dbstatus memory {
    dbstatus-4.0.1 dbstatus-4.1.1 dbstatus-4.2.1 dbstatus-4.2.2 dbstatus-4.2.3 dbstatus-4.2.4
}
exclude delete_db journal-file {delete_db-1.1.0}
exclude delete_db wal-file {delete_db-1.2.0}
exclude delete_db multiplex {delete_db-1.3.0 delete_db-1.4.0}
exclude e_wal wal-file {e_wal-1.1.4 e_wal-1.2.3 e_wal-1.3.3 e_wal-2.1.2 e_wal-3.1 e_wal-4.2.2}
exclude e_walauto shm-file {line-64}
exclude e_walckpt wal-applied {
    e_walckpt-1.1.1 e_walckpt-1.1.2 e_walckpt-1.1.3 e_walckpt-1.1.4 e_walckpt-1.1.5
    e_walckpt-1.passive.1.4 e_walckpt-1.full.1.14 e_walckpt-1.restart.1.14 e_walckpt-1.truncate.1.14
    e_walckpt-2.1.1 e_walckpt-2.1.2 e_walckpt-2.1.3 e_walckpt-2.1.4 e_walckpt-2.1.5
    e_walckpt-2.passive.1.4 e_walckpt-2.full.1.14 e_walckpt-2.restart.1.14 e_walckpt-2.truncate.1.14
    e_walckpt-3.1.1 e_walckpt-3.1.2 e_walckpt-3.1.3 e_walckpt-3.1.4 e_walckpt-3.1.5
    e_walckpt-3.passive.1.4 e_walckpt-3.full.1.14 e_walckpt-3.restart.1.14 e_walckpt-3.truncate.1.14
}
exclude e_walckpt wal-file {
    e_walckpt-1.3.2.1 e_walckpt-2.3.2.1 e_walckpt-3.3.2.1 e_walckpt-5.2.2 e_walckpt-5.3.2
    e_walckpt-6.1 e_walckpt-6.2
}
exclude e_walhook wal-file {e_walhook-3.1.2}
exclude exclusive journal-file {exclusive-3.1 exclusive-3.2 exclusive-3.5}
exclude exclusive open-count {exclusive-5.1 exclusive-5.3 exclusive-5.4 exclusive-5.5}
exclude fallocate size-hint {
    fallocate-1.1 fallocate-1.2 fallocate-1.3 fallocate-1.4 fallocate-1.5 fallocate-1.7
    fallocate-2.1 fallocate-2.2 fallocate-2.3 fallocate-2.4 fallocate-2.5 fallocate-2.6
    fallocate-2.8
}
exclude fallocate journal-file {fallocate-1.8}
exclude incrblob3 lockless-edit {incrblob3-7.2}
exclude incrvacuum2 wal-file {incrvacuum2-4.2.1 incrvacuum2-4.3}
exclude interrupt2 wal-file {interrupt2-3.1.2 interrupt2-4.1}
exclude io uncommitted {io-3.2}
exclude io sync-count {io-4.1 io-4.2.3}
exclude io journal-file {io-4.2.1 io-4.2.2 io-4.3.3 io-4.3.4}
exclude io fails-on-stock {io-5.5}
exclude ioerr journal-file {ioerr-9.1.1 ioerr-9.2.1 ioerr-9.3.1}
exclude journal1 journal-file {journal1-1.2}
exclude journal2 journal-file {journal2-1.6 journal2-1.14 journal2-2.3}
exclude journal2 commit-point {journal2-1.7 journal2-1.9}
exclude journal2 uncommitted {journal2-1.16 journal2-1.20}
exclude journal3 journal-file {
    journal3-1.2.1.3 journal3-1.2.1.4 journal3-1.2.2.3 journal3-1.2.2.4 journal3-1.2.3.3
    journal3-1.2.3.4 journal3-1.2.4.3 journal3-1.2.4.4
}
exclude jrnlmode journal-file {
    jrnlmode-2.1 jrnlmode-5.10 jrnlmode-5.11 jrnlmode-5.12 jrnlmode-5.13 jrnlmode-5.14 jrnlmode-5.15
    jrnlmode-5.16 jrnlmode-5.18 jrnlmode-5.21 jrnlmode-5.22 jrnlmode-6.2 jrnlmode-6.4
}
exclude jrnlmode2 journal-file {jrnlmode2-1.2 jrnlmode2-1.5 jrnlmode2-2.2}
exclude memsubsys2 memory {memsubsys2-4.1 memsubsys2-4.3 memsubsys2-4.4 memsubsys2-4.11}
exclude misc1 journal-file {misc1-14.2b}
exclude misc7 journal-file {misc7-5 misc7-17.1 misc7-22.3 misc7-22.4 misc7-23.3 misc7-23.4}
exclude mmap1 mmap {mmap1-1.2.1.5 mmap1-1.2.2.5 mmap1-1.5.1.5 mmap1-1.5.2.5}
exclude mmap3 mmap {mmap3-1.4 mmap3-1.5 mmap3-1.6}
exclude multiplex multiplex {
    multiplex-2.5.3 multiplex-2.5.9 multiplex-2.5.10 multiplex-2.5.11
    multiplex-2.5.12 multiplex-2.6.[356].* multiplex-6.1.0 multiplex-6.2.1
    multiplex-6.2.2
}
exclude multiplex4 multiplex {
    multiplex4-1.0 multiplex4-1.10
}
exclude nockpt wal-file {nockpt-1.1 nockpt-1.2 nockpt-1.6 nockpt-1.8 nockpt-1.10 nockpt-1.11}
exclude pager1 journal-file {
    pager1.4.1.3 pager1.4.2.3 pager1.4.2.5 pager1.4.3.10 pager1-4.4.1.n.7 pager1-4.4.1.n.8
    pager1-4.4.1.n.9 pager1-4.4.1.f.7 pager1-4.4.1.f.8 pager1-4.4.1.f.9 pager1-4.4.1.t1.7
    pager1-4.4.1.t1.8 pager1-4.4.1.t1.9 pager1-4.4.1.p1.7 pager1-4.4.1.p1.8 pager1-4.4.1.p1.9
    pager1-4.4.2.n.7 pager1-4.4.2.n.8 pager1-4.4.2.n.9 pager1-4.4.2.f.7 pager1-4.4.2.f.8
    pager1-4.4.2.f.9 pager1-4.4.2.t1.7 pager1-4.4.2.t1.8 pager1-4.4.2.t1.9 pager1-4.4.2.p1.7
    pager1-4.4.2.p1.8 pager1-4.4.2.p1.9 pager1.4.5.3 pager1.4.5.5 pager1.4.5.6 pager1.4.6.3
    pager1.4.6.9 pager1.4.6.10 pager1.4.6.11 pager1.4.6.13 pager1.4.7.2 pager1-5.4.1 pager1-5.4.2
    pager1-5.5.1 pager1-7.1.1.2 pager1-7.1.2.2 pager1-7.1.3.2 pager1-7.1.4.2 pager1-7.1.5.2
    pager1-7.1.6.2 pager1-7.1.7.2 pager1-7.1.8.2 pager1-7.1.9.2 pager1-7.1.10.2 pager1-10.16.1
    pager1-10.32.1 pager1-10.64.1 pager1-10.128.1 pager1-10.256.1 pager1-10.512.1 pager1-10.1024.1
    pager1-10.2048.1 pager1-10.4096.1 pager1-10.8192.1 pager1-10.16384.1 pager1-10.32768.1
    pager1-10.65536.1 pager1-10.131072.1 pager1-10.262144.1 pager1-23.1.1 pager1-28.1.2
    pager1-28.1.6 pager1-28.1.8 pager1-28.1.10 pager1-28.1.14 pager1-28.1.17 pager1-28.2.2
    pager1-28.2.6 pager1-28.2.8 pager1-28.2.10 pager1-28.2.14 pager1-28.2.17 pager1-30.1 pager1-33.1
    pager1-33.2
}
exclude pager1 commit-point {pager1-13.[12].2.*.3}
exclude pager1 size-hint {pager1-32.1}
exclude pager3 journal-file {pager3-1.4.2 pager3-1.5.2}
exclude pagerfault wal-file {pagerfault-28-pre}
exclude rollback journal-file {rollback-2.3}
exclude rowallock wal-file {rowallock-1.1.4 rowallock-1.1.5 rowallock-1.2.4 rowallock-1.2.5}
exclude shared6 stock-vfs {shared6-2.2 shared6-2.3 shared6-2.4}
exclude snapshot snapshot-api {
    snapshot-1.2.1.2 snapshot-1.2.2.2 snapshot-1.2.3.2 snapshot-1.2.3.3 snapshot-1.3.2.2b
    snapshot-1.4.1.2 snapshot-1.6.3 snapshot-1.6.4 snapshot-2.2.1.2 snapshot-2.2.2.2
    snapshot-2.2.3.2 snapshot-2.2.3.3 snapshot-2.3.2.2b snapshot-2.4.1.2 snapshot-2.6.3
    snapshot-2.6.4
}
exclude snapshot2 snapshot-api {snapshot2-2.1 snapshot2-2.3 snapshot2-2.4 snapshot2-2.5}
exclude snapshot4 snapshot-api {snapshot4-1.4}
exclude snapshot_up snapshot-api {
    snapshot_up-1.3 snapshot_up-1.4 snapshot_up-1.5 snapshot_up-1.6 snapshot_up-1.8 snapshot_up-1.12
    snapshot_up-1.14 snapshot_up-2.3
}
exclude stmt open-count {
    stmt-1.3 stmt-1.4 stmt-1.6.1 stmt-1.6.2 stmt-2.1 stmt-2.2 stmt-2.3 stmt-2.4 stmt-2.6
}
exclude superlock superlock {
    superlock-6.2 superlock-6.3 superlock-6.6 superlock-6.7 superlock-6.8 superlock-6.12
    superlock-6.13
}
exclude symlink journal-file {symlink-2.1.2 symlink-2.2.2 symlink-4.2.2}
exclude symlink wal-file {symlink-2.1.4 symlink-2.2.4 symlink-4.3.2 symlink-4.4.2}
exclude sync sync-count {sync-1.1 sync-1.2 sync-1.3}
exclude sync2 sync-count {sync2-1.1 sync2-1.2.3 sync2-1.4.3 sync2-1.6 sync2-1.9}
exclude sysfault stock-vfs {sysfault-1.3.unix*}
exclude tempdb open-count {tempdb-2.2 tempdb-2.3}
exclude tkt-fc62af4523 journal-file {tkt-fc62af4523.2 tkt-fc62af4523.4}
exclude tkt3457 journal-file {tkt3457-1.2 tkt3457-1.3 tkt3457-1.4}
exclude trans sync-count {*trans-9.*[02468].5-*}
exclude unixexcl stock-vfs {
    unixexcl-1.1.3 unixexcl-1.1.4.multiproc unixexcl-1.2.3 unixexcl-2.1.3 unixexcl-2.2.3
}
exclude vacuum-into sync-count {
    vacuum-into-710.2 vacuum-into-720.2 vacuum-into-740.2 vacuum-into-750.2
}
exclude wal wal-file {
    wal-1.0 wal-1.1 wal-1.2 wal-7.1 wal-7.2 wal-9.1 wal-11.1 wal-11.2 wal-11.3 wal-11.4 wal-11.6
    wal-11.8 wal-11.10 wal-11.12 wal-11.14 wal-12.1 wal-12.2 wal-12.3 wal-16.1.2 wal-16.1.3
    wal-16.1.5 wal-16.1.6 wal-16.2.2 wal-16.2.3 wal-16.2.5 wal-16.2.6 wal-16.3.2 wal-16.3.3
    wal-16.3.5 wal-16.3.6 wal-16.4.2 wal-16.4.3 wal-16.4.5 wal-16.4.6 wal-16.5.2 wal-16.5.3
    wal-16.5.5 wal-16.5.6 wal-16.6.2 wal-16.6.3 wal-16.6.5 wal-16.6.6 wal-16.7.2 wal-16.7.3
    wal-16.7.5 wal-16.7.6 wal-16.8.2 wal-16.8.3 wal-16.8.5 wal-16.8.6 wal-16.9.2 wal-16.9.3
    wal-16.9.5 wal-16.9.6 wal-17.1.1 wal-17.1.2 wal-17.2.1 wal-17.2.2 wal-17.3.1 wal-17.3.2
    wal-17.4.1 wal-17.4.2 wal-17.5.1 wal-17.5.2 wal-17.6.1 wal-17.6.2 wal-17.7.1 wal-17.7.2 wal-18.0
    wal-18.1.0 wal-18.1.1 wal-18.1.2 wal-18.1.3 wal-18.1.4 wal-18.1.5 wal-18.2.3.1.5 wal-18.2.3.2.5
    wal-18.2.3.3.5 wal-18.2.4.1.5 wal-18.2.4.2.5 wal-18.2.4.3.5 wal-18.2.5.1.5 wal-18.2.5.2.5
    wal-18.2.5.3.5 wal-18.2.6.1.5 wal-18.2.6.2.5 wal-18.2.6.3.5 wal-18.2.7.1.5 wal-18.2.7.2.5
    wal-18.2.7.3.5 wal-18.2.8.1.5 wal-18.2.8.2.5 wal-18.2.8.3.5 wal-18.2.9.1.5 wal-18.2.9.2.5
    wal-18.2.9.3.5 wal-18.2.10.1.5 wal-18.2.10.2.5 wal-18.2.10.3.5 wal-23.4 wal-24.5 wal-26.*
}
exclude wal2 wal-recovery {
    wal2-1.2.2 wal2-1.3.2 wal2-1.4.2 wal2-1.5.2 wal2-1.6.2 wal2-1.7.2 wal2-1.8.2 wal2-1.9.2
    wal2-1.10.2 wal2-1.11.2 wal2-2.3.3 wal2-2.4.3 wal2-2.5.3 wal2-2.6.3 wal2-2.7.3 wal2-2.8.3
    wal2-2.9.3 wal2-5.1
}
exclude wal2 wal-file {
    wal2-6.3.1 wal2-7.1.1 wal2-7.1.3 wal2-10.1.3 wal2-10.1.4 wal2-12.2.1.3 wal2-12.2.1.4
    wal2-12.2.2.3 wal2-12.2.2.4 wal2-12.2.3.3 wal2-12.2.3.4 wal2-12.2.4.3 wal2-12.2.4.4 wal2-13.1.1
    wal2-13.2.1 wal2-13.3.1 wal2-13.3.4 wal2-13.4.1 wal2-13.4.4 wal2-13.5.1 wal2-13.7.1 wal2-13.7.3
    wal2-13.7.4 wal2-13.8.1 wal2-13.8.3 wal2-13.8.4 wal2-13.9.1
}
exclude wal2 journal-file {wal2-6.3.4.1 wal2-6.3.6.1}
exclude wal2 own-shm {wal2-9.3 wal2-9.7}
exclude wal2 sync-count {
    wal2-14.1.3 wal2-14.1.4 wal2-14.1.5 wal2-14.2.3 wal2-14.2.4 wal2-14.2.5 wal2-14.3.3 wal2-14.3.4
    wal2-14.3.5 wal2-15.2.2 wal2-15.3.2 wal2-15.5.2 wal2-15.6.2 wal2-15.8.2 wal2-15.9.2 wal2-15.11.2
    wal2-15.12.2
}
exclude wal3 wal-file {wal3-1.0 wal3-6.1.5 wal3-6.2.4 wal3-10.1.1 wal3-10.2.1}
exclude wal3 wal-applied {wal3-2.multiproc.4 wal3-2.singleproc.4 wal3-9.3}
exclude wal5 wal-file {
    wal5-pragma-1.1.1 wal5-pragma-1.1.3 wal5-pragma-1.1.4 wal5-pragma-1.1.5 wal5-pragma-1.1.6
    wal5-pragma-1.1.9 wal5-pragma-1.1.11 wal5-pragma-1.2.1 wal5-pragma-1.2.3 wal5-pragma-1.2.4
    wal5-pragma-1.2.5 wal5-pragma-1.2.6 wal5-pragma-1.2.9 wal5-pragma-1.2.11 wal5-pragma-2.2.1.2
    wal5-pragma-2.1.1.4 wal5-pragma-2.2.2.2 wal5-pragma-2.1.2.4 wal5-pragma-2.2.1.5
    wal5-pragma-2.2.2.5 wal5-pragma-2.3.1.2 wal5-pragma-2.3.1.6 wal5-pragma-2.3.1.8
    wal5-pragma-2.3.2.2 wal5-pragma-2.3.2.6 wal5-pragma-2.3.2.8 wal5-pragma-4.1.1 wal5-pragma-4.1.5
    wal5-pragma-4.2.1 wal5-pragma-4.2.5 wal5-pragma-5.1.1 wal5-pragma-5.1.10 wal5-pragma-5.1.16
    wal5-pragma-5.1.19 wal5-pragma-5.2.1 wal5-pragma-5.2.10 wal5-pragma-5.2.16 wal5-pragma-5.2.19
    wal5-capi-1.1.1 wal5-capi-1.1.3 wal5-capi-1.1.4 wal5-capi-1.1.5 wal5-capi-1.1.6 wal5-capi-1.1.9
    wal5-capi-1.1.11 wal5-capi-1.2.1 wal5-capi-1.2.3 wal5-capi-1.2.4 wal5-capi-1.2.5 wal5-capi-1.2.6
    wal5-capi-1.2.9 wal5-capi-1.2.11 wal5-capi-2.2.1.2 wal5-capi-2.1.1.4 wal5-capi-2.2.2.2
    wal5-capi-2.1.2.4 wal5-capi-2.2.1.5 wal5-capi-2.2.2.5 wal5-capi-2.3.1.2 wal5-capi-2.3.1.6
    wal5-capi-2.3.1.8 wal5-capi-2.3.2.2 wal5-capi-2.3.2.6 wal5-capi-2.3.2.8 wal5-capi-4.1.1
    wal5-capi-4.1.5 wal5-capi-4.2.1 wal5-capi-4.2.5 wal5-capi-5.1.1 wal5-capi-5.1.10
    wal5-capi-5.1.16 wal5-capi-5.1.19 wal5-capi-5.2.1 wal5-capi-5.2.10 wal5-capi-5.2.16
    wal5-capi-5.2.19
}
exclude wal6 wal-file {wal6-4.2 wal6-4.4.2}
exclude wal64k shm-file {wal64k-1.1 wal64k-1.2}
exclude wal7 wal-file {wal7-1.0 wal7-1.1 wal7-1.2 wal7-2.0 wal7-3.0 wal7-4.0}
exclude wal9 wal-applied {wal9-1.3}
exclude wal9 wal-file {wal9-1.4}
exclude wal9 shm-file {wal9-1.5}
exclude wal:avtrans sync-count {*trans-9.*[02468].5-*}
exclude wal:trans sync-count {*trans-9.*[02468].5-*}
exclude walbak wal-file {
    walbak-1.5 walbak-1.6 walbak-1.7 walbak-1.8 walbak-1.9 walbak-2.5 walbak-2.9
}
exclude walcksum wal-file {
    walcksum-1.big.1 walcksum-1.*.[2357].* walcksum-1.*.8.* walcksum-1.little.1
}
exclude walcrash2 wal-file {walcrash2-1.1 walcrash2-1.2.*}
exclude walfault own-shm {walfault-5-shmerr-*}
exclude walfault wal-recovery {walfault-14-*}
exclude walhook wal-file {walhook-2.4 walhook-2.5 walhook-2.6 walhook-2.7 walhook-2.8 walhook-2.9}
exclude walmode sync-count {walmode-1.3}
exclude walmode wal-applied {walmode-1.5}
exclude walmode wal-file {walmode-1.6 walmode-2.2 walmode-3.2}
exclude walmode journal-file {walmode-4.2 walmode-4.5}
exclude walnoshm wal-file {walnoshm-1.5}
exclude waloverwrite wal-file {
    waloverwrite-1.1.2 waloverwrite-1.1.7 waloverwrite-1.2.2 waloverwrite-1.2.7
}
exclude waloverwrite wal-applied {
    waloverwrite-1.1.4 waloverwrite-1.1.8 waloverwrite-1.2.4 waloverwrite-1.2.8
}
exclude walpersist wal-file {
    walpersist-1.0 walpersist-1.1 walpersist-1.4 walpersist-1.11 walpersist-2.1 walpersist-2.2
}
exclude walro shm-file {walro-1.1.1 walro-1.3.2.2}
exclude walro wal-file {walro-1.2.1 walro-1.4.4.1}
exclude walro2 shm-file {
    walro2-1-512.1.1 walro2-1-512.2.1 walro2-1-1024.1.1 walro2-1-1024.2.1 walro2-1-2048.1.1
    walro2-1-2048.2.1 walro2-1-4096.1.1 walro2-1-4096.2.1 walro2-1-8192.1.1 walro2-1-8192.2.1
    walro2-1-16384.1.1 walro2-1-16384.2.1 walro2-1-32768.1.1 walro2-1-32768.2.1 walro2-1-65536.1.1
    walro2-1-65536.2.1 walro2-2-512.1.1 walro2-2-512.1.2.1 walro2-2-512.1.2.2 walro2-2-512.1.3.2
    line-55
}
exclude walro2 wal-file {
    walro2-1-1024.3.3.0 walro2-1-1024.3.3.2 walro2-1-1024.4.2.2.(sz=0) walro2-1-1024.5.2
}
exclude walslow wal-file {walslow-3.1 walslow-3.3.* walslow-4.1.3}
exclude walthread journal-file {
    walthread-2-threads.RB.1 walthread-2-threads.RB.2 walthread-2-threads.WAL.1
    walthread-2-threads.WAL.2 walthread-2-processes.RB.1 walthread-2-processes.RB.2
    walthread-2-processes.WAL.1 walthread-2-processes.WAL.2
}
exclude walthread wal-file {line-482}
exclude walvfs sync-count {walvfs-1.1}
exclude walvfs wal-file {walvfs-2.1 walvfs-2.2 walvfs-2.3}
exclude zerodamage journal-file {zerodamage-2.0 zerodamage-2.1}
exclude zerodamage wal-file {zerodamage-3.0 zerodamage-3.1}
