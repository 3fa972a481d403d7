# Expectations. A failed one is an error that ends the test.

proc brief {text} {
    if {[string length $text] > 240} {
        set text "[string range $text 0 139] ... [string range $text end-99 end]"
    }
    return "{$text}"
}

proc expect {actual expected} {
    if {$actual ne $expected} {
        error "got [brief $actual], expected [brief $expected]"
    }
}

proc expect_match {actual pattern} {
    if {![regexp -nocase -- $pattern $actual]} {
        error "[brief $actual] does not match {$pattern}"
    }
}

proc expect_that {condition} {
    if {![uplevel 1 [list expr $condition]]} {
        error "false: $condition, that is [uplevel 1 [list subst -nocommands $condition]]"
    }
}

# The script must fail with a message that matches.
proc expect_error {pattern script} {
    if {![catch {uplevel 1 $script} message]} {
        error "succeeded, but should have failed with {$pattern}: [brief $script]"
    }
    expect_match $message $pattern
}

# One of the messages that onewrite has logged in that process must match, paths aside.
proc expect_reason {peer pattern} {
    set ours [lsearch -all -inline [inside $peer sqlite_log] onewrite:*]
    expect_match [regsub -all "$::dir\[^ \]*" [join $ours "; "] {}] $pattern
}

# As expect_error, and sqlite3_log must get a reason that matches.
proc expect_refusal {pattern reason script} {
    sqlite_log
    uplevel 1 [list expect_error $pattern $script]
    expect_reason here $reason
}

# The script must leave the bytes of the file or device as they were.
proc expect_unchanged {path script} {
    set before [exec cksum < $path]
    uplevel 1 $script
    if {[exec cksum < $path] ne $before} {
        error "$path was changed by [brief $script]"
    }
}

proc expect_intact {db {schema main}} {
    expect [sql $db "PRAGMA $schema.integrity_check"] ok
}

# SQLite's messages for its result codes.
set BUSY {database is locked}
set CANTOPEN {unable to open database}
set CORRUPT {malformed|disk I/O error}
set FULL {database or disk is full}
set NOTADB {file is not a database}
set READONLY {readonly database}
