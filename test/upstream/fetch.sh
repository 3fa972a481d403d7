#!/bin/sh
# Usage: fetch.sh VERSION FOLDER
# Unpacks Debian's source of that SQLite version as FOLDER.
set -eu

version=$1
target=$2

"$(dirname "$0")/../../scripts/fetch-debian-source" sqlite3 "$version" "$target.new"
found=$(cat "$target.new/VERSION")
if [ "$found" != "$version" ]; then
    echo "fetch.sh: Debian's package holds SQLite $found, not $version" >&2
    exit 1
fi

# The web site is not needed, and has a folder that make would take for a dependency file.
rm -rf "$target" "$target.new/www"
mv "$target.new" "$target"
