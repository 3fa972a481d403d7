#!/bin/bash
# Usage: reports.sh BUILD
# Tests what is made of results that exist already: merged reports, the chart, and the docs' tables.
# shellcheck disable=SC2317 # the tests are called through `check`
set -uo pipefail
# shellcheck source=test/lib.sh
. "$(dirname "$0")/../lib.sh"

export BUILD=$1
bench=$BUILD/onewrite-bench
tree=$(dirname "$0")/../..

# report NAME WORKLOAD CONTENDER SHARED ANSWERS KIB...: a made-up result, with a round for each KIB.
report() {
    jq -n --arg workload "$2" --arg contender "$3" --argjson shared "$4" --arg answers "$5" \
        '{machine: "a test", results: [{$workload, place: "ext4", $contender, count: 60, $answers,
            others_can_be_counted: $shared,
            rounds: ($ARGS.positional | map({device_kib_per_commit: tonumber}))}]}' \
        --args "${@:6}" >"$scratch/$1.json"
}

report stock sensor-5s stock-wal false a 50 40 80
report ours sensor-5s onewrite-wal false a 10
report other sensor-1s onewrite-wal true b 7
report wrong sensor-5s onewrite-wal false c 10

# from NAME... -- ARGUMENT...
from() {
    local sources=()
    while (($#)); do
        [[ $1 != -- ]] || { shift && break; }
        sources+=(--from "$scratch/$1.json")
        shift
    done
    "$bench" "${sources[@]}" "$@"
}

runs_are_judged_together() {
    from stock other ours -- --targets --json "$scratch/all.json" | tee "$scratch/out" &&
        grep -E '4× fewer bytes than stock-wal +\| 5.00× met' "$scratch/out" &&
        jq -e '[.results[].median.device_kib_per_commit] == [50, 10, 7]' "$scratch/all.json" &&
        from all -- --targets | cmp - "$scratch/out"
}

# refuses MESSAGE NAME...
refuses() {
    local output status=0
    output=$(from "${@:2}" 2>&1) || status=$?
    echo "$output"
    [[ $status == 1 && $output == *"$1"* ]]
}

refuses_bad_reports() {
    head -c 100 "$scratch/stock.json" >"$scratch/cut.json"
    echo '{"results": []}' >"$scratch/empty.json"
    jq 'del(.results[0].place)' "$scratch/stock.json" >"$scratch/placeless.json"
    jq '.results[0].rounds |= [.[] as $round | range(9) | $round]' "$scratch/stock.json" \
        >"$scratch/long.json"
    refuses "different answers" stock wrong && refuses "malformed JSON" cut &&
        refuses "no results" empty && refuses "incomplete" placeless &&
        refuses "too many rounds" long && refuses "No such file" missing
}

warns_of_other_writers() {
    local note="other programs.*writes can be in the count"
    from other -- --svg "$scratch/shared.svg" | grep "$note" && grep "$note" "$scratch/shared.svg" &&
        from ours -- --svg "$scratch/own.svg" >"$scratch/out" &&
        ! grep "$note" "$scratch/out" "$scratch/own.svg"
}

# The scale is that of the highest round, 80, so the whisker from 40 covers half of 260 pixels.
chart_explains_and_shows_spread() {
    local svg=$scratch/chart.svg
    from stock ours -- --svg "$svg" && xmllint --noout "$svg" &&
        grep "SQLite alone, WAL, every commit durable" "$svg" && grep "lowest round" "$svg" &&
        [[ $(sed -n 's/.*M\([0-9]*\)\.5 [0-9.]*H\([0-9]*\).*/\2-\1/p' "$svg" | tail -n 1) =~ ^[0-9-]+$ ]] &&
        ((BASH_REMATCH[0] == 130))
}

copy_docs() {
    export ROOT=$scratch/$1
    mkdir -p "$ROOT/docs" "$ROOT/tool/bench"
    cp "$tree/README.md" "$ROOT" && cp "$tree"/docs/performance.* "$ROOT/docs" &&
        cp -r "$tree/tool/bench/results" "$ROOT/tool/bench"
}

docs_show_the_kept_results() {
    copy_docs same && "$tree/tool/bench/publish.sh" && diff "$tree/README.md" "$ROOT/README.md" &&
        diff "$tree/docs/performance.md" "$ROOT/docs/performance.md"
}

block() {
    sed -n "/<!-- begin $2 -->/,/<!-- end $2 -->/p" "$1/docs/performance.md"
}

publishing_replaces_one_section() {
    copy_docs changed && report paced sensor-5s onewrite-wal false a 1234.4 &&
        "$tree/tool/bench/publish.sh" "$scratch/paced.json" &&
        grep -F '| not measured | not measured | **1,234** |' "$ROOT/README.md" &&
        block "$ROOT" paced | grep -F '| 1,234 |' && grep '>1,234<' "$ROOT/docs/performance.svg" &&
        diff <(block "$tree" commits) <(block "$ROOT" commits)
}

times_of_a_busy_machine_are_not_published() {
    local busy
    report made sensor onewrite-wal false a 1234.4
    for busy in false true; do
        jq ".busy = $busy | .results[0].rounds[0].operations_per_second = 98765" \
            "$scratch/made.json" >"$scratch/overview.json" && copy_docs "busy-$busy" &&
            "$tree/tool/bench/publish.sh" "$scratch/overview.json" || return
    done
    block "$scratch/busy-false" commits | grep -F '| 98,765 | 1,234 |' &&
        block "$scratch/busy-true" commits | grep -F '| not measured | 1,234 |'
}

manual_is_complete() {
    local word manual
    manual=$(tr -d "\\\\" <"$tree/docs/man/onewrite-bench.1")
    while read -r word; do
        [[ $manual == *"$word"* ]] || { echo "it lacks $word" && return 1; }
    done < <("$bench" --help | grep -oE -- '(--|\+)[a-z-]+' &&
        "$bench" --help | sed '1,/^Workloads/d' | cut -c 3- | cut -d ' ' -f 1)
}

for name in runs_are_judged_together refuses_bad_reports warns_of_other_writers \
    chart_explains_and_shows_spread docs_show_the_kept_results publishing_replaces_one_section \
    times_of_a_busy_machine_are_not_published manual_is_complete; do
    check "$name" "$name"
done
