# Connections, in this process or in a peer. Whatever is left open is closed when the test ends.
set connections {}
set peers {}
set frozen {}

# ---- Peers. "here" stands for this process. ----

# Starts a peer, under a command such as `unshare --mount` if one is given.
proc spawn {args} {
    if {$::medium eq "mixed" && $args eq ""} {
        set args $::harness/without-shm
    }
    set peer [open |[list {*}$args [info nameofexecutable] $::harness/peer.tcl 2>@stderr] r+]
    lappend ::peers $peer
    return $peer
}

proc spawn_guest {} {
    if {[catch {exec $::harness/without-shm true}]} {
        skip "needs root and mount namespaces"
    }
    spawn $::harness/without-shm
}

proc spawn_first_release {} {
    if {![file exists $::build/first-release/build/libonewrite.so]} {
        skip "the repository's history is not here to build the first release from"
    }
    spawn env OW_TEST_LIBRARY=$::build/first-release/build/libonewrite
}

# A peer with a mount of its own.
proc in_namespace {args} {
    if {[catch {exec unshare --mount true}]} {
        skip "mount namespaces are denied here"
    }
    set peer [spawn unshare --mount]
    inside $peer [list exec mount {*}$args]
    return $peer
}

# The numbers need no account.
proc as_user {uid {gid 61000}} {
    set peer [spawn]
    inside $peer [list become $uid $gid]
    return $peer
}

# A peer if `place` is "process", otherwise this process.
proc somewhere {place} {
    expr {$place eq "process" ? [spawn] : "here"}
}

# The peer's answer to the script that send_line gave it.
proc await {peer} {
    if {[gets $peer line] < 0} {
        error "the peer died"
    }
    lassign [decode_line $line] code answer
    return -code $code $answer
}

proc inside {peer script} {
    if {$peer eq "here"} {
        return [uplevel #0 $script]
    }
    send_line $peer $script
    await $peer
}

# kill -9. Returns the whole lines that the peer had printed and nobody had read.
proc murder {peer} {
    kill_now [pid $peer]
    set unread [lrange [split [read $peer] \n] 0 end-1]
    catch {close $peer}
    set ::peers [lsearch -all -inline -not -exact $::peers $peer]
    set ::connections [lsearch -all -inline -not -exact -index 0 $::connections $peer]
    return $unread
}

# As Ctrl-Z or a debugger would.
proc freeze {peer} {
    exec kill -STOP [pid $peer]
    lappend ::frozen $peer
    while {[set state [lindex [read_file /proc/[pid $peer]/stat] 2]] ne "T"} {
        if {$state eq "Z"} {error "the peer died"}
        after 1
    }
}

proc thaw {peer} {
    exec kill -CONT [pid $peer]
}

# ---- Connections ----

proc uri {path args} {
    set parameters [lmap {name value} [dict merge [list vfs $::vfs] $args] {
        if {$value eq ""} continue
        string cat $name = $value
    }]
    return file:[string map {% %25 ? %3f # %23} $path]?[join $parameters &]
}

# The arguments after the path are names and values of URI parameters.
proc connect_in {peer path args} {
    set db [list $peer [unique db]]
    inside $peer [list open_uri [lindex $db 1] [uri $path {*}$args]]
    lappend ::connections $db
    return $db
}

proc connect {path args} {
    connect_in here $path {*}$args
}

# Calls a method of the connection's Tcl command.
proc call {db args} {
    inside [lindex $db 0] [list [lindex $db 1] {*}$args]
}

proc sql {db statements} {
    set code [catch {call $db eval $statements} answer]
    lappend ::transcript [list [string map [list $::dir {}] $answer] "$db: $statements"]
    if {$code} {
        error "$answer, from [brief [string trim $statements]]"
    }
    return $answer
}

proc disconnect {args} {
    foreach db $args {
        set ::connections [lsearch -all -inline -not -exact $::connections $db]
        call $db close
    }
}

proc disconnect_all {} {
    foreach peer [lsort -unique $::frozen] {
        if {$peer in $::peers} {thaw $peer}
    }
    set ::frozen {}
    foreach db $::connections {
        catch {disconnect $db}
    }
    foreach peer $::peers {
        murder $peer
    }
}

# Opens, runs the statements and closes.
proc sql_at {path statements args} {
    set db [connect $path {*}$args]
    try {sql $db $statements} finally {disconnect $db}
}

proc quote {text} {
    return '[string map {' ''} $text]'
}

proc attach {db path schema args} {
    sql $db "ATTACH [quote [uri $path {*}$args]] AS $schema"
}

# ---- Counters ----

proc stats {db} {
    call $db eval {SELECT name, value FROM onewrite_stats}
}

proc stat {db name} {
    dict get [stats $db] $name
}

# By how much the script moves each counter.
proc cost {db script} {
    set before [stats $db]
    uplevel 1 $script
    dict map {name value} [stats $db] {
        if {![string is entier -strict $value]} continue
        expr {$value - [dict get $before $name]}
    }
}
