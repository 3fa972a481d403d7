#!/bin/bash
# Usage: reader.sh SCRIPT
# Does what a page says, from the script that extract.awk made of it. It runs as root on the scratch
# system that samples.test.sh sets up, and must run nowhere else.
# shellcheck disable=SC2317 # the script calls these functions
set -eEuo pipefail
[[ -e /this-is-a-scratch-system ]]

place=setup output=
log=$(mktemp)
exec 3>&2

at() {
    place=$1
}

give_up() {
    echo "$place: $1: $(tail -n 3 "$log" | tr '\n' ' ')" >&3
    exit 1
}

# sample STATUS ACTION ARGUMENT...: leaves what it printed in $output.
sample() {
    local status=0
    "${@:2}" >"$log" 2>&1 &
    wait $! || status=$?
    output=$(<"$log")
    printf '== %s\n%s\n' "$place" "$output"
    [[ $status == "$1" ]] || give_up "exit status $status"
}

# A note's commands.
aside() {
    trap 'give_up "a note failed at: $BASH_COMMAND"' ERR
    eval "$1" >"$log" 2>&1
    trap - ERR
}

says() {
    [[ $output == *"$1"* ]]
}

shell() {
    bash -euo pipefail -c "$1"
}

save() {
    mkdir -p "$(dirname "$1")"
    printf %s "$2" >"$1"
}

c() {
    local flags
    read -ra flags < <(pkg-config --cflags --libs onewrite)
    cc -Wall -Wextra -Werror -x c - -x none "${flags[@]}" -o sample <<<"$1"
    ./sample
}

python() {
    python3 -c "$1"
}

sql() {
    sqlite3 -bail -batch <<<"$1"
}

# database PATH...: ordinary ones, with some rows.
database() {
    local path
    for path; do
        rm -f "$path"
        sqlite3 "$path" 'CREATE TABLE readings (source TEXT, celsius REAL);
            INSERT INTO readings SELECT hex(randomblob(20)), value FROM generate_series(1, 5000)'
    done
}

# container PATH...: the same in containers.
container() {
    local path
    for path; do
        database "$path.ordinary"
        onewrite import --force "$path.ordinary" "$path"
        rm "$path.ordinary"
    done
}

# blank DEVICE: as it was before anything was written.
blank() {
    blkdiscard --force --zeroout "$1"
}

# shellcheck source=/dev/null
. "$1"
