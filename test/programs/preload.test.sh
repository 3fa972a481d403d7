#!/bin/bash
# The preload, against the ways in which a program can reach SQLite.
# shellcheck source=test/programs/host.sh
. "$(dirname "$0")/host.sh"

test_a_program_that_links_sqlite() {
    ${CC:-cc} -pthread "$here/host.c" -lsqlite3 -o host
    serves_every_mode ./host
    answers own-mutexes '1 container' ./host
}

test_a_module_that_links_sqlite() {
    build_module -lsqlite3
    serves_every_mode ./loader local ./host.so
    answers own-mutexes '1 container' ./loader local ./host.so
}

test_a_module_that_binds_straight_to_sqlite() {
    build_module -lsqlite3
    serves_every_mode ./loader deep ./host.so
}

# copy_sqlite NAME: the system's library as a program might bundle it.
copy_sqlite() {
    cp "$(${CC:-cc} -print-file-name=libsqlite3.so)" "$1"
}

# through_dlsym LIBRARY...: loads them all, and makes app.db with the last.
through_dlsym() {
    preloaded /usr/bin/python3 -c '
import ctypes, sys
sqlite = [ctypes.CDLL(name) for name in sys.argv[1:]][-1]
db = ctypes.c_void_p()
MEMSTATUS = 9
assert sqlite.sqlite3_config(MEMSTATUS, 0) == 0
assert sqlite.sqlite3_open(b"app.db", ctypes.byref(db)) == 0
assert sqlite.sqlite3_exec(db, b"CREATE TABLE t (a); SELECT onewrite_version()", None, None, None) == 0
assert sqlite.sqlite3_close(db) == 0' "$@"
    onewrite check app.db
}

test_a_program_that_uses_dlsym() {
    through_dlsym libsqlite3.so.0
}

test_a_bundled_library_beside_an_idle_one() {
    copy_sqlite libe_sqlite3.so
    through_dlsym libsqlite3.so.0 ./libe_sqlite3.so
}

test_a_program_keeps_the_sqlite_on_its_own_search_path() {
    mkdir lib
    copy_sqlite lib/libsqlite3.so.0
    # shellcheck disable=SC2016 # the loader expands it
    ${CC:-cc} -pthread -shared -fPIC "$here/host.c" -lsqlite3 -Wl,-rpath,'$ORIGIN' -o lib/host.so
    # shellcheck disable=SC2016
    ${CC:-cc} -D_GNU_SOURCE "$here/loader.c" -ldl -Wl,-rpath,'$ORIGIN/lib' -o loader
    LD_DEBUG=libs LD_DEBUG_OUTPUT=trace answers restart '2 container' ./loader deep host.so
    same "$(grep -h 'calling init: .*libsqlite3' trace.* | sed 's/.*init: //')" "$PWD/lib/libsqlite3.so.0"
}

test_python_without_extensions() {
    local python
    for python in /usr/bin/python3 python3; do
        rm -f app.db
        same "$(preloaded $python -c '
import sqlite3, subprocess
db = sqlite3.connect("app.db")
db.execute("CREATE TABLE t (a)")
print(db.execute("PRAGMA onewrite_status").fetchone()[0], subprocess.check_output(["echo", "child"]).decode())
db.close()')" 'container child'
        onewrite check app.db
    done
}

test_shell_and_tcl() {
    stock ordinary.db "$(fill 1)"
    same "$(preloaded stock app.db "$(fill 1)" 'PRAGMA onewrite_status')" container
    same "$(preloaded stock ordinary.db "$(fill 1)" 'PRAGMA onewrite_status')" ordinary
    same "$(preloaded tclsh <<<'package require sqlite3; sqlite3 db app.db
        puts [db eval {SELECT count(*) FROM t}]; db close')" 1
    preloaded onewrite export app.db out.db --force
    same "$(stock out.db 'SELECT count(*) FROM t')" 1
}

test_it_is_silent_without_sqlite() {
    same "$(LD_BIND_NOW=1 preloaded sh -c 'grep -c libonewrite-preload /proc/self/maps >maps
        grep -c libsqlite3 /proc/self/maps; ls' 2>&1 | xargs)" '0 maps'
    (($(<maps) > 0))
}

test_a_bad_default_gives_no_ordinary_database() {
    local reason='bad option ONEWRITE_DEFAULT=maybe: it must be 1, yes, true or on'
    export ONEWRITE_DEFAULT=maybe
    exits 1 "$reason" stock :memory: ".load '$build/libonewrite'"
    exits 0 "$reason" sqlite3 -init /dev/null -cmd ".load '$build/libonewrite'" -cmd '.open app.db' \
        :memory: 'CREATE TABLE t (a)'
    exits 1 'unable to open' preloaded stock app.db 'CREATE TABLE t (a)'
    files_are ''
}

run_cases programs/preload
