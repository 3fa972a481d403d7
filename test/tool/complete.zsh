# Usage: zsh complete.zsh FOLDER LINE...
# Types "onewrite LINE" and a tab into an interactive zsh, and prints what it offers, a line each.
zmodload zsh/zpty
export FOLDER=$1 LC_ALL=C
shift
cat >../zshrc <<'END'
fpath=($FOLDER $fpath)
autoload -U compinit && compinit -u -D
compadd() {
    local -a found
    [[ " $* " == *' -'[ODA]' '* ]] || builtin compadd -O found "$@"
    offered+=($found)
    builtin compadd "$@"
}
offer() {
    offered=()
    zle complete-word
    print -r -- ${(ou)offered} >>../offered
    BUFFER='print DO""NE'
    zle accept-line
}
LISTMAX=1000
unsetopt auto_list
zle -N offer
bindkey '^I' offer
END
: >../offered
zpty shell zsh -f -i
zpty -w shell 'source ../zshrc; print DO""NE'
zpty -r shell seen '*DONE*'
for line in "$@"; do
    zpty -wn shell "onewrite $line"$'\t'
    zpty -r shell seen '*DONE*'
done
zpty -d shell
cat ../offered
