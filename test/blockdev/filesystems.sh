#!/bin/bash
# Usage: filesystems.sh BUILD [GROUP...]
# SQLite on file systems and devices that break common assumptions, judged by what reaches the disk.
# shellcheck disable=SC2317 # the groups are called by name
set -uo pipefail
# shellcheck source=test/lib.sh
. test/lib.sh
build=$(realpath "$1")
wrapper=()

# ow PATH SQL...
ow() {
    "${wrapper[@]}" sqlite3 -init /dev/null -cmd ".load '$build/libonewrite'" :memory: \
        ".open 'file:$1?vfs=onewrite'" "${@:2}" 2>&1
}

# have_file_system NAME TYPE: true, or reports NAME as skipped.
have_file_system() {
    modprobe -q "$2" 2>/dev/null
    grep -qw "$2" /proc/filesystems || { skip "blockdev/$1" "this kernel has no $2" && false; }
}

# commits COUNT: one statement a line.
commits() {
    seq -f "INSERT INTO t VALUES (%g);" "$1"
}

# The image is copied while the connection is open, so it holds only what the commits flushed.
# survives NAME PATH FOLDER_ON_DISK: PATH is app.db in that folder of the file system on $loop.
survives() {
    local copy=$scratch/copy rows
    ow "$2" 'CREATE TABLE t (a)' && sync -f "$scratch/disk"
    ow "$2" 'PRAGMA synchronous = FULL' "$(commits 10)" ".system cp '$loop_image' '$copy.image'"
    mount_at "$copy" -o loop "$copy.image" || return
    rows=$(ow "$copy/$3/app.db" 'SELECT count(*) FROM t')
    umount "$copy"
    check_equal "blockdev/commits-reach-the-disk/$1" "$rows" 10
}

test_stacked_file_systems() {
    local disk=$scratch/disk mode
    loop_create 32M && mkfs.ext4 -q "$loop" && mount_at "$disk" -o commit=600 "$loop" || return
    mkdir "$disk"/{plain,direct-io,no-direct-io,lower,upper,work} "$scratch"/{,no-}direct-io
    survives ext4 "$disk/plain/app.db" plain
    if have_file_system overlay overlay; then
        mount_at "$scratch/overlay" -t overlay overlay \
            -o "lowerdir=$disk/lower,upperdir=$disk/upper,workdir=$disk/work" || return
        survives overlay "$scratch/overlay/app.db" upper
    fi
    [[ -c /dev/fuse ]] || { skip blockdev/fuse "this machine has no /dev/fuse" && return; }
    for mode in direct-io no-direct-io; do
        local options=()
        [[ $mode == no-* ]] || options=(-o direct_io)
        at_exit unmount_if_mounted "$scratch/$mode"
        bindfs "${options[@]}" "$disk/$mode" "$scratch/$mode" || return
        survives "fuse-$mode" "$scratch/$mode/app.db" "$mode"
    done
}

