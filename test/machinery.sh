#!/bin/bash
# The runner must count a broken suite as failed, and the installer must do only what it says.
# make, dpkg, apt and sudo are stand-ins here.
set -uo pipefail
cd "$(dirname "$0")/.." || exit
# shellcheck source=test/lib.sh
. test/lib.sh

# stand_in NAME BODY
stand_in() {
    printf '#!/bin/bash\n%s\n' "$2" >"$scratch/bin/$1"
    chmod +x "$scratch/bin/$1"
}
mkdir "$scratch/bin"

# verdict NAME SUITE_BODY EXPECTED
verdict() {
    local status=0
    stand_in suite "$2"
    MAKE=$scratch/bin/suite SUITE_TIMEOUT=${4:-60} test/run-suites "$scratch/logs" a \
        >"$scratch/out" || status=$?
    check_equal "runner/$1" "$(tail -n 1 "$scratch/out"), exit $status" "$3"
}

verdict passes 'echo ok a; echo skip b: why; echo ok c' '2 passed, 0 failed, exit 0'
verdict fails 'echo ok a; echo not ok b: why' '1 passed, 1 failed, exit 1'
verdict crashes 'echo ok a; exit 3' '1 passed, 1 failed, exit 1'
verdict is-silent 'echo all is well' '0 passed, 1 failed, exit 1'
verdict hangs 'exec sleep 600' '0 passed, 1 failed, exit 1' 1

# shellcheck disable=SC2016 # the stand-in expands this
stand_in suite 'echo ok a; [[ $2 != test-c ]]'
MAKE=$scratch/bin/suite test/run-suites "$scratch/logs" a + b c >"$scratch/out"
check_equal runner/counts-both-lanes "exit $?, $(tail -n 1 "$scratch/out")" 'exit 1, 3 passed, 1 failed'

# shellcheck disable=SC2016 # the stand-ins expand these
{
    stand_in dpkg-query '[[ ${*: -1} == present ]] && echo installed || echo not-installed'
    stand_in apt-cache '[[ $2 != offered ]] || echo "  Candidate: 1.0"'
    stand_in apt-get 'echo "${*: 4}" >>"$CALLS"'
    stand_in sudo '"$@"'
}

# installs NAME LIST EXPECTED_CALLS
installs() {
    : >"$scratch/calls"
    CALLS=$scratch/calls PATH=$scratch/bin:$PATH scripts/install-packages <(tr ' ' '\n' <<<"$2") \
        >"$scratch/out"
    check_equal "installer/$1" "$(paste -sd ';' "$scratch/calls")" "$3"
}

installs nothing-missing 'present unheard-of?' ''
installs some-missing 'absent present offered? unheard-of?' \
    'update;install -y --no-install-recommends absent offered'
check installer/says-so grep -x 'Installing: absent offered' "$scratch/out"

check build/names-what-is-missing grep liblz4-dev \
    <(make BUILD="$scratch/build" CPPFLAGS=-nostdinc all 2>&1)
