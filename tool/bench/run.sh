#!/bin/bash
# Usage: run.sh [--docs] SECTION...
#
# Measures sections of docs/performance.md, prints them, and keeps them in $BUILD/bench. With --docs
# it also puts each into the page. "main" and "long" stand for the two lists below.
# shellcheck disable=SC2317 # sections are called by name
set -euo pipefail

readonly main=(overview matrix isolation big memory churn places mechanisms)
readonly long=(tenfold scaling model)

here=$(dirname "$0")
readonly page=$here/../../docs/performance.md
export BUILD=${BUILD:-build}
out=$BUILD/bench

readonly delete=stock-delete,onewrite-delete
readonly wal=stock-wal,onewrite-wal
readonly normal=stock-normal,onewrite-normal

# measure NAME IMAGE-MIB PLACES ARGUMENT...
measure() {
    IMAGE_MIB=$2 "$here/on-devices.sh" "$3" "$BUILD/onewrite-bench" --json "$out/$1.json" "${@:4}"
}

section_overview() {
    measure overview 1024 ext4 --rounds 5 --targets --svg "$out/overview.svg" \
        --title "Stock SQLite, onewrite and the limit on journaled ext4"
}

section_tenfold() {
    measure tenfold-rows 1024 ext4 -t -x 10 -w one-row
    measure tenfold-mixed 1024 ext4 -t -x 10 -w sensor,tpcc -c "onewrite-delete,$wal,limit,$normal"
}

section_matrix() {
    measure matrix 512 ext4 -t -c "$delete,$wal" \
        -w insert-1,update-1,delete-1,insert-1000,update-1000,delete-1000
}

section_isolation() {
    measure isolation 3072 ext4 -t -w alone,beside -c "$delete,$wal"
}

section_big() {
    measure big 3072 ext4 -t -r 1 -w big-commit,big-rollback \
        -c "$delete,onewrite-delete+memory=4,$wal,onewrite-wal+memory=4"
}

section_memory() {
    measure memory 1024 ext4 -t -r 1 -w sensor,tpcc,bulk,reads \
        -c stock-wal,onewrite-wal+memory=4,stock-normal,onewrite-normal+memory=4
}

section_churn() {
    measure churn 1024 ext4 -t -r 1 -w churn -c "$normal"
}

section_places() {
    measure places 512 ext4,ext4-no-journal,raw -r 1 -n 2500 -w one-row,sensor -c "$delete,$wal"
}

section_mechanisms() {
    local own=onewrite-delete
    measure mechanisms-small 512 ext4 -r 1 -w one-row,sensor --log-folder /dev/shm \
        -c "$own,$own+no-deltas,$own+no-policy,$own+no-coalition,$own+io=sync,$own+io=uring" \
        -c "$own+second-log"
    measure mechanisms-large 512 ext4 -w bulk -n 64 -s 32 \
        -c "$own,$own+no-policy,$own+flush-ahead,$own+flush-at-end,$own+io=sync,$own+io=uring"
}

section_scaling() {
    measure scaling 12288 ext4 -t -r 1 -w scale-100m,scale-1g,scale-10g -c "$delete" -n 5000
}

# Stock SQLite's WAL grows for its first thousand pages, which is slow, so a run must write more.
section_model() {
    measure model-rows 512 slow-flash-model -r 1 -n 3000 -w one-row
    measure model-mixed 512 slow-flash-model -r 1 -n 1000 -w sensor,tpcc
}

describe_machine() {
    local processor kind=machine
    processor=$(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo)
    ! grep -qw hypervisor /proc/cpuinfo || kind="virtual machine"
    echo "Measured on a $kind with $(nproc) cores (${processor:-$(uname -m)})," \
        "$(awk '/^MemTotal/ { printf "%.0f", $2 / 1048576 }' /proc/meminfo) GiB of memory," \
        "Linux $(uname -r | cut -d . -f 1-2) and SQLite $(sqlite3 --version | cut -d ' ' -f 1)."
    echo
}

# Replaces what stands between a section's two markers in the page.
publish() {
    SOURCE=$out/$1.md awk -v name="$1" '
        $0 == "<!-- end " name " -->" { inside = 0; found = 1 }
        !inside { print }
        $0 == "<!-- begin " name " -->" {
            inside = 1
            print ""
            while ((getline line < ENVIRON["SOURCE"]) > 0) print line
        }
        END { exit !found }' "$page" >"$out/page.new"
    cat "$out/page.new" >"$page"
    rm "$out/page.new"
}

docs=false
sections=()
for word; do
    case $word in
    --docs) docs=true ;;
    main) sections+=("${main[@]}") ;;
    long) sections+=("${long[@]}") ;;
    *) sections+=("$word") ;;
    esac
done
for section in "${sections[@]:-}"; do
    if ! declare -F "section_$section" >/dev/null; then
        echo "There is no section '$section'. There are: main (${main[*]}), long (${long[*]})." >&2
        exit 2
    fi
done

mkdir -p "$out"
describe_machine | tee "$out/machine.md"
for section in "${sections[@]}"; do
    printf '## %s (from %d:%02d)\n\n' "$section" $((SECONDS / 60)) $((SECONDS % 60))
    "section_$section" | tee "$out/$section.md"
    if $docs; then
        publish machine
        publish "$section"
        [[ $section != overview ]] || cp "$out/overview.svg" "${page%.md}.svg"
    fi
done
printf 'Took %d:%02d. Tables and JSON are in %s.\n' $((SECONDS / 60)) $((SECONDS % 60)) "$out"
