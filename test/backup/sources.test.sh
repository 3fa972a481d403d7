#!/bin/bash
# Sources that the backup may only read, whose commits are not durable yet, or that are replaced.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

READER=4321

# From here on `follow` and `backup` run as a user who may read app.db and write to kept.
become_reader() {
    need_root
    install -d -o $READER kept
    as_user $READER true
    backer=(setpriv --reuid "$READER" --regid "$READER" --clear-groups "$scratch/../bin/onewrite")
}

backup() {
    "${backer[@]}" backup "$@"
}

rows_in_point() {
    onewrite restore kept out.db --force >/dev/null
    stock out.db 'SELECT count(*) FROM t'
}

test_read_permission_is_enough_beside_a_writer() {
    become_reader
    follow_a_busy_writer DELETE 'PRAGMA synchronous = OFF'
    follow_a_busy_writer WAL 'PRAGMA synchronous = NORMAL'
}

test_beside_a_writer_that_defers_or_groups_its_commits() {
    ONEWRITE_FLUSH_INTERVAL=1 follow_a_busy_writer WAL 'PRAGMA synchronous = FULL'
    ONEWRITE_GROUP_COMMIT=1 follow_a_busy_writer WAL 'PRAGMA synchronous = FULL'
}

test_reader_on_a_device_and_on_a_read_only_mount() {
    need_loop_devices
    become_reader
    loop_create 32M
    onewrite format "$loop"
    cp -a "$loop" node
    chmod 604 node
    as_user $READER head -c 8 node >start || skip_case 'device nodes do not work here'
    hold ow "$loop/logs"
    tell "$(fill 3000)"
    backup node/logs kept
    tell "$(fill 5)"
    exits 0 'the changes' backup node/logs kept
    release
    is_current kept "$loop/logs"

    mkdir data
    mount_at "$scratch/view" --bind -o ro data
    hold ow data/app.db
    tell "PRAGMA journal_mode = WAL; $(fill 3000)"
    onewrite backup view/app.db second
    tell "$(fill 5)"
    exits 0 'the changes' onewrite backup view/app.db second
    release
    is_current second data/app.db
}

# As under systemd, where the backup starts first.
test_the_program_may_be_another_user_and_come_later() {
    local commit
    need_root
    install -d -o 1234 data
    ow data/app.db "PRAGMA journal_mode = WAL; $(fill 100)"
    chown 1234:1234 data/app.db
    install -m 755 "$build/libonewrite.so" .
    for who in root reader; do
        rm -rf kept
        [[ $who == root ]] || become_reader
        follow data/app.db kept
        checks_again kept
        for commit in 1 2 3; do
            as_user 1234 sqlite3 -bail -cmd '.load ./libonewrite' \
                -cmd '.open file:data/app.db?vfs=onewrite' :memory: "$(fill $commit)"
            checks_again kept
        done
        unfollow
        same "$(each kept line)" '1 1 1 1'
        is_current kept data/app.db
    done
}

test_a_reader_that_waits_pins_nothing() {
    local round
    become_reader
    ow app.db 'CREATE TABLE t (body)' 'INSERT INTO t SELECT randomblob(3000) FROM generate_series(1, 1000)'
    follow app.db kept --every 3600
    eventually test -d kept/checked
    for round in 1 2 3; do
        ow app.db "UPDATE t SET body = randomblob(3000 - $round)"
    done
    onewrite compact app.db
    at_most "$(stat -c %s app.db)" 5000000
    unfollow
    is_current kept
}

# A copy of the image under a mounted file system has only what was flushed.
test_a_point_survives_a_power_cut_of_the_source() {
    local who setting source cut
    need_loop_devices
    loop_create 32M
    mkfs.ext4 -q "$loop"
    mount_at "$scratch/disk" -o commit=600 "$loop"
    source=$loop_image
    loop_create 32M
    for who in root reader; do
        for setting in GROUP_COMMIT=0 GROUP_COMMIT=1 FLUSH_INTERVAL=3600; do
            rm -rf kept disk/app.db
            [[ $who == root ]] || become_reader
            ow disk/app.db "PRAGMA journal_mode = WAL; $(fill 100)"
            sync -f disk
            export "ONEWRITE_$setting"
            hold ow disk/app.db
            unset "ONEWRITE_${setting%=*}"
            tell "PRAGMA synchronous = OFF; $(fill 1) $(fill 1)"
            backup disk/app.db kept
            dd if="$source" of="$loop" bs=1M status=none
            release
            cut=$scratch/cut-$who-$setting
            mount_at "$cut" "$loop"
            same "$(ow "$cut/app.db" 'SELECT count(*) FROM t')" "$(rows_in_point)"
            umount "$cut"
            same "$(rows_in_point)" "$([[ $setting == FLUSH* ]] && echo 100 || echo 102)"
            exits 0 '' backup disk/app.db kept
            same "$(rows_in_point) $(each kept line | tr -d '1 ')" '102 '
        done
    done
}

test_follows_a_container_that_is_overwritten_in_place() {
    local who
    for who in root reader; do
        rm -rf kept app.db follow.log
        [[ $who == root ]] || become_reader
        ow app.db "$(fill 100)"
        cp app.db earlier.db
        ow app.db "$(fill 3000)"
        follow app.db kept
        checks_again kept
        kill -STOP "$follower"
        cp earlier.db app.db
        kill -CONT "$follower"
        eventually grep 'starting a new line' follow.log
        ow app.db "$(fill 1 u)"
        checks_again kept
        unfollow
        is_current kept
    done
}

run_cases backup/sources
