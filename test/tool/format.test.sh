#!/bin/bash
# format, attach and detach.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

log_path() {
    onewrite info "$1" --json >"$scratch/../info.json"
    json "$scratch/../info.json" $.log_path
}

test_file() {
    onewrite format app.db
    same "$(ow app.db "$(fill 3)" 'PRAGMA onewrite_status')" container
    refuses 'holds a onewrite container; --force' app.db onewrite format app.db
    exits 1 'whole container' onewrite format app.db/name --force
    onewrite format app.db --force
    same "$(ow app.db 'SELECT count(*) FROM sqlite_schema')" 0

    stock ordinary.db "$(fill 3)"
    refuses 'ordinary SQLite database' ordinary.db onewrite format ordinary.db
    echo notes >text
    refuses 'unknown kind' text onewrite format text
    exits 1 'no folder' onewrite format missing/app.db
}

test_open_file_is_refused_even_by_force() {
    hold ow app.db
    tell "$(fill 3)"
    refuses 'in use' app.db onewrite format app.db --force
    release
}

test_device_of_each_sector_size() {
    local sector
    need_loop_devices
    for sector in 512 4096; do
        loop_create 16M --sector-size $sector
        head -c 1M /dev/urandom >"$loop"
        refuses 'not a' "$loop" onewrite check "$loop"
        onewrite format "$loop"
        same "$(ow "$loop" "$(fill 100)" 'SELECT count(*) FROM t')" 100
        onewrite info "$loop" --json >info.json
        same "$(json info.json $.device.logical_sector_bytes)" $sector
        same "$(json info.json $.device.kind) $(json info.json $.size_bytes)" "'block' 16777216"
        refuses 'holds a onewrite container' "$loop" onewrite format "$loop"
        onewrite format "$loop" --force
        same "$(ow "$loop" 'SELECT count(*) FROM sqlite_schema')" 0
    done
}

test_device_with_a_file_system() {
    need_loop_devices
    loop_create 16M
    mkfs.ext4 -q "$loop"
    refuses 'ext4 file system; --force' "$loop" onewrite format "$loop"
    refuses 'ext4 file system; --force' "$loop" onewrite format app.db --journal "$loop"
    mount_at "$scratch/mounted" -o ro "$loop"
    refuses mounted "$loop" onewrite format "$loop" --force
    refuses mounted "$loop" onewrite format app.db --journal "$loop" --force
    [[ ! -e app.db ]]
    umount mounted
    onewrite format "$loop" --force
    exits 2 '' blkid --probe "$loop"
}

test_device_with_a_partition_table() {
    local label
    need_loop_devices
    for label in dos gpt; do
        loop_create 16M
        printf 'label: %s\n,\n' $label | sfdisk --quiet --no-reread --no-tell-kernel "$loop"
        refuses 'partition table; --force' "$loop" onewrite format "$loop"
        onewrite format "$loop" --force
        exits 2 '' blkid --probe "$loop"
        # This spares the second superblock.
        printf 'label: %s\n,\n' $label | sfdisk --quiet --no-reread --no-tell-kernel "$loop"
        refuses 'partition table; --force' "$loop" onewrite format "$loop"
        refuses 'partition table' "$loop" onewrite compact "$loop"
        refuses 'partition table' "$loop" sqlite3 :memory: '.log stderr' ".load '$build/libonewrite'" \
            ".open file:$loop?vfs=onewrite" "$(fill 1)" 'PRAGMA onewrite_status' 'SELECT * FROM onewrite_stats'
    done
}

test_device_in_use_or_too_small() {
    need_loop_devices
    loop_create 16M
    onewrite format "$loop"
    hold ow "$loop"
    tell "$(fill 3)"
    refuses 'in use' "$loop" onewrite format "$loop" --force
    release
    loop_create 32K
    refuses small "$loop" onewrite format "$loop"
    loop_create 16M --read-only
    refuses protected "$loop" onewrite format "$loop"
}

test_second_log_from_format_to_detach() {
    onewrite format app.db --journal fast.log --journal-size=2 --force-volatile
    same "$(stat -c %s fast.log) $(log_path app.db)" "2097152 '$(realpath fast.log)'"
    ow app.db "$(fill 30)"
    refuses 'already has the second log' app.db onewrite attach app.db --journal other.log
    refuses 'second log of a onewrite' fast.log onewrite format other.db --journal fast.log
    refuses 'second log of a onewrite' fast.log onewrite export app.db fast.log --force

    mv fast.log moved.log
    refuses fast.log app.db onewrite detach app.db
    ONEWRITE_JOURNAL=$PWD/moved.log onewrite detach app.db
    rm moved.log
    same "$(ow app.db 'SELECT count(*) FROM t') $(log_path app.db)" '30 NULL'
    refuses 'has no second log' app.db onewrite detach app.db
    files_are app.db
}

test_attach_keeps_the_data() {
    hold ow app.db
    tell "$(fill 30)"
    exits 1 '' onewrite attach app.db --journal fast.log --force-volatile
    release
    files_are app.db
    onewrite attach app.db --journal fast.log --force-volatile
    same "$(stat -c %s fast.log)" 16777216
    same "$(ow app.db "$(fill 1)" 'SELECT count(*) FROM t' \
        "SELECT value > 0 FROM onewrite_stats WHERE name = 'log_device_writes'" | xargs)" '31 1'
    onewrite check app.db
}

test_bad_second_log_is_found_before_the_target_is_touched() {
    ow app.db "$(fill 3)"
    ln app.db alias
    echo notes >text
    refuses 'both the container and' app.db onewrite format app.db --force --journal alias
    refuses 'no folder' app.db onewrite format app.db --force --journal missing/log
    refuses 'unknown kind' text onewrite attach app.db --journal text
    exits 1 'both the container and' onewrite format new.db --journal ./new.db
    files_are alias app.db text
}

test_volatile_log_needs_its_own_flag() {
    local volatile
    volatile=$(mktemp -d /dev/shm/tool-test.XXXXXX)
    at_exit rm -r "$volatile"
    ow app.db "$(fill 3)"
    refuses --force-volatile app.db onewrite format app.db --force --journal "$volatile/log"
    refuses --force-volatile app.db onewrite attach app.db --journal "$volatile/log"
    [[ ! -e $volatile/log ]]
    refuses 'holds a onewrite' app.db onewrite format app.db --journal "$volatile/log" --force-volatile
    onewrite attach app.db --journal "$volatile/log" --force-volatile
    same "$(ow app.db "$(fill 1)" 'SELECT count(*) FROM t')" 4
}

test_emulated_persistent_memory() {
    [[ -n $(compgen -G "$build/features-*pmem1*") ]] || skip_case 'built without libpmem2'
    onewrite format app.db --journal fast.log --pmem --force-volatile
    ow app.db "$(fill 30)"
    onewrite info app.db --json >info.json
    same "$(json info.json $.log_backend)" "'pmem'"
    onewrite detach app.db
    same "$(ow app.db 'SELECT count(*) FROM t')" 30
}

test_second_log_on_a_device() {
    need_loop_devices
    loop_create 16M
    onewrite format app.db --journal "$loop" --force-volatile
    same "$(ow app.db "$(fill 30)" 'SELECT count(*) FROM t') $(log_path app.db)" "30 '$loop'"
    refuses 'second log' "$loop" onewrite format "$loop"
}

run_cases tool/format
