#!/bin/bash
# Slips of the user's that must not cost data.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

test_log_named_like_a_side_file() {
    local name
    ow app.db "$(fill 3)"
    ln -s later.db-wal link
    ln -s real.log link.db-journal
    for name in app.db-{journal,wal,shm,mj0A1B2C93D} later.db-journal APP.DB-WAL link link.db-journal; do
        refuses 'side file' app.db onewrite attach app.db --journal "$name" --force --force-volatile
        exits 1 'side file' onewrite format new.db --journal "$name" --force-volatile
    done
    files_are app.db link link.db-journal
}

test_target_named_like_a_side_file() {
    stock a.db "$(fill 3)"
    ow app.db "$(fill 3)"
    exits 1 'side file of' onewrite format a.db-journal
    exits 1 'side file of' onewrite import a.db a.db-wal --force
    exits 1 'side file of' onewrite export app.db a.db-shm --force
    exits 1 'side file of' onewrite salvage app.db app.db-journal
    onewrite export app.db travel-journal
    files_are a.db app.db travel-journal
}

test_log_that_has_such_a_name_already_is_never_removed() {
    onewrite format app.db --journal log --journal-size 1 --force-volatile
    ow other.db "$(fill 3)"
    stock a.db "$(fill 3)"
    mv log a.db-journal
    refuses 'second log' a.db-journal onewrite export other.db a.db --force
    refuses 'second log' a.db-journal onewrite import a.db new.db
    refuses 'second log' a.db-journal onewrite convert a.db
}

# in_own_dev COMMAND...: with a /dev of the test's own, which has only shm in it.
in_own_dev() {
    # shellcheck disable=SC2016 # the inner shell expands these
    unshare --mount sh -c 'mount -t tmpfs dev /dev && mkdir /dev/mapper /dev/shm &&
        mount -t tmpfs shm /dev/shm && "$@"; status=$?
        find /dev -path /dev/shm -prune -o -type f -printf "left %p\n"; exit $status' - "$@"
}

test_mistyped_device() {
    local path command
    need_root
    unshare --mount true || skip_case 'no mount namespaces here'
    stock a.db "$(fill 3)"
    ow app.db "$(fill 3)"
    ln -s /dev/mmcblk0p9 link
    for path in /dev/mmcblk0p9 /dev/mapper/vg-data /dev/shm/../sdz1 link; do
        for command in 'format --force' 'import a.db' 'export app.db' 'salvage app.db' \
            'attach app.db --force-volatile --journal'; do
            # shellcheck disable=SC2086 # several words
            exits 1 'there is no device /dev/' in_own_dev onewrite $command $path
            [[ $output != *left* ]] || die "$output"
        done
    done
    exits 0 'gone after a restart' in_own_dev onewrite format /dev/shm/app.db
    exits 0 'gone after a restart' in_own_dev onewrite import a.db /dev/shm/app.db
}

test_check_does_not_pass_a_file_of_no_bytes() {
    touch cut.db
    refuses '0 bytes' cut.db onewrite check cut.db
    onewrite format blank.db
    exits 0 'holds no data' onewrite check blank.db
}

test_nothing_never_replaces_data() {
    local source command
    stock backup.db "$(fill 3)"
    stock w.db 'PRAGMA journal_mode = WAL' "$(fill 3)" '.system cp w.db wal.db; cp w.db-wal wal.db-wal'
    ow good.db "$(fill 3)" "ATTACH 'good.db/named' AS n" "$(fill 4 n.t)"
    touch cut.db
    onewrite format blank.db
    ow no-tables.db 'PRAGMA user_version = 1'
    for source in cut.db blank.db no-tables.db; do
        for command in export salvage import; do
            refuses 'an empty database' backup.db onewrite $command $source backup.db --force
        done
        refuses 'an empty database' wal.db-wal onewrite export $source wal.db --force
        refuses 'an empty database' good.db onewrite export $source good.db --force
        exits 1 'an empty database' onewrite import $source good.db --force
        exits 1 'an empty database' onewrite import $source good.db/named --force
    done
    same "$(ow good.db 'SELECT count(*) FROM t') $(ow good.db/named 'SELECT count(*) FROM t')" '3 4'
    exits 0 'is empty' onewrite export cut.db new.db
    exits 1 'is empty' onewrite export cut.db -
}

test_noise_never_replaces_a_database() {
    stock backup.db "$(fill 1000)"
    onewrite import backup.db good.db
    stock :memory: "SELECT writefile('noise', randomblob(65536))"
    { head -c 100 backup.db; head -c $(($(stat -c %s backup.db) - 100)) /dev/zero; } >hollow
    for source in noise hollow; do
        exits 1 'encrypted or unreadable' onewrite import $source good.db --force
        onewrite import $source $source.db
        refuses 'encrypted or unreadable' backup.db onewrite export $source.db backup.db --force
    done
    same "$(ow good.db .sha3sum)" "$(stock backup.db .sha3sum)"
}

run_cases tool/slips
