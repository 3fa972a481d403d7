#!/bin/bash
# Usage: on-devices.sh PLACE[,PLACE]... COMMAND [ARGUMENT]...
#
# Makes each place on a new image, runs the command with the places' paths as its last arguments,
# and takes them down again. The places are:
#
#   ext4, ext4-commit-600, ext4-no-journal  on a loop device with direct I/O
#   raw                                     a container on such a device
#   slow-flash-model                        ext4 on a model of a slow card
#   cache-model                             a container on a model of a card with a cache and FUA
#   ext4-on-cache-model                     ext4 on that model, through a loop device, so no FUA
#
# IMAGE_MIB is the size of each image (default 1024), IMAGE_FOLDER is where they go (default
# /var/tmp), and BUILD is where the programs are (default build). IMAGE_SPARSE=1 is quicker to set
# up, and good for counts but not for times.
set -euo pipefail

# In µs: a write, a KiB sent, a flush, programming, a KiB programmed.
readonly slow_flash_costs="250 25 1500 0 0"
readonly cache_costs=${CACHE_MODEL_COSTS:-100 5 100 800 20}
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
    exec sudo env BUILD="$build" IMAGE_MIB="$image_mib" IMAGE_FOLDER="$image_folder" \
        IMAGE_SPARSE="${IMAGE_SPARSE:-}" CACHE_MODEL_COSTS="$cache_costs" "$0" "$@"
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
    [[ ${IMAGE_SPARSE:-} != 1 ]] || return 0
    dd if="$1" of="$1" bs=8M conv=notrunc,fsync iflag=direct oflag=direct status=none
}

attach() {
    loop=$(losetup --find --show --direct-io=on "$1")
    undo=(loop "$loop" "${undo[@]}")
    [[ $(<"/sys/block/${loop##*/}/loop/dio") == 1 ]] || fail 1 "no direct I/O on $1"
}

# mount_image IMAGE FOLDER [OPTION]...
mount_image() {
    attach "$1"
    mkdir "$2"
    mount "${@:3}" "$loop" "$2"
    undo=(mount "$2" "${undo[@]}")
}

# mount_model IMAGE FILE COSTS
mount_model() {
    local costs
    read -ra costs <<<"$3"
    touch "$2"
    "$build/slow-flash" "$1" "$2" "${costs[@]}"
    undo=(mount "$2" "${undo[@]}")
}

# make_image IMAGE [EXT4-FEATURE]
make_image() {
    truncate -s "${image_mib}M" "$1"
    (($# == 1)) || make_ext4 -O "$2" "$1"
    write_through "$1"
}

# ext4_on_model IMAGE FOLDER COSTS
ext4_on_model() {
    make_image "$1" has_journal
    mount_model "$1" "$2.fuse" "$3"
    mount_image "$2.fuse" "$2"
}

make_place() {
    local path=$work/$1 image=$work/$1.img
    [[ ! -e $image ]] || fail 2 "$1 is named twice"
    case $1 in
    ext4)
        make_image "$image" has_journal
        mount_image "$image" "$path"
        ;;
    ext4-commit-600)
        make_image "$image" has_journal
        mount_image "$image" "$path" -o commit=600
        ;;
    ext4-no-journal)
        make_image "$image" ^has_journal
        mount_image "$image" "$path"
        ;;
    raw)
        make_image "$image"
        attach "$image"
        ln -s "$loop" "$path"
        "$build/onewrite" format "$loop" >/dev/null
        ;;
    slow-flash-model) ext4_on_model "$image" "$path" "$slow_flash_costs" ;;
    ext4-on-cache-model) ext4_on_model "$image" "$path" "$cache_costs" ;;
    cache-model)
        "$build/onewrite" format "$image" >/dev/null
        mount_model "$image" "$path" "$cache_costs"
        ;;
    *) fail 2 "there is no place '$1'" ;;
    esac
}

for place in "${places[@]}"; do
    make_place "$place"
done
"$@" "${places[@]/#/$work/}"
