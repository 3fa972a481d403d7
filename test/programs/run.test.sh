#!/bin/bash
# `onewrite run`.
# shellcheck disable=SC2016 # the commands that it starts expand these
# shellcheck source=test/programs/twin.sh
. "$(dirname "$0")/twin.sh"

makes_a_container() {
    rm -f app.db
    same "$("$@" sqlite3 app.db 'CREATE TABLE t (a)' 'PRAGMA onewrite_status' 2>&1)" container
}

# warns TEXT COMMAND...: and starts the command all the same.
warns() {
    exits 0 "onewrite: warning: the preload will not take: " onewrite run -- "${@:2}"
    says "$1"
    same "$(onewrite run --quiet -- "${@:2}" 2>&1)" "$(grep -v '^onewrite: warning' <<<"$output")"
}

is_silent() {
    same "$("$@" 2>&1)" ''
}

# program NAME [FLAG...]: compiles one that does nothing.
program() {
    ${CC:-cc} -x c - -x none -o "$@" <<<'int main(void) { return 0; }'
}

script() {
    printf '#!%s\n' "$2" >"$1"
    chmod +x "$1"
}

test_it_runs_a_program_and_its_children_on_onewrite() {
    makes_a_container onewrite run --
    makes_a_container onewrite run
    makes_a_container onewrite run -- sh -c '"$@"' -
}

test_options_reach_the_program() {
    local query="CREATE TABLE t (a); SELECT value FROM onewrite_stats WHERE name = 'commit_unit'"
    same "$(onewrite run --commit-unit 16K sqlite3 a.db "$query")" 16384
    same "$(onewrite run --commit_unit=512 -- sqlite3 b.db "$query")" 512
    same "$(ONEWRITE_COMMIT_UNIT=8K onewrite run sqlite3 c.db "$query")" 8192
    same "$(ONEWRITE_COMMIT_UNIT=bad onewrite run --commit-unit 1K sqlite3 d.db "$query")" 1024
}

