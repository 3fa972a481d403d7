#!/bin/bash
# What is stored, what it costs, and which point comes back.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

test_every_kind_of_database_comes_back() {
    local settings step
    for settings in 'page_size = 512' 'page_size = 65536' 'journal_mode = WAL' 'auto_vacuum = FULL'; do
        rm -rf app.db kept
        ow app.db "PRAGMA $settings" 'PRAGMA user_version = 7'
        for step in "$(fill 20000)" 'UPDATE t SET body = zeroblob(9000) WHERE id % 999 = 0' \
            'DELETE FROM t WHERE id > 90' VACUUM "$(fill 15000)"; do
            ow app.db "$step"
            onewrite backup app.db kept
            is_current kept
        done
        onewrite restore kept out.db
        onewrite export app.db exported.db --force
        cmp out.db exported.db
        onewrite restore kept - | cmp - out.db
        same "$(stock out.db 'PRAGMA user_version' "PRAGMA ${settings% =*}")" \
            "$(ow app.db 'PRAGMA user_version' "PRAGMA ${settings% =*}")"
    done
}

test_named_database_on_a_device() {
    need_loop_devices
    loop_create 32M
    onewrite format "$loop"
    ow "$loop/other" "$(fill 10)"
    hold ow "$loop/logs"
    tell "$(fill 5000)"
    onewrite backup "$loop/logs" kept
    tell "$(fill 5)"
    exits 0 'the changes' onewrite backup "$loop/logs" kept
    ow "$loop/other" "$(fill 10)"
    exits 0 'nothing has changed' onewrite backup "$loop/logs" kept
    release
    is_current kept "$loop/logs"
    exits 1 'another database' onewrite backup "$loop/other" kept
    exits 1 'name one' onewrite backup "$loop" new
}

test_encrypted_database_is_copied_as_bytes() {
    local key="PRAGMA key = 'secret';"
    sqlcipher -bail -batch plain.db "$key CREATE TABLE t (body); INSERT INTO t VALUES ('first');"
    onewrite import plain.db app.db
    onewrite backup app.db kept
    onewrite restore kept out.db
    cmp plain.db out.db
    sqlcipher -bail -batch plain.db "$key INSERT INTO t VALUES ('second');"
    onewrite import plain.db app.db --force
    onewrite backup app.db kept
    onewrite verify kept
    onewrite restore kept out.db --force
    cmp plain.db out.db
    exits 0 first,second sqlcipher -bail -batch out.db "$key SELECT group_concat(body) FROM t;"
}

test_a_sensor_commit_takes_at_most_3000_bytes() {
    local commit before commits=300
    hold ow app.db
    tell "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; $(sensor_load)"
    onewrite backup app.db kept
    before=$(bytes_in kept)
    for ((commit = 0; commit < commits; commit++)); do
        tell "$(sensor_commit $commit)"
        onewrite backup app.db kept >/dev/null
    done
    release
    same "$(each kept number | wc -w)" $((commits + 1))
    echo "$((($(bytes_in kept) - before) / commits)) bytes a commit"
    at_most $((($(bytes_in kept) - before) / commits)) 3000
    is_current kept
}

# bytes_read COMMAND...: from the files in this folder.
bytes_read() {
    ONEWRITE_IO=sync strace -f -y -e trace=read,pread64,preadv,preadv2 -o trace "$@" >/dev/null
    grep -F "<$PWD/" trace | awk '{ sum += $NF } END { print sum }'
}

test_cost_follows_the_change() {
    local rows costs=()
    need_strace
    for rows in 2000 32000; do
        rm -rf app.db kept
        ow app.db "CREATE TABLE t (id INTEGER PRIMARY KEY, body);
            INSERT INTO t SELECT value, printf('%.3000c', value) FROM generate_series(1, $rows)"
        onewrite compact app.db
        onewrite backup app.db kept
        ow app.db "UPDATE t SET body = 'x' || substr(body, 2) WHERE id = $rows / 2"
        costs+=("$(bytes_read onewrite backup app.db kept)")
        at_most "$(stat -c %s "$(file_of 2)")" 400
    done
    # The larger one has 120 MiB more, 350 KiB of it map.
    at_most "${costs[1]}" $((costs[0] + 24576))
}

