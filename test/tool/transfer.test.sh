#!/bin/bash
# import and export.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

describe=('PRAGMA page_size' 'PRAGMA encoding' 'PRAGMA user_version' 'PRAGMA application_id'
    'PRAGMA auto_vacuum' 'PRAGMA journal_mode' 'PRAGMA integrity_check' '.sha3sum --schema')

test_settings_survive_both_ways() {
    local size encoding mode vacuum expected target
    onewrite format store.db
    while read -r size encoding mode vacuum; do
        rm -f a.db b.db app.db
        stock a.db "PRAGMA page_size = $size; PRAGMA encoding = '$encoding';
            PRAGMA auto_vacuum = $vacuum; PRAGMA journal_mode = $mode; PRAGMA user_version = -7;
            PRAGMA application_id = 99; $(fill 3000) CREATE INDEX i ON t (body)"
        expected=$(stock a.db "${describe[@]}")
        for target in app.db store.db store.db/named; do
            onewrite import a.db $target --force
            same "$(ow $target 'PRAGMA onewrite_status')" container
            same "$(ow $target "${describe[@]}")" "$expected"
            onewrite export $target b.db --force
            same "$(stock b.db "${describe[@]}")" "$expected"
        done
        files_are a.db app.db b.db store.db
    done <<<'512 UTF-16be delete 1
        65536 UTF-16le wal 0
        4096 UTF-8 wal 2
        1024 UTF-8 delete 0'
    onewrite check store.db
}

test_empty_source_and_container_as_source() {
    touch empty.db
    onewrite import empty.db app.db
    onewrite export empty.db out.db
    ow app.db "$(fill 5)"
    onewrite import app.db app.db/copy
    same "$(ow app.db/copy 'SELECT count(*) FROM t') $(stock out.db 'PRAGMA integrity_check')" '5 ok'
}

test_nothing_is_overwritten_without_force() {
    stock a.db "$(fill 1)"
    stock b.db "$(fill 2)"
    ow app.db "$(fill 3)" "ATTACH 'app.db/named' AS n" "$(fill 4 n.t)"
    refuses --force b.db onewrite import a.db b.db
    refuses --force app.db onewrite import a.db app.db
    refuses --force app.db onewrite import a.db app.db/named
    refuses --force b.db onewrite export app.db b.db
    refuses --force b.db onewrite salvage app.db b.db
    ln a.db alias.db
    refuses 'both the source' a.db onewrite import a.db alias.db --force
    refuses 'both the source' app.db onewrite import app.db app.db --force
    refuses 'both the source' app.db onewrite export app.db/named app.db --force
    refuses 'not a folder' app.db onewrite export app.db app.db/out --force
    refuses 'not a container' b.db onewrite import a.db b.db/named --force

    onewrite import a.db app.db --force
    same "$(ow app.db 'SELECT count(*) FROM t') $(ow app.db/named 'SELECT count(*) FROM t')" '1 4'
}

test_bad_sources_and_names() {
    stock a.db "$(fill 1000)"
    head -c 20000 a.db >cut.db
    seq 5000 >text
    onewrite format app.db
    exits 1 'No such file' onewrite import missing.db new.db
    exits 1 'nor an SQLite database' onewrite import text new.db
    exits 1 malformed onewrite import cut.db new.db
    exits 1 'no folder or container' onewrite import a.db new.db/named
    refuses name app.db onewrite import a.db "app.db/$(printf 'n%.0s' {1..201})"
    refuses name app.db onewrite import a.db app.db/a-journal
    refuses "no database 'named'" app.db onewrite export app.db/named new.db
    onewrite import a.db app.db/named
    exits 1 'name one, such as app.db/named' onewrite export app.db new.db
    files_are a.db app.db cut.db text
    onewrite import a.db app.db
    exits 0 'leaves out 1 more' onewrite export app.db new.db
}

test_damage_is_never_exported() {
    stock ordinary.db "$(fill 1000)"
    pack
    damage app.db reference.db 9
    refuses damaged app.db onewrite export app.db out.db
    files_are app.db ordinary.db reference.db
    onewrite import ordinary.db app.db --force
    same "$(ow app.db 'SELECT count(*) FROM t' 'PRAGMA integrity_check' | xargs)" '1000 ok'
}

