#!/bin/bash
# Usage: run.sh [--docs] SECTION...
#
# Measures sections of the benchmark, prints them, and keeps their tables and JSON in $BUILD/bench.
# With --docs, each that docs/performance.md shows goes into the page as soon as it is done. The
# names of the lists below stand for their sections, and "main" for all but the long ones.
# shellcheck disable=SC2317 # sections are called by name
set -euo pipefail

# The page's sections. The counted ones show no time, so other work does not spoil them.
readonly timed=(overview writers isolation everyday model cache copies matrix)
readonly counted=(paced backup space mechanisms)
# The others.
readonly more=(churn big memory places)
readonly long=(tenfold scaling)

here=$(dirname "$0")
export BUILD=${BUILD:-build}
out=$BUILD/bench
bench=$BUILD/onewrite-bench

readonly delete=stock-delete,onewrite-delete
readonly wal=stock-wal,onewrite-wal
readonly normal=stock-normal,onewrite-normal
readonly grouped=onewrite-wal+group_commit=1
readonly own=onewrite-delete

# measure PART IMAGE-MIB PLACES ARGUMENT...: a section's report has its parts in the order of their
# names. One that fails does not cost the others.
measure() {
    IMAGE_MIB=$2 "$here/on-devices.sh" "$3" "$bench" --json "$parts/$1.json" "${@:4}" >/dev/null ||
        touch "$parts/failed"
}

section_overview() {
    measure 1 1024 ext4 -r 5 -w one-row,sensor,tpcc
}

section_everyday() {
    measure 1 1024 ext4 -w bulk,reads,scans,cycles,look-ups -c "$delete,$wal"
    measure 2 512 ext4 -w live-reads -c "$wal,onewrite-wal+guest"
}

# These mostly sleep, so they all run at once, each on a device of its own.
section_paced() {
    local workload place contender part=100
    for workload in sensor-5s sensor-1s; do
        for place in ext4 ext4-commit-600 raw; do
            for contender in stock-{delete,wal,normal} onewrite-{wal,normal,wal+flush_interval=60}; do
                [[ $place != raw || $contender == onewrite* ]] || continue
                part=$((part + 1))
                IMAGE_SPARSE=1 measure "$part" 1024 "$place" -r 1 -w "$workload" -c "$contender" &
                sleep 0.2
            done
        done
    done
    wait
}

section_backup() {
    IMAGE_SPARSE=1 measure 1 1024 ext4 -r 1 -w sensor-1s -c onewrite-wal+backup
}

section_copies() {
    measure 1 1536 ext4 -r 1 -w copies -c onewrite-wal
}

# Stock SQLite's WAL grows for its first thousand pages, which is slow, so a run must write more.
section_writers() {
    measure 1 512 slow-flash-model -r 1 -n 3000 -w one-row,databases-8 -c "$wal"
    measure 2 512 slow-flash-model -w writers-8 -c "$wal,$grouped"
    measure 3 512 slow-flash-model -r 1 -w tpcc-8 -c "$wal,$grouped"
}

section_model() {
    measure 1 512 slow-flash-model -r 1 -n 1000 -w sensor,tpcc -c "stock-delete,$wal"
}

section_isolation() {
    measure 1 2560 ext4 -w beside -c "$delete,$wal"
    measure 2 384 slow-flash-model -w beside -s 96 -c "$delete,$wal"
}

section_cache() {
    local end=$own+flush-at-end ahead=$own+flush-ahead
    local orders=$end,$ahead,$end+io=uring,$ahead+io=uring
    measure 1 128 cache-model,ext4-on-cache-model -w bulk -n 128 -s 8 -c "$orders"
    measure 2 128 cache-model -w bulk -n 32 -s 16 -c "$orders"
}

section_space() {
    IMAGE_SPARSE=1 measure 1 1024 ext4 -r 1 -w search -c "$delete,$wal"
}

section_churn() {
    IMAGE_SPARSE=1 measure 1 1024 ext4 -r 1 -w churn -c "$normal"
}

section_mechanisms() {
    IMAGE_SPARSE=1 measure 1 512 ext4 -r 1 -w one-row,sensor --log-folder /dev/shm \
        -c "$own,$own+no-deltas,$own+no-policy,$own+no-coalition,$own+second-log,$own+memory=4"
}

