# Reads the plan and the exclusions, and judges one test file's ledger against them.

namespace eval plan {
    variable reasons {}    ;# kind -> sentence
    variable exclusions {} ;# test -> {pattern kind ...}
    variable omitted {}    ;# pattern -> kind
    variable ordinary {}   ;# test -> kind
    variable slow {}       ;# patterns
    variable wal_tests {}

    proc kind {name reason} {
        variable reasons
        dict set reasons $name $reason
    }

    proc require_kind {name} {
        variable reasons
        if {![dict exists $reasons $name]} {error "no reason is given for the kind $name"}
    }

    proc exclude {test kind patterns} {
        variable exclusions
        require_kind $kind
        foreach pattern $patterns {dict set exclusions $test $pattern $kind}
    }

    proc omit {kind patterns} {
        variable omitted
        require_kind $kind
        foreach pattern $patterns {dict set omitted $pattern $kind}
    }

    proc opens_ordinary {kind tests} {
        variable ordinary
        require_kind $kind
        foreach test $tests {dict set ordinary $test $kind}
    }

    proc slow {patterns} {
        variable slow
        lappend slow {*}$patterns
    }

    proc wal_permutation {tests} {
        variable wal_tests $tests
    }
}

# The first pattern that matches, or "".
proc first_match {patterns name} {
    foreach pattern $patterns {
        if {[string match $pattern $name]} {return $pattern}
    }
}

proc abridge {items} {
    set more [expr {[llength $items] - 8}]
    return "[join [lrange $items 0 7]][expr {$more > 0 ? " and $more more" : ""}]"
}

# Turns lines of "event detail" into a dictionary: event -> details.
proc parse_ledger {text} {
    set events {failed {} ordinary {} container {} cases {} finished {}}
    foreach line [split $text \n] {
        if {[regexp {^(\S+) (.*)$} $line -> event detail]} {dict lappend events $event $detail}
    }
    return $events
}

# Returns a dictionary of `problems`, empty if the file passed, and `excluded`: kind -> cases.
proc judge {events exclusions may_open_ordinary} {
    set problems {}
    set excluded {}
    set unexpected {}
    set unused $exclusions
    foreach case [dict get $events failed] {
        set pattern [first_match [dict keys $exclusions] $case]
        if {$pattern eq ""} {
            lappend unexpected $case
        } else {
            dict incr excluded [dict get $exclusions $pattern]
            dict unset unused $pattern
        }
    }
    if {$unexpected ne ""} {lappend problems "failed: [abridge $unexpected]"}

    switch -- [dict get $events finished] {
        clean {}
        leak {lappend problems "left files open or memory allocated"}
        default {return [dict create problems [lappend problems "did not finish"] excluded {}]}
    }
    if {[dict size $unused]} {lappend problems "stale exclusions: [abridge [dict keys $unused]]"}

    set ordinary [llength [dict get $events ordinary]]
    if {$ordinary && !$may_open_ordinary} {
        lappend problems "used a database that is not a container"
    } elseif {!$ordinary && $may_open_ordinary} {
        lappend problems "stale exclusion: opens no ordinary database"
    }
    if {[dict get $events container] eq ""} {lappend problems "opened no container"}
    return [dict create problems $problems excluded $excluded]
}
