#!/bin/bash
# Every release reads, checks, exports and writes the containers of every released format.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

golden=$root/test/golden/format-1
digest=".read '$root/test/golden/digest.sql'"

# for_each FUNCTION: calls it with each database, in a fresh copy, and with what it should hold.
for_each() {
    local database expected file count=0
    while read -r -u 3 database expected; do
        container=${database%%/*}
        unset ONEWRITE_JOURNAL
        for file in "$container"{,.log}; do
            [[ ! -e $golden/$file.gz ]] || gunzip <"$golden/$file.gz" >"$file"
        done
        [[ ! -e $container.log ]] || export ONEWRITE_JOURNAL=$PWD/$container.log
        echo "$database"
        "$1" "$database" "$expected"
        count=$((count + 1))
    done 3<"$golden/expected"
    same $count 13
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
}

list_it() {
    onewrite log "$container" >>records
    onewrite info "$container" | sed -n "s/^log_sealed: */$container /p" >>sealed
}

test_format_1_reads_and_stays_unchanged() {
    for_each read_it
}

test_format_1_can_be_written() {
    for_each write_it
}

test_format_1_covers_every_operation_and_unreplayed_logs() {
    for_each list_it
    same "$(awk '/^ / { print $1 }' records | LC_ALL=C sort -u | xargs)" \
        'block create drop lz4 lz4-delta ranges raw size zero'
    same "$(sed -n 's/ yes$//p' sealed | xargs)" 'clean compacted'
}

run_cases golden
