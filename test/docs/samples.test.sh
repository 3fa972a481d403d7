#!/bin/bash
# Runs the samples of each page, in order, as root on a scratch system with onewrite installed.
# That system is an overlay on this one, without its network, processes, services and devices. Each
# block device that a page names is a loop device there.
# shellcheck disable=SC2317 # run_cases calls the functions
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

unset MAKEFLAGS MAKELEVEL
here=$root/test/docs

# copy_node SOURCE NAME
copy_node() {
    mkdir -p "$(dirname "devices/$2")"
    cp -a "$1" "devices/$2"
}

make_devices() {
    local name
    mkdir -p devices/shm
    for name in null zero random urandom; do
        copy_node /dev/$name $name
    done
    ln -s /proc/self/fd devices/fd
    ln -s fd/0 devices/stdin
    ln -s fd/1 devices/stdout
    ln -s fd/2 devices/stderr
    while read -r name; do
        loop_create 256M
        copy_node "$loop" "${name#/dev/}"
    done < <(grep -oE '/dev/(mmcblk|sd|nvme|pmem|disk/[^/]+/|mapper/)[[:alnum:]_-]+' script | sort -u || true)
}

# In namespaces of its own. Folders that hold data lie on ext4, as on a board.
enter_system() {
    local folder
    mount -o noinit_itable "$1" disk
    mkdir disk/{upper,work}
    mount -t overlay overlay system -o "lowerdir=/,upperdir=$PWD/disk/upper,workdir=$PWD/disk/work" || exit 77
    touch system/this-is-a-scratch-system
    for folder in home/pi mnt media srv var/lib/myapp var/lib/docker; do
        mkdir -p "disk/$folder" "system/$folder"
        mount --bind "disk/$folder" "system/$folder"
    done
    mount -t tmpfs tmpfs system/run
    mount -t tmpfs tmpfs system/dev
    cp -a devices/. system/dev
    mount -t tmpfs tmpfs system/dev/shm
    mount -t proc -o ro proc system/proc
    mount --bind -o ro /sys system/sys
    mkdir system/{src,built,pristine}
    mount --bind -o ro / system/pristine
    mount --bind -o ro "$root" system/src
    mount --bind -o ro "$build" system/built
    cp -a staged/. system
    cp script system/run/script
    exec env -i HOME=/home/pi LANG=C.UTF-8 \
        PATH=/src/test/docs/stand-ins:/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin \
        "$(command -v chroot)" system bash -euc '
            ldconfig
            cd
            mkdir build
            ln -s /built/* build
            ln -sf /src/test/docs/stand-ins/onewrite-bench build
            ln -s /src/examples .
            exec /src/test/docs/reader.sh /run/script'
}

# read_page PAGE
read_page() {
    (cd "$root" && awk -f "$here/extract.awk" "$1") >script
    need_loop_devices
    unshare --mount --net true || skip_case 'it needs namespaces'
    make_devices
    loop_create 2G
    mkfs.ext4 -q "$loop"
    mkdir disk system
    make -s -C "$root" BUILD="${BUILD:-build}" install DESTDIR="$PWD/staged" >/dev/null
    ! grep -qF .deb script || make -s -C "$root" -j2 BUILD="${BUILD:-build}" deb >/dev/null
    export -f enter_system
    # shellcheck disable=SC2016 # the inner shell expands it
    root=$root build=$build timeout -k 5 600 unshare --mount --net --ipc --uts --pid --kill-child \
        bash -euc 'enter_system "$1"' - "$loop"
}

for page in README.md $(cd "$root" && echo docs/*.md); do
    name=$(basename "$page" .md)
    [[ $(awk -f "$here/extract.awk" "$root/$page" 2>&1) == '' ]] ||
        eval "test_${name//[^[:alnum:]]/_}() { read_page $page; }"
done

# fails_on TEXT PAGE_TEXT
fails_on() {
    local status=0
    mkdir "page$((++pages))"
    printf '%b\n' "${2//\~/\`\`\`}" >"page$pages/page.md"
    (run_case "$PWD/page$pages" read_own_page) >said 2>&1 &
    wait $! || status=$?
    ((status != 77)) || skip_case "$(tail -n 1 said)"
    ((status != 0))
    tail -n 3 said | grep -F "$1"
}

read_own_page() {
    read_page "$PWD/page.md"
}

test_a_broken_sample_is_noticed() {
    local pages=0
    fails_on 'page.md:1: a sample in cobol needs a note' '~cobol\nSTOP RUN.\n~'
    fails_on 'page.md:1: exit status 1' '~c\n#include <onewrite.h>\nonewrite_register(0);\n~'
    fails_on 'page.md:4: exit status 2' '~sh\nmake demo\n~\n~sh\nonewrite chekc a\ntrue\n~'
    fails_on 'no target nonsense' '~sh\nmake nonsense\n~'
    fails_on 'no such column' '~\nsqlite> SELECT nonsense;\n~'
    fails_on 'a note failed' '<!-- then: says two -->\n~\n$ echo one\ntwo\n~'
}

run_cases docs
