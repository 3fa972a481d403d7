#!/bin/bash
# Usage: publish.sh [SECTION.json]...
#
# Keeps these results of run.sh in tool/bench/results, in place of the same sections' earlier ones.
# Then draws docs/performance.svg, and rewrites the marked tables in docs/performance.md and
# README.md, from all that is kept there. ROOT is the tree to change (default: this one).
set -euo pipefail

here=$(dirname "$0")
root=${ROOT:-$here/../..}
kept=$root/tool/bench/results
bench=${BUILD:-build}/onewrite-bench

mkdir -p "$kept"
# Sections may be measured side by side.
exec {lock}<"$kept"
flock "$lock"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

page() {
    jq -L "$here" "${@:2}" "include \"page\"; $1"
}

for file; do
    "$bench" --from "$file" >/dev/null
    page compact -r <"$file" >"$work/compact"
    cp "$work/compact" "$kept/${file##*/}"
done

# One object, with each section's report and the table of its targets under its name.
for file in "$kept"/*.json; do
    name=${file##*/}
    "$bench" --from "$file" --targets >"$work/tables"
    page "{(\$name): (. + {\$tables})}" --arg name "${name%.json}" --rawfile tables "$work/tables" \
        <"$file"
done | jq -s add >"$work/all"

page chart <"$work/all" >"$work/chart.json"
if jq -e '.results[0]' "$work/chart.json" >/dev/null; then
    "$bench" --from "$work/chart.json" --svg "$root/docs/performance.svg" \
        --title "SQLite with and without onewrite" >/dev/null
fi
for file in "$root/docs/performance.md" "$root/README.md"; do
    page "fill(\$text)" -j --rawfile text "$file" <"$work/all" >"$work/page"
    cat "$work/page" >"$file"
done
