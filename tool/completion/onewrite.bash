# shellcheck shell=bash
# Completion for bash. Commands and options come from the tool's own help, so they cannot drift.

_onewrite() {
    local tool=${1/#\~/$HOME} word=$2 before=$3 command=${COMP_WORDS[1]} choices help index
    COMPREPLY=()
    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        choices=$("$tool" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p')
        [[ $word != -* ]] || choices='--help --version'
        compopt +o default 2>/dev/null
    else
        for ((index = 2; index < COMP_CWORD; index++)); do
            [[ ${COMP_WORDS[index]} != -- ]] || break
        done
        help=$("$tool" help "$command" 2>/dev/null)
        if [[ $word == -* ]] && ((index == COMP_CWORD)); then
            choices="--help $(sed -n 's/^  \(--[a-z-]*\) .*/\1/p' <<<"$help")"
        elif [[ $help == *' COMMAND...'* && $word != */* && ($before == -- || $COMP_CWORD == 2) ]]; then
            mapfile -t COMPREPLY < <(compgen -c -- "$word")
            return
        else
            return # the shell offers files
        fi
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _onewrite onewrite
