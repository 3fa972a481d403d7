#!/bin/bash
# Usage: run.sh HOST_BUILD DEBIAN_FOLDER ARM_BUILD
# Boots the guest in init.sh once for each path to the card, kills QEMU while it commits, and then
# examines the command trace and the image.
set -uo pipefail
# shellcheck source=test/lib.sh
. test/lib.sh
build=$1 debian=$2 arm=$3

# In sectors. The partitions lie past 2 GiB, touch each other, and are not aligned to a page.
readonly before=6000003 container=6004099 after=6135171 spare=6139267 end=6172035
readonly traced_commits=40 kill_after=100 limit_seconds=900

make_initrd() {
    local root=$scratch/root target=$debian/target
    mkdir -p "$root"/{bin,dev,etc,lib,modules,proc,sys,tmp} &&
        cp -a "$target"/{,usr/}lib/arm-linux-gnueabihf/*.so.* "$arm/libonewrite.so" "$root/lib" &&
        cp "$target/bin/busybox" "$target/usr/bin/sqlite3" "$arm/onewrite" \
            "$arm"/test/blockdev/{contract,probe} "$root/bin" &&
        cp "$debian"/kernel/*.ko* "$root/modules" &&
        cp test/emmc/init.sh "$root/init" &&
        ln -s busybox "$root/bin/sh" &&
        printf '%s\n' root:x:0:0::/:/bin/sh nobody:x:65534:65534::/:/bin/sh >"$root/etc/passwd" &&
        printf '%s\n' root:x:0: nobody:x:65534: >"$root/etc/group" &&
        chmod -R a+rX "$root" && chmod 1777 "$root/tmp" &&
        (cd "$root" && find . | cpio --quiet -o -H newc -R 0:0) >"$scratch/initrd"
}

# copy FROM TO FIRST_SECTOR END_SECTOR [DD_OPERAND...]: those sectors of FROM.
copy() {
    dd if="$1" of="$2" bs=1M iflag=skip_bytes,count_bytes oflag=seek_bytes status=none \
        skip=$(($3 * 512)) count=$((($4 - $3) * 512)) "${@:5}"
}

make_card() {
    local card=$scratch/card start
    truncate --size 4G "$card" &&
        printf '%s,%s\n' $before $((container - before)) $container $((after - container)) \
            $after $((spare - after)) $spare $((end - spare)) | sfdisk -q "$card" || return
    for start in $before $after $end; do
        copy /dev/urandom "$card" 0 4096 seek=$((start * 512)) conv=notrunc || return
    done
}

# Sets $qemu to the process.
boot() {
    local io=$1 libraries
    cp --sparse=always "$scratch/card" "$scratch/$io.card"
    libraries=$(printf '%s:' "$debian"/host/{,usr/}lib/*-linux-gnu*)
    LD_LIBRARY_PATH=${libraries%:} timeout --signal=KILL $limit_seconds \
        "$debian/host/usr/bin/qemu-system-arm" -M ast2600-evb -display none -monitor none \
        -serial "file:$scratch/$io.console" -no-reboot -nic none -pidfile "$scratch/$io.pid" \
        -kernel "$debian/kernel/vmlinuz" -dtb "$debian/kernel/aspeed-ast2600-evb.dtb" \
        -initrd "$scratch/initrd" -append "console=ttyS4,115200 quiet panic=-1 io=$io" \
        -drive "if=sd,index=2,format=raw,file=$scratch/$io.card" \
        -trace sdcard_normal_command -D "$scratch/$io.trace" </dev/null 2>"$scratch/$io.errors" &
    qemu=$!
}

run_until_killed() {
    local io=$1 qemu
    boot "$io"
    trap 'kill "$qemu"; exit 130' TERM
    while kill -0 "$qemu" 2>/dev/null; do
        if grep -qs "^acknowledged $kill_after\." "$scratch/$io.console"; then
            kill -KILL "$(cat "$scratch/$io.pid")"
            break
        fi
        sleep 0.1
    done
    wait "$qemu" 2>/dev/null
}

# Prints each command of a trace as its number and its argument.
commands() {
    LC_ALL=C sed -nE 's/.*CMD0?([0-9]+) arg (0x[0-9a-f]+).*/\1 \2/p' "$1"
}

