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
# shellcheck source=/dev/null
release=$(. /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016 # apt expands this one
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $release" 'Origin: Debian' |
    sed -n 1p)
if [[ -z $mirror ]]; then
    echo "fetch.sh: apt knows no Debian mirror; run apt-get update" >&2
    exit 1
fi

# Runs an apt command on our own lists and cache, for one architecture.
private() {
    local architecture=$1 tool=$2
    shift 2
    "$tool" -qq -o Dir::State::Lists="$state/$architecture/lists" \
        -o Dir::Cache="$state/$architecture" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::Etc::SourceList="$state/$architecture/sources.list" -o Debug::NoLocking=1 \
        -o APT::Architecture="$architecture" -o APT::Architectures::="$architecture" \
        -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3 "$@"
}

prepare() {
    local architecture=$1 suite
    shift
    mkdir -p "$state/$architecture"/{lists,archives}/partial
    for suite in "$@"; do
        echo "deb [arch=$architecture signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
            "$mirror $suite main"
    done >"$state/$architecture/sources.list"
    private "$architecture" apt-get update
}

unpack() {
    local into=$1 package
    shift
    mkdir -p "$into"
    for package in "$@"; do
        dpkg-deb -x "$package" "$into"
    done
}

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
