#!/bin/bash
# Usage: measure.sh PROGRAM
# Prints the table in docs/backends.md, from loop devices of its own.
set -euo pipefail
# shellcheck source=test/lib.sh
. test/lib.sh
have_loop_devices measure-backends

# The image's blocks are written first, so that the file system below has nothing to allocate.
written_loop() {
    loop_create 192M --direct-io=on
    dd if=/dev/zero of="$loop" bs=1M count=192 oflag=direct conv=fsync status=none
}

echo "| Container | Commit | sync, at end | sync, ahead | uring, at end | uring, ahead |"
echo "| --- | --- | --- | --- | --- | --- |"
files=() devices=()
for variant in 1 2 3 4; do
    written_loop
    mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 "$loop"
    mount_at "$scratch/$variant" "$loop"
    files+=("$scratch/$variant/measured.db")
    written_loop
    devices+=("$loop")
done
"$1" "file on ext4" "${files[@]}"
"$1" "raw device" "${devices[@]}"
