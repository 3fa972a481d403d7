#!/bin/bash
# Builds for each board as docs/cross-compiling.md says, and runs a part of the suites on it.
# qemu-user runs on this machine's memory model, so nothing here exercises weak memory ordering.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

unset MAKEFLAGS MAKELEVEL LD_LIBRARY_PATH CC CFLAGS CPPFLAGS LDFLAGS
boards=$build/boards

# choose BOARD: sets its $compiler, $sysroot and $out, and the $launcher of its programs.
choose() {
    local triplet architecture flags=
    case $1 in
    armv5) triplet=arm-linux-gnueabi architecture=armel launcher=(qemu-arm) ;;
    # Debian's hard-float libraries need ARMv7, so only the soft-float build can run on an ARM1176.
    armv6) triplet=arm-linux-gnueabi architecture=armel launcher=(qemu-arm -cpu arm1176)
        flags=' -march=armv6' ;;
    armv6hf) triplet=arm-linux-gnueabihf architecture=armhf launcher=(qemu-arm)
        flags=' -march=armv6+fp -marm' ;;
    armv7) triplet=arm-linux-gnueabihf architecture=armhf launcher=(qemu-arm -cpu cortex-a7) ;;
    aarch64) triplet=aarch64-linux-gnu architecture=arm64 launcher=(qemu-aarch64 -cpu cortex-a53) ;;
    i386) triplet=i686-linux-gnu architecture=i386 launcher=(qemu-i386) ;;
    esac
    out=$boards/$1
    if [[ $1 == musl ]]; then
        sysroot=$boards/musl-root archiver=ar libraries=$sysroot/usr/lib
        compiler="musl-gcc -isystem $sysroot/usr/include -L$libraries"
        launcher=(env "LD_LIBRARY_PATH=$libraries:$out")
    else
        command -v "$triplet-gcc" >/dev/null || skip_case "this machine has no $triplet-gcc"
        sysroot=$boards/debian/$architecture archiver=$triplet-ar
        libraries=$sysroot/usr/lib/${triplet/i686/i386}
        compiler="$triplet-gcc --sysroot=$sysroot$flags"
        launcher+=(-L "$sysroot")
    fi
}

# cross TARGET...
cross() {
    PKG_CONFIG_LIBDIR=$libraries/pkgconfig PKG_CONFIG_SYSROOT_DIR=$sysroot \
        make -s -C "$root" -j"$(nproc)" BUILD="$out" CC="$compiler" AR="$archiver" \
        CFLAGS="${optimise:--O0}" WERROR=-Werror "$@"
}

# Makes the folder `board`, which stands in for the build folder: its programs are the board's.
stand_in() {
    mkdir board
    ln -s "$out"/libonewrite*.so* board
    local program
    for program in "$out/onewrite" "$sysroot/usr/bin/sqlite3"; do
        printf '#!/bin/bash\nexec %s"$@"\n' "$(printf '%q ' "${launcher[@]}" "$program")" \
            >"board/${program##*/}"
    done
    chmod +x board/{onewrite,sqlite3}
}

on_board() {
    build=$PWD/board PATH=$PWD/board:$PATH "$@"
}

# The shell loads the extension, and each side takes up what the other wrote.
exchanges_containers() {
    local digest=('PRAGMA integrity_check' 'PRAGMA onewrite_status' .sha3sum)
    ow app.db "$(fill 2000)" 'UPDATE t SET body = id WHERE id % 7 = 0'
    on_board ow app.db 'PRAGMA journal_mode = WAL' "$(fill 2000)" 'DELETE FROM t WHERE id % 5 = 0'
    same "$(on_board ow app.db "${digest[@]}" | xargs)" "$(ow app.db "${digest[@]}" | xargs)"
    same "$(ow app.db 'SELECT count(*) FROM t')" 3200
    on_board onewrite check app.db
    onewrite check app.db
}

