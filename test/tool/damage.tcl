# Usage: damage.tcl CONTAINER REFERENCE PAGE[+BLOCKS]...
# Finds blocks by their content, so it needs to know nothing of the container's format.
proc slurp {path} {
    set file [open $path rb]
    try {read $file} finally {close $file}
}

set targets [lassign $argv container reference]
set bytes [slurp $container]
set database [slurp $reference]
binary scan $database @16Su page_bytes
if {$page_bytes == 1} {set page_bytes 65536}

set file [open $container r+b]
foreach target $targets {
    lassign [split $target+0 +] page blocks
    set start [expr {(($page - 1) * $page_bytes / 4096 + $blocks) * 4096}]
    # An export has its own counters in the header.
    set skip [expr {$start == 0 ? 100 : 0}]
    set wanted [string range $database $start+$skip $start+4095]
    set found 0
    for {set at -1} {[set at [string first $wanted $bytes $at+1]] >= 0} {} {
        if {($at - $skip) % 4096 != 0} continue
        seek $file $at
        puts -nonewline $file [binary format c [expr {[scan [string index $bytes $at] %c] ^ 1}]]
        incr found
    }
    if {!$found} {error "page $target is not in $container"}
}
close $file
