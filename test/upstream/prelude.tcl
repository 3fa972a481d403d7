# Read by every testfixture process before its script. Many tests measure, read or damage a database
# with Tcl's file commands; on a container, these versions reach the database inside it.

namespace eval inside {}

# Keeps the command as inside::real_NAME, and defines another in its place.
proc inside::replace {command arguments body} {
    rename $command ::inside::real_[namespace tail $command]
    proc $command $arguments $body
}

# A side file that a container does not have is empty here, and changes to it go nowhere. An error
# would keep the rest of the case from running, and so fail the cases that build on it.
proc inside::is_side_file {path} {
    return [expr {[regexp {^(.*)-(journal|wal|shm)$} $path -> database]
        && ![file exists $path] && [container is $database]}]
}

inside::replace ::tcl::file::size {path} {
    if {[container is $path]} {return [container size $path]}
    if {[inside::is_side_file $path]} {return 0}
    return [inside::real_size $path]
}

# The copy of a container has all that the copies of its side files would add.
inside::replace ::tcl::file::copy {args} {
    if {![inside::is_side_file [lindex $args end-1]]} {inside::real_copy {*}$args}
}

inside::replace ::hexio_read {path offset length} {
    if {[inside::is_side_file $path]} {return ""}
    if {![container is $path]} {return [inside::real_hexio_read $path $offset $length]}
    return [string toupper [binary encode hex [container read $path $offset $length]]]
}

inside::replace ::hexio_write {path offset hex} {
    if {[inside::is_side_file $path]} {set path /dev/null}
    if {![container is $path]} {return [inside::real_hexio_write $path $offset $hex]}
    regsub -all {[^[:xdigit:]]} $hex {} hex
    set bytes [binary decode hex $hex]
    container write $path $offset $bytes
    return [string length $bytes]
}

inside::replace ::md5file {path {offset 0} {length 2147483647}} {
    if {![container is $path]} {return [inside::real_md5file $path $offset $length]}
    set channel [file tempfile copy]
    fconfigure $channel -translation binary
    puts -nonewline $channel [container read $path $offset $length]
    close $channel
    set sum [inside::real_md5file $copy]
    file delete $copy
    return $sum
}

inside::replace ::open {path {access r} args} {
    if {[string match r* $access] && [inside::is_side_file $path]} {set path /dev/null}
    if {![container is $path]} {return [inside::real_open $path $access {*}$args]}
    return [inside::open_channel [file normalize $path] $access]
}

inside::replace ::tcl::chan::truncate {channel args} {
    if {![info exists ::inside::path($channel)]} {return [inside::real_truncate $channel {*}$args]}
    flush $channel
    container resize $::inside::path($channel) [lindex [concat $args [tell $channel]] 0]
}

proc inside::open_channel {file access} {
    variable path
    variable position
    variable descriptor
    # Unused, but one test opens the database until the process has no descriptor left.
    set held [real_open $file]
    if {[string match w* $access] || "TRUNC" in $access} {container resize $file 0}
    set channel [chan create {read write} ::inside::channel]
    set descriptor($channel) $held
    set path($channel) $file
    set position($channel) [expr {[string match a* $access] ? [container size $file] : 0}]
    if {[regexp {^[rwa]\+?b} $access]} {fconfigure $channel -translation binary}
    return $channel
}

proc inside::channel {method channel args} {
    upvar #0 ::inside::path($channel) path ::inside::position($channel) position
    lassign $args argument origin
    switch -- $method {
        initialize {return {initialize finalize watch read write seek}}
        finalize {
            close $::inside::descriptor($channel)
            unset path position ::inside::descriptor($channel)
        }
        read {
            set bytes [container read $path $position $argument]
            incr position [string length $bytes]
            return $bytes
        }
        write {
            container write $path $position $argument
            incr position [string length $argument]
            return [string length $argument]
        }
        seek {
            switch -- $origin {
                start {set position $argument}
                current {incr position $argument}
                end {set position [expr {[container size $path] + $argument}]}
            }
        }
    }
}

# Whole files are skipped where the VFS offers atomic batches. This build of SQLite never uses them.
inside::replace ::atomic_batch_write {path} {return 0}

inside::replace ::tcl::file::attributes {path args} {
    if {![inside::is_side_file $path]} {inside::real_attributes $path {*}$args}
}

# What single files need besides. The driver calls these after tester.tcl.
namespace eval adapt {}

# Takes a journal for the sign that another process is in a transaction, and would wait for ever.
proc adapt::lock4 {} {
    inside::replace ::tcl::file::exists {path} {
        if {$path eq "test2.db-journal"} {return [container writing test2.db]}
        return [inside::real_exists $path]
    }
}

# A test build also fails calls of the VFS as if they allocated, xSync among them. That is after our
# commit point, and this file could not go on once a COMMIT that failed had happened.
proc adapt::malloc3 {} {
    sqlite3_memdebug_vfs_oom_test 0
}
