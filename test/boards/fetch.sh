#!/bin/bash
# Usage: fetch.sh FOLDER
# Unpacks from Debian into FOLDER, and installs nothing:
#   ARCHITECTURE/  a system root with our libraries, their headers and the sqlite3 shell
#   lz4/           the source of LZ4, of which Debian has no build for musl
set -euo pipefail

rm -rf "$1"
mkdir -p "$1"
folder=$(realpath "$1")
state=$folder/apt
# shellcheck source=test/debian.sh
. "$(dirname "$0")/../debian.sh"

fetch_root() {
    local packages=(sqlite3 libsqlite3-0 libsqlite3-dev liblz4-1 liblz4-dev libxxhash0 libxxhash-dev
        libzstd1 libzstd-dev libc6 libgcc-s1 libreadline8 libtinfo6 zlib1g) link
    prepare "$1" "$release"
    cd "$state/$1/archives"
    private "$1" apt-get download "${packages[@]/%/:$1}"
    unpack "$folder/$1" ./*.deb
    find "$folder/$1" -lname '/*' | while read -r link; do
        ln -sfnr "$folder/$1$(readlink "$link")" "$link"
    done
}

fetch_lz4() {
    prepare source "$release"
    cd "$state/source"
    private source apt-get source --download-only lz4 >/dev/null
    # apt has checked the files against the signed index.
    dpkg-source -q --no-check -x lz4_*.dsc "$folder/lz4" >/dev/null
}

started=()
for architecture in armel armhf arm64 i386; do
    fetch_root $architecture &
    started+=($!)
done
fetch_lz4
for job in "${started[@]}"; do
    wait "$job"
done
rm -rf "$state"
# The Makefile takes whatever is named *.d in the build folder for a dependency file.
find "$folder" -name '*.d' -prune -exec rm -rf {} +