# Prints how many sectors were written reliably between the guest's two marks.
count_reliable_sectors() {
    local opcode argument count=0 sectors=0 marks
    printf -v marks '/0x%08x/,/0x%08x/p' $((before + 1024)) $((before + 3072))
    while read -r opcode argument; do
        ((opcode == 25 && count >> 31)) && sectors=$((sectors + (count & 0xffff)))
        count=$((opcode == 23 ? argument : 0))
    done < <(commands "$1" | sed -n "$marks")
    echo "$sectors"
}

# Prints the writes and erases that start outside our two partitions. The trace's arguments have a
# fixed width, so they compare as text.
stray_commands() {
    local bounds
    printf -v bounds '0x%08x ' $container $after $spare $end
    commands "$1" | awk -v bounds="$bounds" 'BEGIN { split(bounds, at) }
        function within(first, last) { return $2 "" >= first "" && $2 "" < last "" }
        $1 ~ /^(24|25|35|36)$/ && !within(at[1], at[2]) && !within(at[3], at[4])'
}

# same_sectors IMAGE FIRST END
same_sectors() {
    cmp --ignore-initial=$(($2 * 512)) --bytes=$((($3 - $2) * 512)) "$scratch/card" "$1"
}

neighbours_are_unchanged() {
    same_sectors "$1" 0 4096 && same_sectors "$1" $before $container &&
        same_sectors "$1" $after $spare && same_sectors "$1" $end $((end + 4096))
}

# within NUMBER LEAST MOST
# shellcheck disable=SC2317 # called through `check`
within() {
    (($1 >= $2 && $1 <= $3)) || ! echo "$1 is not between $2 and $3"
}

examine() {
    local io=$1 console=$scratch/$1.lines acknowledged sectors rows
    cat "$scratch/$io".{errors,console} | tr -d '\r' >"$console"
    sed -E '/^acknowledged |has no peer|clock-frequency/d; /^(not )?ok /!s/^/# /' "$console"
    ! grep -q '^not ok ' "$console" || fail "emmc/$io/guest" "a test in the guest failed"
    acknowledged=$(sed -nE 's/^acknowledged ([0-9]+)\.$/\1/p' "$console" | tail -n 1)
    check "emmc/$io/killed-mid-run" within "${acknowledged:=0}" $kill_after 4999
    # A commit is 8 sectors. The log's growth adds a superblock or two.
    sectors=$(count_reliable_sectors "$scratch/$io.trace")
    echo "# $sectors sectors written reliably by $traced_commits commits"
    check "emmc/$io/commits-are-reliable-writes" \
        within "$sectors" $((traced_commits * 8)) $((traced_commits * 8 + 32))

    copy "$scratch/$io.card" "$scratch/$io.db" $container $after
    check "emmc/$io/container-is-sound" "$build/onewrite" check "$scratch/$io.db"
    rows=$(sqlite3 -cmd ".load $build/libonewrite" -cmd ".open file:$scratch/$io.db?vfs=onewrite" \
        :memory: "PRAGMA integrity_check" "SELECT count(*) FROM traced, shared" \
        "SELECT count(*) = max(id), max(id) >= $acknowledged, min(text = printf('%0100d', id))
         FROM last" 2>&1 | xargs)
    check_equal "emmc/$io/acknowledged-commits-survive" "$rows" "ok $((45 * 120)) 1|1|1"
    check "emmc/$io/neighbours-unchanged" neighbours_are_unchanged "$scratch/$io.card"
    check_equal "emmc/$io/no-write-elsewhere" "$(stray_commands "$scratch/$io.trace" | head -n 3)" ""
}

stop_jobs() {
    jobs -p | xargs -r kill 2>/dev/null
    wait
}

if ! make_initrd || ! make_card; then
    fail emmc/setup "cannot make the guest's disks"
    exit
fi
at_exit stop_jobs
for io in auto emmc; do
    run_until_killed "$io" 2>/dev/null &
done
wait
for io in auto emmc; do
    examine "$io"
done