test_permissions_follow_the_source_or_the_replaced_file() {
    umask 022
    stock a.db "$(fill 1)"
    chmod 600 a.db
    onewrite import a.db app.db
    onewrite export app.db b.db
    same "$(stat -c %a app.db b.db | xargs)" '600 600'
    chmod 664 b.db
    ln -s b.db link.db
    onewrite export app.db link.db --force
    same "$(stat -c %a b.db) $(readlink link.db)" '664 b.db'
}

test_live_wal_and_open_transaction() {
    hold stock a.db
    tell "PRAGMA journal_mode = WAL; $(fill 500) PRAGMA cache_size = 5; BEGIN; $(fill 5000)"
    onewrite import a.db app.db
    release
    hold ow app.db
    tell "$(fill 1) PRAGMA cache_size = 5; BEGIN; $(fill 5000)"
    onewrite export app.db b.db
    release
    same "$(stock b.db 'SELECT count(*) FROM t' 'PRAGMA integrity_check' | xargs)" '501 ok'
}

# With no wal-index, a stale one, and a torn last commit.
test_wal_on_a_read_only_mount() {
    local name
    need_loop_devices
    mkdir disk
    stock a.db 'PRAGMA journal_mode = WAL' "$(fill 500)" 'PRAGMA wal_checkpoint' "$(fill 1)" \
        '.system cp a.db-shm disk/stale.db-shm' "$(fill 900)" 'DELETE FROM t WHERE id > 1000' VACUUM \
        "$(fill 1)" '.system cp a.db disk/bare.db; cp a.db-wal disk/bare.db-wal'
    for name in stale torn; do
        cp disk/bare.db disk/$name.db
        cp disk/bare.db-wal disk/$name.db-wal
    done
    cp a.db disk/closed.db
    truncate -s -1 disk/torn.db-wal
    mount_at "$scratch/view" --bind -o ro disk
    for name in closed:1001 bare:1001 stale:1001 torn:1000; do
        onewrite import "view/${name%:*}.db" app.db --force
        same "$(ow app.db 'SELECT count(*) FROM t' 'PRAGMA integrity_check' | xargs)" "${name#*:} ok"
    done
}

test_wal_that_is_opened_or_checkpointed_during_the_copy() {
    local change='UPDATE t SET n = n + 1; PRAGMA wal_checkpoint(TRUNCATE); UPDATE t SET n = n + 1;'
    need_strace
    stock a.db "PRAGMA journal_mode = WAL; $(fill 5000) ALTER TABLE t ADD n DEFAULT 0"
    pause_at pread64 60 "$PWD/a.db" onewrite import a.db app.db
    stock a.db "$change"
    resume 0 ''
    same "$(ow app.db 'SELECT min(n), max(n) FROM t')" '2|2'

    hold stock a.db
    tell 'UPDATE t SET n = 7; PRAGMA wal_checkpoint;'
    pause_at pread64 60 "$PWD/a.db" onewrite import a.db app.db --force
    tell "$change"
    resume 0 ''
    release
    same "$(ow app.db 'SELECT min(n), max(n) FROM t')" '7|7'
}

test_standard_output() {
    stock a.db "$(fill 5000)"
    onewrite import a.db app.db
    onewrite export app.db - | cmp - a.db
    onewrite export app.db - >b.db
    cmp a.db b.db
    exits 1 terminal script -qec 'onewrite export app.db -' /dev/null
    exits 1 'No space' sh -c 'onewrite export app.db - >/dev/full'
    refuses 'both the source' app.db sh -c 'onewrite export app.db - >>app.db'
    # A reader that stalls holds no writer up, and still gets one commit.
    onewrite export app.db - | { dd bs=1 count=1; ow app.db 'DELETE FROM t' VACUUM; cat; } | cmp - a.db
    files_are a.db app.db b.db
}

test_exfat_through_fuse() {
    need_loop_devices
    loop_create 16M
    mkfs.exfat "$loop"
    mount_at "$scratch/stick" -t exfat-fuse "$loop" || skip_case 'FUSE does not work here'
    stock a.db "$(fill 5000)"
    onewrite import a.db app.db
    same "$(onewrite export app.db stick/b.db 2>&1)" ''
    refuses --force stick/b.db onewrite export app.db stick/b.db
    same "$(onewrite export app.db stick/b.db --force 2>&1)" ''
    onewrite convert stick/b.db
    onewrite convert --back stick/b.db
    cmp a.db stick/b.db
    files_are a.db app.db stick stick/b.db
}

