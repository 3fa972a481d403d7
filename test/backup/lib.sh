# shellcheck shell=bash
# Shared by the tests of backups. The source is app.db and the folder is kept, unless they are named.
# shellcheck source=test/tool/cases.sh
. "$(dirname "${BASH_SOURCE[0]}")/../tool/cases.sh"
export TZ=UTC

# at TIME COMMAND...: runs the command with the wall clock stopped at that time.
at() {
    NO_FAKE_STAT=1 FAKE_UTIME=0 FAKETIME_DONT_FAKE_MONOTONIC=1 faketime -f "$@"
}

content() {
    "$1" "$2" 'PRAGMA integrity_check' '.sha3sum --schema' | xargs
}

# point [PREFIX...]: adds a row, backs up, and notes in states[N] what point N must hold.
states=()
point() {
    local said
    ow app.db "$(fill 1)"
    said=$("$@" onewrite backup app.db kept)
    [[ $said =~ ^stored\ point\ ([0-9]+) ]] || die "$said"
    states[BASH_REMATCH[1]]=$(content ow app.db)
}

# restores FOLDER NUMBER [OPTION...]: restore chooses that point, which holds what it must.
restores() {
    rm -f out.db
    exits 0 "restored point $2 of" onewrite restore "$1" out.db "${@:3}"
    same "$(content stock out.db)" "${states[$2]}"
    rm out.db
}

# is_current FOLDER [SOURCE]: the folder verifies, and its latest point is the source as it is.
is_current() {
    onewrite verify "$1"
    rm -f out.db
    onewrite restore "$1" out.db
    same "$(content stock out.db)" "$(content ow "${2:-app.db}")"
    rm out.db
}

# each FOLDER KEY: that value of every point.
each() {
    onewrite history "$1" --json >"$scratch/history.json" || true
    stock :memory: "SELECT value ->> '$2'
        FROM json_each(CAST(readfile('$scratch/history.json') AS TEXT), '$.points')" | xargs
}

# file_of NUMBER [FOLDER]
file_of() {
    compgen -G "${2:-kept}/*/$(printf %010d "$1")-*"
}

bytes_in() {
    find "$1" -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum + 0 }'
}

# All that a copier could notice about the files.
fingerprint() {
    find "$1" -type f -printf '%P %s %T@ %C@ ' -exec cksum {} \; | sort
}

at_most() {
    (($1 <= $2)) || die "$1 is more than $2"
}

# flip FILE OFFSET
flip() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N 1 "$1")
    printf '%b' "\\0$(printf %o $((byte ^ 16)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# eventually COMMAND...: waits until it succeeds. The limit only ends a test that would hang.
eventually() {
    local end=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < end)) || die "never happened: $* ($(tail -n 3 follow.log 2>&1))"
        sleep 0.02
    done
}

end_quietly() {
    kill -KILL "$1" 2>/dev/null && wait "$1" 2>/dev/null
}

# follow SOURCE FOLDER [OPTION...]: starts a backup, which `unfollow` ends.
backer=(onewrite)
follow() {
    "${backer[@]}" backup --follow --every 0.02 "$@" >>follow.log 2>&1 &
    follower=$!
    at_exit end_quietly $follower
}

unfollow() {
    kill "-${signal:-TERM}" "$follower"
    wait "$follower" || die "the backup ended with status $?: $(cat follow.log)"
}

# checks_again FOLDER: returns once the follower has made a whole check that began after this call.
checks_again() {
    local round seen
    eventually test -d "$1/checked"
    for round in 1 2; do
        seen=$(stat -c %y "$1/checked")
        eventually differs "$seen" stat -c %y "$1/checked"
    done
    : "$round"
}

differs() {
    [[ $("${@:2}") != "$1" ]]
}

# follow_a_busy_writer JOURNAL_MODE SQL: every point is a commit. Each of those keeps the sum at 0,
# and counts itself in both databases.
follow_a_busy_writer() {
    local commit number
    rm -rf app.db kept/*
    ow app.db "PRAGMA journal_mode = $1" 'CREATE TABLE n AS SELECT 0 AS n' \
        'CREATE TABLE t (id INTEGER PRIMARY KEY, v, pad); CREATE INDEX i ON t (v);
         INSERT INTO t SELECT value, 0, randomblob(400) FROM generate_series(1, 8000)'
    ow app.db/b 'CREATE TABLE n AS SELECT 0 AS n'
    ONEWRITE_MEMORY=4 follow app.db kept --every 0.001
    ONEWRITE_LOG_SIZE=1 hold ow app.db
    tell "$2; ATTACH 'app.db/b' AS b;"
    for ((commit = 1; commit <= 150; commit++)); do
        tell "BEGIN; UPDATE t SET v = v + iif(id <= 4000, $commit, -$commit),
            pad = randomblob(400) WHERE id % 200 = $commit;
            UPDATE main.n SET n = n + 1; UPDATE b.n SET n = n + 1; COMMIT;"
        ((commit % 30 != 0)) || checks_again kept
    done
    release
    unfollow
    same "$(each kept line | tr -d '1 ')" ''
    : >counts
    for number in $(each kept number | tr ' ' '\n' | shuf -n 12 | sort -n); do
        onewrite restore kept out.db --force --at "point:$number"
        same "$(stock out.db 'PRAGMA integrity_check' 'SELECT sum(v) FROM t' \
            'SELECT sum(v != 0) - 40 * n FROM t, n' | xargs)" 'ok 0 0'
        stock out.db 'SELECT n FROM n' >>counts
    done
    sort -nc counts
    is_current kept
}

# The benchmark's sensor log: four rows a commit, three indexes, and a purge every 100 commits.
sensor_rows() {
    echo "INSERT INTO reading (at, sensor, value, note)
          SELECT 1700000000 + value / 4, 1 + unicode(hex(sha3(value))) * value % 64,
                 (value * 2654435761 % 4294967291) % 165000 - 40000,
                 substr(hex(sha3(value)), 1, 24)
          FROM generate_series(4 * $1, 4 * $2 + 3);"
}

sensor_load() {
    echo "CREATE TABLE reading (id INTEGER PRIMARY KEY, at INT, sensor INT, value INT, note);
          CREATE INDEX reading_by_time ON reading (at);
          CREATE INDEX reading_by_sensor ON reading (sensor, at);
          CREATE INDEX reading_by_value ON reading (value); $(sensor_rows 0 4999)"
}

# sensor_commit NUMBER
sensor_commit() {
    echo "BEGIN; $(sensor_rows $((5000 + $1)) $((5000 + $1)))"
    (($1 % 100 != 99)) || echo "DELETE FROM reading WHERE at <= 1700000000 + $1;"
    echo 'COMMIT;'
}