# Empty files stand in for the points of a long past, so a full point follows them.
test_cost_does_not_follow_the_past() {
    local shelf
    need_strace
    ow app.db "$(fill 10)"
    point
    for shelf in {001..040}; do
        mkdir "kept/0000$shelf"
        touch "kept/0000$shelf/0000${shelf}998-0000${shelf}997-1.owb"
    done
    point 2>said
    point
    point strace -o trace -e trace=openat
    same "$(grep -oE '"00000[0-9]{2}' trace | sort -u | tr -d '"' | xargs)" '0000040 0000041'
    restores kept 41001
}

test_idle_or_only_rearranged_stores_nothing() {
    local before
    ow app.db "$(fill 30000)"
    point
    before=$(fingerprint kept)
    exits 0 'nothing has changed since point 1' onewrite backup app.db kept
    ow app.db/other "$(fill 100)"
    onewrite compact app.db
    exits 0 'nothing has changed since point 1' onewrite backup app.db kept
    same "$(fingerprint kept)" "$before"
    point
    at_most "$(stat -c %s "$(file_of 2)")" 1000
    same "$(fingerprint kept | grep -v 0000000002-)" "$before"
}

test_source_is_not_written() {
    local before
    need_strace
    hold ow app.db
    tell "PRAGMA journal_mode = WAL; $(fill 3000)"
    cp app.db unsealed.db
    release
    cp unsealed.db copy.db
    touch -a -d 2020-01-01 unsealed.db
    before=$(stat -c '%s %x %y %z' unsealed.db)
    strace -f -y -o trace onewrite backup unsealed.db kept
    same "$(stat -c '%s %x %y %z' unsealed.db)" "$before"
    cmp unsealed.db copy.db
    same "$(grep -E 'O_CREAT|O_TMPFILE|mkdir' trace | grep -vE 'kept|/dev/shm')" ''
    is_current kept unsealed.db
}

test_open_transaction_is_left_out_and_goes_on() {
    local mode
    for mode in DELETE WAL; do
        rm -rf app.db kept
        ow app.db "PRAGMA journal_mode = $mode" "$(fill 100)"
        states[1]=$(content ow app.db)
        hold ow app.db
        tell "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = 5; BEGIN EXCLUSIVE; $(fill 5000)"
        onewrite backup app.db kept
        tell 'COMMIT;'
        onewrite backup app.db kept
        release
        restores kept 1 --at point:1
        is_current kept
    done
}

# The program dies at each of its writes in turn, until the commit goes through.
test_commit_across_databases_is_stored_only_once_it_stands() {
    local write refused=0 finished=false
    need_strace
    ow app.db "$(fill 10)"
    ow app.db/b "$(fill 10)"
    cp app.db start.db
    for ((write = 1; refused == 0; write++)); do
        ! $finished || die 'no death left the journal'
        cp start.db app.db
        rm -rf kept
        ONEWRITE_IO=sync ONEWRITE_DEFAULT=1 strace -o trace -P "$PWD/app.db" \
            -e inject=pwrite64,pwritev,pwritev2:signal=KILL:when=$write \
            sqlite3 -cmd ".load '$build/libonewrite'" -cmd '.open app.db' :memory: \
            "ATTACH 'app.db/b' AS b; BEGIN; DELETE FROM main.t; DELETE FROM b.t; COMMIT" &&
            finished=true
        # Go on until the first database has its commit, and the second only its journal.
        onewrite log app.db | grep -q 'b-journal' || continue
        exits 1 'across databases has not ended' onewrite backup app.db kept
        refused=1
    done
    same "$(ow app.db 'SELECT count(*) FROM t')" 10
    onewrite backup app.db kept
    is_current kept
}

