#!/bin/bash
# Usage: smoke.sh BUILD
# Runs the benchmark at small sizes. It asserts answers, counts and tidiness, and never a time.
# shellcheck disable=SC2317 # the tests are called through `check`
set -uo pipefail
# shellcheck source=test/lib.sh
. "$(dirname "$0")/../lib.sh"

build=$1
bench=$build/onewrite-bench
json=$scratch/report.json
folder=$scratch/folder
mkdir "$folder"
echo mine >"$folder/bench.db"

holds() {
    jq -e "$1" "$json"
}

agree() {
    holds ".results | length == $1 and all(group_by(.workload)[]; map(.answers) | unique | length == 1)"
}

folder_is_untouched() {
    [[ $(ls -A "$folder") == bench.db && $(<"$folder/bench.db") == mine ]]
}

# exits STATUS MESSAGE ARGUMENT...
exits() {
    local output status=0
    output=$("$bench" "${@:3}" 2>&1) || status=$?
    echo "status $status: $output"
    [[ $status == "$1" && $output == *"$2"* ]]
}

# Only one-row and cycles leave the same database.
all_contenders_agree() {
    "$bench" -r 1 -n 12 -s 1 -w one-row,sensor,bulk,reads,cycles --json "$json" "$folder" &&
        agree 34 && holds '[.results[].answers] | unique | length == 4'
}

other_workloads_agree() {
    "$bench" -r 1 -n 3 -s 2 -c stock-wal,onewrite-delete --json "$json" "$folder" \
        -w scans,insert-1,update-1,delete-1,insert-1000,update-1000,delete-1000 \
        -w alone,beside,big-commit,big-rollback,churn,scale-10g,search,look-ups,live-reads && agree 32
}

switches_agree() {
    local own=onewrite-delete
    "$bench" -r 1 -n 20 -w sensor --json "$json" "$folder" \
        -c "limit,$own+no-deltas,$own+no-policy,$own+no-coalition,$own+flush-ahead" \
        -c "$own+flush-at-end,$own+io=sync+memory=4,$own+second-log" && agree 8
}

# order_entry_agrees ARGUMENT...
order_entry_agrees() {
    "$bench" -r 1 -n 200 -w tpcc --json "$json" "$@" "$folder" | grep 'not an audited' &&
        agree 2 && holds 'all(.results[]; .median.new_orders_per_minute > 0)'
}

eight_terminals_agree() {
    "$bench" -r 1 -n 100 -w tpcc-8 -c stock-wal,onewrite-wal --json "$json" "$folder" && agree 2
}

processes_share_the_work() {
    "$bench" -r 1 -n 40 -w writers-8,databases-8 -c stock-wal,onewrite-delete,onewrite-wal \
        --json "$json" "$folder" && agree 6 &&
        holds 'all(.results[]; .terminals == 8 and (.median | .commits == 40
            and .least_share_of_a_fair_one >= 0 and .least_share_of_a_fair_one <= 1))'
}

# A sleep never ends early, so this holds on a loaded machine too.
commits_keep_their_pace() {
    "$bench" -r 1 -n 2 -w sensor-1s -c onewrite-wal --json "$json" "$folder" &&
        holds '.results[0] | .others_can_be_counted and .median.commits == 2 and .median.seconds >= 2'
}

# The benchmark fails unless the reader was a guest.
guest_agrees() {
    "$bench" -r 1 -n 500 -s 1 -w reads,live-reads -c stock-wal,onewrite-wal+guest --json "$json" \
        "$folder" && agree 3
}

backups_restore() {
    local arguments=(-r 1 --copy-folder "$folder" --json "$json" "$folder")
    "$bench" -s 2 -w copies -c stock-wal,onewrite-wal "${arguments[@]}" && agree 1 &&
        holds '.results[0].median.backup_mib | . > 1 and . < 2' &&
        "$bench" -n 2 -w sensor-1s -c onewrite-wal+backup "${arguments[@]}" &&
        holds '.results[0].median.backup_bytes_per_commit | . > 100 and . < 50000'
}

labels_stay_text() {
    local label=$'<b a="1">&amp;\\|\'%s$(id) é' junk=$'\n\x01\xff\xed\xa0\x80\xef\xbf\xbf\xc3'
    local svg=$scratch/chart.svg
    mkdir "$scratch/$label$junk" &&
        "$bench" -r 2 -n 3 -w one-row -c stock-wal,onewrite-wal --targets --title "]]>$label" \
            --json "$json" --svg "$svg" "$scratch/$label$junk" &&
        iconv -f UTF-8 -t UTF-16 "$json" >/dev/null &&
        [[ $(jq -r .title "$json") == "]]>$label" ]] &&
        [[ $(jq -r '.results[0].place' "$json") == "$label"* ]] &&
        [[ $(xmllint --xpath 'string(//*[local-name()="text"])' "$svg") == "]]>$label" ]] &&
        [[ $(xmllint --xpath 'count(//*[local-name()="rect"])' "$svg") == 7 ]]
}

refuses_other_files() {
    head -c 100000 /dev/urandom >"$scratch/foreign"
    cp "$scratch/foreign" "$scratch/before"
    : >"$scratch/empty"
    exits 1 "neither a folder nor" "$scratch/foreign" &&
        exits 1 "neither a folder nor" "$scratch/empty" &&
        exits 1 "No such file" "$scratch/missing" &&
        exits 1 "left alone" --json "$folder/bench.db" "$folder" &&
        cmp "$scratch/foreign" "$scratch/before" && [[ ! -s $scratch/empty ]]
}

