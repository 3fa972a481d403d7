#!/bin/bash
# Usage: run.sh PROGRAM_FOLDER HAVE_URING HAVE_PMEM
set -uo pipefail
# shellcheck source=test/lib.sh
. test/lib.sh
bin=$1 have_pmem=$3

# suite PROGRAM LABEL ARGUMENT...: runs a program that reports its own tests. $rule denies it a call.
suite() {
    local command=("$bin/$1" "blockdev/$1/$2" "${@:3}")
    [[ -z ${rule:-} ]] || command=("$bin/deny" "$rule" "${command[@]}")
    timeout 120 "${command[@]}" || fail "blockdev/$1/$2" "exit status $?"
}

# answers NAME QUESTION PATH PATTERN
answers() {
    local answer
    answer=$(timeout 20 "$bin/probe" "$2" "$3" 2>&1)
    # shellcheck disable=SC2053 # it is a pattern
    if [[ $answer == $4 ]]; then pass "blockdev/$1"; else fail "blockdev/$1" "got '$answer'"; fi
}

test_opening() {
    mkfifo "$scratch/pipe"
    answers refuses-pipe open "$scratch/pipe" "error: $scratch/pipe: it is a pipe*"
    answers refuses-folder create "$scratch" "error: *it is a folder*"
    answers refuses-character-device pmem /dev/null "error: *it is a character device*"
    answers missing-file write "$scratch/new" "error: *No such file*"
    umask 027
    answers creates-file create "$scratch/new" "sync file rw *"
    umask 022
    check_equal blockdev/new-file-mode "$(stat -c '%a %s' "$scratch/new")" "640 0"
    answers file-is-not-emmc emmc "$scratch/new" "error: *io=emmc: this is a regular file*"
    answers file-is-not-pmem is-pmem "$scratch/new" no
    answers file-is-idle idle "$scratch/new" idle
    answers empty-file-has-no-signature signature "$scratch/new" nothing
}

test_files() {
    local file=$scratch/file
    suite contract file-sync "$file" sync sync
    suite contract file-uring "$file" uring "$uring"
    rule=uring suite contract uring-denied "$file" uring sync
    rule=uring-enter suite contract uring-denied-late "$file" uring sync
    rule=uring-fatally suite contract sync-never-probes "$file" sync sync
    rule=uring-fatally suite contract auto-never-probes "$file" auto sync
    rule=fallocate suite contract without-fallocate "$file" sync sync
    suite faults file "$file" sync
    if ((have_pmem)); then
        suite contract file-pmem "$file" pmem pmem 64
        PMEM2_FORCE_GRANULARITY=CACHE_LINE suite contract file-pmem-by-line "$file" pmem pmem 64
        mkdir "$scratch/lib" && touch "$scratch/lib/libpmem2.so.1"
        LD_LIBRARY_PATH=$scratch/lib answers pmem-library-broken pmem "$file" "error: *be loaded"
    else
        answers pmem-not-built pmem "$file" "error: *libpmem2*"
    fi
}

test_device() {
    local sector=$1
    loop_create 16M --sector-size "$sector" || return
    suite contract "loop$sector-sync" "$loop" sync sync "$sector"
    suite contract "loop$sector-uring" "$loop" uring "$uring" "$sector"
    suite contract "loop$sector-direct" "$loop" direct sync "$sector"
    suite barriers "loop$sector-auto" "$loop" auto
    suite barriers "loop$sector-uring" "$loop" uring
}

# Without the right to make the cache's unit smaller, every write goes around the cache.
test_large_cache_units() {
    local held backend
    loop_create 16M || return
    exec {held}<"$loop"
    if blockdev --setbsz 16384 "$loop" 2>/dev/null; then
        for backend in sync uring direct; do
            timeout 120 setpriv --bounding-set -sys_admin "$bin/contract" \
                "blockdev/contract/coarse-$backend" "$loop" "$backend" sync 512 ||
                fail "blockdev/contract/coarse-$backend" "exit status $?"
        done
    else
        skip blockdev/contract/coarse "this kernel cannot cache a device in 16 KiB units"
    fi
    exec {held}<&-
}