test_hot_journal() {
    stock a.db "$(fill 5000)" 'PRAGMA cache_size = 5' 'BEGIN' "UPDATE t SET body = 'torn'" \
        '.system cp a.db hot.db; cp a.db-journal hot.db-journal'
    grep -q torn hot.db
    onewrite import hot.db app.db
    same "$(ow app.db .sha3sum)" "$(stock a.db .sha3sum)"
}

# Each commit moves one unit between rows on distant pages, so a mix of two commits has a sum.
copy_beside_a_writer() {
    local shell=$1 command=$2 reader=$3 mode round
    for mode in delete wal; do
        $shell $mode.db "PRAGMA journal_mode = $mode; $(fill 20000) ALTER TABLE t ADD n DEFAULT 0"
        rm -f stop
        {
            printf '.timeout 60000\nPRAGMA synchronous = OFF;\n'
            while [[ ! -e stop && -e $mode.db ]]; do
                echo "BEGIN IMMEDIATE; UPDATE t SET n = n + 1 WHERE id = $((RANDOM % 9000 + 1));
                    UPDATE t SET n = n - 1 WHERE id = $((RANDOM % 9000 + 10001)); COMMIT;"
                sleep 0.001
            done
        } | $shell $mode.db &
        : >seen
        for ((round = 0; round < 200 && $(sort -u seen | wc -l) < 8; round++)); do
            onewrite "$command" $mode.db copy.db --force
            same "$($reader copy.db 'SELECT sum(n) FROM t' 'PRAGMA quick_check' | xargs)" '0 ok'
            $reader copy.db 'SELECT sum(abs(n)) FROM t' >>seen
        done
        touch stop
        wait $!
        ((round < 200)) || die 'the writer made no progress'
    done
}

test_import_beside_a_writer() {
    copy_beside_a_writer stock import ow
}

test_export_beside_a_writer() {
    copy_beside_a_writer ow export stock
}

test_idle_connection_sees_the_imported_database() {
    stock a.db "$(fill 1)"
    stock b.db "$(fill 2 other)"
    onewrite import a.db app.db
    hold ow app.db
    same "$(tell 'SELECT count(*) FROM t;')" 1
    onewrite import b.db app.db --force
    same "$(tell 'SELECT count(*) FROM other;')" 2
    release
}

# A commit across two databases is killed at each of its writes in turn.
test_stored_journal_never_meets_the_imported_database() {
    local write journals=0
    need_strace
    stock a.db "$(fill 500 imported)"
    ow start.db "$(fill 50)" "ATTACH 'start.db/b' AS b" "$(fill 50 b.t)"
    for write in {1..12}; do
        rm -f app.db
        cp start.db app.db
        ONEWRITE_IO=sync ONEWRITE_DEFAULT=1 signal_at KILL pwrite64 "$write" sqlite3 :memory: \
            ".load '$build/libonewrite'" '.open app.db' "ATTACH 'app.db/b' AS b" \
            'BEGIN; DELETE FROM t; DELETE FROM b.t; COMMIT' || true
        ! onewrite log app.db | grep ' b-journal' || journals=$((journals + 1))
        onewrite import a.db app.db/b --force
        same "$(ow app.db/b 'PRAGMA integrity_check' .sha3sum)" "$(stock a.db 'PRAGMA integrity_check' .sha3sum)"
    done
    ((journals > 0)) || die 'no run left a journal'
}

test_target_in_use_is_refused() {
    ow app.db "$(fill 1)"
    hold stock b.db
    tell "PRAGMA journal_mode = WAL; $(fill 2)"
    refuses 'in use' b.db onewrite export app.db b.db --force
    release
    hold ow app.db
    tell "PRAGMA journal_mode = WAL; $(fill 1)"
    refuses 'in use' app.db onewrite import b.db app.db --force
    release
}

test_leftover_wal_never_meets_the_new_file() {
    ow app.db "PRAGMA journal_mode = WAL; $(fill 1)"
    stock old.db 'PRAGMA journal_mode = WAL' "$(fill 900)" '.system cp old.db-wal b.db-wal'
    exits 1 'b.db-wal is left from another' onewrite export app.db b.db
    onewrite export app.db b.db --force
    same "$(stock b.db 'SELECT count(*) FROM t')" 1
}

