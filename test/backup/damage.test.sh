#!/bin/bash
# Folders that are damaged or have not all arrived, and backups that are cut short.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

four_points() {
    local minute
    ow app.db "$(fill 300)"
    for minute in 1 2 3 4; do
        point at "2026-03-01 10:0$minute:00"
    done
}

test_missing_file_names_the_latest_point_in_reach() {
    four_points
    rm "$(file_of 3)"
    exits 1 'lacks the file of point 3' onewrite restore kept out.db
    same "$(onewrite restore kept - 2>/dev/null | wc -c)" 0
    says 'can be reached is 2 of 2026-03-01T10:02:00.000Z: --at point:2'
    exits 1 'can be reached is 2' onewrite restore kept out.db --at 2026-03-01T10:03:30
    [[ ! -e out.db ]]
    restores kept 2 --at 2026-03-01T10:02:59
    exits 1 'missing: point 3' onewrite verify kept
    says 'cannot be restored: point 4'
    exits 1 'latest point cannot be reached' onewrite history kept
    same "$(each kept reachable)" '1 1 0'
    rm "$(file_of 1)"
    exits 1 'no earlier point can be reached' onewrite restore kept out.db
}

test_damaged_file_names_the_latest_point_in_reach() {
    local number damage file
    four_points
    cp -r kept whole
    for number in 2 4; do
        file=$(file_of $number)
        for damage in "flip $file 0" "flip $file 30" "truncate -s -1 $file" "truncate -s +1 $file" \
            "truncate -s 0 $file" "cp $(file_of 3) $file" "mkfifo $file"; do
            [[ $damage != mkfifo* ]] || rm "$file"
            $damage
            exits 1 "can be reached is $((number - 1)) " onewrite restore kept out.db
            says "$file"
            [[ ! -e out.db ]]
            exits 1 "damaged: $file" onewrite verify kept
            restores kept $((number - 1)) --at "2026-03-01T10:0$((number - 1)):30"
            rm "$file"
            cp "$(file_of $number whole)" "$file"
        done
    done
}

test_backup_mends_a_broken_chain_with_a_full_point() {
    local damage
    for damage in 'rm FILE' 'truncate -s 100 FILE' 'flip FILE 45'; do
        rm -rf app.db kept
        four_points
        ${damage/FILE/$(file_of 1)}
        point 2>said
        grep 'storing the whole database again' said
        restores kept 5
        exits 1 'latest point that restores is 5' onewrite verify kept
        onewrite backup app.db kept --keep 0
        is_current kept
    done
}

# Of the six files, each subset may have arrived. Points 1 and 4 are full.
test_any_subset_of_files_gives_the_right_point_or_says_so() {
    local subset number latest reached
    ow app.db "$(fill 300)"
    cp app.db earlier.db
    point && point && point
    cp earlier.db app.db
    point && point
    for ((subset = 1; subset < 32; subset++)); do
        rm -rf part
        mkdir -p part/0000000
        latest=0 reached=0
        for number in 1 2 3 4 5; do
            ((subset >> (number - 1) & 1)) || continue
            cp "$(file_of $number)" part/0000000
            latest=$number
            ((number != 1 && number != 4 && reached != number - 1)) || reached=$number
        done
        if ((reached == latest)); then
            restores part $latest
        elif ((reached > 0)); then
            exits 1 "can be reached is $reached " onewrite restore part out.db
        else
            exits 1 'no earlier point' onewrite restore part out.db
        fi
        exits $(((subset & (subset + 1)) != 0)) '' onewrite verify part
    done
}

test_round_trip_through_rclone() {
    local before
    carry() {
        rclone --config "$scratch/rclone.conf" --cache-dir "$scratch/cache" -q "$@"
    }
    four_points
    carry copy --immutable kept remote
    before=$(fingerprint remote)
    onewrite backup app.db kept
    carry copy --immutable kept remote
    same "$(fingerprint remote)" "$before"
    point at '2026-03-01 10:05:00'
    at '2026-03-01 10:05:30' onewrite backup app.db kept --keep 2m
    point
    # `copy` leaves the files that were merged beside the one that stands for them.
    carry copy --immutable kept remote
    carry copy remote back
    onewrite verify back
    restores back 1 --at point:1
    restores back 6
    flip "$(file_of 3 back | head -n 1)" 30
    restores back 6
    exits 1 'latest point that restores is 6' onewrite verify back
    carry sync kept remote
    carry sync remote back
    same "$(each back number)" '3 4 5 6'
    ow app.db "$(fill 1)"
    exits 0 'point 7' onewrite backup app.db back
    says 'the changes'
    is_current back
}

