#!/bin/bash
# --follow, beside writers and with a destination that fails.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

test_a_signal_stores_a_last_point() {
    local signal
    for signal in TERM INT; do
        rm -rf kept
        ow app.db "$(fill 10)"
        follow app.db kept --every 3600
        eventually test -d kept/checked
        ow app.db "$(fill 10)"
        signal=$signal unfollow
        same "$(each kept number)" '1 2'
        is_current kept
    done
}

test_idle_changes_no_file_and_pins_nothing() {
    local before
    ow app.db "$(fill 3000)"
    follow app.db kept
    checks_again kept
    before=$(fingerprint kept)
    exits 1 'another backup' onewrite backup app.db kept
    exits 1 'another backup' onewrite backup app.db kept --follow
    checks_again kept
    eventually onewrite compact app.db
    checks_again kept
    unfollow
    same "$(fingerprint kept)" "$before"
}

test_every_point_beside_a_writer_is_a_commit() {
    follow_a_busy_writer DELETE 'PRAGMA synchronous = OFF'
    follow_a_busy_writer WAL 'PRAGMA synchronous = OFF'
}

test_readers_of_the_folder_keep_up_with_thinning() {
    local round
    hold ow app.db
    tell "$(fill 3000)"
    follow app.db kept --keep 0.05s
    checks_again kept
    for round in {1..40}; do
        tell "$(fill "$round")"
        onewrite verify kept
        onewrite restore kept out.db --force
        onewrite history kept
    done
    release
    unfollow
    is_current kept
}

test_rides_out_a_full_destination() {
    need_root
    mount_at "$scratch/small" -t tmpfs -o size=1M tmpfs
    ow app.db "$(fill 100)"
    follow app.db small/kept
    checks_again small/kept
    cat /dev/zero >small/filler || true
    ow app.db "$(fill 100)"
    eventually grep 'No space left on device; will try again' follow.log
    onewrite verify small/kept
    rm small/filler
    eventually grep 'backing up works again' follow.log
    same "$(each small/kept full)" '1 0'
    is_current small/kept
    cat /dev/zero >small/filler || true
    ow app.db "$(fill 100)"
    kill "$follower"
    if wait "$follower"; then die 'it ended well without its last point'; fi
}

test_rides_out_a_destination_that_is_away() {
    ow app.db "$(fill 100)"
    follow app.db kept
    checks_again kept
    mv kept away
    eventually grep 'No such file or directory; will try again' follow.log
    mkdir kept # as a mount point does
    ow app.db "$(fill 100)"
    eventually grep 'or is not mounted' follow.log
    rmdir kept
    mv away kept
    eventually grep 'backing up works again' follow.log
    same "$(each kept full)" '1 0'
    is_current kept
    unfollow
}

is_stuck() {
    grep '^State:.D' "/proc/$1/status"
}

test_a_destination_that_hangs_holds_nothing_up() {
    local round size
    need_loop_devices
    loop_create 64M
    mkfs.ext4 -q "$loop"
    mount_at "$scratch/disk" "$loop"
    ow app.db 'CREATE TABLE t (body)'
    ONEWRITE_MEMORY=4 follow app.db disk/kept --every 3600
    eventually test -d disk/kept/checked
    ow app.db 'INSERT INTO t SELECT randomblob(3000) FROM generate_series(1, 1000)'
    at_exit fsfreeze --unfreeze "$scratch/disk"
    fsfreeze --freeze disk
    kill "$follower"
    eventually is_stuck "$follower"
    for round in 1 2 3; do
        ow app.db "UPDATE t SET body = randomblob(3000 - $round)"
    done
    eventually onewrite compact app.db
    size=$(stat -c %s app.db)
    fsfreeze --unfreeze disk
    wait "$follower"
    at_most "$size" 5000000
    is_current disk/kept
}

# A reader that looks often would keep its pin from one look to the next, and only a guest heeds it.
test_a_destination_that_hangs_pins_nothing_against_a_guest() {
    local round guest=$root/test/sql/harness/without-shm
    need_loop_devices
    "$guest" true || skip_case 'it needs namespaces'
    loop_create 64M
    mkfs.ext4 -q "$loop"
    mount_at "$scratch/disk" "$loop"
    ow app.db 'CREATE TABLE t AS SELECT randomblob(3000000) AS body'
    follow app.db disk/kept --every 0.001
    for round in {1..10}; do
        checks_again disk/kept
    done
    at_exit fsfreeze --unfreeze "$scratch/disk"
    fsfreeze --freeze disk
    eventually is_stuck "$follower"
    for round in 1 2 3; do
        "$guest" onewrite run sqlite3 app.db "UPDATE t SET body = randomblob(3000000 - $round)"
    done
    "$guest" onewrite compact app.db
    at_most "$(stat -c %s app.db)" 4000000
    fsfreeze --unfreeze disk
    unfollow
    is_current disk/kept
}

test_follows_a_container_that_is_put_back() {
    ow app.db "$(fill 100)"
    cp app.db earlier.db
    ow app.db "$(fill 100)"
    follow app.db kept
    checks_again kept
    mv app.db gone.db
    eventually grep 'app.db: No such file' follow.log
    mv earlier.db app.db
    eventually grep 'starting a new line' follow.log
    checks_again kept
    is_current kept
    ow other.db "$(fill 1)"
    mv other.db app.db
    if wait "$follower"; then die 'it took another database'; fi
    grep 'another database' follow.log
}

test_example_unit_is_valid_and_its_command_runs() {
    local unit=$root/examples/onewrite-backup.service words
    sed "s|^ExecStart=[^ ]*|ExecStart=$build/onewrite|; /^Documentation=/d" "$unit" >example.service
    same "$(systemd-analyze verify ./example.service 2>&1 | grep example.service)" ''
    read -ra words < <(sed -n 's/^ExecStart=[^ ]* backup [^ ]* [^ ]*//p' "$unit")
    ow app.db "$(fill 10)"
    follow app.db kept "${words[@]}"
    eventually test -d kept/checked
    unfollow
    is_current kept
}

run_cases backup/follow
