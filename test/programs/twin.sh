# shellcheck shell=bash
# Runs a program on stock SQLite and under the preload.
# shellcheck source=test/tool/cases.sh
. "$(dirname "${BASH_SOURCE[0]}")/../tool/cases.sh"

# shellcheck disable=SC2034 # the tests read it
here=$root/test/programs
preload=$build/libonewrite-preload.so
export PYTHONDONTWRITEBYTECODE=1

preloaded() {
    LD_PRELOAD=$preload "$@"
}

# on_both COMMAND...: runs it in the new folders stock/ and ours/. What it prints goes to stock.out
# and ours.out.
on_both() {
    mkdir stock ours
    (cd stock; "$@") >stock.out 2>&1 &
    wait $! || die "on stock: $(tail -n 5 stock.out)"
    (cd ours; preloaded "$@") >ours.out 2>&1 &
    wait $! || die "under the preload: $(tail -n 5 ours.out)"
}

# twin DATABASE COMMAND...: both runs print the same, and only ours makes DATABASE a container.
twin() {
    on_both "${@:2}"
    [[ -s stock.out ]]
    diff stock.out ours.out
    same "$(stock "stock/$1" 'PRAGMA integrity_check')" ok
    onewrite check "ours/$1"
    same "$(ow "ours/$1" 'PRAGMA integrity_check')" ok
}

# same_rows DATABASE: after twin, for a program that stores no times and nothing random.
same_rows() {
    diff <(stock "stock/$1" .dump) <(ow "ours/$1" .dump)
}
