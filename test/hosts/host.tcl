# Sets this process and its peers up as the host that OW_TEST_HOST names.
#
#   system          Debian's SQLite
#   newest          the amalgamation of better-sqlite3
#   options         the same with ATOMIC_WRITE, BATCH_ATOMIC_WRITE, SETLK_TIMEOUT and 8_3_NAMES
#   oldest-options  the oldest SQLite that we support, with those
#   batch           BATCH_ATOMIC_WRITE alone
#   short-names     8_3_NAMES=2, which needs no URI parameter
#   sqlcipher       Debian's SQLCipher 4, with a key
#   ciphers         SQLite3MultipleCiphers, with a key; ciphers-legacy also with mc_legacy_wal
#   cksum           cksumvfs; cksum-late as from SQLite 3.53, see hosts.mk
#   cksum-newest    the newest cksumvfs, on the newest SQLite
#   copied-names    copier.c
set host $env(OW_TEST_HOST)
set raw_key [string repeat 5a 32]

# What goes before the name of the VFS, and further URI parameters.
set shim ""
set host_parameters {}
switch -glob $host {
    *options {set host_parameters {8_3_names 1}}
    sqlcipher {set host_parameters [list key x'$raw_key']}
    ciphers* {
        set shim multipleciphers-
        set host_parameters [list cipher chacha20 kdf_iter 1 key secret \
            mc_legacy_wal [expr {$host eq "ciphers-legacy"}]]
    }
    copied-names {set shim copied-}
}

proc load_part {db name entry} {
    $db eval {SELECT load_extension($::build || '/hosts/' || $name, $entry)}
}

sqlite3 loader :memory:
loader enable_load_extension 1
load_part loader probe sqlite3_probe_init
load_part loader copier sqlite3_copier_init
if {[string match cksum* $host]} {
    # Each covers the default VFS, and adds a function that the connection must not have yet.
    sqlite3 second :memory:
    second enable_load_extension 1
    load_part loader $host-unix sqlite3_cksumvfs_init
    loader eval {SELECT onewrite_default(1)}
    load_part second $host-onewrite sqlite3_cksumvfs_init
    second close

    rename open_uri open_bare_uri
    proc open_uri {name uri} {
        open_bare_uri $name $uri
        $name eval {SELECT reserve_bytes(8)}
    }
}
if {$host eq "sqlcipher"} {
    loader eval "PRAGMA cipher_log='$env(OW_TEST_SCRATCH)/cipher.log'"
}
loader close

# The rest is not for peers.
if {[info commands spawn] eq ""} return

rename spawn spawn_bare
proc spawn {args} {
    set peer [spawn_bare {*}$args]
    inside $peer [list source $::harness/../../hosts/host.tcl]
    return $peer
}

rename uri bare_uri
proc uri {path args} {
    set vfs $::shim$::vfs
    if {[string match cksum* $::host]} {
        set vfs [dict get {unix cksmunix onewrite cksmvfs} $::vfs]
    }
    bare_uri $path vfs $vfs {*}$::host_parameters {*}$args
}

proc has_option {name} {
    sqlite3 asker :memory:
    try {asker one {SELECT sqlite_compileoption_used($name)}} finally {asker close}
}

proc has_short_names {} {
    has_option ENABLE_8_3_NAMES
}
