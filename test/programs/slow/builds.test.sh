#!/bin/bash
# The preload with SQLite as others build it, and the ways in where it cannot work.
# shellcheck source=test/programs/host.sh
. "$(dirname "$0")/../host.sh"

unset MAKEFLAGS MAKELEVEL

# sqlite FLAG...: compiles the pinned release to sqlite3.o, and links libsqlite3.so.0 from it.
sqlite() {
    local folder
    folder=$build/programs/$(<"$root/sqlite-version")
    if [[ ! -f $folder/sqlite3.c ]]; then
        "$root/test/upstream/fetch.sh" "${folder##*/}" "$folder/source"
        (cd "$folder" && source/configure && make sqlite3.c)
    fi
    ${CC:-cc} -w -fPIC "$@" -c "$folder/sqlite3.c"
    ${CC:-cc} -shared "$@" -Wl,-soname,libsqlite3.so.0 sqlite3.o -lm -o libsqlite3.so.0
    export LD_LIBRARY_PATH=$PWD
}

# As Ubuntu links it: no call inside the library can be intercepted.
test_bound_to_itself() {
    sqlite -Wl,-Bsymbolic
    build_module ./libsqlite3.so.0
    serves_every_mode ./loader deep ./host.so
}

# Its assertions hold SQLite to its own rules about mutexes and initialisation.
test_with_assertions() {
    sqlite -DSQLITE_DEBUG -DSQLITE_ENABLE_API_ARMOR -DSQLITE_ENABLE_MULTITHREADED_CHECKS
    build_module ./libsqlite3.so.0
    serves_every_mode ./loader deep ./host.so
    serves_every_mode ./loader local ./host.so
}

test_without_mutexes() {
    sqlite -DSQLITE_THREADSAFE=0
    build_module ./libsqlite3.so.0
    answers restart '2 container' ./loader local ./host.so
}

test_without_extensions() {
    local libraries
    sqlite -DSQLITE_OMIT_LOAD_EXTENSION
    ${CC:-cc} -pthread "$here/host.c" ./libsqlite3.so.0 -o host
    exits 0 'built with SQLITE_OMIT_LOAD_EXTENSION' onewrite run ./host
    says $'stock\nstock'
    read -ra libraries < <(pkg-config --libs liblz4 && echo)
    ! pkg-config --exists liburing || libraries+=(-luring)
    ${CC:-cc} -I"$root/ext" "$root/examples/readings.c" "$build/libonewrite.a" sqlite3.o \
        "${libraries[@]}" -ldl -lm -pthread -o readings
    same "$(./readings | xargs)" 'container 1'
}

run_cases programs/builds
