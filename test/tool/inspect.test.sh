#!/bin/bash
# info, ls, log, check, rm and compact.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

make_three() {
    ow app.db "$(fill 100)"
    ow app.db/b 'PRAGMA page_size = 1024' 'PRAGMA journal_mode = WAL' "$(fill 1)"
    ow app.db/a "$(fill 1)"
}

test_json_keys_are_those_of_release_1() {
    make_three
    onewrite info app.db --json >info.json
    same "$(stock :memory: "SELECT key FROM json_tree(CAST(readfile('info.json') AS TEXT))
        WHERE typeof(key) = 'text' AND fullkey NOT GLOB '*[[][12]]*'" | xargs)" \
        "$(xargs <<<'path format_version id block_bytes commit_unit size_bytes free_bytes
        log_size_bytes log_used_bytes log_records log_sealed log_path log_backend backend
        lifetime_asked_bytes lifetime_device_bytes device kind read_only volatile
        logical_sector_bytes physical_sector_bytes write_cache fua discard erase_bytes emmc
        databases name size_bytes page_bytes journal_mode')"
}

test_info_agrees_with_sql() {
    local key
    make_three
    onewrite info app.db --json >info.json
    for key in format_version size_bytes log_used_bytes lifetime_asked_bytes lifetime_device_bytes; do
        same "$(json info.json "\$.$key")" "$(ow app.db "SELECT value FROM onewrite_stats WHERE name = '$key'")"
        (($(json info.json "\$.$key") > 0))
        onewrite info app.db | grep -E "^$key: +$(json info.json "\$.$key")\b"
    done
    same "$(json info.json $.size_bytes)" "$(stat -c %s app.db)"
    same "$(json info.json '$.databases[2]')" \
        "'{\"name\":\"b\",\"size_bytes\":2048,\"page_bytes\":1024,\"journal_mode\":\"wal\"}'"
}

test_info_on_a_worn_card() {
    onewrite format app.db
    "$build/test/onewrite-on-card" info app.db --json >info.json
    same "$(json info.json $.device.emmc)" "'$(tr -d ' \n' <<<'{"life_time_a": 3, "life_time_b": 11,
        "pre_eol": 2, "reliable_sectors": 8, "enhanced_reliable": null, "writes_protected": false}')'"
    output=$("$build/test/onewrite-on-card" info app.db | xargs)
    says 'emmc: life_time_a: 3 (20% to 30% of its rated life used) life_time_b: 11 (past its rated life)'
    says 'pre_eol: 2 (warning) reliable_sectors: 8 writes_protected: no'
}

test_looking_writes_nothing() {
    local command before
    ow live.db "$(fill 100)" "$(fill 1)" '.system cp live.db app.db'
    touch -d 2001-01-01 app.db
    before=$(stat -c %Y app.db; cksum app.db)
    for command in info ls log check; do
        onewrite $command app.db
    done
    onewrite export app.db a.db
    onewrite salvage app.db b.db
    same "$(stat -c %Y app.db; cksum app.db)" "$before"
    same "$(stock a.db 'SELECT count(*) FROM t') $(stock b.db 'SELECT count(*) FROM t')" '101 101'
    onewrite info app.db | grep -E '^log_sealed: +no'
}

test_looking_beside_an_open_transaction() {
    local command
    hold ow app.db
    tell "$(fill 100) PRAGMA cache_size = 5; BEGIN; $(fill 50000)"
    for command in info ls log check; do
        onewrite $command app.db
    done
    exits 1 'cannot compact' onewrite compact app.db
    exits 1 'in use' onewrite salvage app.db out.db
    same "$(tell 'COMMIT; SELECT count(*) FROM t;')" 50100
    release
}

test_read_only_medium() {
    local command
    need_loop_devices
    mkdir disk
    ow live.db "$(fill 100)" '.system cp live.db disk/app.db'
    mount_at "$scratch/view" --bind -o ro disk
    for command in info ls log check; do
        onewrite $command view/app.db
    done
    onewrite export view/app.db out.db
    same "$(stock out.db 'SELECT count(*) FROM t')" 100
    exits 1 'read' onewrite compact view/app.db
    exits 1 'read' onewrite import out.db view/app.db/named
}

