# Usage: tclsh main.tcl FILE.test
#
#   test NAME ?FLAG...? BODY
#
# runs BODY in a new folder, $dir, and then has the tool check every container that it made.
#   -twin  BODY runs on the stock VFS, then on onewrite; every `sql` must answer the same in both
#   -once  only on the first medium: plain files, default options
#   -members  not on the media where a peer is a guest, which has a WAL and a turn of its own
#   -root  as -once, and needs root and loop devices
#
# test/sql/run sets the environment: OW_TEST_BUILD, OW_TEST_SCRATCH, OW_TEST_MEDIUM, and
# OW_TEST_DEVICE if the medium is a raw device. MATCH is a glob pattern that selects tests.
set harness [file dirname [file normalize [info script]]]
foreach part {load expect connections media workloads} {
    source $harness/$part.tcl
}

proc getenv {name {default ""}} {
    expr {[info exists ::env($name)] && $::env($name) ne "" ? $::env($name) : $default}
}

set medium $env(OW_TEST_MEDIUM)
set topic [file rootname [file tail [lindex $argv 0]]]
set failures 0
set serial 0
fconfigure stdout -buffering line

proc unique {prefix} {
    return $prefix[incr ::serial]
}

# Runs the script when the test ends, the latest first.
proc defer {script} {
    set ::deferred [linsert $::deferred 0 $script]
}

proc skip {why} {
    throw SKIP $why
}

# Runs a test's body on one VFS and returns its transcript: a list of answers and their questions.
proc run_body {vfs body} {
    set ::vfs $vfs
    set ::dir $::env(OW_TEST_SCRATCH)/[unique [pid]-]
    set ::deferred {}
    set ::transcript {}
    set ::containers {}
    file mkdir $::dir
    expr {srand([getenv SEED 1])}
    sqlite_log
    try {
        uplevel #0 $body
        disconnect_all
        check_containers
    } finally {
        disconnect_all
        foreach script $::deferred {
            catch {uplevel #0 $script}
        }
        file delete -force $::dir
    }
    return $::transcript
}

proc run_twins {body} {
    try {
        set stock [run_body unix $body]
    } trap SKIP {why options} {
        return -options $options $why
    } on error {why options} {
        return -options $options "on the stock VFS: $why"
    }
    set story {}
    foreach ours [run_body onewrite $body] theirs $stock {
        lassign $ours answer question
        lappend story "[brief [regsub -all {\s+} $question { }]] -> [brief $answer]"
        if {$answer ne [lindex $theirs 0]} {
            error "[lindex $story end], but on the stock VFS [brief [lindex $theirs 0]]" \
                [join [lrange $story end-99 end] \n]
        }
    }
}

proc test {name args} {
    set body [lindex $args end]
    set flags [lrange $args 0 end-1]
    set name $::medium/$::topic/$name
    if {![string match [getenv MATCH *] $name]} return
    if {$::medium ne "file" && ("-once" in $flags || "-root" in $flags)} return

    if {$::medium in {guests mixed} && "-members" in $flags} return

    watchdog 300 "not ok $name: hung"
    try {
        if {"-root" in $flags} need_loop_devices
        if {"-twin" in $flags} {run_twins $body} else {run_body onewrite $body}
        puts "ok $name"
    } trap SKIP why {
        puts "skip $name: $why"
    } on error {why options} {
        incr ::failures
        set log [lmap line [lrange [sqlite_log] end-4 end] {string cat "log: " $line}]
        set details [join [list [dict get $options -errorinfo] {*}$log] \n]
        puts "not ok $name: [string map {\n { }} $why]\n# [string map {\n "\n# "} $details]"
    }
    watchdog 0 ""
}

source [lindex $argv 0]
exit [expr {$failures > 0}]