# The library names its options when it is asked for one that it lacks.
test_every_option_of_the_library_is_a_flag() {
    local names name value
    names=$(ow :memory: "SELECT onewrite_configure('?', 1)" 2>&1 | sed -n 's/.*there are //p' || true)
    [[ $names == *log_size* ]]
    for name in $(tr -d , <<<"${names/ and / }"); do
        onewrite run --help | grep -- "^  --${name//_/-} "
        for value in 1 8 1024 sync refused; do
            ! onewrite run "--${name//_/-}=$value" true || break
        done
        same "$(onewrite run "--${name//_/-}" "$value" -- printenv "ONEWRITE_${name^^}")" "$value"
    done
}

test_wrong_usage_starts_nothing() {
    exits 2 'run needs' onewrite run --
    exits 2 'bad option memory=1: it must be' onewrite run --memory 1 touch started
    exits 2 '--memory needs a value' onewrite run --memory= touch started
    exits 2 "no option '--memor'" onewrite run --memor 8 touch started
    exits 2 "no option '--force'" onewrite run --force touch started
    exits 2 "no option '--memory'" onewrite check --memory 8 started
    ONEWRITE_IO=fast exits 2 'bad option ONEWRITE_IO=fast' onewrite run touch started
    ONEWRITE_DEFAULT=maybe exits 2 'ONEWRITE_DEFAULT=maybe' onewrite run touch started
    files_are ''
}

test_the_words_after_the_command_are_its_own() {
    same "$(onewrite run --memory 8 printf '[%s]' --help --version -- '' 'a b' --memory)" \
        '[--help][--version][--][][a b][--memory]'
}

test_it_becomes_the_command() {
    exits 42 '' onewrite run sh -c 'exit 42'
    exits 143 '' onewrite run sh -c 'kill -TERM $$'
    onewrite run sh -c 'echo $$' >pid &
    wait $!
    same "$(<pid)" $!
    same "$(onewrite run cat <<<input)" input
    local look=(grep -E '^Sig(Blk|Ign)' /proc/self/status)
    same "$(onewrite run "${look[@]}")" "$("${look[@]}")"
    same "$(trap '' XFSZ PIPE && onewrite run "${look[@]}")" "$(trap '' XFSZ PIPE && "${look[@]}")"
    same "$(onewrite run ls /proc/self/fd)" "$(ls /proc/self/fd)"
}

test_a_command_that_cannot_start() {
    touch plain
    exits 127 'cannot run no-such-command: No such file' onewrite run no-such-command
    exits 126 'cannot run ./plain: Permission denied' onewrite run ./plain
}

test_other_preloads_stay() {
    same "$(LD_PRELOAD=libm.so.6 onewrite run onewrite run printenv LD_PRELOAD)" "libm.so.6:$preload"
}

# place TOOL_FOLDER LIBRARY_FOLDER
place() {
    mkdir -p "$1" "$2"
    cp "$build/onewrite" "$1"
    cp "$preload" "$build/libonewrite.so.1" "$2"
}

test_it_finds_the_preload_of_its_own_installation() {
    local folder
    for folder in a/lib b/lib64 c/lib/arm-linux-gnueabihf 'd [*]/lib'; do
        place "${folder%%/*}/bin" "$folder"
        ln -sf "${folder%%/*}/bin/onewrite" link
        makes_a_container ./link run
        ./link run grep -qF "$PWD/$folder/libonewrite-preload.so" /proc/self/maps
    done
    place e/bin elsewhere
    LD_LIBRARY_PATH=$PWD/elsewhere makes_a_container e/bin/onewrite run
    place f:g f:g
    exits 125 'splits the path' f:g/onewrite run true
}

test_it_passes_over_a_preload_that_is_not_its_own() {
    ! ldconfig -p | grep libonewrite-preload || skip_case 'onewrite is installed on this machine'
    ((EUID == 0)) || skip_case 'it needs root, to give a file away'
    place bin lib
    chown 1234 lib/libonewrite-preload.so
    exits 125 'cannot find libonewrite-preload.so' bin/onewrite run true
}

test_no_warning_where_it_may_take() {
    script plain /bin/sh
    script through-env '/usr/bin/env -S A=1 python3 -B'
    touch bare && chmod +x bare
    is_silent onewrite run ./plain
    PATH=$build:/usr/bin is_silent onewrite run ./through-env
    is_silent onewrite run ./bare
    is_silent onewrite run sqlite3 :memory: 'SELECT 1 WHERE 0'
    is_silent onewrite run php -r ''
    is_silent onewrite run onewrite format app.db
}

test_warning_of_a_static_program_also_as_an_interpreter() {
    program static -static
    script direct "$PWD/static"
    script through-env '/usr/bin/env -S A=1 static'
    script nested " $PWD/direct argument"
    warns './static is linked statically' ./static
    warns 'static is linked statically' ./direct
    warns 'static is linked statically' ./nested
    PATH=$PWD:$PATH warns 'static is linked statically' through-env
    warns 'static is linked statically' env A=1 ./static
}

test_warning_of_a_sqlite_that_is_compiled_in() {
    ${CC:-cc} -pthread "$here/host.c" -l:libsqlite3.a -lm -ldl -o host
    exits 0 './host has SQLite compiled in' onewrite run ./host single-thread
    says stock
}

test_warning_of_a_cleared_environment() {
    warns 'env -i clears the environment' env -i /bin/true
}

test_warning_of_a_sqlite_that_cannot_load_it() {
    ${CC:-cc} -shared -fPIC -x c - -o libsqlite3-old.so <<<'int sqlite3_libversion_number(void) { return 3034001; }'
    ${CC:-cc} -shared -fPIC -x c - -o libsqlite3-bare.so <<<'int sqlite3_libversion_number(void) { return 3045000; }'
    program old -Wl,--no-as-needed -L. -lsqlite3-old -Wl,-rpath,"$PWD"
    program bare -Wl,--no-as-needed -L. -lsqlite3-bare -Wl,-rpath,"$PWD"
    warns 'which is SQLite 3.34; onewrite needs 3.40' ./old
    warns SQLITE_OMIT_LOAD_EXTENSION ./bare
}

test_warning_of_another_architecture_or_c_library() {
    program foreign
    printf '\x2b\x00' | dd of=foreign bs=1 seek=18 conv=notrunc status=none # SPARC
    onewrite run ./foreign 2>said || true
    grep 'built for another architecture' said
    program musl -Wl,--dynamic-linker="$PWD/ld-musl.so.1"
    exits 127 'built for another C library' onewrite run ./musl
}

test_warning_of_privileges() {
    ((EUID == 0)) || skip_case 'it needs root, to give a file away'
    cp /usr/bin/id user && chown 1234 user && chmod u+s user
    cp /usr/bin/id group && chgrp 1234 group && chmod g+s group
    [[ $(./user -u) == 1234 ]] || skip_case 'set-user-ID has no effect here'
    warns 'is set-user-ID' ./user
    warns 'is set-group-ID' ./group
    cp /bin/true own && chmod u+s own
    is_silent onewrite run ./own
    script plain /bin/sh && chown 1234 plain && chmod u+s plain
    is_silent onewrite run ./plain
}

test_a_broken_program_is_left_to_the_kernel() {
    local bytes status
    program whole
    for bytes in 4 63 64 200 700 1000 9000; do
        head -c $bytes whole >short && chmod +x short
        status=0
        env ./short || status=$?
        exits $status '' onewrite run ./short
    done
    script loop "$PWD/loop"
    exits 126 'Too many levels' onewrite run ./loop
}

run_cases programs/run
