# shellcheck shell=bash
# Shared by the tests of the tool and the packaging. A script defines functions named test_*, and
# ends with run_cases. Each runs in an empty folder of its own, and fails at its first failed command.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
build=$(cd "$root" && realpath "${BUILD:-build}")
PATH=$build:$PATH:/sbin
unset "${!ONEWRITE_@}"
# shellcheck source=test/lib.sh
. "$root/test/lib.sh"

run_case() {
    scratch=$1 test_cleanups=() test_failures=0
    trap test_finish EXIT
    trap 'exit 130' INT TERM HUP
    trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
    set -eEuo pipefail
    cd "$scratch"
    "$2"
}

# run_cases PREFIX: CASES=PATTERN in the environment narrows it.
run_cases() {
    local case name status
    for case in $(compgen -A function test_ | grep -vx test_finish | grep -E "${CASES:-}"); do
        name=$1/${case#test_}
        mkdir "$scratch/$case"
        (run_case "$scratch/$case" "$case") >"$scratch/log" 2>&1 </dev/null
        status=$?
        if ((status == 0)); then
            pass "$name"
        elif ((status == 77)); then
            skip "$name" "$(tail -n 1 "$scratch/log")"
        else
            tail -n 30 "$scratch/log" | cut -c -300 | sed 's/^/# /'
            fail "$name" "$(tail -n 1 "$scratch/log")"
        fi
    done
}

skip_case() {
    echo "$1"
    exit 77
}

need_loop_devices() {
    have_loop_devices - >/dev/null || skip_case "it needs root and loop devices"
}

need_root() {
    ((EUID == 0)) || skip_case 'it needs root'
}

need_strace() {
    strace -o /dev/null true || skip_case 'strace does not work here'
}

# signal_at SIGNAL CALL COUNT COMMAND...: the command gets the signal at that system call.
signal_at() {
    strace -f -o /dev/null -e trace="$2" -e inject="$2:signal=$1:when=$3" "${@:4}"
}

# pause_at CALL COUNT PATH COMMAND...: starts the command, and returns once it has stopped after that
# system call on the path, or on any if that is empty. `resume` has the command's output and status.
pause_at() {
    local trace=$scratch/../paused.trace
    : >"$trace"
    strace -f -o "$trace" ${3:+-P "$3"} -e trace="$1" -e inject="$1:signal=STOP:when=$2" "${@:4}" \
        >"$trace.out" 2>&1 &
    tracer=$!
    until paused=$(awk '/stopped by SIGSTOP/ { print $1 }' "$trace") && [[ $paused ]]; do
        kill -0 $tracer || die "${*:4} never got to $1 number $2: $(<"$trace.out")"
        sleep 0.02
    done
    at_exit end_paused
}

end_paused() {
    [[ -z $paused ]] || kill -KILL "$paused"
}

# resume STATUS TEXT
resume() {
    local status=0
    kill -CONT "$paused"
    wait "$tracer" || status=$?
    paused=
    output=$(<"$scratch/../paused.trace.out")
    [[ $status == "$1" && $output == *"$2"* ]] || die "expected status $1 and '$2', got $status and '$output'"
}

# as_user ID COMMAND...: as that user and group. `onewrite` is a copy, which anyone may run.
as_user() {
    chmod a+x "$scratch/.."
    [[ -e $scratch/../bin/onewrite ]] || install -D "$build/onewrite" "$scratch/../bin/onewrite"
    PATH=$scratch/../bin:$PATH setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"
}

# rights FILE: its owner, mode, ACL and extended attributes.
rights() {
    stat -L -c '%u:%g %a' "$1"
    getfattr --absolute-names --dump --match=- --encoding=hex "$1" | sed 1d | sort
}

die() {
    local frame where=
    for ((frame = 0; frame < ${#FUNCNAME[@]} - 4; frame++)); do
        where=${BASH_SOURCE[frame + 1]##*/}:${BASH_LINENO[frame]}
    done
    echo "$where: ${1//$'\n'/ | }" >&2
    exit 1
}

same() {
    [[ $1 == "$2" ]] || die "got '$1', expected '$2'"
}

# exits STATUS TEXT COMMAND...: the command ends so, and prints the text. It leaves that in $output.
exits() {
    local status=0
    output=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $output == *"$2"* ]] ||
        die "${*:3}: expected status $1 and '$2', got $status and '$output'"
}

says() {
    [[ $output == *"$1"* ]] || die "expected '$1' in '$output'"
}

# refuses TEXT FILE COMMAND...: the command fails for that reason, and the file is as it was.
refuses() {
    local before
    before=$(cksum <"$2")
    exits 1 "$1" "${@:3}"
    same "$(cksum <"$2")" "$before"
}

files_are() {
    same "$(find . -mindepth 1 ! -name 'image.??????' -printf '%P\n' | sort | xargs)" "$*"
}

stock() {
    sqlite3 -bail -batch -init /dev/null "$@"
}

# ow PATH [SQL...]: the stock shell, with onewrite as the default VFS.
ow() {
    ONEWRITE_DEFAULT=1 stock -cmd ".load '$build/libonewrite'" -cmd ".open '$1'" :memory: "${@:2}"
}

# fill COUNT [TABLE]: SQL that adds rows of about 100 bytes.
fill() {
    echo "CREATE TABLE IF NOT EXISTS ${2:-t} (id INTEGER PRIMARY KEY, body);
          INSERT INTO ${2:-t} (body)
          SELECT '${2:-t}' || value || hex(sha3(value, 384)) FROM generate_series(1, $1);"
}

# json FILE PATH
json() {
    stock :memory: "SELECT quote(json_extract(CAST(readfile('$1') AS TEXT), '$2'))"
}

# hold COMMAND...: starts a shell such as `ow app.db` that stays open for `tell` until `release`.
hold() {
    local pipes
    pipes=$(mktemp -d "$scratch/../pipes.XXXXXX")
    mkfifo "$pipes/in" "$pipes/out"
    "$@" <"$pipes/in" >"$pipes/out" 2>&1 &
    holder=$!
    exec {to_holder}>"$pipes/in" {from_holder}<"$pipes/out"
}

# tell SQL: prints the held shell's answer.
tell() {
    local line
    printf '%s\n.print END\n' "$1" >&"$to_holder"
    while read -r -u "$from_holder" line; do
        [[ $line != END ]] || return 0
        echo "$line"
    done
    die "the held shell has ended"
}

release() {
    echo .quit >&"$to_holder"
    exec {to_holder}>&- {from_holder}<&-
    wait "$holder"
}

# damage CONTAINER REFERENCE PAGE...: wipes the block that holds the start of each page. REFERENCE is
# an export of the database. PAGE+N means N blocks into the page; PAGE@OFFSET:MASK only flips bits.
damage() {
    tclsh "$root/test/tool/damage.tcl" "$@"
}

# A container app.db of ordinary.db with every page in a block of its own, and its export.
pack() {
    "$build/onewrite" import ordinary.db app.db
    "$build/onewrite" compact app.db >/dev/null
    "$build/onewrite" export app.db reference.db
}

# pages CONDITION: page numbers from the dbstat of reference.db.
pages() {
    stock reference.db "SELECT pageno FROM dbstat WHERE $1"
}