refuses_wrong_arguments() {
    exits 2 "name a folder" &&
        exits 2 "no workload 'tpcd'" -w tpcd "$folder" &&
        exits 2 "no contender 'stock'" -c stock "$folder" &&
        exits 2 "only onewrite" -c stock-wal+no-deltas "$folder" &&
        exits 2 "memory=1" -c onewrite-wal+memory=1 "$folder" &&
        exits 2 "--count" -n 99999999999999999999 "$folder"
}

# sql PATH STATEMENTS
sql() {
    sqlite3 -bail -cmd ".load $build/libonewrite" -cmd ".open file:$1?vfs=onewrite" :memory: "$2"
}

# interrupt PLACE COMMAND...: ends a long run once the command says that it is under way.
interrupt() {
    "$bench" -r 1 -n 1000000 -w alone -c onewrite-wal "$1" &
    local pid=$! tries status=0
    for ((tries = 600; tries > 0; tries--)); do
        "${@:2}" && break
        sleep 0.05
    done
    kill -TERM "$pid"
    wait "$pid" || status=$?
    ((tries > 0 && status == 1))
}

has_scratch_database() {
    [[ $(sql "$1" "SELECT name FROM onewrite_databases") == *onewrite-bench-* ]]
}

spares_container() {
    "$build/onewrite" format "$1" &&
        sql "$1" "CREATE TABLE t AS SELECT 'default' AS v" &&
        sql "$1/bench.db" "CREATE TABLE t AS SELECT 'named' AS v" &&
        "$bench" -r 1 -n 20 -s 1 -w one-row,beside --json "$json" "$1" && agree 6 &&
        interrupt "$1" has_scratch_database "$1" &&
        [[ $(sql "$1" "SELECT v FROM t") == default ]] &&
        [[ $(sql "$1/bench.db" "SELECT v FROM t") == named ]] &&
        [[ $(sql "$1" "SELECT name FROM onewrite_databases WHERE name != ''") == bench.db ]] &&
        "$build/onewrite" check "$1"
}

refuses_unformatted_device() {
    exits 1 "neither a folder nor" "$loop" && cmp -n $((32 << 20)) "$loop" /dev/zero
}

# The limit is one flushed block a commit by construction, so it calibrates the counters. Without
# a journal, ext4 adds the inode's block whenever the clock has ticked.
counts_on_own_devices() {
    BUILD=$build IMAGE_MIB=32 IMAGE_FOLDER=$scratch "$(dirname "$0")/../../tool/bench/on-devices.sh" \
        ext4,ext4-no-journal "$bench" -r 1 -n 200 -w one-row -c limit --json "$json" &&
        holds '.results | length == 2 and all(.[].median; .commits == 201
            and .device_flushes_per_commit >= 1 and .device_flushes_per_commit < 1.05
            and .device_kib_per_commit > 4 and .device_kib_per_commit < 8.5)' &&
        holds '.results[0].median.device_kib_per_commit < 4.5' &&
        holds 'all(.results[]; .others_can_be_counted == false
            and .median.modelled_page_kib_per_commit >= 16)' &&
        ! losetup --list | grep -F "$scratch/onewrite-bench" &&
        ! compgen -G "$scratch/onewrite-bench*"
}

# With a cost of 1 for programming and none for the rest, the card's time counts its programmings.
model_has_a_cache_and_fua() {
    local own=onewrite-delete
    BUILD=$build IMAGE_FOLDER=$scratch CACHE_MODEL_COSTS="0 0 0 1 0" \
        "$(dirname "$0")/../../tool/bench/on-devices.sh" cache-model "$bench" -r 1 -w bulk -n 64 -s 4 \
        -c "$own+flush-at-end,$own+flush-ahead" --json "$json" &&
        holds '[.results[].median.model_busy_us_per_commit | floor] == [1, 2]' &&
        BUILD=$build IMAGE_FOLDER=$scratch CACHE_MODEL_COSTS="0 0 1 0 0" \
            "$(dirname "$0")/../../tool/bench/on-devices.sh" cache-model "$bench" -r 1 -w bulk -n 64 \
            -s 4 -c "$own+flush-ahead" --json "$json" &&
        holds '.results[0].median | (.model_busy_us_per_commit | floor) == 1
            and (.device_flushes_per_commit | floor) == 2'
}

check all_contenders_agree all_contenders_agree
check other_workloads_agree other_workloads_agree
check switches_agree switches_agree
check order_entry_agrees order_entry_agrees -c stock-wal,onewrite-delete
check terminals_agree order_entry_agrees -c limit,onewrite-wal --terminals 3
check terminals_agree_as_processes eight_terminals_agree
check processes_share_the_work processes_share_the_work
check commits_keep_their_pace commits_keep_their_pace
if "$build/onewrite" --help | grep -qw backup; then
    check backups_restore backups_restore
else
    skip backups_restore "this build has no backup"
fi
if [[ $(sql "$scratch/probe" "SELECT name FROM onewrite_stats") != *guest* ]]; then
    skip guest_agrees "this build has no guests"
elif ! unshare --mount true 2>/dev/null; then
    skip guest_agrees "a mount namespace needs root"
else
    check guest_agrees guest_agrees
fi
check labels_stay_text labels_stay_text
check refuses_other_files refuses_other_files
check refuses_wrong_arguments refuses_wrong_arguments
check survives_interruption interrupt "$folder" compgen -G "$folder/onewrite-bench-*/bench.db"
check folder_is_untouched folder_is_untouched
check spares_container_file spares_container "$scratch/container"
if have_loop_devices devices; then
    check counts_on_own_devices counts_on_own_devices
    if [[ -w /dev/fuse ]]; then
        check model_has_a_cache_and_fua model_has_a_cache_and_fua
    else
        skip model_has_a_cache_and_fua "this machine has no FUSE"
    fi
    loop_create 32M
    check refuses_unformatted_device refuses_unformatted_device
    check spares_formatted_device spares_container "$loop"
fi
