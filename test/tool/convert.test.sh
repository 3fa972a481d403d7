#!/bin/bash
# convert.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

form() {
    ow "$1" 'PRAGMA onewrite_status'
}

test_there_and_back_is_the_same_bytes() {
    local size mode
    while read -r size mode; do
        stock "$size.db" "PRAGMA page_size = $size; PRAGMA journal_mode = $mode; $(fill 3000)"
        cp "$size.db" "$size.original"
    done <<<$'512 delete\n4096 wal\n8192 persist\n65536 truncate'
    exits 0 '512.db: now a container' onewrite convert ./*.db
    for size in 512 4096 8192 65536; do
        same "$(form $size.db) $(ow $size.db .sha3sum)" "container $(stock $size.original .sha3sum)"
    done
    exits 0 '512.db: already a container' onewrite convert ./*.db
    exits 0 '512.db: now an ordinary database' onewrite convert --back ./*.db
    exits 0 '512.db: already an ordinary database' onewrite convert --back ./*.db
    for size in 512 4096 8192 65536; do
        cmp $size.db $size.original
    done
    files_are {4096,512,65536,8192}.{db,original}
}

test_commits_in_the_log_come_back() {
    ow live.db 'PRAGMA journal_mode = WAL' "$(fill 100)" "$(fill 1)" '.system cp live.db app.db'
    onewrite convert --back app.db
    same "$(stock app.db 'PRAGMA journal_mode' 'SELECT count(*) FROM t' | xargs)" 'wal 101'
}

test_wal_and_hot_journal_are_folded_in() {
    stock a.db 'PRAGMA journal_mode = WAL' "$(fill 900)" \
        '.system cp a.db wal.db; cp a.db-wal wal.db-wal; cp a.db-shm wal.db-shm'
    stock b.db "$(fill 5000)" 'PRAGMA cache_size = 5' 'BEGIN' "UPDATE t SET body = 'torn'" \
        '.system cp b.db hot.db; cp b.db-journal hot.db-journal'
    grep -q torn hot.db
    onewrite convert wal.db hot.db
    files_are a.db b.db hot.db wal.db
    same "$(ow wal.db .sha3sum) $(ow hot.db .sha3sum)" "$(stock a.db .sha3sum) $(stock b.db .sha3sum)"
}

test_stray_wal_never_meets_the_ordinary_database() {
    ow app.db "PRAGMA journal_mode = WAL; $(fill 1)"
    stock old.db 'PRAGMA journal_mode = WAL' "$(fill 900)" '.system cp old.db-wal app.db-wal'
    refuses 'app.db-wal is left from another' app.db onewrite convert --back app.db
}

test_one_failure_spares_the_other_files() {
    stock a.db "$(fill 1000)"
    stock b.db "$(fill 1)"
    head -c 20000 a.db >cut.db
    seq 5000 >text
    touch empty
    mkdir folder
    ln -s nowhere dangling
    refuses 'cut off' cut.db onewrite convert cut.db
    refuses 'neither a container nor' text onewrite convert a.db text missing folder dangling empty b.db
    says '4 of 7 files were not converted'
    says 'empty: has 0 bytes'
    same "$(form a.db) $(form b.db)" 'container container'
    exits 1 'whole container' onewrite convert a.db/name
    files_are a.db b.db cut.db dangling empty folder text
}

test_any_open_descriptor_is_a_refusal() {
    stock a.db "$(fill 3)"
    ow app.db "$(fill 3)"
    hold stock a.db
    tell 'SELECT count(*) FROM t;'
    refuses '(sqlite3) has it open' a.db onewrite convert a.db
    # Here no other process can be seen.
    ((EUID != 0)) || refuses 'in use' a.db unshare --pid --fork --mount-proc onewrite convert a.db
    release
    exec 7<app.db
    refuses 'in use' app.db onewrite convert --back app.db 7<&-
}

test_open_descriptor_is_found_without_leases() {
    need_strace
    stock a.db "$(fill 3)"
    exec 7<a.db
    strace -o ../trace -e trace=fcntl onewrite convert a.db 7<&- || true
    refuses 'has it open' a.db strace -o ../trace -e trace=fcntl \
        -e "inject=fcntl:error=EINVAL:when=$(sed -n '/F_SETLEASE/{=;q}' ../trace)" onewrite convert a.db 7<&-
    grep 'F_SETLEASE.*INJECTED' ../trace
}

test_whoever_comes_meanwhile_keeps_the_file() {
    local mode
    need_strace
    for mode in delete wal; do
        stock $mode.db "PRAGMA journal_mode = $mode; $(fill 3)"
        pause_at linkat 1 '' onewrite convert $mode.db
        stock $mode.db '.dbconfig no_ckpt_on_close on' "$(fill 1)"
        resume 1 'written to meanwhile'
        same "$(stock $mode.db 'SELECT count(*) FROM t')" 4
    done
    pause_at linkat 1 '' onewrite convert delete.db
    exec 7<delete.db
    resume 1 'in use'
    exec 7<&-

    # The last flush before the rename: the writer waits for the lease, with the old file in hand.
    pause_at fsync 1 "$PWD" onewrite convert delete.db
    stock delete.db "$(fill 1)" &
    until grep "BREAKING .*:$(stat -c %i delete.db) " /proc/locks; do sleep 0.02; done
    resume 1 'in use'
    wait $!
    same "$(stock delete.db 'SELECT count(*) FROM t')" 5
    files_are delete.db wal.db
}

test_wrong_copy_is_noticed() {
    local draft
    need_strace
    stock a.db "$(fill 1000)" "INSERT INTO t (body) VALUES ('Needle')"
    ow app.db "$(fill 1000)" "INSERT INTO t (body) VALUES ('Needle')"
    cksum a.db app.db >../before
    for arguments in a.db '--back app.db'; do
        # shellcheck disable=SC2086 # two words
        pause_at fsync 1 '' onewrite convert $arguments
        [[ $(find "/proc/$paused/fd" -lname '*(deleted)' | wc -l) -ge 1 ]] || { resume 0 ''; skip_case 'no O_TMPFILE here'; }
        for draft in $(find "/proc/$paused/fd" -lname "$PWD/#*" | sort -V | tail -n 1); do
            LC_ALL=C sed 's/t500/x500/g' "$draft" >../changed
            cmp -s ../changed "$draft" && die 'nothing was changed'
            cp ../changed "$draft"
        done
        resume 1 ''
        [[ $output == *damaged* || $output == *differs* ]] || die "$output"
    done
    cksum a.db app.db | cmp - ../before
    files_are a.db app.db
}

test_killed_at_any_step_it_is_one_or_the_other() {
    local call count expected forms=
    need_strace
    stock start.db 'PRAGMA journal_mode = WAL' "$(fill 900)" '.system cp start.db old; cp start.db-wal old-wal'
    expected=$(stock start.db .sha3sum)
    for call in fsync fdatasync unlink unlinkat linkat renameat2; do
        for ((count = 1; ; count++)); do
            rm -f a.db*
            cp old a.db
            cp old-wal a.db-wal
            signal_at KILL $call $count onewrite convert a.db && break
            same "$(ow a.db .sha3sum)" "$expected"
            forms+=" $(form a.db)"
        done
    done
    [[ $forms == *ordinary* && $forms == *container* ]] || die "only saw$forms"
}

test_links() {
    mkdir data
    stock data/a.db "$(fill 3)"
    ln -s data/a.db link.db
    onewrite convert link.db
    same "$(readlink link.db) $(form data/a.db)" 'data/a.db container'
    ln data/a.db hard.db
    refuses 'hard links' hard.db onewrite convert --back link.db
}

test_several_databases_do_not_fit_an_ordinary_file() {
    ow app.db "$(fill 3)" "ATTACH 'app.db/named' AS n" "$(fill 4 n.t)"
    refuses 'also holds app.db/named' app.db onewrite convert --back app.db
    onewrite rm app.db/named
    onewrite convert --back app.db
    same "$(stock app.db 'SELECT count(*) FROM t')" 3
}

test_second_log_is_read_and_left_alone() {
    onewrite format app.db --journal fast.log --journal-size 1M --force-volatile
    ow app.db "$(fill 30)"
    cp app.db trial.db
    exits 0 'no longer uses the second log' onewrite convert --back trial.db
    same "$(stock trial.db 'SELECT count(*) FROM t') $(ow app.db 'SELECT count(*) FROM t')" '30 30'
}

test_damage_full_disk_mount_point_and_device() {
    need_loop_devices
    stock ordinary.db "$(fill 20000)"
    pack
    damage app.db reference.db 9
    refuses damaged app.db onewrite convert --back app.db
    mount_at "$scratch/small" -t tmpfs -o size=4M tmpfs
    cp ordinary.db small
    refuses 'No space' small/ordinary.db onewrite convert small/ordinary.db
    touch bound.db
    at_exit umount "$PWD/bound.db"
    mount --bind ordinary.db bound.db
    refuses 'mount point' bound.db onewrite convert bound.db
    loop_create 8M
    onewrite format "$loop"
    refuses 'is a device' "$loop" onewrite convert --back "$loop"
    files_are app.db bound.db ordinary.db reference.db small small/ordinary.db
}

run_cases tool/convert
