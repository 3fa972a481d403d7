# shellcheck shell=bash
# Builds host.c, and checks what it gets under the preload.
# shellcheck source=test/programs/twin.sh
. "$(dirname "${BASH_SOURCE[0]}")/twin.sh"

# answers MODE EXPECTED COMMAND...: what host.c prints, in a folder without databases.
answers() {
    rm -f ./*.db
    same "$(preloaded "${@:3}" "$1" | uniq -c | xargs)" "$2"
}

# Each mode begins with sqlite3_config.
serves_every_mode() {
    same "$("$@" restart | xargs)" 'stock stock'
    answers restart '2 container' "$@"
    answers wrap '1 container' "$@"
    answers single-thread '1 container' "$@"
    answers own-vfs '1 stock' "$@"
    for _ in {1..10}; do
        answers threads '8 container' "$@"
    done
}

# build_module LINKER_ARGUMENT...
build_module() {
    ${CC:-cc} -pthread -shared -fPIC "$here/host.c" "$@" -o host.so
    ${CC:-cc} -D_GNU_SOURCE "$here/loader.c" -ldl -o loader
}
