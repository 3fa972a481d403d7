#!/bin/bash
# make install, make uninstall and make deb. What installs system-wide does so in a private mount
# namespace, so the machine stays as it is.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

unset MAKEFLAGS MAKELEVEL LD_LIBRARY_PATH
version=$(onewrite --version | cut -d ' ' -f 2)

make_here() {
    make -s -C "$root" BUILD="${BUILD:-build}" "$@"
}

# on_scratch_system SCRIPT ARGUMENT...: changes to /usr, /etc and /var vanish afterwards.
on_scratch_system() {
    mkdir layers
    # shellcheck disable=SC2016 # the inner shell expands these
    PATH=/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin unshare --mount --propagation private bash -euc '
        mount -t tmpfs tmpfs layers || exit 77
        for folder in usr etc var; do
            mkdir layers/$folder layers/$folder.work
            mount -t overlay overlay /$folder -o \
                "lowerdir=/$folder,upperdir=$PWD/layers/$folder,workdir=$PWD/layers/$folder.work" || exit 77
        done
        set -x
        '"$1" - "${@:2}"
}

need_namespaces() {
    unshare --mount true || skip_case 'it needs root, for a mount namespace'
}

test_libraries_show_only_the_public_symbols() {
    same "$(nm -D --defined-only --format=just-symbols "$build/libonewrite.so" | xargs)" \
        "ONEWRITE_1$(printf ' %s@@ONEWRITE_1' onewrite_{configure,register,version} sqlite3_onewrite_init)"
    same "$(nm -D --defined-only --format=just-symbols "$build/libonewrite-preload.so" | xargs)" \
        "$(echo __gmon_start__ sqlite3_{open,open16,open_v2,shutdown})"
    exits 0 'soname: [libonewrite.so.1]' readelf -d "$build/libonewrite.so"
    [[ $output != *libsqlite3* ]]
    same "$(nm -D --undefined-only "$build/libonewrite.so" | grep -c sqlite3)" 0
    same "$(nm -g --defined-only --format=just-symbols "$build/libonewrite.a" |
        grep -vE '^(ow_|onewrite_|sqlite3_onewrite_init$|$)|:$' | xargs)" ''
}

test_manual_pages() {
    mandoc -T lint -W warning "$root"/docs/man/*
}

test_staged_install_and_uninstall() {
    local stage="$PWD/a \"st'age\"" pages
    mapfile -t pages < <(cd "$root/docs/man" && printf '%s\n' * |
        sed -E 's|.*\.(.)$|share/man/man\1/&|' | LC_ALL=C sort)
    (umask 077 && make_here install DESTDIR="$stage" PREFIX=/opt/ow)
    same "$(find "$stage/opt/ow" ! -type d -printf '%P\n' | LC_ALL=C sort | xargs)" "$(echo \
        bin/onewrite{,-bench} include/onewrite.h lib/cmake/onewrite/onewrite-config{-version,}.cmake \
        lib/libonewrite{-preload.so,.a,.so,.so.1,.so."$version"} \
        lib/pkgconfig/onewrite.pc share/bash-completion/completions/onewrite \
        "${pages[@]}" share/zsh/site-functions/_onewrite)"
    same "$(find "$stage/opt" ! -perm -o=r)" ''
    grep -x 'libdir=/opt/ow/lib' "$stage/opt/ow/lib/pkgconfig/onewrite.pc"
    touch "$stage/opt/ow/lib/other"
    make_here uninstall DESTDIR="$stage" PREFIX=/opt/ow
    same "$(find "$stage" ! -type d -printf '%f')" other
}

test_c_example_links_dynamically_and_statically() {
    local flags
    make_here install DESTDIR="$PWD/stage" PREFIX=/opt/ow
    export PKG_CONFIG_PATH=$PWD/stage/opt/ow/lib/pkgconfig PKG_CONFIG_SYSROOT_DIR=$PWD/stage
    same "$(pkg-config --modversion onewrite)" "$version"
    read -ra flags < <(pkg-config --cflags --libs onewrite)
    ${CC:-cc} -Wall -Wextra -Werror "$root/examples/readings.c" "${flags[@]}" -o dynamic
    exits 0 libonewrite.so.1 readelf -d dynamic
    same "$(LD_LIBRARY_PATH=$PWD/stage/opt/ow/lib ./dynamic | xargs)" 'container 1'
    read -ra flags < <(pkg-config --static --cflags --libs onewrite)
    ${CC:-cc} -static "$root/examples/readings.c" "${flags[@]}" -o static
    rm -r stage
    same "$(./static | xargs)" 'container 2'
}

# The installation has moved, as it does into a system root.
test_cmake_package() {
    make_here install DESTDIR="$PWD/stage" PREFIX=/opt/ow INCLUDEDIR='/opt/ow/my headers'
    mkdir project
    cp "$root"/examples/{CMakeLists.txt,readings.c} project
    cat >>project/CMakeLists.txt <<END
add_executable(static readings.c)
target_link_libraries(static PRIVATE onewrite::static)
find_package(onewrite $version EXACT REQUIRED)
find_package(onewrite 0.1...99 REQUIRED)
END
    cmake -S project -B out -DCMAKE_PREFIX_PATH="$PWD/stage/opt/ow"
    cmake --build out
    same "$(out/readings | xargs)" 'container 1'
    echo 'find_package(onewrite 99 REQUIRED)' >>project/CMakeLists.txt
    exits 1 "version: $version" cmake -S project -B out
    rm -r stage
    same "$(out/static | xargs)" 'container 2'
}

test_debian_package_is_hardened_and_passes_lintian() {
    local package binary
    package=$build/onewrite_${version}_$(dpkg --print-architecture).deb
    make_here -j"$(nproc)" deb
    lintian --allow-root --fail-on error --display-info "$package" | tee report
    same "$(grep -E 'hardening-|no-manual-page' report || true)" ''
    dpkg-deb --extract "$package" files
    for binary in files/usr/bin/* files/usr/lib/*/libonewrite.so; do
        exits 0 BIND_NOW readelf --dynamic --dyn-syms --wide "$binary"
        says __stack_chk_fail
        says printf_chk
    done
}

test_debian_package() {
    local package
    make_here -j"$(nproc)" deb
    package=$build/onewrite_${version}_$(dpkg --print-architecture).deb
    exits 0 'libsqlite3-0 (>= 3.40)' dpkg-deb --field "$package" Depends
    says liblz4-1
    says libzstd1
    need_namespaces
    # shellcheck disable=SC2016
    on_scratch_system '
        dpkg --install "$1"
        test "$(sqlite3 <"$2" | xargs)" = "container 1"
        test "$(LD_PRELOAD=libonewrite-preload.so sqlite3 app.db "SELECT count(*) FROM readings")" = 1
        /usr/bin/onewrite check app.db
        dpkg --purge onewrite
        test ! -e /usr/bin/onewrite' "$package" "$root/examples/readings.sql"
}

test_install_from_a_clone() {
    [[ -e $root/.git ]] || skip_case 'this is not a git checkout'
    need_namespaces
    git clone -q --depth 1 "file://$root" clone
    # shellcheck disable=SC2016
    on_scratch_system '
        make -s -C clone -j2 CFLAGS=-O0 install
        rm -r clone/build
        test "$(sqlite3 <clone/examples/readings.sql | xargs)" = "container 1"
        /usr/local/bin/onewrite check app.db
        make -s -C clone uninstall
        test -z "$(find /usr/local/bin /usr/local/lib /usr/local/include -maxdepth 2 -name "*onewrite*")"'
}

run_cases packaging/install
