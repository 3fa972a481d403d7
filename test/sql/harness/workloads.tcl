# The table that most tests use, t(id, v), and ways to fill and read it.
set KiB 1024
set MiB [expr {1024 * 1024}]

proc create_table {db {mode delete} {schema main}} {
    expect [sql $db "PRAGMA $schema.journal_mode=$mode"] $mode
    sql $db "CREATE TABLE $schema.t(id INTEGER PRIMARY KEY, v BLOB)"
}

# One statement that appends rows of incompressible bytes.
proc insertion {count {bytes 100} {schema main}} {
    return "WITH RECURSIVE
        top(id) AS MATERIALIZED (SELECT coalesce(max(id), 0) FROM $schema.t),
        n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $count)
        INSERT INTO $schema.t SELECT id + i, noise(id + i, $bytes) FROM top, n"
}

proc add_rows {db args} {
    sql $db [insertion {*}$args]
}

proc commit_rows {db count {bytes 100}} {
    for {set i 0} {$i < $count} {incr i} {
        call $db eval "INSERT INTO t SELECT id, noise(id, $bytes)
            FROM (SELECT coalesce(max(id), 0) + 1 AS id FROM t)"
    }
}

proc rewrite_rows {db seed {where 1} {schema main}} {
    sql $db "UPDATE $schema.t SET v = noise(id + ($seed << 32), length(v)) WHERE $where"
}

# The number of rows and a hash of them.
proc contents {db {schema main}} {
    sql $db "SELECT count(*), digest(id, v) FROM $schema.t"
}

proc row_count {db {schema main}} {
    sql $db "SELECT count(*) FROM $schema.t"
}

# The contents as a new connection finds them, after an integrity check.
proc contents_at {path args} {
    set db [connect $path {*}$args]
    try {
        expect_intact $db
        contents $db
    } finally {
        disconnect $db
    }
}

# Makes a closed database of `count` rows and returns its contents.
proc populate {path count {mode delete} args} {
    set db [connect $path {*}$args]
    create_table $db $mode
    add_rows $db $count
    try {contents $db} finally {disconnect $db}
}

# As populate, but its writer is killed, so the commits are in a log that nobody has replayed.
proc populate_and_die {path count {mode delete}} {
    set peer [spawn]
    set db [connect_in $peer $path]
    create_table $db $mode
    commit_rows $db $count
    set stored [contents $db]
    defer [list file delete {*}[segments $peer]]
    murder $peer
    return $stored
}

# The connections must lock each other out and see each other's commits.
proc expect_one_container {first second} {
    foreach {writer reader} [list $first $second $second $first] {
        sql $writer {BEGIN IMMEDIATE}
        expect_error $::BUSY {sql $reader {BEGIN IMMEDIATE}}
        add_rows $writer 3
        sql $writer COMMIT
        expect [contents $reader] [contents $writer]
    }
}