test_ls_and_rm() {
    make_three
    same "$(onewrite ls app.db | xargs)" '20480 app.db 8192 app.db/a 2048 app.db/b'
    refuses 'default database' app.db onewrite rm app.db
    refuses 'app.db/c' app.db onewrite rm app.db/c
    hold ow app.db/a
    tell 'SELECT count(*) FROM t;'
    refuses 'app.db/a' app.db onewrite rm app.db/a
    onewrite rm app.db/b
    release
    onewrite ls app.db --json >ls.json
    same "$(json ls.json '$[1].name') $(json ls.json '$[2]')" "'a' NULL"
    onewrite check app.db
}

test_log_lists_each_commit() {
    local before
    ow app.db "$(fill 10)"
    before=$(onewrite log app.db | grep -c ^record)
    ow app.db "UPDATE t SET body = 'x' WHERE id = 5" "UPDATE t SET body = 'y' WHERE id = 5"
    same "$(onewrite log app.db | grep -c ^record)" $((before + 2))
    onewrite log app.db | tail -n 1 | grep -E '^  (ranges|lz4-delta) +\(default\)  page [01] in [0-9]+ bytes$'
}

test_check_names_each_damaged_page() {
    touch app.db
    stock ordinary.db "$(fill 1000)"
    onewrite import ordinary.db app.db/sensors
    onewrite compact app.db
    exits 0 'app.db: ok' onewrite check app.db
    damage app.db ordinary.db 5 20
    refuses 'damaged: 2 findings' app.db onewrite check app.db
    same "$(grep -c sensors <<<"$output")" 2
}

test_check_finds_a_cut_and_a_damaged_log() {
    ow app.db "$(fill 1)" "INSERT INTO t (body) VALUES ('Needle-0123456789')" "$(fill 1)"
    head -c 100000 app.db >cut.db
    refuses 'is damaged' cut.db onewrite check cut.db
    LC_ALL=C sed -i 's/Needle/Noodle/' app.db
    refuses 'is damaged' app.db onewrite check app.db
    says record
}

test_check_as_json() {
    stock ordinary.db "$(fill 1000)"
    pack
    onewrite check app.db --json >out.json
    same "$(json out.json $)" "'"'{"path":"app.db","findings":[],"ok":true}'"'"
    damage app.db reference.db 5 20
    exits 1 '2 findings' sh -c 'onewrite check app.db --json >out.json'
    same "$(json out.json $.ok) $(json out.json '$.findings[2]')" '0 NULL'
    [[ $(json out.json '$.findings[1]') == *damaged* ]]
    exits 1 'not a container' sh -c 'onewrite check ordinary.db --json >out.json'
    [[ ! -s out.json ]]
}

test_compact_waits_for_a_writer() {
    need_strace
    hold ow app.db
    tell "$(fill 100) BEGIN; $(fill 1)"
    pause_at clock_nanosleep 3 '' onewrite compact app.db
    tell 'COMMIT;'
    resume 0 'bytes before'
    release
    same "$(ow app.db 'SELECT count(*) FROM t')" 101
}

test_compact_shrinks_and_scrubs() {
    local before
    ow app.db "$(fill 100)"
    ow app.db/gone "$(fill 50000 secret)"
    ow app.db/kept "$(fill 5000)"
    onewrite rm app.db/gone
    ow app.db/kept "INSERT INTO t (body) VALUES ('Needle-0123456789')" \
        'PRAGMA secure_delete = ON' "DELETE FROM t WHERE body LIKE 'Needle%'"
    before=$(ow app.db/kept .sha3sum)
    grep -q secret app.db
    grep -q Needle app.db
    exits 0 'bytes before' onewrite compact app.db
    exits 1 '' grep -E 'Needle|secret' app.db
    (($(stat -c %s app.db) < 1 << 20)) || die "it still has $(stat -c %s app.db) bytes"
    same "$(ow app.db/kept .sha3sum)" "$before"
    onewrite check app.db
}

test_compact_scrubs_a_device_and_a_second_log() {
    need_loop_devices
    loop_create 8M
    onewrite format "$loop" --journal fast.log --journal-size 1 --force-volatile
    ow "$loop/gone" "$(fill 20000 secret)" "INSERT INTO secret (body) VALUES ('Needle-0123456789')"
    grep -q Needle fast.log
    grep -q secret "$loop"
    onewrite rm "$loop/gone"
    onewrite compact "$loop"
    exits 1 '' grep -E 'Needle|secret' "$loop" fast.log
}

run_cases tool/inspect