test_a_journal_that_is_kept_does_not_hold_the_backup_up() {
    local setting
    ow app.db "$(fill 1)"
    ow app.db/b "$(fill 1)"
    for setting in 'journal_mode = PERSIST' 'journal_mode = TRUNCATE' 'locking_mode = EXCLUSIVE'; do
        hold ow app.db
        tell "ATTACH 'app.db/b' AS b; PRAGMA $setting;
            BEGIN; INSERT INTO main.t (body) VALUES (1); INSERT INTO b.t (body) VALUES (1); COMMIT;"
        onewrite backup app.db kept
        release
        is_current kept
    done
}

test_second_log_may_come_and_go() {
    ow app.db "$(fill 300)"
    point
    onewrite attach app.db --journal app.log --force-volatile
    point
    point
    onewrite detach app.db
    point
    same "$(each kept line) / $(each kept full)" '1 1 1 1 / 1 0 0 0'
    restores kept 3 --at point:3
    is_current kept
}

test_fork_starts_a_new_line() {
    local number
    ow app.db "$(fill 3000)"
    point
    cp app.db earlier.db
    point
    point
    # The same sequence numbers, and later ones, with other content.
    cp earlier.db app.db
    ow app.db "$(fill 1 u)" "$(fill 1 u)" "$(fill 1 u)" "$(fill 1 u)" "$(fill 1 u)"
    point 2>said
    grep 'starting a new line' said
    point
    onewrite compact app.db
    point
    cp earlier.db app.db
    point
    same "$(each kept line) / $(each kept full)" '1 1 1 2 2 2 3 / 1 0 0 1 0 0 1'
    onewrite verify kept
    for number in {1..7}; do
        restores kept "$number" --at "point:$number"
    done
}

test_at() {
    ow app.db "$(fill 10)"
    point at '2026-03-01 10:00:00'
    point at '2026-03-01 10:05:00'
    point at '2026-07-01 10:00:00'
    restores kept 3
    says 2026-07-01T10:00:00.000Z
    restores kept 1 --at 2026-03-01T10:04:59.999Z
    restores kept 2 --at 2026-03-01T10:05:00Z
    restores kept 2 --at 20260301T100500Z
    restores kept 1 --at 2026-03-01T15:34+05:30
    restores kept 2 --at '2026-03-01 05:05:00 -0500'
    restores kept 2 --at 2026-07-01
    TZ=CET-1CEST,M3.5.0,M10.5.0/3 restores kept 1 --at 2026-03-01T11:04
    TZ=CET-1CEST,M3.5.0,M10.5.0/3 restores kept 2 --at '2026-07-01 11:59:59'
    TZ=CET-1CEST,M3.5.0,M10.5.0/3 restores kept 3 --at 2026-07-01T12
    exits 0 'point 1 ' at '2026-03-01 10:14:00' onewrite restore kept a.db --at 10m
    exits 0 'point 2 ' at '2026-03-02 11:35:00' onewrite restore kept b.db --at 1d1.5h
    exits 1 'no point at or before 2026-03-01T09:59:59' onewrite restore kept c.db --at 2026-03-01T09:59:59Z
    exits 1 'no point 4' onewrite restore kept c.db --at point:4
    [[ ! -e c.db ]]
}

test_order_does_not_depend_on_the_clock() {
    ow app.db "$(fill 10)"
    point at '2026-03-01 10:00:00'
    point at '1970-01-01 00:00:20'
    point at '1970-01-01 00:00:10'
    restores kept 3
    restores kept 3 --at 2026-03-02
    point at '2026-03-01 12:00:00'
    same "$(each kept line)" '1 1 1 1'
    restores kept 4
    restores kept 1 --at 2026-03-01T11:00
    restores kept 2 --at 1970-01-01T00:00:30
    exits 1 'no point at or before' onewrite restore kept out.db --at 2025-01-01
}

