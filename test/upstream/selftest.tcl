# Shows that each of the runner's checks can fail.

proc expect_problem {name pattern ledger {exclusions {}} {may_open_ordinary 0}} {
    expect_problem_in $name $pattern [parse_ledger $ledger] $exclusions $may_open_ordinary
}

proc expect_problem_in {name pattern events {exclusions {}} {may_open_ordinary 0}} {
    set problems [dict get [judge $events $exclusions $may_open_ordinary] problems]
    if {[string match $pattern [join $problems {; }]]} {
        report notices/$name {}
    } else {
        report notices/$name [list "expected \"$pattern\", got \"$problems\""]
    }
}

proc check_judge {} {
    set good "container \ncases 2\nfinished clean\n"
    expect_problem failure "failed: a-2" "failed a-1\nfailed a-2\n$good" {a-1 kind}
    expect_problem stale-exclusion "stale exclusions: a-1" $good {a-1 kind}
    expect_problem stale-ordinary "stale exclusion: opens no*" $good {} 1
    expect_problem crash "did not finish" "container \n"
    expect_problem leak "left files open*" "container \ncases 2\nfinished leak\n"

    # A real run that passes every case, but on the stock VFS.
    start select1 1 {apply {{test events} {
        expect_problem_in stock-vfs "used a database that is not*; opened no container" $events
    }}}
    wait_for_running 0
}
