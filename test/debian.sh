# shellcheck shell=bash
# Downloads from Debian through an apt state of our own: no root, and no change to the system.
# Set $state to a folder for that state, and then source this.

# shellcheck source=/dev/null
release=$(. /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016 # apt expands this one
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $release" 'Origin: Debian' |
    sed -n 1p)
if [[ -z $mirror ]]; then
    echo "$0: apt knows no Debian mirror; run apt-get update" >&2
    exit 1
fi

# Runs an apt command on our own lists and cache, for one architecture.
private() {
    local architecture=$1 tool=$2
    shift 2
    "$tool" -qq -o Dir::State::Lists="${state:?}/$architecture/lists" \
        -o Dir::Cache="$state/$architecture" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::Etc::SourceList="$state/$architecture/sources.list" -o Debug::NoLocking=1 \
        -o APT::Architecture="$architecture" -o APT::Architectures::="$architecture" \
        -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3 "$@"
}

# prepare ARCHITECTURE SUITE...: the architecture may be "source".
prepare() {
    local architecture=$1 suite kind=deb
    shift
    [[ $architecture != source ]] || kind=deb-src
    mkdir -p "$state/$architecture"/{lists,archives}/partial
    for suite in "$@"; do
        echo "$kind [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
            "$mirror $suite main"
    done >"$state/$architecture/sources.list"
    private "$architecture" apt-get update
}

# unpack FOLDER PACKAGE_FILE...
unpack() {
    local into=$1 package
    shift
    mkdir -p "$into"
    for package in "$@"; do
        dpkg-deb -x "$package" "$into"
    done
}
