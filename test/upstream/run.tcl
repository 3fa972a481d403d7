# Usage: tclsh run.tcl FOLDER quick|full|stock ?PATTERN ...?
# Runs SQLite's test files, each in a process and a folder of its own, and prints a line for each.
# FOLDER holds testfixture and source/; the output of each file is kept in FOLDER/logs.
# `stock` is `quick` without onewrite. A name that starts with "wal:" is the wal permutation.
# UPSTREAM_TIMEOUT in the environment is the seconds after which a file is taken to hang.

set here [file dirname [file normalize [info script]]]
source $here/verdict.tcl
source $here/selftest.tcl
foreach name {kinds plan exclusions} {namespace eval plan [list source $here/$name.tcl]}

set patterns [lassign $argv home mode]
set home [file normalize $home]
set limit_seconds [expr {$mode eq "full" || $patterns ne "" ? 3600 : 600}]
if {[info exists env(UPSTREAM_TIMEOUT)]} {set limit_seconds $env(UPSTREAM_TIMEOUT)}
array set total {files 0 cases 0 whole_files 0 whole_cases 0 empty 0 failures 0 excluded {}}

proc all_tests {} {
    set paths [glob -directory $::home/source/test *.test]
    set tests [lsort [lmap path $paths {file rootname [file tail $path]}]]
    return [concat $tests [lmap test $plan::wal_tests {string cat wal: $test}]]
}

# The slow ones go first, so that no core is left with a long one at the end.
proc chosen_tests {} {
    set slow {}
    set quick {}
    foreach test [all_tests] {
        if {[first_match [dict keys $plan::omitted] $test] ne ""} continue
        if {$::patterns ne "" && [first_match $::patterns $test] eq ""} continue
        lappend [expr {[first_match $plan::slow $test] eq "" ? "quick" : "slow"}] $test
    }
    return [expr {$::mode eq "full" || $::patterns ne "" ? [concat $slow $quick] : $quick}]
}

proc report {name problems} {
    if {$problems eq ""} {
        puts "ok upstream/$name"
    } else {
        puts "not ok upstream/$name: [join $problems {; }]"
        incr ::total(failures)
    }
}

proc check_plan {} {
    set tests [all_tests]
    set named [concat [dict keys $plan::exclusions] [dict keys $plan::omitted] \
        [dict keys $plan::ordinary] $plan::slow]
    report plan [lmap pattern $named {
        if {[lsearch -glob $tests $pattern] >= 0} continue
        string cat "no test file matches $pattern"
    }]
}

# Memory if there is room: the tests sync all the time, and none of them cuts the power.
proc make_scratch {} {
    set roomy [expr {![catch {exec stat -f -c {%a * %S} /dev/shm} free] && [expr $free] > 2 << 30}]
    return [exec mktemp -d -p [expr {$roomy ? "/dev/shm" : $::home}] upstream.XXXXXX]
}

# Some tests use up every descriptor, some abort on purpose, and some rely on file permissions,
# which root would override.
proc confinement {} {
    set command [list timeout -s KILL $::limit_seconds prlimit --core=0 --nofile=1024]
    if {[exec id -u] == 0} {
        lappend command setpriv --bounding-set -dac_override,-dac_read_search
    }
    return $command
}

proc start {test on_stock done} {
    set folder [exec mktemp -d -p $::scratch]
    close [open $folder/ledger w]
    regexp {^(?:(wal):)?(.*)$} $test -> permutation name
    set settings [list UPSTREAM_LEDGER=$folder/ledger SQLITE_TMPDIR=$folder]
    if {$on_stock} {
        lappend settings UPSTREAM_STOCK=1
    } else {
        lappend settings UPSTREAM_PRELUDE=$::here/prelude.tcl
    }
    set channel [open |[list env -C $folder {*}$settings {*}$::confinement $::home/testfixture \
        $::here/driver.tcl $::home/source/test/$name.test $permutation </dev/null 2>@1]]
    set log [open $folder/log wb]
    fconfigure $channel -translation binary
    incr ::running
    fcopy $channel $log -command [list collect $test $folder $channel $log $done [clock millis]]
}

proc collect {test folder channel log done start_ms args} {
    catch {close $channel}
    close $log
    set ledger [open $folder/ledger]
    set text [read $ledger]
    close $ledger
    set log [open $folder/log a]
    puts $log "$text[expr {[clock millis] - $start_ms}] ms"
    close $log
    file rename -force $folder/log $::home/logs/$test.log
    exec chmod -R u+rwX $folder
    file delete -force $folder
    {*}$done $test [parse_ledger $text]
    incr ::running -1
}

proc wait_for_running {most} {
    while {$::running > $most} {vwait ::running}
}

proc tally {test events} {
    set exclusions {}
    if {[dict exists $plan::exclusions $test]} {set exclusions [dict get $plan::exclusions $test]}
    set may_open_ordinary [dict exists $plan::ordinary $test]
    if {$::mode eq "stock"} {
        set exclusions [dict filter $exclusions value fails-on-stock]
        set may_open_ordinary 1
        dict set events container unchecked
    }
    set verdict [judge $events $exclusions $may_open_ordinary]
    set problems [dict get $verdict problems]

    # tester.tcl counts one case for a file that finds nothing to test in this build.
    set cases [expr {[lindex [dict get $events cases] 0] eq "" ? 0 : [dict get $events cases] - 1}]
    if {$cases == 0 && $problems eq ""} {
        incr ::total(empty)
        return
    }
    incr ::total(files)
    incr ::total(cases) $cases
    if {$problems eq "" && $exclusions eq "" && ![dict exists $plan::ordinary $test]} {
        incr ::total(whole_files)
        incr ::total(whole_cases) $cases
    }
    dict for {kind count} [dict get $verdict excluded] {dict incr ::total(excluded) $kind $count}
    report $test $problems
}

proc summarize {} {
    set excluded [tcl::mathop::+ {*}[dict values $::total(excluded)]]
    puts "# $::total(files) files, $::total(cases) cases, $excluded of them excluded;\
        $::total(empty) more files have no case in this build"
    puts "# $::total(whole_files) files with $::total(whole_cases) cases need no exclusion"
    foreach {kind count} [lsort -stride 2 -index 1 -integer -decreasing $::total(excluded)] {
        puts [format "# %6d %s" $count $kind]
    }
    if {$::total(failures)} {puts "# The output of each file is in $::home/logs"}
}

proc bgerror {message} {
    puts "not ok upstream/runner: $::errorInfo"
    exit 1
}

set running 0
set jobs [exec nproc]
set confinement [confinement]
set scratch [make_scratch]
file mkdir $home/logs
fconfigure stdout -buffering line
try {
    check_plan
    check_judge
    set tests [chosen_tests]
    if {$tests eq ""} {report files [list "none matches $patterns"]}
    foreach test $tests {
        wait_for_running [expr {$jobs - 1}]
        start $test [expr {$mode eq "stock"}] tally
    }
    wait_for_running 0
} finally {
    file delete -force $scratch
}
summarize
exit [expr {$total(failures) > 0}]
