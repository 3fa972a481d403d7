# Runs one of SQLite's test files inside testfixture, and notes its failures in the ledger.
# Usage: testfixture driver.tcl FILE ?PERMUTATION?

namespace eval driver {
    lassign $::argv ::driver::path ::driver::permutation
    variable ledger [open $::env(UPSTREAM_LEDGER) a]
    fconfigure $ledger -buffering line
}

proc driver::note {event detail} {
    variable ledger
    chan puts $ledger "$event [string map {"\n" " "} $detail]"
}

proc driver::note_failure {call operation} {
    note failed [lindex $call 1]
}

proc driver::note_exit {call operation} {
    note cases $::TC(count)
    note finished [expr {$::sqlite_open_file_count || [sqlite3_memory_used] ? "leak" : "clean"}]
}

# As `source`, but an error between cases is one failure, named by its line, and the file goes on.
# An exclusion then costs one command and not all the cases behind it.
proc driver::run_commands {path} {
    set channel [open $path]
    set lines [split [read $channel] \n]
    close $channel
    info script $path
    set command ""
    foreach line $lines {
        incr number
        if {$command eq ""} {set first $number}
        append command $line \n
        # Only a line that may close something is worth parsing the whole command again.
        if {$number > $first && ![regexp {[\}\]"]} $line] && ![string match "*\\\\" $previous]} {
            set previous $line
            continue
        }
        set previous $line
        if {![info complete $command]} continue
        set code [catch {uplevel #0 $command} message]
        if {$code == 1} {
            puts "! line-$first: $::errorInfo"
            note failed line-$first
        } elseif {$code != 0} {
            return
        }
        set command ""
    }
}

# The settings that permutations.test gives every file, and those of its wal suite.
set G(isquick) 1
if {$driver::permutation ne ""} {
    set G(perm:name) $driver::permutation
    set G(savepoint6_iterations) 100
}

set argv0 $driver::path
set argv {--verbose=0 --maxerror=100000}
set testdir [file dirname $argv0]
source $testdir/tester.tcl
# Left by its loop over argv, and in the way of tests that want an array of that name.
unset a
trace add execution fail_test enter driver::note_failure
trace add execution exit enter driver::note_exit

foreach driver::adapter [info procs ::adapt::[file rootname [file tail $argv0]]] {$driver::adapter}
driver::run_commands $driver::path
finish_test