test_interruption_leaves_nothing() {
    local signal status before
    need_strace
    stock a.db "$(fill 100000)"
    stock b.db "$(fill 2)"
    onewrite import a.db app.db
    ow store.db "$(fill 3)"
    before=$(cksum b.db; onewrite ls store.db)
    for signal in TERM KILL; do
        status=$((128 + $(kill -l $signal)))
        exits $status '' signal_at $signal pread64 2000 onewrite import a.db new.db
        exits $status '' signal_at $signal pread64 2000 onewrite import a.db b.db --force
        exits $status '' signal_at $signal pread64 2000 onewrite import a.db store.db --force
        exits $status '' signal_at $signal pread64 2000 onewrite import a.db store.db/named
        exits $status '' signal_at $signal pwrite64 1000 onewrite export app.db new.db
        exits $status '' signal_at $signal pwrite64 1000 onewrite export app.db b.db --force
        exits $status '' signal_at $signal pwrite64 1000 onewrite salvage app.db new.db
        files_are a.db app.db b.db store.db
        # Only a process that is killed outright cannot take the new, still empty name back.
        [[ $signal != KILL ]] || before+=$'\n'$(printf '%13d  store.db/named' 0)
        same "$(cksum b.db; onewrite ls store.db)" "$before"
        same "$(ow store.db 'SELECT count(*) FROM t')" 3
        onewrite check store.db
    done
}

test_file_system_without_nameless_files() {
    local without=(strace -f -o ../trace -P /proc/self/fd -e 'inject=/access:error=ENOENT')
    need_strace
    stock a.db "$(fill 5000)"
    "${without[@]}" onewrite import a.db app.db
    grep INJECTED ../trace
    strace -o /dev/null -e inject=renameat2:error=EINVAL onewrite export app.db b.db
    same "$(stock b.db .sha3sum)" "$(stock a.db .sha3sum)"
    exits 1 'Input/output error' strace -f -o /dev/null -e inject=renameat2:error=EIO onewrite export app.db c.db
    files_are a.db app.db b.db
}

# Whichever flush fails, the last one of the close included, no new file appears.
test_failed_flush_leaves_nothing() {
    local flush count
    need_strace
    export ONEWRITE_IO=sync
    stock a.db "$(fill 5000)"
    strace -o ../trace -e trace=fdatasync onewrite import a.db app.db
    count=$(grep -c ^fdatasync ../trace)
    for ((flush = 1; flush <= count; flush++)); do
        exits 1 'Input/output error' strace -o /dev/null -e inject=fdatasync:error=EIO:when=$flush \
            onewrite import a.db new.db
    done
    exits 1 'Input/output error' strace -o /dev/null -e inject=fsync:error=EIO onewrite export app.db new.db
    files_are a.db app.db
}

test_full_disk_leaves_nothing() {
    need_loop_devices
    stock a.db "$(fill 100000)"
    onewrite import a.db app.db
    mount_at "$scratch/small" -t tmpfs -o size=4M tmpfs
    ow small/store.db "$(fill 3)"
    exits 1 'No space' onewrite import a.db small/new.db
    exits 1 'No space' onewrite export app.db small/new.db
    exits 1 'No space' onewrite salvage app.db small/new.db
    exits 1 space onewrite import a.db small/store.db/named
    exits 1 space onewrite import a.db small/store.db --force
    files_are a.db app.db small small/store.db
    same "$(onewrite ls small/store.db | wc -l) $(ow small/store.db 'SELECT count(*) FROM t')" '1 3'
    (($(stat -c %s small/store.db) <= 1 << 20)) || die 'the container kept the space'
}

test_device() {
    need_loop_devices
    stock a.db "$(fill 1000)"
    stock big.db "$(fill 100000)"
    loop_create 8M
    refuses 'onewrite format' "$loop" onewrite import a.db "$loop" --force
    onewrite format "$loop"
    onewrite import a.db "$loop"
    exits 1 full onewrite import big.db "$loop" --force
    exits 1 full onewrite import big.db "$loop/named"
    same "$(onewrite ls "$loop" | wc -l)" 1
    onewrite import a.db "$loop/named"
    onewrite check "$loop"
    onewrite export "$loop" b.db
    same "$(stock b.db .sha3sum)" "$(stock a.db .sha3sum)"
    ow app.db "$(fill 1)"
    refuses 'is a device' "$loop" onewrite export app.db "$loop" --force
}

run_cases tool/transfer
