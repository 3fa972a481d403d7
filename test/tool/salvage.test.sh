#!/bin/bash
# salvage. reference.db is the undamaged database, and tells which rows each page held.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

# It parses whatever bytes it finds, so it runs under the sanitizers, with a status of their own.
PATH=$build/unit-asan:$PATH
export ASAN_OPTIONS=exitcode=9 UBSAN_OPTIONS=exitcode=9

# salvage STATUS: also checks that the result is sound and that the source is unchanged.
salvage() {
    local before
    before=$(cksum app.db)
    exits "$1" '' onewrite salvage app.db out.db --force
    echo "$output"
    same "$(cksum app.db) $(stock out.db 'PRAGMA integrity_check')" "$before ok"
}

both() {
    stock reference.db "ATTACH 'out.db' AS out" "$@" | xargs
}

# lacks TABLE COUNT: exactly so many rows are missing, and no row is wrong.
lacks() {
    same "$(both "SELECT count(*) FROM (SELECT * FROM main.$1 EXCEPT SELECT * FROM out.$1)" \
        "SELECT count(*) FROM (SELECT * FROM out.$1 EXCEPT SELECT * FROM main.$1)")" "$2 0"
}

# The report's lines for table t are the runs of rowids that it really lacks.
ranges_are_exact() {
    same "$(grep "^lost: table 't'" <<<"$output" | xargs -d '\n')" "$(stock reference.db "ATTACH 'out.db' AS out" "
        SELECT 'lost: table ''t'': all rows with rowid ' || min(id) || ' to ' || max(id)
        FROM (SELECT id, id - row_number() OVER (ORDER BY id) AS run FROM main.t
              WHERE id NOT IN (SELECT id FROM out.t)) GROUP BY run ORDER BY 1 * min(id)" | xargs -d '\n')"
}

cells() {
    stock reference.db "SELECT sum(ncell) FROM dbstat WHERE pageno IN ($(IFS=,; echo "$*"))"
}

# nth N CONDITION: the Nth such page in key order.
nth() {
    pages "$2 ORDER BY path LIMIT 1 OFFSET $1"
}

# How many rows of t are somewhere in the result.
rescued() {
    local table query='SELECT NULL, NULL'
    for table in $(stock out.db "SELECT name FROM sqlite_schema WHERE name = 't' OR sql LIKE '%, c1%'"); do
        query+=" UNION SELECT $([[ $table == t ]] && echo id, body || echo source_rowid, c1) FROM out.$table"
    done
    both "SELECT count(*) FROM (SELECT * FROM ($query) INTERSECT SELECT * FROM main.t)"
}

# flip FILE OFFSET MASK
flip() {
    printf %b "$(printf '\\x%02x' $(($(od -An -tu1 -j"$2" -N1 "$1") ^ $3)))" |
        dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# wipe FILE FIRST_BLOCK COUNT
wipe() {
    dd if=/dev/zero of="$1" bs=4096 seek="$2" count="$3" conv=notrunc status=none
}

# The offset of the log of app.db, from the first extent of the first superblock.
log_offset() {
    echo $(($(od -An -tu4 -j$((65536 + 768)) -N4 app.db) * 4096))
}

# recover FILE: makes recovered.db with the stock shell. Fails unless that has rows of t.
recover() {
    rm -f recovered.db
    sqlite3 -cmd ".load '$build/test/dbpage'" "$1" .recover | sqlite3 recovered.db || true
    [[ $(stock recovered.db 'SELECT count(*) > 0 FROM t') == 1 ]]
}

# transfers COUNT: SQL that moves money between the accounts, in so many commits.
transfers() {
    stock :memory: "SELECT printf('UPDATE t SET balance = balance + iif(id = %d, 7, -7) WHERE id IN (%d, %d);',
        a, a, a % 4000 + 1 + (value * 31 % 3000) * (a < 1000))
        FROM (SELECT value, value * 7919 % 4000 + 1 AS a FROM generate_series(1, $1))"
}

