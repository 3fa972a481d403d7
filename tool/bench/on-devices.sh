#!/bin/bash
# Usage: on-devices.sh PLACE[,PLACE]... COMMAND [ARGUMENT]...
#
# Makes each place on a new loop device with direct I/O, runs the command with the places' paths as
# its last arguments, and takes them down again. The places are ext4, ext4-no-journal, raw and
# slow-flash-model (ext4 on a device that is slowed down).
#
# IMAGE_MIB is the size of each image (default 1024), IMAGE_FOLDER is where they go (default
# /var/tmp), and BUILD is where the programs are (default build).
set -euo pipefail

readonly model_costs_us=(250 25 1500) # a write, a KiB, a flush
build=${BUILD:-build}
image_mib=${IMAGE_MIB:-1024}
image_folder=${IMAGE_FOLDER:-/var/tmp}
PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "${0##*/}: $2" >&2
    exit "$1"
}

(($# >= 2)) || fail 2 "takes PLACE[,PLACE]... COMMAND [ARGUMENT]..."
[[ $image_mib =~ ^[1-9][0-9]{1,6}$ ]] || fail 2 "IMAGE_MIB is not a size: $image_mib"
if ((EUID != 0)); then
    echo "Loop devices need root: running through sudo." >&2
    exec sudo env BUILD="$build" IMAGE_MIB="$image_mib" IMAGE_FOLDER="$image_folder" "$0" "$@"
fi
IFS=, read -ra places <<<"$1"
shift

undo=() # pairs of a kind and a path, the latest first
take_down() {
    trap '' INT TERM HUP
    set -- "${undo[@]}"
    while (($#)); do
        case $1 in
        mount) umount "$2" 2>/dev/null || umount --lazy "$2" || return ;;
        loop) losetup --detach "$2" || true ;;
        esac
        shift 2
    done
    rm -rf --one-file-system "$work"
}
work=$(mktemp -d "$(realpath -- "$image_folder")/onewrite-bench.XXXXXX")
trap take_down EXIT
trap 'exit 1' INT TERM HUP

make_ext4() {
    mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard "$@"
}

# A block of the image that was never written would bill the host's allocator to whoever is first
# to write it.
write_through() {
    dd if="$1" of="$1" bs=8M conv=notrunc,fsync iflag=direct oflag=direct status=none
}

attach() {
    loop=$(losetup --find --show --direct-io=on "$1")
    undo=(loop "$loop" "${undo[@]}")
    [[ $(<"/sys/block/${loop##*/}/loop/dio") == 1 ]] || fail 1 "no direct I/O on $1"
}

mount_image() {
    attach "$1"
    mkdir "$2"
    mount "$loop" "$2"
    undo=(mount "$2" "${undo[@]}")
}

make_place() {
    local path=$work/$1 image=$work/$1.img
    [[ ! -e $image ]] || fail 2 "$1 is named twice"
    case $1 in
    ext4 | ext4-no-journal | raw | slow-flash-model) truncate -s "${image_mib}M" "$image" ;;
    *) fail 2 "there is no place '$1'" ;;
    esac
    case $1 in
    ext4 | slow-flash-model) make_ext4 -O has_journal "$image" ;;
    ext4-no-journal) make_ext4 -O ^has_journal "$image" ;;
    esac
    write_through "$image"
    case $1 in
    raw)
        attach "$image"
        ln -s "$loop" "$path"
        "$build/onewrite" format "$loop" >/dev/null
        ;;
    slow-flash-model)
        touch "$path.fuse"
        "$build/slow-flash" "$image" "$path.fuse" "${model_costs_us[@]}"
        undo=(mount "$path.fuse" "${undo[@]}")
        mount_image "$path.fuse" "$path"
        ;;
    *) mount_image "$image" "$path" ;;
    esac
}

for place in "${places[@]}"; do
    make_place "$place"
done
"$@" "${places[@]/#/$work/}"
