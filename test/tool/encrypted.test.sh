#!/bin/bash
# Databases that only their own program can read are copied as bytes.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

rows='CREATE TABLE IF NOT EXISTS t (body); WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000)
    INSERT INTO t SELECT hex(randomblob(50)) FROM n;'
key="PRAGMA key = \"x'$(printf '5a%.0s' {1..32})'\";"

# cipher FILE LINE...
cipher() {
    printf '%s\n' "$key" "${@:2}" | sqlcipher -bail -batch -init /dev/null "$1" | sed '1{/^ok$/d}'
}

test_import_export_and_convert() {
    cipher a.db "$rows"
    cp a.db original
    onewrite import a.db app.db
    onewrite import app.db app.db/copy
    onewrite export app.db/copy b.db
    onewrite salvage app.db/copy c.db
    onewrite export app.db/copy b.db --force
    onewrite convert a.db
    onewrite export a.db - >d.db
    onewrite convert --back a.db
    for file in {a,b,c,d}.db; do
        cmp "$file" original
    done
    exits 1 'encrypted SQLite database, not a container' onewrite check a.db
}

test_salvage_keeps_the_bytes_around_damage() {
    cipher ordinary.db "$rows"
    pack
    damage app.db reference.db 9@200:1
    exits 0 'repaired: a flipped bit' onewrite salvage app.db out.db
    cmp out.db ordinary.db
    damage app.db reference.db 1@3000:3
    exits 1 'it is encrypted' onewrite salvage app.db out.db --force
    same "$(stat -c %s out.db)" "$(stat -c %s ordinary.db)"
    cmp -i 4096 out.db ordinary.db
}

test_wal_live_or_left_behind() {
    hold sqlcipher -batch a.db
    tell "$key PRAGMA journal_mode = WAL; $rows PRAGMA cache_size = 5; BEGIN; $rows"
    onewrite import a.db live.db
    cp a.db left.db
    cp a.db-wal left.db-wal
    release
    refuses 'only its own program' left.db-wal onewrite convert left.db
    onewrite import left.db live.db/left
    for source in live.db live.db/left; do
        onewrite export $source out.db --force
        same "$(cipher out.db 'SELECT count(*) FROM t;' 'PRAGMA integrity_check;' | xargs)" '2000 ok'
    done

    # A cipher below SQLite changes a frame after its checksum was taken.
    printf 12345678 | dd of=left.db-wal bs=1 seek=200 conv=notrunc
    refuses 'without the key' left.db-wal onewrite import left.db new.db
}

test_hot_journal_is_left_to_the_owner_of_the_key() {
    hold sqlcipher -batch a.db
    tell "$key $rows PRAGMA cache_size = 5; BEGIN; UPDATE t SET body = 'torn';"
    cp a.db hot.db
    cp a.db-journal hot.db-journal
    release
    refuses 'hot journal' hot.db-journal onewrite import hot.db app.db
    refuses 'hot journal' hot.db onewrite convert hot.db
}

test_checksummed_header_is_not_touched() {
    stock a.db '.filectrl reserve_bytes 8' "$(fill 100)"
    ow app.db "$(fill 3)"
    hold ow app.db
    tell 'SELECT count(*) FROM t;'
    exits 1 'in use' onewrite import a.db app.db --force
    release
    onewrite import a.db app.db --force
    onewrite export app.db - | cmp - a.db
}

test_what_is_plainly_no_database_is_refused() {
    local file
    seq 50000 | head -c 8192 >text || true
    head -c 8192 /dev/zero >zeros
    head -c 8192 "$build/onewrite" >program
    head -c 8191 /dev/urandom >odd
    seq 50000 | gzip >zipped
    truncate -s 8192 zipped
    for file in *; do
        refuses 'nor an SQLite database' "$file" onewrite import "$file" app.db
        refuses 'nor an SQLite database' "$file" onewrite convert "$file"
    done
    files_are odd program text zeros zipped
}

run_cases tool/encrypted
