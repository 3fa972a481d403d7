#!/bin/bash
# The examples.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/../tool/cases.sh"

examples=$root/examples
preload=$build/libonewrite-preload.so
export PYTHONDONTWRITEBYTECODE=1

# Twice, so that the second run has to find the first one's row.
adds_rows() {
    same "$(LD_LIBRARY_PATH=$build "$@" | xargs) $(LD_LIBRARY_PATH=$build "$@" | xargs)" \
        'container 1 container 2'
    onewrite check app.db
    files_are app.db
}

test_shell() {
    adds_rows sqlite3 -init /dev/null :memory: ".read '$examples/readings.sql'"
}

test_python() {
    adds_rows /usr/bin/python3 "$examples/readings.py"
}

test_tcl() {
    adds_rows tclsh "$examples/readings.tcl"
}

test_python_passes_lint_and_types() {
    /usr/bin/python3 -m flake8 --max-line-length=100 "$examples" "$root/test"
    /usr/bin/python3 -m mypy --strict --cache-dir="$build/mypy" "$examples"/*.py
}

need_node() {
    if ! command -v npm || ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
        skip_case 'it needs Node.js 20 or later, with npm'
    fi
    "$root/test/packaging/build-node" "$build/node"
    export NODE_PATH=$build/node/node_modules
}

test_node() {
    need_node
    adds_rows node "$examples/readings.js"
}

test_node_passes_lint_and_types() {
    need_node
    cp "$examples/readings.js" "$root/test/packaging/node/eslint.config.js" .
    ln -s "$NODE_PATH" node_modules
    node_modules/.bin/eslint readings.js eslint.config.js
    node_modules/.bin/tsc --noEmit --checkJs --strict --skipLibCheck --module node16 readings.js
}

# The system's SQLite is preloaded too, to show that it is never the one that onewrite calls.
test_node_with_its_own_sqlite_shares_a_wal_database() {
    need_node
    hold ow app.db
    tell "PRAGMA journal_mode = WAL; $(fill 10) BEGIN; SELECT count(*) FROM t;"
    ONEWRITE_DEFAULT=1 LD_PRELOAD="$preload libsqlite3.so.0" node -e '
        const Database = require("better-sqlite3");
        new Database(":memory:").loadExtension(process.argv[1]).close();
        const db = new Database("app.db");
        const insert = db.prepare("INSERT INTO t (body) VALUES (?)");
        for (let i = 0; i < 3000; i++) insert.run("row " + i);
        db.pragma("wal_checkpoint(PASSIVE)");
        console.log(db.pragma("integrity_check", { simple: true }));
        console.log(db.prepare("SELECT count(*) > 0 FROM onewrite_stats").pluck().get());
        db.close();' "$build/libonewrite.so" >answer
    same "$(xargs <answer) $(tell 'SELECT count(*) FROM t; COMMIT; SELECT count(*) FROM t;' | xargs)" 'ok 1 10 3010'
    release
}

run_cases packaging/languages
