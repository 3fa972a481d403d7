#!/bin/bash
# Every release restores, verifies, thins and goes on with the backups of every released format.
# shellcheck source=test/backup/lib.sh
. "$(dirname "$0")/lib.sh"

golden=$root/test/golden/backup-1

# holds_its_points FOLDER NAME: every point that is left is the file that it was.
holds_its_points() {
    local number
    onewrite verify "$1"
    for number in $(each "$1" number); do
        grep -x "$2 $number $(onewrite restore "$1" - --at "point:$number" | sha256sum | cut -c -64)" \
            "$golden/expected"
    done
}

test_restore() {
    holds_its_points "$golden/usual" usual
    holds_its_points "$golden/large-blocks" large-blocks
    same "$(each "$golden/usual" number) / $(each "$golden/usual" line)" '1 4 5 6 7 8 / 1 1 1 1 2 2'
    same "$(each "$golden/large-blocks" number)" '2 3'
    exits 0 'point 5 of 2026-03-02T10:00:00.000Z' onewrite restore "$golden/usual" out.db --at 2026-03-02T10:00:30Z
    same "$(stock out.db 'PRAGMA integrity_check')" ok
}

test_thin_and_go_on() {
    local name
    for name in usual large-blocks; do
        cp -r "$golden/$name" $name
        gunzip <"$golden/$name.db.gz" >app.db
        exits 0 'nothing has changed' at '2026-03-05 00:00:00' onewrite backup app.db $name --keep 30d
        holds_its_points $name $name
        ow app.db "$(fill 1)"
        exits 0 'the changes' onewrite backup app.db $name
        is_current $name
    done
}

run_cases backup/golden
