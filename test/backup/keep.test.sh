#!/bin/bash
# --keep.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

# thins TIME DURATION NUMBER...: these points are left, and each holds what it held.
thins() {
    local number
    at "$1" onewrite backup app.db kept --keep "$2"
    same "$(each kept number)" "${*:3}"
    same "$(find kept -name '*.owb' | wc -l)" $(($# - 2))
    onewrite verify kept
    for number in "${@:3}"; do
        restores kept "$number" --at "point:$number"
    done
}

test_older_points_lie_further_apart() {
    local time before
    ow app.db "$(fill 300)"
    for time in 01\ 00:00:{00,10,20,50} 01\ 00:01:{10,20} 01\ 00:30:00 01\ 05:{00,10}:00 \
        02\ 00:00:{01,02}; do
        point at "2026-03-$time"
    done
    same "$(each kept number | wc -w)" 11 # without --keep
    thins '2026-03-02 00:30:00' 1y 1 4 6 7 8 9 10 11
    thins '2026-03-02 05:30:00' 1y 1 7 8 9 11
    thins '2026-04-20 00:00:00' 1y 1 9 11
    before=$(fingerprint kept)
    thins '2026-05-20 00:00:00' 1y 1 9 11
    same "$(fingerprint kept)" "$before"
    thins '2027-05-20 00:00:00' 1y 11
}

test_the_state_at_the_horizon_stays() {
    local minute
    ow app.db "$(fill 300)"
    for minute in 00 10 20 30 40; do
        point at "2026-03-01 10:$minute:00"
    done
    thins '2026-03-01 10:45:00' 20m 3 4 5
    restores kept 3 --at 2026-03-01T10:25
    exits 1 'no point at or before' onewrite restore kept out.db --at 2026-03-01T10:15
}

test_large_file_is_not_rewritten_for_little() {
    local hour before
    ow app.db "$(fill 1)" 'INSERT INTO t (body) VALUES (randomblob(5000000))'
    for hour in 01 02 03 04; do
        point at "2026-03-01 $hour:00:00"
    done
    before=$(fingerprint kept | head -n 1)
    thins '2026-03-01 06:00:00' 1h 1 4
    same "$(fingerprint kept | head -n 1)" "$before"
    thins '2026-03-09 06:00:00' 1h 4
}

test_a_clock_that_is_set_late_expires_nothing() {
    ow app.db "$(fill 300)"
    point at '1970-01-01 00:00:10'
    point at '1970-01-01 00:00:20'
    point at '2026-03-01 10:00:00'
    point at '1970-01-01 00:00:10'
    point at '2026-03-01 10:10:00'
    thins '2026-03-01 10:20:00' 1d {1..5}
    thins '1970-01-01 00:00:05' 1d {1..5}
    thins '2026-03-03 10:20:00' 1d 5
}

test_lines_are_kept_apart_until_they_expire() {
    ow app.db "$(fill 300)"
    cp app.db earlier.db
    point at '2026-03-01 10:00:00'
    point at '2026-03-01 10:00:01'
    point at '2026-03-01 10:00:02'
    cp earlier.db app.db
    point at '2026-03-01 10:00:03'
    point at '2026-03-01 10:00:04'
    point at '2026-03-01 10:00:05'
    thins '2026-03-02 10:00:00' 30d 1 3 4 6
    thins '2026-05-02 10:00:00' 30d 6
}

test_space_stays_bounded_over_a_year() {
    local day most=0
    hold ow app.db
    tell "$(fill 2000)"
    for ((day = 0; day < 365; day += 3)); do
        tell "UPDATE t SET body = hex(sha3(id || $day, 384)) WHERE id % 7 = $day % 7;"
        at "$(date -d "2026-01-01 + $day days" '+%F %T')" onewrite backup app.db kept --keep 30d
        ((day > 60)) || most=$(bytes_in kept | awk -v most="$most" '{ print ($1 > most ? $1 : most) }')
    done
    release
    at_most "$(each kept number | wc -w)" 13
    at_most "$(bytes_in kept)" $((most * 11 / 10))
    is_current kept
}

test_damage_that_thinning_finds_loses_no_file_and_is_mended() {
    ow app.db "$(fill 300)"
    point && point && point
    flip "$(file_of 1)" 1000
    exits 1 'cannot thin' onewrite backup app.db kept --keep 0
    says 'the whole database'
    same "$(each kept number)" '1 2 3 4'
    states[4]=${states[3]}
    restores kept 4
    onewrite backup app.db kept --keep 0
    is_current kept
}

test_long_chain_gets_a_new_full_point() {
    local round
    ow app.db 'CREATE TABLE t (body)'
    for round in 1 2 3 4; do
        onewrite backup app.db kept
        ow app.db 'DELETE FROM t' "INSERT INTO t VALUES (randomblob(round(4e7 / $round / $round / $round)))"
        ((round != 2)) || ow app.db 'UPDATE t SET body = randomblob(3e7)'
    done
    same "$(each kept full) / $(each kept line)" '1 0 0 1 / 1 1 1 1'
    onewrite verify kept
}

run_cases backup/keep
