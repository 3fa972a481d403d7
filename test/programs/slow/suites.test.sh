#!/bin/bash
# Other projects' own tests of their SQLite bindings, and a newer Python, on stock SQLite and under the preload.
# shellcheck source=test/programs/twin.sh
. "$(dirname "$0")/../twin.sh"

# same_verdicts LEAST_PASSED [DIFFERING_TEST...]: after on_both has run verdicts.py.
same_verdicts() {
    (($(grep -c ' ok$' stock/verdicts) >= $1))
    same "$(comm -13 <(sort stock/verdicts) <(sort ours/verdicts) | cut -d ' ' -f 1 | xargs)" "${*:2}"
    same "$(wc -l <ours/verdicts)" "$(wc -l <stock/verdicts)"
    same "$(<stock/status) $(<ours/status)" 'stock container'
}

# PYTHON names an interpreter that has these tests. Debian's leaves them out, so they are fetched.
test_cpython() {
    local python=${PYTHON:-/usr/bin/python3} version source
    if ! "$python" -c 'import test.test_sqlite3'; then
        version=$("$python" -c 'import platform; print(platform.python_version())')
        source=$build/cpython/$version
        if [[ ! -d $source/test ]]; then
            "$root/scripts/fetch-debian-source" "python${version%.*}" "$version" "$PWD/cpython"
            mkdir -p "$source"
            rm -r cpython/Lib/test/dtracedata # make would take its files for dependencies
            mv cpython/Lib/test "$source"
        fi
        export PYTHONPATH=$source
    fi
    on_both "$python" "$here/slow/verdicts.py" test.test_sqlite3
    same_verdicts 400
}

# These compare the bytes of two database files, copy a hot -journal file, or scramble a WAL's
# headers in a shim. docs/differences.md says why a container cannot oblige.
test_apsw() {
    on_both /usr/bin/python3 "$here/slow/verdicts.py" apsw.tests
    same_verdicts 90 apsw.tests.APSW.test{VFS,VFSWithWAL,zzFaultInjection}
}

# From 3.13 on, shelve writes SQLite, and knows it again by the first bytes of the file.
test_shelve() {
    local python=${PYTHON:-python3} folder=$build/programs/python-3.13
    if ! "$python" -c 'import dbm.sqlite3'; then
        python=$folder/bin/python
        [[ -x $python ]] || command -v micromamba || skip_case 'it needs Python 3.13, or micromamba to get it'
        [[ -x $python ]] || micromamba create -qy -p "$folder" -c conda-forge python=3.13
    fi
    twin shelf "$python" -c '
import dbm, shelve
for turn in range(3):
    with shelve.open("shelf") as shelf:
        shelf[str(turn)] = list(shelf.values())
with shelve.open("shelf", "r") as shelf:
    print(dbm.whichdb("shelf"), dict(shelf))'
    same_rows shelf
}

run_cases programs/suites
