#!/bin/bash
# convert and salvage on the stored containers of every released format.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

digest=".read '$root/test/golden/digest.sql'"
newest=$(onewrite --version | sed 's/.*container format \([0-9]*\).*/\1/')

# for_each FUNCTION: calls it with each database, in a fresh copy, and with what it should hold.
for_each() {
    local golden database expected file count=0
    for golden in "$root"/test/golden/format-*; do
        format=${golden##*-}
        while read -r -u 3 database expected; do
            container=${database%%/*}
            unset ONEWRITE_JOURNAL
            for file in "$container"{,.log}; do
                [[ ! -e $golden/$file.gz ]] || gunzip <"$golden/$file.gz" >"$file"
            done
            [[ ! -e $golden/$container.log.gz ]] || export ONEWRITE_JOURNAL=$PWD/$container.log
            echo "format $format: $database"
            "$1" "$database" "$expected"
            count=$((count + 1))
        done 3<"$golden/expected"
    done
    ((count >= 13)) || die "only $count databases"
}

convert_it() {
    local advice=
    ((format == newest)) || advice=old-format
    same "$(onewrite doctor "$container" --json | grep -o old-format || true)" "$advice"
    onewrite convert "$container"
    ((format == newest)) || unset ONEWRITE_JOURNAL
    onewrite info "$container" --json >info.json
    same "$(json info.json '$.format_version') $(ow "$1" "$digest" | xargs)" "$newest $2"
    onewrite check "$container"
}

salvage_it() {
    exits 0 'nothing was lost' onewrite salvage "$1" out.db --force
    same "$(stock out.db "$digest" | xargs)" "$2"
}

# With that, the store does not open it, and the second reader has to do all.
salvage_it_with_flipped_superblocks() {
    tclsh <<END
set file [open $container r+b]
set bytes [read \$file]
foreach at [lmap found [regexp -all -inline -indices {onewrite store} \$bytes] {lindex \$found 0}] {
    seek \$file \$at
    puts -nonewline \$file O
}
close \$file
END
    salvage_it "$@"
    says 'repaired: a flipped bit in the superblock'
}

test_convert_gives_the_newest_format() {
    for_each convert_it
}

test_old_format_is_converted_only_when_idle_and_keeps_its_rights() {
    local before
    gunzip <"$root/test/golden/format-1/clean.gz" >app.db
    chmod 660 app.db
    ((EUID != 0)) || chown 1234:2345 app.db
    before=$(rights app.db)
    hold ow app.db
    tell "$(fill 3 added)"
    refuses 'in use' app.db onewrite convert app.db
    release
    hold stock app.db
    tell 'SELECT 1;'
    refuses 'in use' app.db onewrite convert app.db
    release
    exits 0 "now a container of format $newest" onewrite convert app.db
    same "$(rights app.db) $(ow app.db 'SELECT count(*) FROM added')" "$before 3"
}

test_salvage_copies_exactly() {
    for_each salvage_it
}

test_salvage_repairs_superblocks() {
    for_each salvage_it_with_flipped_superblocks
}

run_cases tool/formats