# runs_the_suites UNIT_TEST...: those, the device contract and the golden files.
runs_the_suites() {
    local program programs=("${@/#/$out/test/unit/}")
    cross "${programs[@]}" "$out/test/blockdev/contract"
    for program in "${programs[@]}"; do
        (mkdir "${program##*/}" && cd "$_" && timeout 600 "${launcher[@]}" "$program")
    done
    timeout 600 "${launcher[@]}" "$out/test/blockdev/contract" contract file sync sync
    BUILD=$PWD/board CASES=reads "$root/test/golden/golden.test.sh"
}

# works BOARD
works() {
    choose "$1"
    cross "$out"/{libonewrite.so,libonewrite-preload.so,onewrite}
    stand_in
    exchanges_containers
}

test_musl() {
    works musl
    cross all
    runs_the_suites {codec,store,fork,thread}_test
    same "$("${launcher[@]}" "LD_PRELOAD=$out/libonewrite-preload.so" "$sysroot/usr/bin/sqlite3" \
        -init /dev/null preloaded.db "$(fill 1)" 'PRAGMA onewrite_status')" container
}

test_armv7() {
    works armv7
    runs_the_suites {codec,store,fork}_test
}

test_aarch64() {
    local optimise=-O1
    works aarch64
    runs_the_suites {codec,store,fork}_test
}

has_inline_atomics() {
    same "$(nm -u "$out/libonewrite.a" | grep -E '__(atomic|sync)_' || true)" ''
}

test_armv6() {
    works armv6
    has_inline_atomics
}

test_armv6_with_the_flags_of_raspberry_pi_os() {
    choose armv6hf
    cross "$out/libonewrite.a" "$out/onewrite"
    has_inline_atomics
    same "$(readelf -A "$out/libonewrite.a" | awk '/Tag_CPU_arch:/ { print $2 }' | sort -u)" v6K
}

test_processor_without_64_bit_atomics_is_refused() {
    choose armv5
    exits 2 'onewrite needs lock-free 64-bit atomics' cross "$out/libonewrite.so"
}

transfers() {
    yes 'BEGIN IMMEDIATE; UPDATE a SET n = n - 1; UPDATE b SET n = n + 1; COMMIT;' | head -n 100
}

# shares_with BOARD: its process and one of this machine's have one container open together.
shares_with() {
    local mode other
    works "$1"
    for mode in delete wal; do
        hold on_board ow $mode.db
        tell "PRAGMA journal_mode = $mode; PRAGMA busy_timeout = 60000;
            CREATE TABLE a AS SELECT 0 n; CREATE TABLE b AS SELECT 0 n; BEGIN IMMEDIATE;"
        exits 5 'database is locked' ow $mode.db 'BEGIN IMMEDIATE'
        tell 'COMMIT;'
        ow $mode.db '.timeout 60000' "$(transfers)" &
        other=$!
        tell "$(transfers)"
        wait $other
        same "$(tell 'SELECT * FROM a, b;') $(ow $mode.db 'SELECT * FROM a, b')" '-200|200 -200|200'
        release
        onewrite check $mode.db
    done
}

test_i386_shares_a_container_with_this_machine() {
    shares_with i386
}

test_armv6_shares_a_container_with_this_machine() {
    shares_with armv6
}

# The script in the manual, as it stands there. It ends with a program built by CMake.
test_documented_cross_build() {
    choose armv7
    # shellcheck disable=SC2016 # the backticks are a fence
    sed -n '/^```sh/,/^```$/{/^```/!p}' "$root/docs/cross-compiling.md" >script
    ln -s "$root"/{Makefile,base,blockdev,docs,examples,ext,journal,packaging,scripts,tool,vfs} .
    cp -a "$sysroot" sysroot
    SYSROOT=$PWD/sysroot MAKEFLAGS="-s -j$(nproc) BUILD=$out CFLAGS=-O0" bash -eu script
    same "$(qemu-arm -L sysroot readings-build/readings | xargs)" 'container 1'
    qemu-arm -L sysroot sysroot/usr/bin/onewrite check app.db
}

run_cases boards
