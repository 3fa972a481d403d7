# Usage: damage.tcl CONTAINER REFERENCE PAGE[+BLOCKS][^][@OFFSET:MASK]...
# Finds blocks by their content, and wipes them, or flips the bits of the mask in one byte. With ^ it
# hits the block of the map that starts with that page.
proc slurp {path} {
    set file [open $path rb]
    try {read $file} finally {close $file}
}

proc find_block {bytes start} {
    for {set at 0} {$at < [string length $bytes]} {incr at 4096} {
        if {[string range $bytes $at $at+3] eq $start} {return $at}
    }
    error "no block of the map starts with that page"
}

set targets [lassign $argv container reference]
set bytes [slurp $container]
set database [slurp $reference]
binary scan $database @16Su page_bytes
if {$page_bytes == 1} {set page_bytes 65536}
if {![string match SQLite* $database]} {set page_bytes 4096}

set file [open $container r+b]
foreach target $targets {
    lassign [split $target @:] target offset mask
    lassign [split [string trimright $target ^]+0 +] page blocks
    set start [expr {(($page - 1) * $page_bytes / 4096 + $blocks) * 4096}]
    # An export has its own counters in the header.
    set skip [expr {$start == 0 ? 100 : 0}]
    set wanted [string range $database $start+$skip $start+4095]
    set found 0
    for {set at -1} {[set at [string first $wanted $bytes $at+1]] >= 0} {} {
        if {($at - $skip) % 4096 != 0} continue
        set hit [expr {$at - $skip}]
        if {[string match *^ $target]} {
            set hit [find_block $bytes [binary format i [expr {$at / 4096}]]]
        }
        if {$mask eq ""} {
            set new [binary format x4096]
        } else {
            incr hit $offset
            set new [binary format c [expr {[scan [string index $bytes $hit] %c] ^ $mask}]]
        }
        seek $file $hit
        puts -nonewline $file $new
        incr found
    }
    if {!$found} {error "page $target is not in $container"}
}
close $file
