#!/bin/bash
# Usage: fetch.sh FOLDER
# Unpacks what the eMMC test needs from Debian into FOLDER, and installs nothing:
#   host/    a QEMU that has an eMMC, with the libraries that this machine lacks
#   target/  32-bit ARM libraries, their headers, the sqlite3 shell and busybox
#   kernel/  Debian's ARM kernel, the board's device tree and the host controller's modules
set -euo pipefail

mkdir -p "$1"
folder=$(realpath "$1")
state=$folder/apt
# shellcheck source=test/debian.sh
. "$(dirname "$0")/../debian.sh"

fetch_qemu() {
    local host suite=$release
    host=$(dpkg --print-architecture)
    if [[ $release == bookworm ]]; then
        suite=bookworm-backports
        prepare "$host" "$release" "$suite"
    else
        prepare "$host" "$release"
    fi
    private "$host" apt-get install -y --download-only --reinstall --no-install-recommends \
        -t "$suite" qemu-system-arm >/dev/null
    unpack "$folder/host" "$state/$host"/archives/*.deb
}

fetch_target() {
    prepare armhf "$release"
    local image
    image=$(private armhf apt-cache show linux-image-armmp:armhf |
        sed -n 's/^Depends: \(linux-image-[^ ,]*\).*/\1/p' | sed -n 1p)
    local packages=(busybox-static sqlite3 libsqlite3-0 libsqlite3-dev liblz4-1 liblz4-dev
        liburing2 liburing-dev libxxhash0 libxxhash-dev libc6 libgcc-s1 libreadline8 libtinfo6
        zlib1g "$image")
    cd "$state/armhf/archives"
    private armhf apt-get download "${packages[@]/%/:armhf}"

    mkdir -p "$folder/kernel"
    dpkg-deb --fsys-tarfile linux-image-*.deb | tar -x -C "$folder/kernel" --wildcards \
        --transform 's,.*/,,;s,^vmlinuz.*,vmlinuz,' '*/vmlinuz-*' '*/aspeed-ast2600-evb.dtb' \
        '*/sdhci.ko*' '*/sdhci-pltfm.ko*' '*/sdhci-of-aspeed.ko*'
    rm linux-image-*.deb
    unpack "$folder/target" ./*.deb
}

rm -rf "$state" "$folder"/{host,target,kernel}
fetch_qemu &
qemu_job=$!
fetch_target
wait "$qemu_job"
rm -rf "$state"
# The Makefile takes whatever is named *.d in the build folder for a dependency file.
find "$folder" -name '*.d' -prune -exec rm -rf {} +