test_file_system() {
    loop_create 64M --sector-size 4096 || return
    mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 "$loop"
    answers signature-ext4 signature "$loop" "an ext4 file system"
    answers unmounted-is-idle idle "$loop" idle
    # A long commit interval keeps the journal's own writes out of the counts.
    mount_at "$scratch/ext 4" -o commit=600 "$loop"
    answers mounted-is-busy idle "$loop" "error: $loop: it is mounted on $scratch/ext 4"
    answers file-has-its-disks-sector create "$scratch/ext 4/file" "sync file rw lasting 4096"
    suite contract ext4-sync "$scratch/ext 4/file" sync sync 4096
    suite barriers ext4-sync "$scratch/ext 4/file" sync
    suite barriers ext4-uring "$scratch/ext 4/file" uring
    rule=msync suite contract ext4-without-msync "$scratch/ext 4/file" sync sync 4096
    mount -o remount,ro "$loop"
    answers read-only-file-system open "$scratch/ext 4/file" "sync file ro *"
}

# A loop device fails its writes when the file behind it is all holes and has no room to grow.
test_full_medium() {
    mount_at "$scratch/small" -t tmpfs -o size=64k tmpfs || return
    truncate --size 16M "$scratch/small/image" "$scratch/small/log"
    answers tmpfs-is-volatile open "$scratch/small/log" "sync file rw volatile 512"
    ((!have_pmem)) || answers pmem-on-full-medium fill "$scratch/small/log" "error: *No space*"
    cat /dev/zero >"$scratch/small/filler" 2>/dev/null
    at_exit loop_detach_image "$scratch/small/image"
    loop=$(losetup --find --show "$scratch/small/image") || return
    suite barriers failing-sync "$loop" sync failing
    suite barriers failing-uring "$loop" uring failing
}

test_survey() {
    loop_create 16M --partscan || return
    answers signature-none signature "$loop" nothing
    answers survey-loop survey "$loop" "emmc=0 fua=0 cache=1 discard=1 sectors=-1 *"
    answers loop-is-not-emmc emmc "$loop" "error: *io=emmc: *as an eMMC"
    ((!have_pmem)) || answers loop-is-not-pmem pmem "$loop" "error: *block device cannot be mapped*"
    local kind
    for kind in "mkfs.ext2 -qF:an ext2 file system" "mkfs.ext3 -qF:an ext3 file system" \
        "mkfs.minix:a Minix file system" "mkfs.fat:a FAT file system" "mkswap:a swap area" \
        "label dos:an MBR partition table" "label gpt:a GPT partition table"; do
        rm -f "$scratch/image" && truncate --size 16M "$scratch/image"
        ${kind%:*} "$scratch/image" >/dev/null 2>&1
        answers "signature-$(cut -d ' ' -f 2 <<<"${kind#*:}")" signature "$scratch/image" "${kind#*:}"
    done

    addpart "$loop" 1 2048 16384 && mkfs.ext2 -q "${loop}p1" || return
    mount_at "$scratch/part" "${loop}p1"
    answers busy-partition idle "$loop" "error: *its partition ${loop}p1 is mounted on*"
    umount "$scratch/part"
    suite contract partition "${loop}p1" auto sync 512

    loop_create 16M --read-only || return
    answers write-protected-opens-to-read open "$loop" "sync device ro lasting 512"
    answers write-protected-refuses-writers write "$loop" "error: *write-protected"
}

# shellcheck disable=SC2317 # called from the list above
label() {
    echo "label: $1" | sfdisk -q "$2"
}

test_doubles() {
    loop_create 16M || return
    suite faults direct "$loop" direct
    suite emmc double "$loop" emmc "$loop_image"
}

uring=sync
if (($2)) && "$bin/deny" permits-uring; then
    uring=uring
else
    skip blockdev/uring "io_uring is denied here, or was not built in"
fi

test_opening
test_files
if have_loop_devices blockdev/devices; then
    for group in "test_device 512" "test_device 4096" test_file_system test_full_medium \
        test_large_cache_units test_survey test_doubles; do
        $group || fail "blockdev/$group" "its devices could not be set up"
    done
fi