# writes_each_commit_alone NAME PATH: through the cache, each would cost the device 16 KiB.
writes_each_commit_alone() {
    local stat=/sys/block/${loop#/dev/}/stat counts
    ow "$2" 'CREATE TABLE t (a)' "$(commits 100)"
    counts=$(ow "$2" "$(commits 1)" ".system sync -f '$2'" ".system cat $stat >'$scratch/counts'" \
        "$(commits 40)" ".system cat $stat >>'$scratch/counts'" 'SELECT count(*) FROM t')
    check_equal "blockdev/large-cache-units/$1" \
        "$counts $(awk '{ bytes = $7 * 512 - bytes } END { print int(bytes / 40 / 4096) }' \
            "$scratch/counts") block a commit" '141 1 block a commit'
}

# As under a kernel with 16 KiB pages. The size lasts while the device is held open.
test_large_cache_units() {
    local held who
    for who in root unprivileged; do
        loop_create 16M && "$build/onewrite" format "$loop" >/dev/null || return
        exec {held}<"$loop"
        if ! blockdev --setbsz 16384 "$loop" 2>/dev/null; then
            skip blockdev/large-cache-units "this kernel cannot cache a device in 16 KiB units"
            exec {held}<&-
            return 0
        fi
        local wrapper=()
        [[ $who == root ]] || wrapper=(setpriv --bounding-set -sys_admin)
        writes_each_commit_alone "$who" "$loop"
        check_equal "blockdev/large-cache-units/$who-unit" "$(blockdev --getbsz "$loop")" \
            "$([[ $who == root ]] && echo 4096 || echo 16384)"
        exec {held}<&-
    done
}

test_large_file_system_blocks() {
    have_file_system large-cache-units/xfs xfs || return 0
    loop_create 320M && mkfs.xfs -q -b size=16384 "$loop" || return
    if ! mount_at "$scratch/xfs16" "$loop" 2>/dev/null; then
        skip blockdev/large-cache-units/xfs "this kernel cannot mount XFS with 16 KiB blocks"
        return 0
    fi
    writes_each_commit_alone xfs "$scratch/xfs16/app.db"
    "$build/test/blockdev/contract" blockdev/contract/xfs16 "$scratch/xfs16/file" sync sync
}

# An overwrite needs new space on btrfs, and on XFS once a copy shares the blocks.
# recovers_from_a_full_disk TYPE SIZE MKFS_OPTION...
recovers_from_a_full_disk() {
    local name=blockdev/space-comes-back/$1 folder=$scratch/$1 answers
    have_file_system "space-comes-back/$1" "$1" || return 0
    loop_create "$2" && "mkfs.$1" -q "${@:3}" "$loop" >/dev/null && mount_at "$folder" "$loop" || return
    ow "$folder/app.db" 'CREATE TABLE t (a)' "$(commits 10)"
    cat >"$scratch/script" <<END
INSERT INTO t VALUES ('before');
.system cp --reflink=always '$folder/app.db' '$folder/copy.db'
.system sh '$scratch/fill'
$(yes "INSERT INTO t VALUES (randomblob(3000));" | head -n 200)
.system rm '$folder/filler'
.system sync -f '$folder'
INSERT INTO t VALUES ('after');
SELECT count(*), sum(a = 'after') FROM t;
END
    cat >"$scratch/fill" <<END
for bytes in 67108864 1048576 4096; do
    while fallocate --offset "\$(stat -c %s '$folder/filler' || echo 0)" --length \$bytes '$folder/filler'; do :; done
done 2>/dev/null
END
    answers=$(ow "$folder/app.db" ".read '$scratch/script'")
    local refused
    refused=$(grep -c 'disk is full' <<<"$answers")
    check "$name/disk-was-full" test "$refused" -gt 0
    check_equal "$name/same-connection" "$(grep -v 'disk is full' <<<"$answers")" "$((212 - refused))|1"
    umount "$folder" && mount "$loop" "$folder" || return
    check_equal "$name/on-the-disk" \
        "$(ow "$folder/app.db" "SELECT count(*), sum(a = 'after') FROM t" 'PRAGMA integrity_check' | xargs)" \
        "$((212 - refused))|1 ok"
}

test_space_comes_back() {
    recovers_from_a_full_disk btrfs 128M && recovers_from_a_full_disk xfs 320M -m reflink=1
}

test_copy_on_write_is_known() {
    local probe=$build/test/blockdev/probe folder=$scratch/kinds file
    have_file_system copy-on-write btrfs || return 0
    loop_create 128M && mkfs.btrfs -q "$loop" >/dev/null && mount_at "$folder" "$loop" || return
    mount_at "$folder/memory" -t tmpfs tmpfs
    touch "$folder"/{usual,in-place,memory/file} && chattr +C "$folder/in-place" || return
    check_equal blockdev/copy-on-write "$(for file in "$folder"/{usual,in-place,memory/file}; do
        "$probe" copies-on-write "$file"
    done | xargs)" 'yes no no'
}

groups=("${@:2}")
(($# > 1)) || groups=(stacked_file_systems large_cache_units large_file_system_blocks
    space_comes_back copy_on_write_is_known)
if have_loop_devices blockdev/filesystems; then
    for group in "${groups[@]}"; do
        "test_$group" || fail "blockdev/$group" "its devices could not be set up"
    done
fi
