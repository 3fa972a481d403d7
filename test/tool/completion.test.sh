#!/bin/bash
# The completions offer exactly the commands and options of the tool's table.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

commands=$(grep -ozP '\n    \{\s*"\K[a-z-]+(?=",)' "$root/tool/main.c" | tr '\0' '\n' | sort | xargs)
settings=$(grep -oP '\{"\K[a-z_]+(?=", "ONEWRITE_)' "$root/vfs/options.c" | sed 's/^/--/; s/_/-/g')

# The options that the command does not refuse.
options_of() {
    local option
    for option in --help $(grep -oP '"\K--[a-z-]+(?=",)' "$root/tool/main.c" | sort -u) $settings; do
        [[ $(onewrite "$1" "$option" --no-such-option 2>&1) == *"no option '$option'"* ]] || echo "$option"
    done | sort -u | paste -sd ' '
}

# by_bash WORD...: the last is the one being typed.
by_bash() {
    COMP_WORDS=(onewrite "$@") COMP_CWORD=$#
    _onewrite onewrite "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" || true
    printf '%s\n' "${COMPREPLY[@]}" | sort | paste -sd ' '
}

test_bash() {
    local command
    # shellcheck source=tool/completion/onewrite.bash
    . "$root/tool/completion/onewrite.bash"
    set +e
    trap - ERR
    same "$(by_bash '')" "$commands"
    same "$(by_bash help conv) $(by_bash convert --b)" 'convert --back'
    same "$(by_bash convert '')$(by_bash convert -- --b)" ''
    for command in $commands; do
        [[ $command == help ]] || same "$(by_bash "$command" --)" "$(options_of "$command")"
    done
}

test_zsh() {
    local command lines=('' 'convert ap') expected=("$commands" app.db)
    for command in $commands; do
        [[ $command != help ]] || continue
        lines+=("$command --")
        expected+=("$(options_of "$command")")
    done
    touch app.db
    same "$(timeout 120 zsh -f "$root/test/tool/complete.zsh" "$root/tool/completion" "${lines[@]}")" \
        "$(printf '%s\n' "${expected[@]}")"
}

run_cases tool/completion