section_matrix() {
    measure 1 512 ext4 -c "$delete,$wal" \
        -w insert-1,update-1,delete-1,insert-1000,update-1000,delete-1000
}

section_big() {
    measure 1 3072 ext4 -r 1 -w big-commit,big-rollback \
        -c "$delete,$own+memory=4,$wal,onewrite-wal+memory=4"
}

section_memory() {
    measure 1 1024 ext4 -r 1 -w sensor,tpcc,bulk,reads \
        -c stock-wal,onewrite-wal+memory=4,stock-normal,onewrite-normal+memory=4
}

section_places() {
    measure 1 512 ext4,ext4-no-journal,raw -r 1 -w one-row,sensor -c "$delete,$wal"
}

section_tenfold() {
    measure 1 1024 ext4 -x 10 -w one-row
    measure 2 1024 ext4 -x 10 -w sensor,tpcc -c "$own,$wal,limit,$normal"
}

section_scaling() {
    measure 1 12288 ext4 -r 1 -w scale-100m,scale-1g,scale-10g -c "$delete" -n 5000
}

describe_machine() {
    local processor kind=machine
    processor=$(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo)
    ! grep -qw hypervisor /proc/cpuinfo || kind="virtual machine"
    echo "a $kind with $(nproc) cores (${processor:-$(uname -m)})," \
        "$(awk '/^MemTotal/ { printf "%.0f", $2 / 1048576 }' /proc/meminfo) GiB of memory," \
        "Linux $(uname -r | cut -d . -f 1-2) and SQLite $(sqlite3 --version | cut -d ' ' -f 1)"
}

# True if others take more than a quarter of the processors' time.
machine_is_busy() {
    { head -n 1 /proc/stat && sleep 0.5 && head -n 1 /proc/stat; } | awk '
        { work = $2 + $3 + $4 - work; idle = $5 + $6 - idle }
        END { exit !(3 * work > idle) }'
}

run_section() {
    local parts=$out/$1.parts busy=false part sources=()
    rm -rf "$parts" "$out/$1.json"
    mkdir "$parts"
    [[ " ${counted[*]} " == *" $1 "* ]] || ! machine_is_busy || busy=true
    ! $busy || echo "The machine is busy, so these times are rough."
    "section_$1"
    [[ ! -e $parts/failed ]] || failed+=("$1")
    for part in "$parts"/*.json; do
        [[ -e $part ]] || return 0
        sources+=(--from "$part")
    done
    "$bench" "${sources[@]}" --targets --json "$parts/all" | tee "$out/$1.md"
    jq --arg machine "$machine" --argjson busy $busy '{$machine, $busy} + .' "$parts/all" \
        >"$out/$1.json"
    rm -r "$parts"
    if $docs && [[ " ${timed[*]} ${counted[*]} " == *" $1 "* ]]; then
        "$here/publish.sh" "$out/$1.json"
    fi
}

docs=false
sections=()
for word; do
    case $word in
    --docs) docs=true ;;
    timed) sections+=("${timed[@]}") ;;
    counted) sections+=("${counted[@]}") ;;
    more) sections+=("${more[@]}") ;;
    main) sections+=("${timed[@]}" "${counted[@]}" "${more[@]}") ;;
    long) sections+=("${long[@]}") ;;
    *) sections+=("$word") ;;
    esac
done
for section in "${sections[@]:-}"; do
    if ! declare -F "section_$section" >/dev/null; then
        echo "There is no section '$section'. There are: timed (${timed[*]})," \
            "counted (${counted[*]}), more (${more[*]}), long (${long[*]})." >&2
        exit 2
    fi
done

mkdir -p "$out"
machine=$(describe_machine)
echo "Measured on $machine."
failed=()
for section in "${sections[@]}"; do
    printf '\n## %s (from %d:%02d)\n\n' "$section" $((SECONDS / 60)) $((SECONDS % 60))
    run_section "$section"
done
printf 'Took %d:%02d. Tables and JSON are in %s.\n' $((SECONDS / 60)) $((SECONDS % 60)) "$out"
((${#failed[@]} == 0)) || echo "Failed, in whole or in part: ${failed[*]}" >&2
exit $((${#failed[@]} > 0))