# cut_short HOW [STRACE_OPTION...]: a backup that stores a point and merges three meets this at each
# call that changes the folder, in turn.
cut_short() {
    local call count when number cuts=0
    local calls=pwrite64,pwritev,pwritev2,fsync,linkat,renameat,unlinkat,mkdirat
    local backup=(onewrite backup app.db kept --keep 1h)
    need_strace
    four_points
    ow app.db "$(fill 1)"
    states[5]=$(content ow app.db)
    mv kept start
    cp -r start kept
    at '2026-03-01 11:12:00' strace -o trace -e trace=$calls,access "${@:2}" "${backup[@]}"
    same "$(each kept number)" '4 5'
    for call in ${calls//,/ }; do
        count=$(grep -c "^$call(" trace) || continue
        for ((when = 1; when <= count; when++)); do
            rm -r kept
            cp -r start kept
            at '2026-03-01 11:12:00' strace -o /dev/stdout "${@:2}" \
                -e inject="$call:$1:when=$when" "${backup[@]}" >cut.log 2>&1 || cuts=$((cuts + 1))
            onewrite verify kept
            number=$(each kept number)
            [[ $number == *4* ]] || die "$call $when left $number"
            restores kept 4 --at point:4
            at '2026-03-01 11:12:00' "${backup[@]}"
            same "$(find kept -type f | wc -l)" 3
            restores kept 5
        done
    done
    at_most 8 $cuts
}

test_kill_at_any_moment() {
    cut_short signal=KILL
}

test_kill_at_any_moment_without_nameless_files() {
    local probe
    ow probe.db "$(fill 1)"
    probe=$(strace -e trace=access onewrite backup probe.db probe 2>&1 | grep -n /proc/self/fd)
    cut_short signal=KILL -e inject=access:error=ENOENT:when="${probe%%:*}+"
    grep renameat trace
}

test_full_disk_at_any_moment() {
    cut_short error=ENOSPC
}

test_durable_before_named_and_before_anything_goes() {
    need_strace
    four_points
    strace -o trace -y -e trace=fsync,linkat,unlinkat onewrite backup app.db kept --keep 0
    same "$(sed -nE 's/^fsync.*deleted.*/file/p; s/^fsync.*/folder/p; s/^linkat.*/name/p
        s/^unlinkat.*\.owb.*/remove/p' trace | uniq | xargs)" 'file name folder remove'
}

# A copy of the image under a mounted file system has only what was flushed.
test_power_cut_keeps_what_was_reported() {
    need_loop_devices
    loop_create 16M
    mkfs.ext4 -q "$loop"
    mount_at "$scratch/disk" -o commit=600 "$loop"
    ln -s disk/backups/app kept
    mkdir -p disk/backups/app
    four_points
    onewrite backup app.db kept --keep 0
    point
    cp "$loop_image" cut.img
    loop_create 16M
    dd if=cut.img of="$loop" bs=1M status=none
    mount_at "$scratch/after" "$loop"
    onewrite verify after/backups/app
    restores after/backups/app 5
}

test_fat_stick() {
    need_loop_devices
    loop_create 40M
    if grep -qw vfat /proc/filesystems; then
        mkfs.vfat "$loop"
        mount_at "$scratch/stick" "$loop"
    else
        mkfs.exfat "$loop"
        mount_at "$scratch/stick" -t exfat-fuse "$loop" || skip_case 'neither FAT nor FUSE works here'
    fi
    mkdir stick/kept
    ln -s stick/kept kept
    four_points
    restores kept 2 --at point:2
    follow app.db kept --keep 0
    ow app.db "$(fill 100)"
    eventually test ! -e "$(file_of 4)"
    exits 1 'another backup' onewrite backup app.db kept
    unfollow
    is_current kept
    onewrite restore kept stick/out.db
    same "$(find kept/ -name '.*')" ''
}

test_damaged_source_is_not_stored() {
    stock ordinary.db "$(fill 3000)"
    pack
    damage app.db reference.db 20
    exits 1 damaged onewrite backup app.db kept
    exits 1 'holds no backup' onewrite history kept
}

run_cases backup/damage
