#!/bin/bash
# The command line, and what every command does with bad input.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

mapfile -t commands < <(onewrite --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p')

test_help_and_manual_name_every_command_and_option() {
    local word
    exits 0 'Usage: onewrite' onewrite --help
    same "$(onewrite help)" "$output"
    for word in import export salvage check info ls log rm compact format attach detach; do
        [[ " ${commands[*]} " == *" $word "* ]] || die "$word is not listed"
    done
    for word in "${commands[@]}" $(grep -o -- '--[a-z-]*' <<<"$output"); do
        grep -qF -- "${word//-/\\-}" "$root/docs/man/onewrite.1"
        grep -qF -- "$word" "$root/docs/tool.md"
    done
    for word in "${commands[@]}"; do
        exits 0 "Usage: onewrite $word " onewrite "$word" --help
        same "$(onewrite help "$word")" "$output"
    done
}

test_version() {
    exits 0 "onewrite $(ow :memory: 'SELECT onewrite_version()') (container format 2," onewrite --version
}

test_wrong_usage_is_status_2() {
    local command size
    exits 2 'a command is missing' onewrite
    exits 2 "no command 'chekc'" onewrite chekc a
    exits 2 "no command 'chekc'" onewrite help chekc
    for command in "${commands[@]}"; do
        [[ $command == help ]] || exits 2 "$command needs" onewrite "$command"
        onewrite help "$command" | grep '^Usage: .*[A-Z]\.\.\.\( \|$\)' ||
            exits 2 'too many' onewrite "$command" a b c d e
        exits 2 "no option '--forc'" onewrite "$command" --forc
    done
    exits 2 "no option '--json'" onewrite compact a --json
    exits 2 'takes no value' onewrite format a --force=no
    exits 2 'needs a value' onewrite format a --journal
    exits 2 'need --journal' onewrite format a --pmem
    exits 2 'needs TARGET --journal' onewrite attach a
    for size in 0 -1 1x 1025 99999999999999999999999; do
        exits 2 'from 1 to 1024' onewrite format a --journal b --journal-size "$size"
    done
    files_are
}

test_double_dash_ends_options() {
    onewrite format -- --help
    exits 0 '--help: ok' onewrite check -- --help
}

test_what_is_no_container_is_named_and_left_alone() {
    local command
    stock ordinary.db "$(fill 10)"
    seq 50000 >text
    mkdir folder
    mkfifo pipe
    for command in check info ls log compact detach 'export new' 'salvage new'; do
        read -r command target <<<"$command"
        refuses 'ordinary SQLite database' ordinary.db onewrite "$command" ordinary.db ${target:+"$target"}
        refuses 'not a' text onewrite "$command" text ${target:+"$target"}
        exits 1 'No such file' onewrite "$command" missing ${target:+"$target"}
        exits 1 'a folder' onewrite "$command" folder ${target:+"$target"}
        exits 1 'a pipe' onewrite "$command" pipe ${target:+"$target"}
        exits 1 'empty' onewrite "$command" '' ${target:+"$target"}
    done
    files_are folder ordinary.db pipe text
}

test_options_come_from_the_environment() {
    ONEWRITE_COMMIT_UNIT=512 ONEWRITE_IO=sync onewrite format app.db
    ONEWRITE_IO=sync onewrite info app.db --json >info.json
    same "$(json info.json $.commit_unit) $(json info.json $.backend)" "512 'sync'"
    ONEWRITE_IO=fast exits 1 fast onewrite info app.db
}

test_failed_output_is_an_error() {
    onewrite format app.db
    exits 1 'cannot write to standard output' sh -c 'onewrite info app.db >/dev/full'
}

test_any_bytes_in_paths_stay_text() {
    local name
    stock ordinary.db "$(fill 10)"
    for name in 'a?mode=memory&b' '%41#c' "it's \"q\"; DROP" $'two\nlines\e[2J' $'\xff\xc0\xaf\xc2\x9b' \
        'file:x' ':memory:' 'back\slash%s%n' 'größe'; do
        onewrite import ordinary.db "$name"
        onewrite export "$name" "$name.out"
        onewrite import "$name.out" "$name/inner"
        onewrite salvage "$name/inner" "$name.saved" >shown
        same "$(stock "./$name.saved" .dump)" "$(stock ordinary.db .dump)"
        { onewrite check "$name" && onewrite ls "$name"; } >>shown
        onewrite check "$name.none" 2>>shown && die 'no error'
        same "$(wc -l <shown)" 5
        iconv -f UTF-8 -t UTF-8 shown | LC_ALL=C.UTF-8 grep -c '[[:cntrl:]]' >count || same "$(<count)" 0
        same "$(<count)" 0
        onewrite info "$name" --json | /usr/bin/python3 -c '
import json, os, sys
assert os.fsencode(json.loads(sys.stdin.buffer.read().decode())["path"]) == os.fsencode(sys.argv[1])' "$name"
    done
    exits 0 'two\x0alines\x1b[2J: ok' onewrite check $'two\nlines\e[2J'
    exits 0 'größe: ok' onewrite check größe
}

test_odd_database_names_stay_text() {
    local name=$'q"\\?#%\xff\xe2\x80\xae'
    stock ordinary.db "$(fill 10)"
    onewrite format app.db
    onewrite import ordinary.db "app.db/$name"
    exits 0 'app.db/q"\\?#%\xff\xe2\x80\xae' onewrite ls app.db
    exits 0 '"name": "q\"\\?#%\udcff\u202e"' onewrite ls app.db --json
    exits 0 'q"\\?#%\xff' onewrite log app.db
    onewrite export "app.db/$name" out.db
    onewrite rm "app.db/$name"
}

test_progress_bar_on_a_terminal_only() {
    local command
    stock ordinary.db "$(fill 50000)"
    for command in 'import ordinary.db app.db' 'export app.db a.db' 'salvage app.db b.db' \
        'check app.db' 'compact app.db'; do
        exits 0 '[#####' script -qec "onewrite $command" /dev/null
    done
    same "$(onewrite export app.db c.db 2>&1)" ''
}

run_cases tool/usage