test_history_tells_the_age_of_the_last_check() {
    ow app.db "$(fill 10)"
    point at '2026-03-01 10:00:00'
    at '2026-03-01 11:00:00' onewrite backup app.db kept
    exits 0 'last checked at 2026-03-01T11:00:00.000Z, 5 min ago' at '2026-03-01 11:05:00' onewrite history kept
    exits 1 'not a container' onewrite backup "$(file_of 1)" kept
    at '2026-03-01 11:05:00' onewrite history kept --json >history.json
    same "$(json history.json $.last_check_age_seconds) $(json history.json '$.points[0].time')" \
        "300 '2026-03-01T10:00:00.000Z'"
    same "$(each kept stored_bytes) kept/$(each kept file)" "$(bytes_in kept) $(file_of 1)"
    at '1970-01-01 00:01:00' onewrite history kept --json >history.json
    same "$(json history.json $.last_check_age_seconds)" NULL
}

test_target_follows_the_rules_of_export() {
    ow app.db "$(fill 10)"
    chmod 600 app.db
    ((EUID != 0)) || chown 1234:2345 app.db
    point
    same "$(stat -c %a "$(file_of 1)")" 600
    chmod 644 "$(file_of 1)"
    onewrite restore kept out.db
    same "$(stat -c '%u:%g %a' out.db)" "$(stat -c '%u:%g %a' app.db)"
    refuses --force out.db onewrite restore kept out.db
    hold stock out.db
    tell 'BEGIN; DELETE FROM t;'
    refuses 'in use' out.db onewrite restore kept out.db --force
    release
    echo stale >new.db-wal
    exits 1 'left from another database' onewrite restore kept new.db
    onewrite restore kept new.db --force
    [[ ! -e new.db-wal ]]
    refuses 'source and the target' "$(file_of 1)" onewrite restore kept "$(file_of 1)" --force
}

test_another_database_is_refused() {
    local before
    ow app.db "$(fill 10)"
    ow twin.db "$(fill 10)"
    point
    before=$(fingerprint kept)
    exits 1 'another database' onewrite backup twin.db kept --keep 0
    exits 1 'another database' onewrite backup twin.db kept --follow
    same "$(fingerprint kept)" "$before"
    at '2026-01-01 00:00:00' onewrite backup twin.db other
    cp -r other/0000000 kept
    exits 1 'mixes two backups' onewrite restore kept out.db
    exits 1 'mixes two backups' onewrite verify kept
}

test_bad_input_is_named() {
    local value command
    for value in 0 -1 1x '1 ' nan 99999999999999999999; do
        exits 2 '--every takes' onewrite backup a b --follow --every "$value"
    done
    for value in 30 -1d d 1.d 1d2 5000y; do
        exits 2 '--keep takes' onewrite backup a b --keep "$value"
    done
    for value in yesterday 10 2026-02-30 2026-03-01T24:01 2026-03-01T10:00+1 2026-0301 \
        2026-03-01T10:00Zx point: point:0 point:-1; do
        exits 2 '--at takes' onewrite restore a b --at "$value"
    done
    exits 2 'needs --follow' onewrite backup a b --every 1
    stock ordinary.db "$(fill 1)"
    touch empty.db
    exits 1 'ordinary SQLite database' onewrite backup ordinary.db kept
    exits 1 'nothing to back up yet' onewrite backup empty.db kept
    exits 1 'No such file' onewrite backup missing.db kept --follow
    ow app.db "$(fill 1)"
    exits 1 "no database 'x'" onewrite backup app.db/x kept
    exits 1 'No such file' onewrite backup app.db no/such/folder --follow
    refuses 'Not a directory' app.db onewrite backup app.db app.db
    for command in verify history; do
        exits 1 'No such file' onewrite $command kept
        exits 1 'holds no backup' onewrite $command .
    done
    exits 1 'holds no backup' onewrite restore . out.db
    files_are app.db empty.db ordinary.db
}

run_cases backup/points
