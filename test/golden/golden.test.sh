#!/bin/bash
# Every release reads, checks, exports and writes the containers of every released format.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

digest=".read '$root/test/golden/digest.sql'"

# for_each FORMAT FUNCTION: calls it with each database, in a fresh copy, and with what it should hold.
for_each() {
    local database expected file count=0
    format=$1 golden=$root/test/golden/format-$1
    while read -r -u 3 database expected; do
        container=${database%%/*}
        unset ONEWRITE_JOURNAL
        for file in "$container"{,.log}; do
            [[ ! -e $golden/$file.gz ]] || gunzip <"$golden/$file.gz" >"$file"
        done
        [[ ! -e $container.log ]] || export ONEWRITE_JOURNAL=$PWD/$container.log
        echo "$database"
        "$2" "$database" "$expected"
        count=$((count + 1))
    done 3<"$golden/expected"
    same $count $((format == 1 ? 13 : 16))
}

read_it() {
    same "$(ow "$1" "$digest" | xargs)" "$2"
    onewrite check "$container"
    onewrite export "$1" out.db --force
    same "$(stock out.db "$digest" | xargs)" "$2"
    gunzip <"$golden/$container.gz" | cmp - "$container"
}

write_it() {
    ow "$1" "$(fill 100 added)"
    same "$(ow "$1" "$digest" | xargs)" "$2"
    onewrite compact "$container"
    onewrite check "$container"
    same "$(ow "$1" "$digest" 'SELECT count(*) FROM added' | xargs)" "$2 100"
    same "$(ow "$1" "SELECT value FROM onewrite_stats WHERE name = 'format_version'")" "$format"
}

list_it() {
    onewrite log "$container" >>records
    onewrite info "$container" | sed -n "s/^log_sealed: */$container /p" >>sealed
}

covers_every_operation_and_unreplayed_logs() {
    for_each "$1" list_it
    same "$(awk '/^ / { print $1 }' records | LC_ALL=C sort -u | xargs)" \
        'block create drop lz4 lz4-delta ranges raw size zero'
    same "$(sed -n 's/ yes$//p' sealed | xargs)" "$2"
}

test_format_1_reads_and_stays_unchanged() {
    for_each 1 read_it
}

test_format_2_reads_and_stays_unchanged() {
    for_each 2 read_it
}

test_format_1_can_be_written() {
    for_each 1 write_it
}

test_format_2_can_be_written() {
    for_each 2 write_it
}

test_format_1_covers_every_operation_and_unreplayed_logs() {
    covers_every_operation_and_unreplayed_logs 1 'clean compacted'
}

test_format_2_covers_every_operation_and_unreplayed_logs() {
    covers_every_operation_and_unreplayed_logs 2 'clean compacted tagged device retired'
}

first_release() {
    first=$build/first-release/build
    [[ -e $first/onewrite ]] || skip_case 'the first release is not built'
}

old() {
    stock :memory: ".load $first/libonewrite" ".open file:$1?vfs=onewrite" "${@:2}"
}

write_in_turns() {
    write_it "$@"
    old "$1" "$(fill 100 added)"
    ow "$1" "$(fill 100 added)"
    "$first/onewrite" check "$container"
    same "$(old "$1" "$digest" 'SELECT count(*) FROM added' | xargs)" "$2 300"
}

test_the_first_release_takes_turns_with_this_one_on_format_1() {
    first_release
    for_each 1 write_in_turns
}

refuse_it() {
    old "$1" '.log stderr' 'CREATE TABLE u (x)' >output 2>&1 || true
    grep -q 'unable to open' output
    exits 1 'format version 2 is newer' "$first/onewrite" compact "$container"
    gunzip <"$golden/$container.gz" | cmp - "$container"
}

test_the_first_release_refuses_format_2_untouched() {
    first_release
    for_each 2 refuse_it
}

run_cases golden
