#!/bin/sh
# Usage: fetch.sh VERSION FOLDER
# Unpacks Debian's source package of that SQLite version as FOLDER. It comes from the archives that
# this machine already uses, through an apt state of its own: no root, and no change to the system.
set -eu

version=$1
target=$2
keyring=/usr/share/keyrings/debian-archive-keyring.gpg

fail() {
    echo "fetch.sh: $*" >&2
    exit 1
}

mkdir -p "$(dirname "$target")"
state=$(realpath "$(mktemp -d "$target.XXXXXX")")
trap 'rm -rf "$state"' EXIT
mkdir -p "$state/lists/partial" "$state/cache"

private() {
    tool=$1
    shift
    "$tool" -o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=- \
        -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state/cache" \
        -o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=3 "$@"
}

# Only the distribution's own suites: third-party archives have no SQLite source.
codename=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
# shellcheck disable=SC2016 # apt expands these fields
apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE) $(COMPONENT)' \
    'Created-By: Packages' |
    awk -v suite="^$codename(-updates|-security)?\$" -v keyring="$keyring" \
        '$2 ~ suite && $3 == "main" { print "deb-src [signed-by=" keyring "]", $0 }' |
    sort -u >"$state/sources.list"
[ -s "$state/sources.list" ] || fail "apt's sources name no archive of Debian $codename"

private apt-get -qq update >&2
offered=$(private apt-cache showsrc --only-source sqlite3 | sed -n 's/^Version: //p' | sort -uV)
chosen=$(echo "$offered" | awk -v prefix="$version-" 'index($0, prefix) == 1' | tail -n 1)
[ -n "$chosen" ] || fail "the tests are pinned to SQLite $version; Debian $codename has: $offered"

(cd "$state" && private apt-get -qq source --download-only --only-source "sqlite3=$chosen") >&2
# apt has checked the files against the signed index.
dpkg-source -q --no-check -x "$state"/sqlite3_*.dsc "$state/source" >&2
found=$(cat "$state/source/VERSION")
[ "$found" = "$version" ] || fail "the package $chosen holds SQLite $found, not $version"

# The web site is not needed, and has a folder that make would take for a dependency file.
rm -rf "$target" "$state/source/www"
mv "$state/source" "$target"
