#!/bin/bash
# The tool beside processes with which it shares no memory.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

need_guests() {
    guest true || skip_case 'it needs a mount namespace'
}

guest() {
    "$root/test/sql/harness/without-shm" "$@"
}

member() {
    "$@"
}

# ow_as ROLE PATH [SQL...]
ow_as() {
    "$1" env ONEWRITE_DEFAULT=1 sqlite3 -batch -init /dev/null -cmd ".load '$build/libonewrite'" \
        -cmd ".open '$2'" :memory: "${@:3}"
}

# each_pair FUNCTION: calls it with the roles of a program and of the tool, in an empty folder.
each_pair() {
    local pair
    need_guests
    for pair in guest-member member-guest guest-guest; do
        echo "$pair"
        mkdir $pair
        cd $pair
        "$1" "${pair%-*}" "${pair#*-}"
        cd ..
    done
}

idle_program_keeps_its_file() {
    local command
    stock other.db "$(fill 5)"
    ow app.db "$(fill 3)"
    hold ow_as "$1" app.db
    tell 'SELECT count(*) FROM t;'
    for command in 'convert --back app.db' 'salvage app.db out.db' 'format --force app.db' \
        'attach app.db --journal log --force-volatile'; do
        # shellcheck disable=SC2086 # several words
        refuses 'in use' app.db "$2" onewrite $command
    done
    ow other "$(fill 9)"
    refuses 'in use' app.db "$2" onewrite export other app.db --force
    "$2" onewrite doctor app.db
    "$2" onewrite import other.db app.db --force
    same "$(tell 'SELECT count(*) FROM t;')" 5
    release
    "$2" onewrite convert --back app.db
    same "$(stock app.db 'SELECT count(*) FROM t')" 5
}

test_idle_program_keeps_its_file() {
    each_pair idle_program_keeps_its_file
}

# Whether or not compact gets through, it must not scrub what the reader still needs.
compact_spares_a_reader() {
    local sum
    ow app.db 'PRAGMA journal_mode = WAL' "$(fill 5000 secret)" "$(fill 500)"
    sum=$(ow app.db "SELECT hex(sha3_query('SELECT * FROM secret'))")
    hold ow_as "$1" app.db
    tell 'PRAGMA cache_size = 1; BEGIN; SELECT count(*) FROM t;'
    ow app.db 'PRAGMA secure_delete = ON' 'DROP TABLE secret'
    if [[ $2 == guest ]]; then
        pause_at clock_nanosleep 3 '' "$root/test/sql/harness/without-shm" onewrite compact app.db
    else
        pause_at clock_nanosleep 3 '' onewrite compact app.db
    fi
    same "$(tell "SELECT hex(sha3_query('SELECT * FROM secret')); COMMIT;")" "$sum"
    resume 0 'bytes before'
    exits 1 '' grep -q secret4999 app.db
    same "$(tell "$(fill 1) SELECT count(*) FROM t; PRAGMA integrity_check;" | xargs)" '501 ok'
    release
    onewrite check app.db
}

test_compact_spares_a_reader() {
    need_strace
    each_pair compact_spares_a_reader
}

compact_beside_an_idle_program() {
    local before
    ow app.db "$(fill 100)"
    ow app.db/gone "$(fill 20000 secret)"
    hold ow_as "$1" app.db
    tell "$(fill 1)"
    before=$(stat -c %s app.db)
    "$2" onewrite rm app.db/gone
    "$2" onewrite compact app.db
    exits 1 '' grep -q secret app.db
    (($(stat -c %s app.db) < before / 2)) || die "it still has $(stat -c %s app.db) bytes"
    same "$(tell "$(fill 1) SELECT count(*) FROM t;")" 102
    "$2" onewrite check app.db
    release
}

test_compact_beside_an_idle_program() {
    each_pair compact_beside_an_idle_program
}

deferred_commits_are_not_left_out() {
    ow app.db "$(fill 3)"
    ONEWRITE_FLUSH_INTERVAL=3600 hold ow_as "$1" app.db
    tell "$(fill 1) $(fill 1)"
    if [[ $1-$2 == member-member ]]; then
        onewrite export app.db out.db
        same "$(stock out.db 'SELECT count(*) FROM t')" 5
    fi
    tell "$(fill 1)"
    "$2" onewrite compact app.db
    "$2" onewrite export app.db out.db --force
    same "$(stock out.db 'SELECT count(*) FROM t')" 6
    same "$(tell "$(fill 1) SELECT count(*) FROM t;")" 7
    release
    same "$(ow app.db 'SELECT count(*) FROM t' 'PRAGMA integrity_check' | xargs)" '7 ok'
}

test_deferred_commits_are_not_left_out() {
    each_pair deferred_commits_are_not_left_out
    deferred_commits_are_not_left_out member member
}

test_doctor_says_when_it_is_a_guest() {
    need_guests
    ow app.db "$(fill 3)"
    exits 0 '"id": "guest"' guest onewrite doctor app.db --json
    exits 0 '' onewrite doctor app.db --json
    [[ $output != *'"guest"'* ]]
}

test_guest_keeps_an_old_format() {
    need_guests
    gunzip <"$root/test/golden/format-1/clean.gz" >app.db
    hold ow_as guest app.db
    tell "$(fill 3 added)"
    refuses 'in use' app.db onewrite convert app.db
    release
    exits 0 'now a container' guest onewrite convert app.db
    same "$(ow app.db 'SELECT count(*) FROM added')" 3
}

test_reader_without_the_right_to_write_keeps_its_file() {
    need_root
    ow app.db "$(fill 3)"
    chmod a+rx . app.db
    install -m 755 "$build/libonewrite.so" libonewrite.so
    hold as_user 1234 env ONEWRITE_DEFAULT=1 sqlite3 -batch -init /dev/null \
        -cmd '.load ./libonewrite' -cmd '.open app.db' :memory:
    same "$(tell 'SELECT count(*) FROM t;')" 3
    refuses 'in use' app.db onewrite convert --back app.db
    refuses 'in use' app.db onewrite format --force app.db
    release
}

run_cases tool/guests
