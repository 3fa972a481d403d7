#!/bin/bash
# doctor.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

# ids PATH: of the findings. TOOL may name another build of the tool.
ids() {
    "${TOOL:-onewrite}" doctor "$1" --json | /usr/bin/python3 -c '
import json, sys
findings = json.load(sys.stdin)["findings"]
assert all(list(f) == ["id", "level", "text", "cure"] for f in findings)
print(*(f["id"] for f in findings))'
}

# ext4 MOUNT_OPTIONS [MKFS_OPTION...]: a new one on ./disk, with a container.
ext4() {
    need_loop_devices
    unmount_if_mounted "$scratch/disk"
    loop_create 32M
    mkfs.ext4 -q "${@:2}" "$loop"
    mount_at "$scratch/disk" -o "$1" "$loop"
    ow disk/app.db "$(fill 3)"
}

test_file_system_journal_and_barriers() {
    ext4 defaults
    same "$(ids disk/app.db)" file-system-journal
    same "$(ids disk)" file-system-journal
    exits 0 'commit=600' onewrite doctor disk/app.db
    mount -o remount,commit=600 disk
    exits 0 'nothing to improve' onewrite doctor disk/app.db
    mount -o remount,barrier=0 disk
    exits 0 'risk: ' onewrite doctor disk/app.db
    same "$(ids disk/app.db)" no-barriers
    ext4 defaults -O ^has_journal
    same "$(ids disk/app.db)" ''
    ext4 data=journal,commit=600,sync
    same "$(ids disk/app.db)" 'data-journal sync-mount'
    mount -o remount,ro disk
    same "$(ids disk/app.db)" 'read-only data-journal sync-mount'
}

test_what_is_there() {
    ext4 commit=600
    cd disk
    stock a.db "$(fill 3)"
    ONEWRITE_COMMIT_UNIT=512 onewrite format small.db
    stock :memory: "SELECT writefile('secret.db', randomblob(8192))"
    head -c 100000 app.db >cut.db
    seq 1000 >text
    cksum ./*.db >../before
    same "$(ids a.db), $(ids small.db), $(ids secret.db), $(ids new.db), $(ids a.db-wal)" \
        'ordinary, commit-unit, ordinary encrypted, no-database, bad-path no-database'
    exits 0 "'onewrite convert'" onewrite doctor a.db
    exits 1 'onewrite salvage' onewrite doctor cut.db
    exits 1 'fault: ' onewrite doctor text
    exits 1 'no folder' onewrite doctor none/app.db
    cksum ./*.db | cmp - ../before
    files_are a.db app.db cut.db lost+found secret.db small.db text
    cd ..
}

test_volatile_and_passing_places() {
    ext4 commit=600
    mount_at "$scratch/in ram" -t tmpfs -o size=2M tmpfs
    same "$(ids 'in ram')" 'full volatile'
    onewrite attach disk/app.db --journal 'in ram/log' --journal-size 1 --force-volatile
    same "$(ids disk/app.db)" volatile-log
    mkdir disk/{lower,upper,work}
    mount_at "$scratch/layers" -t overlay -o "lowerdir=disk/lower,upperdir=disk/upper,workdir=disk/work" overlay ||
        skip_case 'no overlay file system here'
    same "$(ids layers)" overlay
}

test_device_and_worn_card() {
    need_loop_devices
    loop_create 8M
    same "$(ids "$loop")" not-formatted
    onewrite format "$loop"
    same "$(ids "$loop/name")" ''
    same "$(TOOL=$build/test/onewrite-on-card ids "$loop")" 'worn unprotected-writes'
}

test_device_that_stock_sqlite_has_written_to() {
    need_loop_devices
    loop_create 16M
    onewrite format "$loop"
    stock "$loop" "$(fill 1000)" || true
    same "$(ids "$loop")" damaged-start
    exits 0 'SQLite without onewrite' onewrite info "$loop"
}

run_cases tool/doctor
