#!/bin/sh
# The guest's first and only program. $io, from the kernel's command line, is the path under test.
# Partitions 1 and 3 are neighbours, 2 holds the container, and 4 is for the contract test.
: "${io:?}"
/bin/busybox --install -s /bin
export PATH=/bin:/usr/bin HOME=/
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mkdir /dev/shm && mount -t tmpfs tmpfs /dev/shm
for module in sdhci sdhci-pltfm sdhci-of-aspeed; do
    insmod /modules/"$module".ko*
done
for _ in $(seq 60); do
    [ -e /dev/mmcblk0p4 ] || sleep 1
done

part=/dev/mmcblk0p2
if [ "$io" = emmc ]; then
    backend=emmc user=root other_io=auto flushes='[0-5]'
else
    backend=sync user=nobody other_io=emmc flushes='4[0-5]'
fi

# expect NAME PATTERN COMMAND...: the command's output, on one line, must match.
expect() {
    name=$1 pattern=$2
    shift 2
    got=$("$@" 2>&1 | tr '\n' ' ')
    # shellcheck disable=SC2254 # it is a pattern
    case $got in
    $pattern' ') echo "ok emmc/$io/$name" ;;
    *) echo "not ok emmc/$io/$name: got '$got'" ;;
    esac
}

# sql USER IO: runs standard input in the stock shell.
sql() {
    su "$1" -c "sqlite3 -bail -cmd '.log stderr' -cmd '.load libonewrite' \
        -cmd '.open file:$part?vfs=onewrite&io=$2' -cmd '.timeout 60000'"
}

# commits TABLE FIRST LAST: the SQL for one commit a row.
commits() {
    seq "$2" "$3" | sed "s/.*/INSERT INTO $1 VALUES (&, printf('%0100d', &));/"
}

# The host finds these two reads in the command trace, and counts what lies between them.
# shellcheck disable=SC2016 # for the script, not for now
echo 'dd if=/dev/mmcblk0p1 of=/dev/null bs=512 skip=$1 count=1 status=none
awk "{ print \$16 }" /sys/block/mmcblk0/stat >/dev/shm/flushes$1' >/mark

traced_commits() {
    {
        echo "CREATE TABLE traced(id INTEGER PRIMARY KEY, text);"
        commits traced 1 5
        echo ".system sh /mark 1024"
        commits traced 6 45
        echo ".system sh /mark 3072"
        echo "SELECT count(*), value FROM traced, onewrite_stats WHERE name = 'backend';"
    } | sql "$user" "$io"
}

large_transaction() {
    sql "$user" "$io" <<'SQL'
CREATE TABLE bulk AS SELECT value AS id, randomblob(1000) AS data FROM generate_series(1, 2000);
DELETE FROM bulk WHERE id % 2;
VACUUM;
SELECT count(*), sum(length(data)) FROM bulk;
SQL
}

# One process on each path: neither may see a stale page of the other's.
two_writers() {
    echo "PRAGMA journal_mode=WAL; CREATE TABLE shared(id INTEGER PRIMARY KEY, text);" |
        sql root "$io"
    commits shared 1 60 | sql root "$other_io" &
    commits shared 61 120 | sql root "$io"
    wait
    echo "SELECT count(*) FROM shared; PRAGMA integrity_check; PRAGMA journal_mode=DELETE;" |
        sql root "$io"
}

contract "emmc/$io/contract" /dev/mmcblk0p4 "$io" "$backend" 512 ||
    echo "not ok emmc/$io/contract: exit status $?"
expect survey "emmc=1 fua=1 cache=1 discard=? sectors=1 enhanced=0 protected=[01]" \
    probe survey "$part"
ONEWRITE_IO=$io onewrite format "$part" || echo "not ok emmc/$io/format: exit status $?"
chown nobody "$part"
chmod o+r /dev/mmcblk0 /dev/mmcblk0p1
expect ioctl-needs-privilege "error: *io=emmc*CAP_SYS_RAWIO*" su nobody -c "probe emmc $part"

expect commits "45|$backend" traced_commits
# The kernel flushes after each of the 40 commits, the ioctl after none. The log's growth adds a few.
expect flushes "$flushes" echo $(($(cat /dev/shm/flushes3072) - $(cat /dev/shm/flushes1024)))
expect large-transaction "1000|1000000" large_transaction
expect two-writers "wal 120 ok delete" two_writers

echo "the guest has been up for $(cut -d ' ' -f 1 /proc/uptime) s"
# The host kills us in the middle of this.
{
    echo "CREATE TABLE last(id INTEGER PRIMARY KEY, text);"
    commits last 1 5000 | sed "s/\$/ SELECT 'acknowledged ' || max(id) || '.' FROM last;/"
} | sql "$user" "$io"
reboot -f