# bank [OPTION...]: 4,000 accounts with 100 each, whose last checkpoint has carried deltas. The
# options are for attaching a second log.
bank() {
    ow app.db 'CREATE TABLE t (id INTEGER PRIMARY KEY, body, balance)' \
        'INSERT INTO t SELECT value, hex(sha3(value)), 100 FROM generate_series(1, 4000)'
    onewrite compact app.db
    (($# == 0)) || onewrite attach app.db "$@"
    transfers 1000 | ow app.db
    onewrite export app.db reference.db
    same "$(stock reference.db 'SELECT sum(balance) FROM t')" 400000
    (($(onewrite log app.db | awk '/^record/ { n++ } n == 1' | wc -l) > 20)) || die 'nothing is carried'
}

leaf="pagetype = 'leaf'"

every_kind_of_object() {
    cat <<'END'
PRAGMA user_version = -3; PRAGMA application_id = 77;
CREATE TABLE "o'dd ""name" ("rowid", oid, b BLOB, r REAL);
INSERT INTO "o'dd ""name" (_rowid_, "rowid", oid, b, r) VALUES
    (-9223372036854775808, 'é𝄞', NULL, x'', 1.0), (-1, '', -1, x'00ff', -1e300),
    (5, 0, 1, zeroblob(9000), 0.1), (9223372036854775807, 1 << 40, -(1 << 62), 8388608, -129);
CREATE TABLE auto (id INTEGER PRIMARY KEY AUTOINCREMENT, v UNIQUE ON CONFLICT REPLACE);
INSERT INTO auto (v) VALUES (1), (2), (3); DELETE FROM auto WHERE v = 3;
CREATE TABLE keyed (v, a TEXT COLLATE NOCASE, g AS (v + 1), b, PRIMARY KEY (b DESC, a)) WITHOUT ROWID;
INSERT INTO keyed SELECT value, hex(sha3(value)), value % 7 FROM generate_series(1, 500);
CREATE TABLE computed (a, v AS (a * 2), s AS (a * 3) STORED, id INTEGER PRIMARY KEY, z);
INSERT INTO computed (a, z) VALUES (1, 'x'), (2, 'y');
ALTER TABLE computed ADD late DEFAULT 'old'; INSERT INTO computed (a, late) VALUES (3, NULL);
CREATE TABLE backwards (id INTEGER PRIMARY KEY DESC, v INT) STRICT;
INSERT INTO backwards VALUES (7, 1), (3, 2);
CREATE VIRTUAL TABLE words USING fts5(body); INSERT INTO words VALUES ('one write'), ('two writes');
CREATE VIEW seen AS SELECT * FROM auto;
CREATE TRIGGER counted AFTER INSERT ON auto BEGIN INSERT INTO computed (a) VALUES (99); END;
CREATE INDEX partial ON keyed (v + 1) WHERE v > 5;
ANALYZE;
END
}

test_sound_container_is_copied_exactly() {
    stock ordinary.db "$(every_kind_of_object)"
    pack
    salvage 0
    says 'nothing was lost'
    cmp -i 100 out.db reference.db
}

test_damaged_index_costs_nothing() {
    local settings describe=('PRAGMA page_size' 'PRAGMA encoding' 'PRAGMA user_version'
        'PRAGMA application_id' 'PRAGMA auto_vacuum' 'PRAGMA journal_mode' .sha3sum
        'SELECT type, name, tbl_name, sql FROM sqlite_schema ORDER BY name'
        'SELECT * FROM sqlite_sequence' 'SELECT * FROM sqlite_stat1'
        'SELECT _rowid_ FROM "o'"'"'dd ""name"' "SELECT rowid FROM words('writes')")
    for settings in 'PRAGMA auto_vacuum = 2' "PRAGMA encoding = 'UTF-16be'; PRAGMA page_size = 16384" \
        "PRAGMA encoding = 'UTF-16le'; PRAGMA journal_mode = WAL"; do
        rm -f ./*.db
        stock ordinary.db "$settings; $(every_kind_of_object) $(fill 3000) CREATE INDEX i ON t (body)"
        pack
        damage app.db reference.db "$(nth 0 "name = 'i'")" "$(nth 3 "name = 'i' AND $leaf")"
        salvage 0
        says 'unreadable: bytes'
        same "$(stock out.db "${describe[@]}")" "$(stock reference.db "${describe[@]}")"
    done
}

test_lost_leaves_are_reported_by_rowid() {
    local bad
    stock ordinary.db "$(fill 3000) $(fill 100 other) CREATE INDEX i ON t (body)"
    pack
    mapfile -t bad < <(for n in 5 6 30; do nth $n "name = 't' AND $leaf"; done)
    damage app.db reference.db "${bad[@]}"
    salvage 1
    lacks t "$(cells "${bad[@]}")"
    lacks other 0
    ranges_are_exact
    says "table 't': rescued $((3000 - $(cells "${bad[@]}"))) rows"
}

test_rows_behind_interior_pages_are_found_and_deleted_ones_are_not() {
    local page
    stock ordinary.db "PRAGMA secure_delete = OFF; $(fill 40000) $(fill 3000 twin) $(fill 500 dropped)
        DELETE FROM t WHERE id BETWEEN 100 AND 900; DROP TABLE dropped"
    pack
    cp app.db sound.db
    damage app.db reference.db "$(nth 1 "name = 't' AND pagetype = 'internal'")"
    salvage 0
    says "table 't': found all rows below"
    lacks t 0
    cp sound.db app.db
    damage app.db reference.db "$(nth 0 "name = 't'")"
    salvage 0
    lacks t 0
    cp sound.db app.db
    page=$(nth 50 "name = 't' AND $leaf")
    damage app.db reference.db "$(nth 1 "name = 't' AND pagetype = 'internal'")" "$page"
    salvage 1
    lacks t "$(cells "$page")"
    says "$(both "SELECT 'any rows with rowid ' || min(id) || ' to ' || max(id)
        FROM main.t WHERE id NOT IN (SELECT id FROM out.t)")"
    lacks twin 0
}

test_lost_leaf_at_the_edge_of_a_found_subtree() {
    local page
    stock ordinary.db "$(fill 40000)"
    pack
    page=$(pages "path = '/001/000/' AND name = 't'")
    damage app.db reference.db 2 "$page"
    salvage 1
    lacks t "$(cells "$page")"
    ranges_are_exact
}

test_rows_that_fit_two_tables_go_to_neither() {
    stock ordinary.db "$(fill 500) $(fill 400 twin) CREATE TABLE lost_and_found (mine)"
    pack
    damage app.db reference.db "$(nth 0 "name = 't'")" "$(nth 0 "name = 'twin'")"
    salvage 1
    says 'which table 900 rows belonged to'
    lacks t 500
    lacks twin 400
    same "$(both 'SELECT count(*) FROM out.lost_and_found_2 WHERE (source_rowid, c1) IN
        (SELECT * FROM main.t UNION SELECT * FROM main.twin)')" 900
}

test_without_the_free_list_no_orphan_is_trusted() {
    stock ordinary.db "PRAGMA secure_delete = OFF; $(fill 3000) DELETE FROM t WHERE id > 1000"
    pack
    damage app.db reference.db $((16#$(od -An -tx1 -j32 -N4 reference.db | tr -d ' ')))
    salvage 0
    lacks t 0
    damage app.db reference.db "$(nth 0 "name = 't'")"
    salvage 1
    says 'whether they had been deleted'
    lacks t 1000
    same "$(both 'SELECT count(*) FROM main.t WHERE body IN (SELECT c1 FROM out.lost_and_found)')" 1000
}

test_table_without_rowids() {
    local page
    stock ordinary.db "CREATE TABLE t (body, id PRIMARY KEY) WITHOUT ROWID;
        INSERT INTO t SELECT hex(sha3(value)), value FROM generate_series(1, 2000)"
    pack
    page=$(nth 4 "name = 't' AND $leaf")
    cp app.db sound.db
    damage app.db reference.db "$page"
    salvage 1
    lacks t "$(cells "$page")"
    says "$(both "SELECT 'all rows after (' || (min(id) - 1) || ') before (' || (max(id) + 1) || ')'
        FROM main.t WHERE id NOT IN (SELECT id FROM out.t)")"
    cp sound.db app.db
    damage app.db reference.db 2
    salvage 1
    lacks t "$(cells 2)"
}

test_row_with_a_lost_overflow_page_keeps_its_first_values() {
    stock ordinary.db 'CREATE TABLE t (title, body)' "INSERT INTO t VALUES ('a', randomblob(20000)),
        ('b', randomblob(20000)), ('c', randomblob(20000))"
    pack
    damage app.db reference.db "$(nth 5 "pagetype = 'overflow'")"
    salvage 1
    says "table 't': rowid 2, but for its first 1 of 2 values"
    lacks t 1
    same "$(stock out.db 'SELECT * FROM lost_and_found')" 't|2|2|1|b'
}

test_large_page_loses_only_the_rows_in_the_bad_block() {
    stock ordinary.db "PRAGMA page_size = 65536; $(fill 3000)"
    pack
    damage app.db reference.db "$(nth 1 "name = 't' AND $leaf")+7"
    salvage 1
    same "$(both 'SELECT 3000 - count(*) BETWEEN 37 AND 40 FROM out.t')" 1
    lacks t "$(both 'SELECT 3000 - count(*) FROM out.t')"
}

test_small_pages_share_a_block() {
    local first
    stock ordinary.db "PRAGMA page_size = 512; $(fill 3000)"
    pack
    first=$(stock reference.db "SELECT min(pageno) FROM dbstat WHERE $leaf AND pageno > 100
        GROUP BY (pageno - 1) / 8 HAVING count(*) = 8 LIMIT 1")
    damage app.db reference.db "$first"
    salvage 1
    lacks t "$(cells "$(seq -s , "$first" $((first + 7)))")"
    ranges_are_exact
}

test_lost_first_page() {
    stock ordinary.db "PRAGMA page_size = 8192; $(fill 3000) $(fill 20 other)"
    pack
    damage app.db reference.db 1
    salvage 1
    says 'lost: the header'
    same "$(both 'PRAGMA out.page_size' 'SELECT count(*) FROM out.lost_and_found GROUP BY root_page')" \
        '8192 3000 20'
}

test_schema_comes_from_an_old_log_when_the_end_is_cut_off() {
    # Enough for a checkpoint at closing, and too little for the log to wrap before that.
    ow app.db "$(fill 4000)" 'PRAGMA synchronous = OFF' \
        "$(seq -f "UPDATE t SET body = body || 'x' WHERE id = %g;" 1 2 4000)"
    onewrite export app.db reference.db
    truncate --size $(($(stat -c %s app.db) / 2)) app.db
    salvage 1
    says 'taken from an earlier copy of the schema'
    same "$(stock out.db 'SELECT count(*) FROM t')" 4000
}

test_large_pages_with_an_empty_middle_are_found_without_their_map() {
    stock ordinary.db "PRAGMA page_size = 32768; $(fill 400)"
    pack
    damage app.db reference.db 1^
    salvage 1
    lacks t 0
}

test_schema_behind_a_lost_first_page() {
    local n
    stock ordinary.db "PRAGMA encoding = 'UTF-16le'; $(for n in {1..60}; do fill 50 "t$n"; done)"
    pack
    damage app.db reference.db 1
    salvage 1
    same "$(stock out.db .dump 'PRAGMA encoding')" "$(stock reference.db .dump 'PRAGMA encoding')"
}

test_functions_and_collations_of_the_application() {
    stock ordinary.db "CREATE TABLE t (id INTEGER PRIMARY KEY, body COLLATE uint CHECK (sha3(body) != ''));
        $(fill 500) CREATE INDEX i ON t (id, body COLLATE binary); CREATE INDEX hashed ON t (sha3(body));
        CREATE TABLE derived (a, b AS (sha3(a)) STORED); INSERT INTO derived VALUES (5)"
    pack
    damage app.db reference.db "$(nth 0 "name = 'i'")"
    salvage 1
    says "collation 'uint'"
    says "lost: index 'hashed' (it needs a function of the application): CREATE INDEX hashed"
    lacks t 0
    same "$(stock out.db 'SELECT source_table, c0 FROM lost_and_found')" 'derived|5'
}

test_one_flipped_bit_anywhere_is_repaired() {
    local block at repairs=0
    stock ordinary.db "$(fill 300) CREATE INDEX i ON t (body)"
    onewrite import ordinary.db app.db
    ow app.db "$(fill 1)" "$(fill 400)" "UPDATE t SET body = 'changed' WHERE id % 50 = 0"
    onewrite export app.db reference.db
    cp app.db sound.db
    for block in $(od -Ad -w4096 -tx1 sound.db | awk 'NF > 1 && / [0-9a-f]?[1-9a-f]/ { print $1 / 4096 }'); do
        cp sound.db app.db
        at=$((block * 4096 + block * 7 % 48))
        flip app.db $at $((1 << block % 8))
        exits 0 'nothing was lost' "$build/onewrite" salvage app.db out.db --force
        cmp -i 100 out.db reference.db
        [[ $output != *'repaired: a flipped bit'* ]] || repairs=$((repairs + 1))
    done
    ((repairs > 40)) || die "only $repairs repairs"
}

test_flipped_bit_in_the_last_commit_before_a_crash_is_repaired() {
    ow live.db "$(fill 3)" "INSERT INTO t (body) VALUES ('Needle-0123456789')" '.system cp live.db app.db'
    LC_ALL=C sed -i 's/Needle/Oeedle/' app.db
    salvage 0
    says 'repaired: a flipped bit in log record'
    same "$(stock out.db 'SELECT body FROM t WHERE id = 4')" Needle-0123456789
}

test_flipped_bit_in_both_superblocks_is_repaired() {
    stock ordinary.db "$(fill 300)"
    pack
    flip app.db $((131072 + 90)) 4
    flip app.db $((65536 + 3)) 1
    salvage 0
    says 'repaired: a flipped bit in the superblock'
    cmp -i 100 out.db reference.db
}

test_damage_in_the_unused_middle_of_the_first_page_costs_no_row() {
    stock ordinary.db "$(fill 5000)"
    pack
    damage app.db reference.db 1@2000:3
    salvage 1
    says "unverified: table 't': its definition"
    lacks t 0
}

test_rows_of_a_damaged_block_are_kept_and_marked() {
    local page
    stock ordinary.db "$(fill 5000)"
    pack
    page=$(nth 9 "name = 't' AND $leaf")
    damage app.db reference.db "$page@4090:3"
    salvage 1
    says "unverified: table 't': $(cells "$page") rows"
    same "$(both 'SELECT count(*) FROM out.t' 'SELECT count(*) FROM out.unverified_rows' "
        SELECT id IN (SELECT row_id FROM out.unverified_rows WHERE table_name = 't')
        FROM (SELECT * FROM out.t EXCEPT SELECT * FROM main.t)")" "5000 $(cells "$page") 1"
}

# The same bytes are hit in the container and in an ordinary file. A wrong row has to be marked.
test_no_worse_than_recover() {
    local page at compared=0
    stock ordinary.db "$(fill 1000) CREATE INDEX i ON t (body)"
    pack
    cp app.db sound.db
    for page in 1 2 9; do
        for at in 0 3 4 5 8 9 11 13 16 20 28 32 56 100 104 108 3000 3995 4050 4092 4095; do
            cp sound.db app.db
            cp reference.db hit.db
            damage app.db reference.db "$page@$at:6"
            flip hit.db $(((page - 1) * 4096 + at)) 6
            "$build/onewrite" salvage app.db out.db --force >report 2>&1 || grep -q 'is written' report
            echo "page $page, byte $at"
            recover hit.db || continue
            same "$(both "ATTACH 'recovered.db' AS r" 'SELECT * FROM r.t INTERSECT SELECT * FROM main.t
                EXCEPT SELECT * FROM out.t')" ''
            compared=$((compared + 1))
            [[ -z $(both 'SELECT * FROM out.t EXCEPT SELECT * FROM main.t') ]] ||
                grep -q "^unverified: table 't'" report
        done
    done
    ((compared > 40)) || die "only $compared comparisons"
}

test_start_of_the_container_is_gone() {
    stock ordinary.db "$(fill 50000)"
    pack
    wipe app.db 0 17
    wipe app.db 32 1
    salvage 1
    says 'lost: both superblocks'
    says 'unverified: every row'
    (($(rescued) > 49000)) || die "only $(rescued) rows"
}

test_first_128_kib_cost_only_the_rows_in_them() {
    stock ordinary.db "$(fill 5000)"
    pack
    wipe app.db 0 32
    salvage 1
    [[ $output != *'every row'* ]]
    same "$(rescued)" "$(grep -aoE 't[0-9]+[0-9A-F]{96}' app.db | sort -u | wc -l)"
}

test_start_of_format_1_is_gone() {
    stock ordinary.db "$(fill 5000)"
    gunzip <"$root/test/golden/format-1/clean.gz" >app.db
    onewrite import ordinary.db app.db --force
    onewrite compact app.db
    onewrite export app.db reference.db
    wipe app.db 0 32
    salvage 1
    says 'lost: both superblocks'
    same "$(rescued)" "$(grep -aoE 't[0-9]+[0-9A-F]{96}' app.db | sort -u | wc -l)"
}

test_device_whose_start_was_written_over() {
    need_loop_devices
    stock ordinary.db "$(fill 3000)"
    pack
    loop_create 32M
    onewrite format "$loop"
    onewrite import app.db "$loop"
    onewrite compact "$loop"
    stock "$loop" "$(fill 1000 stray)" || true
    exits 0 'nothing was lost' onewrite salvage "$loop" out.db
    lacks t 0
    # Without the map there is a search, which must pass over those rows.
    cp "$loop" app.db
    damage app.db reference.db 1^
    salvage 1
    lacks t 0
    exits 1 '' grep -q stray out.db
    wipe "$loop" 0 1025
    exits 1 'start was erased' onewrite doctor "$loop"
    exits 0 'nothing was lost' onewrite salvage "$loop" out.db --force
    lacks t 0
}

test_log_is_found_without_a_superblock() {
    bank
    wipe app.db 16 1
    wipe app.db 32 1
    salvage 1
    says 'unverified: every row'
    lacks t 0
}

test_file_without_a_trace_of_a_database_is_refused() {
    seq 100000 >app.db
    exits 1 'not a onewrite container' onewrite salvage app.db out.db
    : >app.db
    exits 1 'has 0 bytes' onewrite salvage app.db out.db
    exits 1 'name a file' onewrite salvage app.db -
    files_are app.db
}

test_databases_of_a_container_that_does_not_open_are_named() {
    ow app.db "$(fill 3)"
    ow app.db/logs "$(fill 500)"
    onewrite compact app.db
    onewrite export app.db/logs reference.db
    wipe app.db 16 1
    wipe app.db 32 1
    salvage 1
    says "also holds the database 'logs'"
    exits 1 'is written' onewrite salvage app.db/logs out.db --force
    lacks t 0
}

test_unverified_rows_without_a_rowid_are_listed_by_key() {
    stock ordinary.db "CREATE TABLE t (a, b, c, PRIMARY KEY (b, a)) WITHOUT ROWID; INSERT INTO t VALUES (1, 'x', 3)"
    pack
    damage app.db reference.db 2@2000:3
    salvage 1
    same "$(stock out.db 'SELECT * FROM unverified_rows')" "t||'x', 1"
}

test_flipped_bit_in_carried_deltas_is_repaired() {
    bank
    flip app.db $(($(log_offset) + 300)) 16
    salvage 0
    says 'repaired: a flipped bit in log record 1'
    cmp -i 100 out.db reference.db
}

test_lost_carried_deltas_are_said_to_mix_ages() {
    bank
    wipe app.db $(($(log_offset) / 4096)) 1
    salvage 1
    says 'the result may be inconsistent'
    same "$(stock out.db 'SELECT count(*) FROM t')" 4000
}

test_lost_second_log_is_said_to_mix_ages() {
    bank --journal fast.log --journal-size 1 --force-volatile
    rm fast.log
    salvage 1
    says 'lost: the second log'
    says 'the result may be inconsistent'
    same "$(stock out.db 'SELECT count(*) FROM t')" 4000
}

test_lost_commit_behind_carried_deltas_leaves_a_consistent_state() {
    bank
    ow app.db "UPDATE t SET body = 'Needle-0123456789' WHERE id = 1" "$(transfers 3)"
    LC_ALL=C sed -i 's/Needle/Noodle/' app.db
    salvage 1
    [[ $output != *inconsistent* ]]
    lacks t 0
}

test_damaged_log_gives_the_commits_before_it() {
    ow app.db "$(fill 3)" "INSERT INTO t (body) VALUES ('Needle-0123456789')" "$(fill 1)"
    LC_ALL=C sed -i 's/Needle/Noodle/' app.db
    salvage 1
    grep '^lost: .*record' <<<"$output"
    same "$(stock out.db 'SELECT count(*) FROM t' 'SELECT source_rowid FROM lost_and_found' | xargs)" '3 4 5'
}

test_rows_in_blocks_that_a_lost_record_named_are_found() {
    ow app.db "$(fill 1)" "$(fill 4999)"
    onewrite export app.db reference.db
    wipe app.db $((($(log_offset) + $(onewrite log app.db | awk '/^record/ { at = $4 } END { print at + 0 }')) / 4096)) 1
    salvage 1
    says 'lost: the commits from log record'
    same "$(rescued) $(stock out.db 'SELECT source_table, count(*) FROM lost_and_found')" '5000 t|4999'
}

test_missing_second_log_gives_the_last_checkpoint() {
    ow app.db "$(fill 3)"
    onewrite attach app.db --journal fast.log --journal-size 1 --force-volatile
    ow app.db "$(fill 1)"
    rm fast.log
    salvage 1
    grep '^lost: .*log' <<<"$output"
    same "$(stock out.db 'SELECT count(*) FROM t')" 3
}

test_cut_off_container_is_searched_block_by_block() {
    local size
    for size in 512 4096 16384; do
        rm -f ./*.db
        stock ordinary.db "PRAGMA page_size = $size; PRAGMA encoding = 'UTF-16le'; $(fill 10000)"
        onewrite format app.db
        pack
        truncate --size $(($(stat -c %s app.db) * 3 / 4 + 100)) app.db
        salvage 1
        same "$(both 'PRAGMA out.page_size' 'PRAGMA out.encoding')" "$size UTF-16le"
        (($(rescued) > 5000)) || die "only $(rescued) rows"
    done
}

test_tables_come_back_without_their_map() {
    stock ordinary.db "$(fill 3000) CREATE INDEX i ON t (body); CREATE TABLE wide (a, b, c);
        INSERT INTO wide VALUES (1, 2, 3)"
    pack
    damage app.db reference.db 1^
    salvage 1
    says "unverified: table 't': 3000 rows that fit no other table"
    lacks t 0
    lacks wide 0
    same "$(stock out.db 'SELECT count(*) FROM unverified_rows' 'SELECT count(*) FROM t INDEXED BY i' | xargs)" \
        '3001 3000'
}

test_wrong_type_or_count_of_cells_costs_no_row() {
    local page hit
    stock ordinary.db "$(fill 1000)"
    pack
    page=$(nth 3 "name = 't' AND $leaf")
    cp app.db sound.db
    for hit in 0:96 3:6 3:192 4:36 4:192 5:6; do
        cp sound.db app.db
        damage app.db reference.db "$page@$hit"
        salvage 1
        lacks t 0
    done
}

test_rows_behind_a_damaged_map_block_are_found() {
    stock ordinary.db "$(fill 30000) $(fill 10 other)"
    pack
    ow app.db/neighbour "$(fill 3000) UPDATE t SET body = 'neighbour'"
    onewrite compact app.db
    damage app.db reference.db 342^
    salvage 1
    says 'in unmapped blocks'
    lacks other 0
    same "$(rescued) $(both "SELECT count(*) FROM out.lost_and_found WHERE c1 = 'neighbour'")" '30000 0'
}

# Whichever block is hit, there is a sound database; at most a page of rows is missing or wrong, and
# that is said.
test_damage_to_any_block() {
    local block status blocks
    stock ordinary.db "$(fill 600) CREATE INDEX i ON t (body); $(fill 5 other)
        UPDATE other SET body = randomblob(6000)"
    pack
    blocks=$(($(stat -c %s app.db) / 4096))
    for ((block = 0; block < blocks; block++)); do
        cp app.db hit.db
        rm -f out.db
        printf 'damage' | dd of=hit.db bs=1 seek=$((block * 4096 + 40)) conv=notrunc status=none
        status=0
        onewrite salvage hit.db out.db >report 2>&1 || status=$?
        ((status <= 1)) || die "block $block: status $status"
        (($(rescued) >= 560)) || die "block $block: only $(rescued) rows"
        if ((status == 0)); then
            same "$(stock out.db .sha3sum)" "$(stock reference.db .sha3sum)"
        elif ! grep -q 'part of the schema' report; then
            grep -qE '^(lost|unverified): ' report
            same "$(both 'PRAGMA out.integrity_check')" ok
            grep -q "^unverified: table 't'" report ||
                same "$(both 'SELECT * FROM out.t EXCEPT SELECT * FROM main.t')" ''
        fi
    done
}

# The container's checksums say nothing about a database that was malformed when it came in.
test_malformed_pages_do_no_harm() {
    local round hit size
    stock sound.db "PRAGMA page_size = 1024; $(every_kind_of_object) $(fill 300) CREATE TABLE mark (a);
        INSERT INTO mark VALUES (randomblob(12000))"
    size=$(($(stat -c %s sound.db) - 12000))
    RANDOM=1
    for ((round = 0; round < ${ROUNDS:-20}; round++)); do
        rm -f app.db reference.db
        cp sound.db ordinary.db
        for ((hit = 0; hit < 30; hit++)); do
            printf -v byte '\\x%02x' $((RANDOM % 256))
            at=$(((RANDOM % (size / 1024 - 1) + 1) * 1024 + (hit % 2 ? RANDOM % 24 : RANDOM % 1024)))
            printf %b "$byte" | dd of=ordinary.db bs=1 seek=$at conv=notrunc status=none
        done
        pack
        damage app.db reference.db $((size / 1024 + 6))
        exits 1 'is written' onewrite salvage app.db out.db --force
    done
}

run_cases tool/salvage
