# shellcheck shell=bash
# Shared by the shell tests. Sourcing it makes the folder $scratch, and traps that unmount, detach
# and remove everything made through it, however the script ends. A script that reported a failure
# exits nonzero. The functions set variables, so do not call them inside $(...).

scratch=$(mktemp -d "${TMPDIR:-/tmp}/onewrite-test.XXXXXX")
test_failures=0
test_cleanups=()

# at_exit COMMAND...: runs when the script ends, the latest first.
at_exit() {
    test_cleanups=("$(printf '%q ' "$@")" "${test_cleanups[@]}")
}

test_finish() {
    local status=$? cleanup
    trap '' INT TERM HUP PIPE
    for cleanup in "${test_cleanups[@]}"; do
        eval "$cleanup" || true
    done
    rm -rf --one-file-system "$scratch"
    exit $((status != 0 ? status : test_failures != 0))
}
trap test_finish EXIT
trap 'exit 130' INT TERM HUP PIPE

pass() {
    echo "ok $1"
}

# fail NAME WHY
fail() {
    echo "not ok $1: ${2//$'\n'/ | }"
    test_failures=$((test_failures + 1))
}

# skip NAME WHY
skip() {
    echo "skip $1: $2"
}

# check NAME COMMAND...: passes if the command does. Its output is shown only if it fails.
check() {
    local name=$1 status=0
    shift
    "$@" >"$scratch/check.out" 2>&1 || status=$?
    if ((status == 0)); then
        pass "$name"
    else
        sed 's/^/# /' "$scratch/check.out"
        fail "$name" "exit status $status: $(tail -n 1 "$scratch/check.out")"
    fi
}

# check_equal NAME ACTUAL EXPECTED
check_equal() {
    if [[ $2 == "$3" ]]; then pass "$1"; else fail "$1" "got '$2', expected '$3'"; fi
}

# have_loop_devices NAME: true, or reports NAME as skipped.
have_loop_devices() {
    if ((EUID != 0)); then
        skip "$1" "loop devices need root"
        return 1
    elif ! losetup --find >/dev/null 2>&1; then
        skip "$1" "this machine offers no loop device"
        return 1
    fi
}

# Detaches by image, not by number: a number that the test gave up may be someone else's by now.
loop_detach_image() {
    losetup --noheadings --output NAME --associated "$1" | xargs -r losetup --detach
}

# loop_create SIZE [LOSETUP_OPTION...]: sets $loop to a new, zeroed device, and $loop_image to the
# file behind it.
loop_create() {
    loop_image=$(mktemp "$scratch/image.XXXXXX")
    truncate --size "$1" "$loop_image"
    at_exit loop_detach_image "$loop_image"
    # shellcheck disable=SC2034 # the caller reads it
    loop=$(losetup --find --show "${@:2}" "$loop_image")
}

unmount_if_mounted() {
    ! mountpoint -q "$1" || umount "$1" || umount --lazy "$1"
}

# mount_at FOLDER MOUNT_ARGUMENT...: makes the folder and mounts there.
mount_at() {
    mkdir -p "$1"
    at_exit unmount_if_mounted "$1"
    mount "${@:2}" "$1"
}
